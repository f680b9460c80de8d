"""Check that the things a report is about belong together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvmodel.analysis import Certificate
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.outcome import unknown_name
from tvmodel.problem import Indices
from tvmodel.result import Result


def model_behind(model: Model, outcome: Result | Certificate) -> Model:
    """The model at the parameter values that a result or a certificate is for."""
    if not isinstance(model, Model):
        raise OptionError(f"expected a Model first, not {type(model).__name__}")
    if isinstance(outcome, Certificate):
        model, names = outcome.model, model.variable_names
    elif isinstance(outcome, Result):
        own = {str(symbol): float(value) for symbol, value in model.parameters.items()}
        changed = {name: value for name, value in outcome.parameters.items() if own.get(name, value) != value}
        model, names = model.with_parameters(changed) if changed else model, outcome.variable_names
    else:
        raise OptionError(f"expected a Result or a Certificate, not {type(outcome).__name__}")
    if names != model.variable_names:
        raise OptionError(
            f"this {type(outcome).__name__.lower()} is of another model: their variables differ"
        )
    return model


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
