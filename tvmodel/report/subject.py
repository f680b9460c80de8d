"""Check that the things a report is about belong together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tvmodel.analysis import Certificate
from tvmodel.errors import OptionError
from tvmodel.expressions.numbers import floats_by_name
from tvmodel.model import Model
from tvmodel.problem import Indices
from tvmodel.result import Result
from tvmodel.result.parts import parameter_changes, unknown_name


def model_behind(model: Model, outcome: Result | Certificate) -> Model:
    """The model at the parameter values that a result or a certificate is for."""
    if not isinstance(model, Model):
        raise OptionError(f"expected a Model first, not {type(model).__name__}")
    if isinstance(outcome, Certificate):
        kind, names = "certificate", outcome.model.variable_names
        used: Mapping[str, float] = floats_by_name(outcome.model.parameters)
    elif isinstance(outcome, Result):
        kind, names, used = "result", outcome.variable_names, outcome.parameters
    else:
        raise OptionError(f"expected a Result or a Certificate, not {type(outcome).__name__}")
    if changes := parameter_changes(floats_by_name(model.parameters), used):
        model = model.with_parameters(changes)
    if set(names) != set(model.variable_names):
        raise OptionError(f"this {kind} is of another model: their variables differ")
    return outcome.model if isinstance(outcome, Certificate) else model


def axis_positions(model: Model, axes: Sequence[object] | None) -> Indices:
    """Where the two variables to draw stand among the model's."""
    known = model.variable_names
    names = known if axes is None else [axes] if isinstance(axes, str) else [str(axis) for axis in axes]
    if len(names) != 2 or names[0] == names[1]:
        raise OptionError("a slice needs the names of two different variables")
    for name in names:
        if name not in known:
            raise OptionError(f"cannot draw the slice: {unknown_name('variable', name, known)}")
    return np.array([known.index(name) for name in names])
