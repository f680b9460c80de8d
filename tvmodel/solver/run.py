"""One solve of a numeric problem, from the start to the Result."""

from __future__ import annotations

import contextlib
import time
from dataclasses import replace

import numpy as np

from tvmodel.problem import Problem
from tvmodel.result import Effort, Multipliers, PointKind, Result, Status
from tvmodel.solver.directions import Directions
from tvmodel.solver.escape import CurvatureSearch, Escape
from tvmodel.solver.form import Form
from tvmodel.solver.loop import Loop
from tvmodel.solver.methods import Adaptive, Method, TopkisVeinott, uses_bfgs
from tvmodel.solver.metric import Estimates
from tvmodel.solver.phase_one import PhaseOne
from tvmodel.solver.record import Ending, Halt, Record, Standing
from tvmodel.solver.settings import Settings
from tvmodel.solver.stopping import Gauge
from tvmodel.subproblem import Route

_LARGEST_BFGS = 300  # variables; beyond that its matrix would not be worth its cost
_ADVICE = {
    Status.ITERATION_LIMIT: "; raise max_iterations, or solve again from this result",
    Status.TIME_LIMIT: "; raise time_limit, or solve again from this result",
    Status.INTERRUPTED: "; solve again from this result to go on",
    Status.EVALUATION_ERROR: "; add a bound or constraint that keeps it defined, or start where it is",
}


def minimize(
    problem: Problem,
    method: Method = Adaptive(),  # noqa: B008
    settings: Settings = Settings(),  # noqa: B008
    *,
    warm: Multipliers | None = None,
    curvature_search: CurvatureSearch | None = None,
) -> Result:
    """Solve from `problem.start`.

    Args:
        warm: The multipliers of a nearby solution.
        curvature_search: Finds the way off a saddle. Without it, the first stationary point ends the solve.
    """
    form = Form(problem, dense_hessian=uses_bfgs(method, problem) and len(problem.start) <= _LARGEST_BFGS)
    record = Record(form, settings)
    directions = Directions(form, Route(settings.route), box=1.0 if isinstance(method, TopkisVeinott) else np.inf)
    parts, phase_one = method.parts(form, directions.subproblem), PhaseOne(form, directions, record)
    escape = None
    if curvature_search is not None and problem.hessian_pattern is not None:
        escape = Escape(directions, curvature_search, record.check_time)
    estimates = _estimates(form, warm)
    loop = Loop(form, parts, directions, record, Gauge(form, settings.tolerance), phase_one, escape, estimates)
    with np.errstate(all="ignore"):
        try:
            point = phase_one.first_point(problem.start)
            if point.objective == -np.inf:
                record.add(point, phase_one.length, feasible=True)
                raise Halt(Status.UNBOUNDED, "The objective is infinite at a feasible point")
            if warm is not None:
                directions.subproblem.expect(*estimates)
                parts.metric.radius = max(parts.metric.radius, 1e4)
            kind = loop.run(point, phase_one.length)
            assert record.latest is not None
            standing = replace(record.latest, kind=kind)
            ending = Ending(Status.CONVERGED, f"Converged to a {kind} point")
        except (Halt, KeyboardInterrupt) as stop:
            ending = stop.ending if isinstance(stop, Halt) else Ending(Status.INTERRUPTED, "Interrupted")
            if record.best is None:
                record.add(form.point(problem.start), 0.0)
            assert record.best is not None
            standing = record.best
        with contextlib.suppress(Halt, KeyboardInterrupt):
            record.announce()
        return _result(form, record, standing, ending, method.name, directions.solves)


def _estimates(form: Form, warm: Multipliers | None) -> Estimates:
    problem = form.problem
    known = warm if warm is not None and warm.tau == 1 else Multipliers({}, {}, 1.0)
    rows = np.nan_to_num([known.constraints.get(name, 0.0) for name in problem.constraint_names])
    bounds = np.nan_to_num([known.bounds.get(name, 0.0) for name in problem.variable_names])
    bounded = np.isfinite(np.where(bounds > 0, problem.upper, problem.lower)) & ~form.fixed
    return Estimates(form.by_row(rows), bounds * bounded)


def _multipliers(form: Form, standing: Standing) -> Multipliers:
    problem, rows, bounds = form.problem, standing.multipliers, standing.bound_multipliers
    if rows is None or bounds is None:
        rows, bounds = np.full(form.height, np.nan), np.full(form.size, np.nan)
    elif form.fixed.any():
        bounds = np.where(form.fixed, -form.lagrangian_gradient(standing.point, rows), bounds)
    constraints = form.by_constraint(rows)
    normal = standing.kind is not PointKind.FRITZ_JOHN and rows[0] > 0
    unit = rows[0] if normal else max(abs(rows).max(), abs(bounds).max())
    return Multipliers(
        dict(zip(problem.constraint_names, (constraints / unit + 0.0).tolist(), strict=True)),
        dict(zip(problem.variable_names, (bounds / unit + 0.0).tolist(), strict=True)),
        float(rows[0] / unit),
    )


def _result(form: Form, record: Record, standing: Standing, ending: Ending, method: str, solves: int) -> Result:
    problem, point = form.problem, standing.point
    multipliers = _multipliers(form, standing)
    seconds = time.perf_counter() - record.started
    return Result(
        status=ending.status,
        point_kind=standing.kind,
        message=ending.message.rstrip(".") + _ADVICE.get(ending.status, "") + ".",
        x=point.x + 0.0,
        variable_names=problem.variable_names,
        objective=(-point.objective if problem.maximize else point.objective) + 0.0,
        multipliers=multipliers,
        iterations=len(record.history) - 1,
        evaluations=form.objectives,
        history=tuple(record.history),
        constraint_values=dict(zip(problem.constraint_names, point.bodies.tolist(), strict=True)),
        violation=float(form.violations(point.values).max()),
        residual=float(standing.residual),
        method=method,
        effort=Effort(form.gradients, form.constraints, form.hessians, solves, record.refused_steps, seconds),
        conflict=ending.conflict,
    )
