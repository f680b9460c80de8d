"""How a solve ended, and from that to its Result."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Problem, Vector
from tvmodel.result import Effort, Multipliers, PointKind, Result, Status
from tvmodel.result.names import ConstraintValues
from tvmodel.solver.audit import Judgement
from tvmodel.solver.feasibility import is_feasible
from tvmodel.solver.record import Record
from tvmodel.support.reductions import greatest

_CONVERGED = {
    PointKind.KKT: "Converged to a KKT point",
    PointKind.FRITZ_JOHN: "Converged to a Fritz-John point, where the constraints are degenerate",
}
_WORK = "gradients", "constraints", "hessians", "subproblems", "refused steps"
_ADVICE = {
    Status.CONVERGED: "certify it to learn whether it is a strict local minimum",
    Status.UNBOUNDED: "add a bound or a constraint, or check the objective's sign",
    Status.ITERATION_LIMIT: "raise max_iterations, or solve again from this result",
    Status.TIME_LIMIT: "raise time_limit, or solve again from this result",
    Status.INTERRUPTED: "solve again from this result to go on",
    Status.STALLED: "look for kinks and for constraints that repeat each other, or try another start",
    Status.EVALUATION_ERROR: "add a bound or constraint that keeps it defined, or start where it is",
}


class Prices(NamedTuple):
    """Multipliers in the problem's own terms: of the objective, of each constraint and of each bound."""

    tau: float
    constraints: Vector
    bounds: Vector


class Ending(NamedTuple):
    """Why a solve, or one stage of it, has ended.

    Attributes:
        final: No other step rule or start could do better.
        verdict, prices: The audit's acceptance of the latest iterate, and its multipliers.
    """

    status: Status
    reason: str
    advice: str = ""
    conflict: tuple[str, ...] = ()
    final: bool = False
    verdict: Judgement | None = None
    prices: Prices | None = None


PAUSED = Ending(Status.STALLED, "The steps make too little progress")
"""The end of a turn that has shown nothing about the problem."""


def converged(verdict: Judgement, prices: Prices, tolerance: float) -> Ending:
    """The ending for a verdict of the audit. There is no other way to `converged`."""
    reason = _CONVERGED[verdict.kind]
    if verdict.level > tolerance:
        reason += f", to a level of {verdict.level:.0e}, since rounding or noise allows no better"
    elif verdict.own_level > tolerance:
        reason += ", though rounding hides the digits of some values that are next to zero"
    return Ending(Status.CONVERGED, reason, final=True, verdict=verdict, prices=prices)


def conclude(problem: Problem, record: Record, ending: Ending, tolerance: float, method: str) -> Result:
    """The result: at the last iterate if that has converged, and otherwise at the best."""
    standing, verdict, prices = (
        record.best if ending.verdict is None else record.latest,
        ending.verdict,
        ending.prices,
    )
    assert standing is not None
    form, point = standing.form, standing.point
    if verdict is not None:
        kind, level, residual = verdict.kind, max(verdict.level, tolerance), verdict.level
    else:
        feasible = standing.rank[0] == 0 and is_feasible(form, point, tolerance)
        kind, level, residual = (
            PointKind.FEASIBLE if feasible else PointKind.INFEASIBLE,
            math.nan,
            standing.residual,
        )
    if prices is None:
        prices = Prices(math.nan, np.full(len(problem.linear), np.nan), np.full(form.n, np.nan))
    unit = prices.tau
    if kind is PointKind.FRITZ_JOHN:
        unit = max(greatest(np.nan_to_num(abs(np.append(prices.constraints, prices.bounds)))), unit)
    if unit != 1:
        prices = Prices(prices.tau / unit, prices.constraints / unit, prices.bounds / unit)
    calls, advice = record.calls, ending.advice or _ADVICE[ending.status]
    work = [calls.get(name, 0) for name in _WORK]
    return Result(
        status=ending.status,
        point_kind=kind,
        message=f"{ending.reason}; {advice}.",
        x=point.x + 0.0,
        variable_names=problem.variable_names,
        objective=(-standing.objective if problem.maximize else standing.objective) + 0.0,
        multipliers=Multipliers.of(problem, prices.constraints + 0.0, prices.bounds + 0.0, float(prices.tau)),
        iterations=len(record.history) - 1,
        evaluations=calls["objectives"],
        history=tuple(record.history),
        constraint_values=ConstraintValues(zip(problem.constraint_names, point.bodies.tolist(), strict=True)),
        violation=standing.violation,
        residual=float(residual),
        method=method,
        effort=Effort(*work, time.perf_counter() - record.started),  # type: ignore[call-arg, arg-type]
        conflict=ending.conflict,
        reason=ending.reason,
        advice=advice,
        level=float(level),
    )
