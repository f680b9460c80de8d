"""`solve`: from a model to the solver, and back to the user's own terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tvmodel.analysis.descent import low_curvature_directions
from tvmodel.api.subject import parameters_of, require_model
from tvmodel.derivatives import numeric_problem
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.result import Iterate, Limits, Multipliers, Result
from tvmodel.result.names import unknown_name
from tvmodel.solver import Lipschitz, Method, Settings, UnitStep, method_named, minimize
from tvmodel.solver.start import started_at
from tvmodel.stochastic import lipschitz_constant, second_stage, with_recourse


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
    *,
    multipliers: Mapping[str, float] | None = None,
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
        multipliers: Starting estimates by constraint name, with the signs of `Result.multipliers`.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x, y = sp.symbols("x y")
        >>> result = tvmodel.solve(tvmodel.Model(minimize=x + y, subject_to=[x**2 + y**2 <= 2]))
        >>> print(result.status, round(result.objective, 6))
        converged -2.0
    """
    require_model(model)
    chosen = method_named(method)
    settings = Settings(tolerance, max_iterations, time_limit, callback, subproblem)
    if parameters is not None:
        model = model.with_parameters(parameters)
    problem = started_at(numeric_problem(model), start)
    if model.recourse is not None and method == UnitStep.name and problem.linear.all():
        constant = lipschitz_constant(problem, model)
        chosen = chosen if constant is None else UnitStep(lipschitz=Lipschitz(constant))
    warm = _estimates(start, multipliers, problem.constraint_names)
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
    limits = Limits(problem.lower, problem.upper, problem.row_lower, problem.row_upper, model.maximize)
    return replace(result, parameters=parameters_of(model), recourse=stage, limits=limits)


def _estimates(start: Any, given: Any, constraints: Sequence[str]) -> Multipliers | None:
    """The multipliers to warm-start from: those given, or else those of an earlier result."""
    if given is None or isinstance(given, Multipliers):
        return start.multipliers if given is None and isinstance(start, Result) else given
    try:
        numbers = {str(name): float(value) for name, value in given.items()}
    except (AttributeError, TypeError, ValueError):
        raise OptionError("multipliers must map the names of constraints to numbers") from None
    if strangers := numbers.keys() - set(constraints):
        raise OptionError(f"multipliers: {unknown_name('constraint', min(strangers), constraints)}")
    return Multipliers(numbers, {}, 1.0)
