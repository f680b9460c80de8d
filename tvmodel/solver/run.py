"""One solve of a numeric problem, from the start to the Result."""

from __future__ import annotations

import contextlib

import numpy as np

from tvmodel.problem import Problem
from tvmodel.result import Multipliers, Result, Status
from tvmodel.solver.feasibility.phase_one import PhaseOne
from tvmodel.solver.form import Form
from tvmodel.solver.loop import iterate
from tvmodel.solver.methods import Adaptive, Method, TopkisVeinott, uses_bfgs
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.recovery.escape import CurvatureSearch, Escape
from tvmodel.solver.settings import Settings
from tvmodel.solver.start import warm_estimates
from tvmodel.solver.state import Solve
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.stepper import Stepper
from tvmodel.solver.termination.audit import Verdict
from tvmodel.solver.termination.ending import conclude
from tvmodel.solver.termination.runaway import Runaway, unbounded
from tvmodel.subproblem import Route

_LARGEST_BFGS = 300  # variables; beyond that its matrix would not be worth its cost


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
        curvature_search: Finds the way off a saddle. Without it, the first KKT point ends the solve.
    """
    form = Form(problem, dense_hessian=uses_bfgs(method, problem) and len(problem.start) <= _LARGEST_BFGS)
    record = Record(form, settings)
    directions = Directions(form, Route(settings.route), box=isinstance(method, TopkisVeinott))
    stepper = Stepper(form, method.parts(form, directions.subproblem), directions, record.check_time)
    phase_one = PhaseOne(form, directions, record)
    escape = Escape(directions, curvature_search, record.check_time)
    solve = Solve(form, stepper, phase_one, escape, record, Runaway(form), settings.tolerance)
    with np.errstate(all="ignore"):
        try:
            if warm is not None and warm.tau == 1:
                stepper.expect(warm_estimates(form, warm))
            first = phase_one.first_step(problem.start)
            if warm is not None and warm.tau == 1:
                directions.subproblem.expect(*stepper.estimates)
            ending: Verdict | Halt = iterate(solve, first)
        except Halt as halt:
            stuck = halt.status in (Status.STALLED, Status.EVALUATION_ERROR)
            ending = unbounded() if stuck and solve.runaway.explains_halt() else halt
        except KeyboardInterrupt:
            ending = Halt(Status.INTERRUPTED, "The solve was interrupted")
        if not record.history:
            start = form.point(problem.start)
            record.add(start, 0.0, feasible=not start.violations.any())
        with contextlib.suppress(Halt, KeyboardInterrupt):
            record.announce()
        return conclude(form, record, ending, settings.tolerance, method.name, directions.solves)
