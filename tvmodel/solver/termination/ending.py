"""From the way a solve ended to its Result."""

from __future__ import annotations

import math
import time

import numpy as np

from tvmodel.result import Effort, Multipliers, PointKind, Result, Status
from tvmodel.solver.form import Form
from tvmodel.solver.record import Halt, Record, Standing
from tvmodel.solver.termination.audit import Verdict, audit
from tvmodel.support.reductions import largest, magnitude

_CONVERGED = {
    PointKind.KKT: "Converged to a KKT point",
    PointKind.FRITZ_JOHN: "Converged to a Fritz-John point, where the constraints are degenerate",
}
_ADVICE = {
    Status.CONVERGED: "certify it to learn whether it is a strict local minimum",
    Status.UNBOUNDED: "add a bound or a constraint, or check the objective's sign",
    Status.ITERATION_LIMIT: "raise max_iterations, or solve again from this result",
    Status.TIME_LIMIT: "raise time_limit, or solve again from this result",
    Status.INTERRUPTED: "solve again from this result to go on",
    Status.STALLED: "look for kinks and for constraints that repeat each other, or try another start",
    Status.EVALUATION_ERROR: "add a bound or constraint that keeps it defined, or start where it is",
}


def conclude(
    form: Form, record: Record, ending: Verdict | Halt, tolerance: float, method: str, solves: int
) -> Result:
    """The result: at the last iterate if that has converged, and otherwise at the best."""
    assert record.latest is not None and record.best is not None
    if isinstance(ending, Verdict):
        standing = Standing(record.latest.point, ending.kind, record.latest.rank, *ending[3:], ending.level)
        level, reason = max(ending.level, tolerance), _CONVERGED[ending.kind]
        if level > tolerance:
            reason += f", to a level of {level:.0e}, since rounding or noise allows no better"
        elif not ending.sharp:
            reason += ", though rounding hides the digits of some values that are next to zero"
        halt = Halt(Status.CONVERGED, reason)
    else:
        standing, halt, level = record.best, ending, math.nan
        if len(standing.point.gradients) and not math.isnan(standing.point.objective):
            standing = standing._replace(kind=audit(form, standing.point, None, tolerance).kind)
    problem, point = form.problem, standing.point
    multipliers = _multipliers(form, standing)
    seconds = time.perf_counter() - record.started
    return Result(
        status=halt.status,
        point_kind=standing.kind,
        message=f"{halt.reason}; {halt.advice or _ADVICE[halt.status]}.",
        x=point.x + 0.0,
        variable_names=problem.variable_names,
        objective=(-point.objective if problem.maximize else point.objective) + 0.0,
        multipliers=multipliers,
        iterations=len(record.history) - 1,
        evaluations=form.objectives,
        history=tuple(record.history),
        constraint_values=dict(zip(problem.constraint_names, point.bodies.tolist(), strict=True)),
        violation=float(largest(point.violations)) + 0.0,
        residual=float(standing.residual),
        method=method,
        effort=Effort(form.gradients, form.constraints, form.hessians, solves, record.refused_steps, seconds),
        conflict=halt.conflict,
        reason=halt.reason,
        advice=halt.advice or _ADVICE[halt.status],
        level=float(level),
    )


def _multipliers(form: Form, standing: Standing) -> Multipliers:
    problem, rows, bounds = form.problem, standing.multipliers, standing.bound_multipliers
    if rows is None or bounds is None:
        rows, bounds = np.full(form.height, np.nan), np.full(form.size, np.nan)
    elif form.fixed.any():
        bounds = np.where(form.fixed, -form.lagrangian_gradient(standing.point, rows), bounds)
    normal = standing.kind is not PointKind.FRITZ_JOHN and rows[0] > 0
    unit = rows[0] if normal else max(magnitude(rows), magnitude(bounds))
    return Multipliers(
        dict(zip(problem.constraint_names, (form.by_constraint(rows) / unit + 0.0).tolist(), strict=True)),
        dict(zip(problem.variable_names, (bounds / unit + 0.0).tolist(), strict=True)),
        float(rows[0] / unit),
    )
