"""Check that the things a report is about belong together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvmodel.analysis import Certificate
from tvmodel.api.subject import at_parameters, parameters_of
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.problem import Indices, Problem
from tvmodel.result import Limits, Result
from tvmodel.result.names import unknown_name


def model_behind(model: Model, outcome: Result | Certificate) -> Model:
    """The model at the parameter values that a result or a certificate is for."""
    if not isinstance(model, Model):
        raise OptionError(f"expected a Model first, not {type(model).__name__}")
    if isinstance(outcome, Certificate):
        kind, names = "certificate", outcome.model.variable_names
        used = parameters_of(outcome.model)
    elif isinstance(outcome, Result):
        kind, names, used = "result", outcome.variable_names, outcome.parameters
    else:
        raise OptionError(f"expected a Result or a Certificate, not {type(outcome).__name__}")
    model = at_parameters(model, used)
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


def with_limits(result: Result, problem: Problem) -> Result:
    """The result in the model's order and with its limits, which one stored in format 1 lacks."""
    if result.limits is not None:
        return result
    order = (
        [result.variable_names.index(name) for name in problem.variable_names]
        if (result.variable_names != problem.variable_names)
        else slice(None)
    )
    return replace(
        result,
        variable_names=problem.variable_names,
        x=result.x[order],
        history=tuple(replace(iterate, x=iterate.x[order]) for iterate in result.history),
        constraint_values={
            name: result.constraint_values.get(name, np.nan) for name in problem.constraint_names
        },
        limits=Limits(problem.lower, problem.upper, problem.row_lower, problem.row_upper, problem.maximize),
    )
