"""The entry point that `scipy.optimize.minimize` calls."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, OptimizeResult

from tvmodel.callables.calls import Call
from tvmodel.callables.functions import Callables
from tvmodel.callables.gradients import Objective
from tvmodel.callables.rows import Rows
from tvmodel.callables.search import Search
from tvmodel.interfaces.scipy.answer import answer
from tvmodel.interfaces.scipy.arguments import Observer, read_bounds, read_callback, read_options, read_start
from tvmodel.interfaces.scipy.constraints import derivative_call, read_constraints
from tvmodel.result import Iterate
from tvmodel.solver import Settings


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> OptimizeResult:
    """A `method` for `scipy.optimize.minimize` that calls the objective only at feasible points.

    `fun`, `jac` and `hess` are never called outside the bounds, the inequalities or the linear equalities,
    not even for finite differences. The arguments mean what they do in `scipy.optimize.minimize`.

    Args:
        options: `maxiter` (1000), `tol` (1e-8; `gtol` or `ftol` outranks it), `disp`, `time_limit` in
            seconds, and `finite_diff_rel_step`.

    Returns:
        The usual fields, with `multipliers` as SLSQP gives them and `v` as trust-constr does. `reason` is
        the `Status`, and `point_kind` and `tau` are those of a `Result`.

    Example:
        >>> import scipy.optimize, tvmodel
        >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
        >>> result = scipy.optimize.minimize(sum, [0, 0], method=tvmodel.scipy_method, constraints=disc)
        >>> print(result.success, result.x.round(6), result.multipliers.round(6))
        True [-1. -1.] [0.5]
    """
    start = read_start(x0)
    chosen, observer = read_options(options, len(start)), read_callback(callback)
    lower, upper = read_bounds(bounds, len(start))
    start = np.clip(start, lower, upper)
    objective = Objective(
        Call("fun", fun, args),
        derivative_call("jac", jac, args),
        None if isinstance(hess, HessianUpdateStrategy) else derivative_call("hess", hess, args),
        derivative_call("hessp", hessp, args),
    )
    with np.errstate(all="ignore"):
        rows = Rows(read_constraints(constraints, start), start, lower, upper)
    functions = Callables(objective, rows, start, lower, upper, chosen.step)
    callback = partial(_observe, observer, functions, time.perf_counter())
    settings = Settings(chosen.tolerance, chosen.max_iterations, chosen.time_limit, callback)
    search = Search(functions, settings, newton=isinstance(hess, str))
    with np.errstate(all="ignore"):
        outcome = search.run(start)
        result = answer(
            outcome,
            functions,
            search.runs.iterations,
            bounded=bounds is not None,
            interrupted=search.interrupted,
        )
    if search.interrupted:  # SciPy's methods let Ctrl-C through, and drivers such as basinhopping rely on it
        interrupt = KeyboardInterrupt()
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    if chosen.display:
        print(result.message)
        print(f"    Current function value: {result.fun:.12g}")
        print(f"    Iterations: {result.nit}")
        print(f"    Function evaluations: {result.nfev}")
        print(f"    Gradient evaluations: {result.njev}")
    return result


def _observe(observer: Observer, functions: Callables, started: float, iterate: Iterate) -> bool:
    """A callback may well evaluate the objective, so it sees nothing of phase 1."""
    if iterate.iteration == 0 or iterate.phase == 1:
        return False
    calls = functions.calls
    state = OptimizeResult(
        x=iterate.x.copy(),
        fun=iterate.objective,
        nit=iterate.iteration,
        niter=iterate.iteration,
        maxcv=iterate.violation,
        constr_violation=iterate.violation,
        optimality=iterate.residual,
        nfev=calls.fun.count,
        njev=calls.jac.count if calls.jac else 0,
        nhev=sum(call.count for call in (calls.hess, calls.hessp) if call),
        execution_time=time.perf_counter() - started,
        **functions.known_at(iterate.x),
    )
    return bool(observer(state))
