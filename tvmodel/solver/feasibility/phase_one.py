"""Phase 1: reaching the feasible set without ever evaluating the objective."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Status
from tvmodel.solver.feasibility.approach import Approach, Goal, linearised, nearest_step
from tvmodel.solver.feasibility.failure import almost_feasible, failure, linear_failure, ways_down
from tvmodel.solver.feasibility.farkas import linear_conflict
from tvmodel.solver.feasibility.linear import find_thin_rows
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.scaling import find_floor, natural_scale
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.local import Local, Step
from tvmodel.solver.tolerances import feasibility as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.subproblem import Solution
from tvmodel.support.reductions import count, largest, magnitude


def admissible(local: Local) -> bool:
    """Whether the objective may be evaluated at the point."""
    return not count(local.broken(local.point))


class PhaseOne:
    """Projects on to the linear rows, then reduces the others' violation, from several starts if need be."""

    def __init__(self, form: Form, directions: Directions, record: Record) -> None:
        self._form, self._directions, self._record = form, directions, record
        self._recording, self._length = not record.in_phase_two, 0.0
        self._inset = 0.0  # how far to keep from the boundary, once something has proved undefined on it

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def first_step(self, start: Vector) -> Step:
        """The step to a feasible point with a finite objective and gradients."""
        form = self._form
        point = form.point(start)
        feasible = not count(point.violations * ~form.soft) and magnitude(point.values) < math.inf
        if feasible and (complete := form.completed(form.with_objective(point))) is not None:
            return self._handed_over(complete)
        find_floor(form, form.with_gradients(point) or form.linear_part(point))
        culprit = reached = self._reach(point, admissible)
        for nudge in (*limits.NUDGES, None):
            valued = form.with_objective(reached)
            if (complete := form.completed(valued)) is not None:
                return self._handed_over(complete)
            self._leave(reached)
            if nudge is not None:
                self._inset = min(limits.INSET_PER_NUDGE * nudge, limits.LARGEST_INSET)
                reached = self._reach(self._nudged(culprit, nudge), admissible)
        raise Halt(Status.EVALUATION_ERROR, form.explain(culprit))

    def _handed_over(self, point: Point) -> Step:
        """The step with which phase 2 begins. From then on it keeps the record."""
        self._recording = False
        find_floor(self._form, point)
        return Step.to(point, self._length)

    def restore(self, point: Point, goal: Goal) -> Point:
        """From phase 2, where the equalities have stopped improving: a point that meets the goal."""
        return self._reach(point._replace(objective=math.nan), goal)

    def neighbours(self, centre: Local, goal: Goal) -> Iterator[tuple[Local, bool, bool]]:
        """Points sought from random neighbours: each, whether it meets the goal, and whether it came back."""
        for number, radius in enumerate(limits.PROBES):
            if (origin := self._defined(self._nudged(centre.point, radius))) is not None:
                local = Approach(self._form, self._directions, self._leave, shy=number % 2 == 0).run(
                    origin, goal, most=limits.PROBE_STEPS
                )
                distance = magnitude(
                    (local.point.x - centre.point.x) / natural_scale(self._form, centre.point.x)
                )
                yield local, goal(local), distance < radius / limits.CAME_BACK

    def _approach(self) -> Approach:
        return Approach(self._form, self._directions, self._leave, shy=self._inset > 0)

    def _leave(self, point: Point, length: float | None = None) -> None:
        """Record a point that phase 1 is about to leave, by a step of this length."""
        record = self._record
        if self._recording and (record.latest is None or record.latest.point.x is not point.x):
            record.add(point, self._length)
        record.check_limits()
        self._length = 1.0 if length is None else length

    def _nudged(self, point: Point, radius: float) -> Point:
        """A random neighbour, strictly inside the bounds."""
        form, x = self._form, point.x
        move = radius * natural_scale(form, x) * self._random.uniform(limits.LEAST_NUDGE, 1, form.size)
        move *= self._random.choice((-1, 1), form.size)
        below, above = x - form.problem.lower, form.problem.upper - x
        move = np.where(np.where(move > 0, above, below) < abs(move) / 2, -move, move)
        return form.point(x + np.clip(move, -limits.SHY_REACH * below, limits.SHY_REACH * above))

    def _reach(self, point: Point, goal: Goal) -> Point:
        if (origin := self._defined(point)) is None:
            raise Halt(Status.EVALUATION_ERROR, self._form.explain(point))
        if goal(origin):
            return origin.point
        form, leader = self._form, self._approach()
        best = local = leader.run(origin, goal)
        steps, units = leader.steps, origin.norms + origin.terms + origin.point.violations + TINY
        for number, radius in enumerate(limits.RESTARTS):
            costly = steps * form.size > limits.RESTART_BUDGET and number > 1
            if goal(local) or costly or self._record.spent > limits.RESTART_SHARE:
                break
            self._leave(local.point)
            if not almost_feasible(best):
                start = self._nudged(best.point, radius)
            elif number < 3:  # a set with no interior may hold only round numbers exactly
                decade = 10.0 ** (3 - number - np.ceil(np.log10(best.scale / 10)))
                start = form.point((best.point.x * decade).round() / decade)
            else:
                break
            if (other := self._defined(start)) is not None:
                approach = self._approach()
                local = approach.run(other, goal)
                steps += approach.steps
                if largest(local.point.violations / units) < largest(best.point.violations / units):
                    best, leader = local, approach
        return local.point if goal(local) else self._finish(leader, best, goal)

    def _finish(self, approach: Approach, local: Local, goal: Goal) -> Point:
        """Descend on from the best point, in units that fit it, to the goal or to a stationary point."""
        form, stationary = self._form, False
        for attempt in range(3):
            moves = ways_down(local, approach.weights(local))
            stationary = moves is not None and not count(moves)
            if stationary or almost_feasible(local) or attempt == 2:
                break
            if moves is not None:
                form.floor = np.maximum(form.floor, moves)
            local = approach.run(
                linearised(form, local.point) or local, goal, most=limits.FINISHING_STEPS, thorough=True
            )
            if goal(local):
                return local.point
        self._leave(local.point)
        raise failure(local, approach.blame(), stationary=stationary)

    def _defined(self, point: Point) -> Local | None:
        """The linearisation at a nearby point that satisfies the linear rows and has one."""
        form, origin = self._form, point
        for nudge in (0.0, *limits.NUDGES):
            if nudge:
                self._leave(point)
                point, self._inset = (
                    self._nudged(origin, nudge),
                    min(limits.INSET_PER_NUDGE * nudge, limits.LARGEST_INSET),
                )
            local = linearised(form, point)
            if local is None or count(local.broken(point) & ~form.nonlinear):
                point = self._projected(point)
                local = linearised(form, point)
                origin = origin if nudge else point
            if local is not None:
                return local
        return None

    def _projected(self, point: Point) -> Point:
        """The nearest point that satisfies the linear rows."""
        form = self._form
        for attempt in range(limits.PROJECTIONS):
            local = Local(form, form.linear_part(point), natural_scale(form, point.x))
            if admissible(local):
                break
            if not attempt:
                self._leave(point)
            push = 4 ** (attempt + 1) * EPSILON * local.norms * form.roomy
            solution = None if attempt else self._inset_step(local, push)
            solution = solution or nearest_step(self._directions, local, push)
            if solution is not None:
                point = local.moved(solution.step)
            elif conflict := linear_conflict(local, self._record.seconds_left()):
                raise linear_failure(conflict)
            if attempt and (solution is None or solution.pinched or attempt > 2):
                find_thin_rows(local, self._record.seconds_left())
        return point

    def _inset_step(self, local: Local, push: Vector) -> Solution | None:
        """The step to well inside the linear rows and the bounds, if that is wanted and there is room."""
        for share in limits.INSETS if self._inset else ():
            inset = share * self._inset
            deeper = push + inset * local.norms * self._form.roomy
            if (solution := nearest_step(self._directions, local, deeper, inset)) is not None:
                return solution
        return None
