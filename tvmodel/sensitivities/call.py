"""`sensitivity`: from a model and a result to a regular solution of the numeric problem."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tvmodel import api
from tvmodel.api.subject import model_behind, point_of
from tvmodel.derivatives import numeric_problem, on_switch
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.problem import Problem
from tvmodel.result import PointKind, Result
from tvmodel.sensitivities import faults
from tvmodel.sensitivities.answer import Sensitivity
from tvmodel.sensitivities.rates import Rates
from tvmodel.sensitivities.regularity import regular_solution
from tvmodel.stochastic import with_recourse
from tvmodel.stochastic.expected_cost import TwoStageFunctions

_SAME_OBJECTIVE = 1e-6  # relative; two compilations of one model agree far better
_TAKING_PART = 1e-3  # of the largest multiplier
_SWITCHING = "so second derivatives jump there, and the solution may move at different rates on either side"


def sensitivity(model: Model, result: Result, parameters: Iterable[Any] | None = None) -> Sensitivity:
    """The derivatives of a solution in the model's parameters, and its inverse Hessian.

    Args:
        result: A converged solve of the model. The derivatives are taken at its parameter values.
        parameters: Those to show when the answer is printed or saved; by default all but the large arrays.
            Any other can still be looked up.

    Raises:
        SensitivityError: The derivatives are not known to exist. The message names the constraint at fault.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x, p = sp.symbols("x p")
        >>> model = tvmodel.Model(minimize=x**2 - p * x, parameters={p: 3})
        >>> print(tvmodel.sensitivity(model, tvmodel.solve(model)).dx["p"].round(6))
        [0.5]
    """
    if not isinstance(result, Result):
        raise OptionError(f"sensitivity needs the Result of a solve, not {type(result).__name__}")
    model = model_behind(model, result)
    _require_kkt(result)
    smooth = model.smooth
    if smooth is not model:  # the result does not show the multipliers of rewritten kinks
        result = api.solve(smooth, start=model.lift(point_of(model, result)), multipliers=result.multipliers)
        _require_kkt(result)
    x = point_of(smooth, result)
    with with_recourse(numeric_problem(smooth), model.recourse) as problem, np.errstate(all="ignore"):
        _require_same_model(problem, result, x)
        rows = np.array([result.multipliers[name] for name in problem.constraint_names], dtype=float)
        bounds = np.array([result.multipliers.bounds[name] for name in problem.variable_names])
        if on_switch(smooth, x, rows):
            raise faults.not_smooth(
                f"the solution is where a Max, Min, Abs or Piecewise switches, {_SWITCHING}"
            )
        functions = problem.functions
        if isinstance(functions, TwoStageFunctions) and any(gap.nnz for gap in functions.hessian_margins(x)):
            raise faults.not_smooth(f"a scenario is about to change its active set, {_SWITCHING}")
        solution = regular_solution(problem, x, rows, bounds)
    return Sensitivity(Rates(model, solution), parameters)


def _require_kkt(result: Result) -> None:
    if not result.success:
        raise faults.unsolved(result.status)
    if result.point_kind is not PointKind.KKT:
        bounds = {f"the bound on {name}": value for name, value in result.multipliers.bounds.items()}
        sizes = {**result.multipliers.constraints, **bounds}
        raise faults.dependent([name for name, value in sizes.items() if abs(value) > _TAKING_PART])


def _require_same_model(problem: Problem, result: Result, x: Any) -> None:
    objective = problem.functions.objective(x) * (-1 if problem.maximize else 1)
    rounding = _SAME_OBJECTIVE * float(abs(problem.functions.gradient(x)) @ abs(x))
    same = math.isclose(objective, result.objective, rel_tol=_SAME_OBJECTIVE, abs_tol=rounding)
    if not same or set(problem.constraint_names) != result.constraint_values.keys():
        raise OptionError("this result is of another model: their objectives or constraints differ")
