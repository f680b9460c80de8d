"""`solve`: from a model to the solver, and back to the user's own terms."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from tvmodel.api.attempt import Attempt
from tvmodel.api.explaining import brief_conflicts, with_conflicts
from tvmodel.api.starts import starting_multipliers, starting_point
from tvmodel.api.stated import model_fields
from tvmodel.api.subject import require_model
from tvmodel.model import Model
from tvmodel.model.simulators import afresh
from tvmodel.problem import Vector
from tvmodel.result import Iterate, Result, Status
from tvmodel.result.solved import altered
from tvmodel.solver import Method, Settings
from tvmodel.solver.runs import Runs
from tvmodel.stochastic import SecondStage, second_stage

# Before phase 2, these say little but that the start was poor.
_LOST = Status.EVALUATION_ERROR, Status.STALLED


def solve(
    model: Model,
    method: str | Method = "adaptive",
    subproblem: str | None = None,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    callback: Callable[[Iterate], object] | None = None,
    executor: Any = None,
    *,
    derivatives: str | None = None,
    multipliers: Mapping[str, float] | None = None,
    explain: bool = True,
) -> Result:
    """Find a local solution, evaluating the objective only at feasible points.

    A solve that does not converge returns its best point, and does not raise.

    Args:
        method: "adaptive", "line-search", "unit-step", "topkis-veinott", or a method object.
        subproblem: "compiled", "cvxpy" or "dual". The published methods use "cvxpy" unless told.
        start: Values by variable, an array, a pandas Series, or an earlier `Result` to warm-start from.
        parameters: Values that replace the model's, without recompiling it.
        tolerance: The level that the audit asks for.
        time_limit: In seconds, checked between evaluations.
        callback: Called with each `Iterate`. Returning True, or raising StopIteration, stops the solve.
        executor: A `concurrent.futures.Executor` or a Dask client, for the scenarios of a two-stage model.
        derivatives: "compiled", or "lambdify" for functions made by `sympy.lambdify`. The default method
            uses the first. The others use the second, unless the model is too large to write out.
        multipliers: Starting estimates by constraint name, with the signs of `Result.multipliers`.
        explain: Whether a solve that ends infeasible then looks briefly for `conflicts`.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x, y = sp.symbols("x y")
        >>> result = tvmodel.solve(tvmodel.Model(minimize=x + y, subject_to=[x**2 + y**2 <= 2]))
        >>> print(result.status, round(result.objective, 6))
        converged -2.0
    """
    require_model(model)
    settings = Settings(tolerance, max_iterations, time_limit, callback, subproblem)
    stated = afresh(model)
    model = stated if parameters is None else stated.with_parameters(parameters)
    attempt, is_warm = Attempt(model, method, derivatives, executor), isinstance(start, Result)
    if is_warm and start.status is Status.UNBOUNDED:  # its point is at the end of the floats
        start, is_warm = None, False
    warm = starting_multipliers(model, start, multipliers)
    inner, result = attempt.run(None if start is None else starting_point(model, start), warm, settings)
    if not result.success:
        started = time.perf_counter() - inner.effort.seconds
        found, point = brief_conflicts(model, inner, time_limit) if explain else ([], None)
        if is_warm and result.status in _LOST and math.isnan(result.objective) and not found:
            point = model.vectors.start
        if point is None:
            result = with_conflicts(result, found)
        else:  # the model is feasible after all, or its own start may do better
            result = _again(attempt, starting_point(model, point), Runs(settings, started, result))
    fields = model_fields(model, result.x, stated, reached=not math.isnan(result.objective))
    return altered(result, recourse=recourse_at(model, result), **fields)


def _again(attempt: Attempt, x: Vector, runs: Runs) -> Result:
    """A second attempt, with what the first has left of the limits."""
    runs.results.append(result := attempt.run(x, None, runs.settings(elsewhere=True)).stated)
    return runs.whole(result)


def recourse_at(model: Model, result: Result) -> SecondStage | None:
    """The second stage of a two-stage model at a result's point."""
    if model.recourse is None:
        return None
    return second_stage(
        model.recourse, result.x, result.variable_names, objective=result.objective, maximize=model.maximize
    )
