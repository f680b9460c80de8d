"""What the loop does when a step fails, or a stationary point may not be a minimum."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.result import PointKind, Status
from tvmodel.solver.feasibility.linear import find_thin_rows
from tvmodel.solver.feasibility.phase_one import PhaseOne, admissible
from tvmodel.solver.form import EPSILON, Point
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.recovery.escape import Escape
from tvmodel.solver.steps.local import Direction, Local, Step
from tvmodel.solver.steps.stepper import Stepper
from tvmodel.solver.termination.judge import Judge
from tvmodel.solver.termination.stopping import Optimality
from tvmodel.support.reductions import largest

_REMEDIES = 5  # failed searches in a row, each met by another remedy
_RESTORATIONS = 5
_CRAWL = 16  # steps in which the residual does not fall tenfold
_PROBATION = 5  # the first steps, which must halve the violation of the equalities
_STAGNATION = 15  # later steps, which must take a tenth off it


class Recovery:
    """Tries ever stronger remedies, and ends the solve when none is left."""

    def __init__(
        self, stepper: Stepper, judge: Judge, phase_one: PhaseOne, escape: Escape, record: Record
    ) -> None:
        self._stepper, self._judge, self._form = stepper, judge, stepper.form
        self._phase_one, self._escape, self._record = phase_one, escape, record
        self._failures: list[tuple[Optimality, Direction]] = []
        self._violations: list[float] = []
        self._unsolved = self._restorations = self._pinches = self._slow = 0
        self._mark = math.inf

    def reformulated(self, direction: Direction) -> bool:
        """Whether rows that the subproblem found to touch have turned out to be an equality."""
        self._pinches += direction.solution.pinched
        return direction.solution.pinched and self._pinches <= 3 and find_thin_rows(direction.local)

    def without_direction(self) -> None:
        """Make the subproblem easier, after it could not be solved."""
        self._unsolved += 1
        if self._unsolved > 3:
            raise Halt(Status.STALLED, "The direction subproblem could not be solved")
        self._stepper.forget(min(self._stepper.parts.metric.radius, 1.0) / 100)
        self._stepper.parts.curvature.restart()

    def after_step(self, direction: Direction, step: Step) -> Step:
        """The step; or one off a ridge, or on to the nonlinear equalities if they have stopped improving."""
        assert step.point is not None
        if self._judge.progressed:
            self._failures, self._unsolved = [], 0
        if self._crawling() and (better := self._off_ridge(direction, step)) is not None:
            return better
        if not self._form.has_soft:
            return step
        seen = self._violations
        seen.append(0.0 if self._judge.feasible else largest(step.point.violations))
        stagnant = len(seen) > _STAGNATION and min(seen[-_STAGNATION:]) > 0.9 * seen[-_STAGNATION - 1] > 0
        cramped = self._stepper.parts.metric.radius < 1e-2 or self._judge.optimality.kkt < 1e-5
        early = len(seen) == _PROBATION + 1 and not self._restorations and min(seen) > 0.5 * seen[0] > 0
        return self._restored(step.point) if (stagnant and cramped) or early else step

    def _crawling(self) -> bool:
        """Whether it is time to look for a ridge: at ever longer runs of steps that leave the residual."""
        residual = self._judge.optimality.kkt
        if not self._stepper.parts.normalise or residual < self._mark / 10:
            self._mark, self._slow = residual, 0
        self._slow += 1
        return self._slow >= _CRAWL and self._slow.bit_count() == 1 and self._stepper.exact

    def _off_ridge(self, direction: Direction, step: Step) -> Step | None:
        """On a ridge no step sees the way down, and the shift that makes H definite keeps them all short."""
        worthwhile = max(-10 * step.rise, self._judge.gauge.tolerance * self._judge.optimality.size)
        return self._escape.along_curvature(direction, self._judge.gauge, worthwhile + 100 * direction.noise)

    def after_failure(self, direction: Direction, step: Step) -> PointKind | Step | None:
        """A verdict, a point to go on from, or None to try again from the same point."""
        judge, stepper, failures = self._judge, self._stepper, self._failures
        failures.append((judge.optimality, direction))
        if self._solved_to_rounding(direction):
            return judge.optimality.kind
        if len(failures) == 1:
            if not find_thin_rows(direction.local):
                stepper.parts.curvature.restart()
            return None
        if not judge.feasible:
            return self._restored(direction.local.point)
        stepper.tight = len(failures) in (2, 4)
        if len(failures) == 2:
            stepper.forget(1.0) if judge.optimality.kkt > 1e-3 else stepper.parts.metric.trust(1.0)
        return None if len(failures) < _REMEDIES else self._last_word(direction, step)

    def escape(self, direction: Direction, kind: PointKind | None) -> Step | None:
        """A step to a clearly better point, from one at which first-order steps have ended."""
        judge = self._judge
        share = judge.gauge.tolerance if kind is PointKind.KKT else 1e-3
        worthwhile = max(share * judge.optimality.size, 100 * direction.noise)
        better = self._escape.along_curvature(direction, judge.gauge, worthwhile)
        if better is None and kind is PointKind.KKT:
            better = self._escape.along_slope(direction, judge.gauge.unit, worthwhile)
        if better is None and kind is not PointKind.KKT:
            better = self._probe(direction.local, worthwhile)
        if better is not None:
            self._record.check_limits()
            self._stepper.parts.metric.trust(1.0)
            self._begin_again()
        return better

    def _solved_to_rounding(self, direction: Direction) -> bool:
        """Whether the residual is as small as the objective's own rounding error lets a search make it."""
        now, tolerance = self._judge.optimality, self._judge.gauge.tolerance
        if not (self._judge.feasible and now.decrease <= 100 * tolerance * now.size):
            return False
        unseen = len(self._failures) == 1 and now.decrease <= 1e3 * direction.noise + 1e-13 * now.size
        return now.kkt <= (max(math.sqrt(tolerance), 100 * tolerance) if unseen else 100 * tolerance)

    def _last_word(self, direction: Direction, step: Step) -> PointKind | Step:
        judge, tolerance = self._judge, self._judge.gauge.tolerance
        first, undamped, last = (self._failures[index][0] for index in (0, 2, -1))
        small = undamped.decrease <= 100 * tolerance * undamped.size
        if small and min(first.rounded_kkt, last.rounded_kkt) <= 100 * tolerance:
            return last.kind
        if (better := self.escape(direction, None)) is not None:
            return better
        if step.undefined is None and self._lost_in_cancellation(*self._failures[2]):
            return PointKind.KKT
        # Where the set has no interior every point is Fritz-John, which then says nothing.
        if judge.interior and self._abnormal(direction.local):
            return PointKind.FRITZ_JOHN
        if step.undefined is not None:
            raise Halt(Status.EVALUATION_ERROR, self._form.explain(step.undefined))
        raise Halt(Status.STALLED, f"No step makes progress, at a residual of {first.residual:.1e}")

    def _lost_in_cancellation(self, measured: Optimality, newton: Direction) -> bool:
        """Whether the residual is small beside the terms that cancel in the objective, as in a close fit.

        Their rounding errors then hide what is left to gain. The undamped step must confirm it.
        """
        local, tolerance = newton.local, self._judge.gauge.tolerance
        terms = math.sqrt(abs(local.point.objective) * local.steepest)
        hidden = measured.decrease <= min(1e3 * EPSILON * terms, tolerance * measured.size)
        # The huge curvature beside a root is negative, and excuses nothing.
        convex = local.curvature[self._form.layout.diagonal].min() >= -1e-8 * local.steepest
        if not (self._stepper.exact and hidden and convex and newton.stride <= 1e-6):
            return False
        relative = self._judge.gauge.measure(newton, measured.violation, terms)
        if solved := relative.kkt <= math.sqrt(tolerance) and relative.kind is PointKind.KKT:
            self._record.annotate(newton.multipliers, newton.bound_multipliers, relative.residual)
        return solved

    def _abnormal(self, local: Local) -> bool:
        """Whether the point has a multiplier with tau = 0, which then goes on record."""
        form, tolerance = self._form, self._judge.gauge.tolerance
        flat = form.nonlinear & (local.norms == 0) & (local.point.values == 0)
        if flat.any():
            self._record.annotate(1.0 * flat, np.zeros(form.size), 0.0)
            return True
        measured = list(self._failures)
        if (tilted := self._stepper.tilted(local)) is not None:
            measured.append((self._judge.gauge.measure(tilted, 0.0), tilted))
        optimality, direction = min(measured, key=lambda failure: failure[0].fritz_john)
        if optimality.fritz_john <= tolerance:
            self._record.annotate(direction.multipliers, direction.bound_multipliers, optimality.residual)
        return optimality.fritz_john <= tolerance

    def _probe(self, local: Local, worthwhile: float) -> Step | None:
        """Look at feasible neighbours, for where the constraints' gradients hide the way down."""
        form, returns = self._form, []
        for neighbour, feasible, returned in self._phase_one.neighbours(local, self._feasible):
            returns.append(returned)
            if feasible:
                self._judge.note_interior(neighbour)
                valued = form.with_objective(neighbour.point)
                if valued.objective < local.point.objective - worthwhile and (
                    point := form.with_gradients(valued)
                ):
                    return Step.to(point)
        self._judge.interior |= all(returns)  # an isolated point needs no interior to be a solution
        return None

    def _feasible(self, local: Local) -> bool:
        return admissible(local) and self._judge.gauge.violation(local) <= self._judge.gauge.tolerance

    def _restored(self, point: Point) -> Step:
        self._restorations += 1
        if self._restorations > _RESTORATIONS:
            raise Halt(Status.STALLED, "The nonlinear equalities keep being lost")
        try:
            reached = self._form.with_objective(self._phase_one.restore(point, self._feasible))
        except Halt as halt:
            best = self._record.best
            if halt.status is Status.INFEASIBLE and best is not None and best.kind is PointKind.FEASIBLE:
                raise Halt(Status.STALLED, "The nonlinear equalities were met, and then lost") from None
            raise
        complete = self._form.completed(reached)
        if complete is None:
            raise Halt(Status.EVALUATION_ERROR, self._form.explain(reached))
        self._stepper.forget(0.3)
        self._begin_again()
        return Step.to(complete)

    def _begin_again(self) -> None:
        self._failures, self._violations, self._stepper.tight = [], [], False
