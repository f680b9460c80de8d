"""`solve` and `certify`: where the model, the solver and the analysis meet."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tvmodel.analysis.descent import low_curvature_directions
from tvmodel.derivatives import numeric_problem
from tvmodel.errors import ModelError
from tvmodel.expressions.numbers import floats_by_name
from tvmodel.model import Model
from tvmodel.result import Iterate, Result
from tvmodel.result.parts import parameter_changes
from tvmodel.solver import Lipschitz, Method, Settings, UnitStep, method_named, minimize
from tvmodel.solver.start import started_at
from tvmodel.stochastic import lipschitz_constant, second_stage, with_recourse

if TYPE_CHECKING:
    from tvmodel.analysis import Certificate


def solve(
    model: Model,
    method: str | Method = "adaptive",
    subproblem: str = "compiled",
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    callback: Callable[[Iterate], object] | None = None,
    executor: Any = None,
) -> Result:
    """Find a local solution, evaluating the objective only at feasible points.

    A solve that does not converge returns its best point, and does not raise.

    Args:
        method: "adaptive", "line-search", "unit-step", "topkis-veinott", or a method object.
        subproblem: "compiled", "cvxpy" or "dual".
        start: Values by variable, an array, or an earlier `Result` to warm-start from.
        parameters: Values that replace the model's, without recompiling it.
        tolerance: On the scaled Fritz-John residual.
        time_limit: In seconds, checked between evaluations.
        callback: Called with each `Iterate`. Returning True, or raising StopIteration, stops the solve.
        executor: A `concurrent.futures.Executor` or a Dask client, for the scenarios of a two-stage model.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x, y = sp.symbols("x y")
        >>> result = tvmodel.solve(tvmodel.Model(minimize=x + y, subject_to=[x**2 + y**2 <= 2]))
        >>> print(result.status, round(result.objective, 6))
        converged -2.0
    """
    _require_model(model)
    chosen = method_named(method)
    settings = Settings(tolerance, max_iterations, time_limit, callback, subproblem)
    if parameters is not None:
        model = model.with_parameters(parameters)
    problem = started_at(numeric_problem(model), start)
    if model.recourse is not None and method == UnitStep.name and problem.linear.all():
        constant = lipschitz_constant(problem, model)
        chosen = chosen if constant is None else UnitStep(lipschitz=Lipschitz(constant))
    warm = start.multipliers if isinstance(start, Result) else None
    with with_recourse(problem, model.recourse, executor) as whole:
        result = minimize(whole, chosen, settings, warm=warm, curvature_search=low_curvature_directions)
    stage = None
    if model.recourse is not None:
        stage = second_stage(
            model.recourse,
            result.x,
            result.variable_names,
            objective=result.objective,
            maximize=model.maximize,
        )
    return replace(result, parameters=floats_by_name(model.parameters), recourse=stage)


def certify(model: Model, result: Any, time_limit: float | None = None) -> Certificate:
    """Say what a point is, with the strongest proof that succeeds.

    Args:
        result: A `Result`, which is certified at the parameter values that it was solved with; or a
            point from anywhere, as values by variable (exact SymPy numbers allow an exact proof) or an array.
        time_limit: In seconds. Whatever is not settled by then is `undecided`.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x = sp.Symbol("x")
        >>> print(tvmodel.certify(tvmodel.Model(minimize=-x**2), {x: 0}).strict_local_minimum)
        fails
    """
    from tvmodel.analysis import certify_point

    _require_model(model)
    if isinstance(result, Result) and (
        changes := parameter_changes(floats_by_name(model.parameters), result.parameters)
    ):
        model = model.with_parameters(changes)
    if model.recourse is None:
        return certify_point(model, result, time_limit=time_limit)
    with with_recourse(numeric_problem(model), model.recourse) as problem:
        return certify_point(model, result, time_limit=time_limit, problem=problem)


def _require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a tvmodel.Model, not {type(model).__name__}; tvmodel.load reads one from a file"
        )
