"""One solve of a numeric problem, from the start to the Result."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from tvmodel.problem import Problem, Vector
from tvmodel.result import Multipliers, Result, Status
from tvmodel.solver.branches import Sides
from tvmodel.solver.complementarity import Pairs, with_pairs
from tvmodel.solver.feasibility.phase_one import PhaseOne
from tvmodel.solver.form import Form
from tvmodel.solver.interior.limits import local_at
from tvmodel.solver.loop import iterate
from tvmodel.solver.methods import Adaptive, Method, TopkisVeinott, uses_bfgs
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.recovery.escape import CurvatureSearch, Escape
from tvmodel.solver.settings import Settings
from tvmodel.solver.stages import in_stages
from tvmodel.solver.start import warm_estimates
from tvmodel.solver.state import Solve
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.local import Estimates
from tvmodel.solver.steps.stepper import Stepper
from tvmodel.solver.surrogate import Surrogate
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
    bfgs = uses_bfgs(method, problem)
    form = Form(problem, dense_hessian=bfgs and len(problem.start) <= _LARGEST_BFGS)
    record, run = Record(form, settings), _Run(method, settings, curvature_search)
    with np.errstate(all="ignore"):
        try:
            staged = isinstance(method, Adaptive) and not bfgs and settings.route == Route.COMPILED
            rewritten, pairs = with_pairs(problem) if staged else (problem, None)
            form = form if rewritten is problem else Form(rewritten)
            estimates = warm_estimates(form, warm) if warm is not None and warm.tau == 1 else None
            ending: Verdict | Halt
            if pairs is not None and (problem.row_lower < problem.row_upper)[pairs.products].any():
                ending = run.by_models(form, pairs, record)
            elif staged:
                ending = in_stages(
                    form, pairs, record, settings.tolerance, partial(run.descend, form, record), estimates
                )
            else:
                ending = run.descend(form, record, problem.start, estimates)
        except Halt as halt:
            ending = halt
        except KeyboardInterrupt:
            ending = Halt(Status.INTERRUPTED, "The solve was interrupted")
        if not record.history:
            start = form.point(problem.start)
            record.add(start, 0.0, feasible=not start.violations.any())
        with contextlib.suppress(Halt, KeyboardInterrupt):
            record.announce()
        return conclude(form, record, ending, settings.tolerance, method.name, run.solves)


@dataclass
class _Run:
    """What all the parts of one solve share, and how often they have solved (2.1)."""

    method: Method
    settings: Settings
    curvature_search: CurvatureSearch | None
    solves: int = 0

    def by_models(self, form: Form, pairs: Pairs, record: Record) -> Verdict:
        """Solve a problem in which some product is an inequality."""
        tolerance = self.settings.tolerance

        def solve(model: Problem) -> tuple[Vector, Vector]:
            seconds = record.seconds_left()
            own, own_record = Form(model), Record(form, Settings(tolerance, time_limit=seconds))
            try:
                verdict = in_stages(
                    own,
                    None if model.complementary is None else pairs,
                    own_record,
                    tolerance,
                    partial(self.descend, own, own_record),
                    None,
                )
            except Halt:
                record.check_time()
                raise
            finally:
                form.constraints += own.constraints
            assert own_record.latest is not None and verdict.multipliers is not None
            return own_record.latest.point.x, own.by_constraint(verdict.multipliers) / verdict.multipliers[0]

        return Surrogate(form, Sides(form, pairs), record, solve).run(tolerance)

    def descend(self, form: Form, record: Record, start: Vector, estimates: Estimates | None) -> Verdict:
        """Phase 1 and the loop over (2.1), with new parts each time."""
        method = self.method
        directions = Directions(
            form, Route(self.settings.route), record.seconds_left, box=isinstance(method, TopkisVeinott)
        )
        stepper = Stepper(form, method.parts(form, directions.subproblem), directions, record.check_time)
        phase_one = PhaseOne(form, directions, record)
        escape = Escape(directions, self.curvature_search, record.check_time)
        solve = Solve(form, stepper, phase_one, escape, record, Runaway(form), self.settings.tolerance)
        try:
            if estimates is not None:
                stepper.expect(estimates)
            if record.first_valued is not None:  # growth counts from where the solve began
                solve.runaway.check(local_at(form, record.first_valued))
            first = phase_one.first_step(start)
            if estimates is not None:
                directions.subproblem.expect(*estimates)
            return iterate(solve, first)
        except Halt as halt:
            stuck = halt.status in (Status.STALLED, Status.EVALUATION_ERROR)
            raise unbounded() if stuck and solve.runaway.explains_halt() else halt from None
        finally:
            self.solves += directions.solves
