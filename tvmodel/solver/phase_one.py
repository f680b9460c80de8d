"""Phase 1: reaching the feasible set without ever evaluating the objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.result import Status
from tvmodel.solver.directions import Directions
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.linear import bound_names, find_thin_rows, linear_conflict
from tvmodel.solver.local import Local
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.scaling import natural_scale
from tvmodel import knobs as K

_NUDGES = (1e-3, 1e-3, 1e-2, 1e-2, 1e-2, 1e-1, 1e-1, 1e-1, 1e-1)  # away from an undefined point
_RESTARTS = (1e-2, 1e-1, 0.5, 1.0, 1.0, 3.0)  # away from a stationary point of the violation

Goal = Callable[[Local], bool]


def admissible(local: Local) -> bool:
    """Whether the objective may be evaluated at the point."""
    return not local.broken(local.point).any()


class PhaseOne:
    """Projects on to the linear rows, then reduces the squared violation of the others."""

    def __init__(self, form: Form, directions: Directions, record: Record) -> None:
        self._form, self._directions, self._record = form, directions, record
        self._random = np.random.default_rng(0)
        self._recording = True
        self._length = 0.0
        self._blame: tuple[str, ...] = ()

    def first_point(self, start: Vector) -> Point:
        """A feasible point with a finite objective and gradients. Its step length is `length`."""
        form, reached = self._form, self._form.point(start)
        for nudge in (0.0, *_NUDGES):
            point = self._nudged(reached, nudge) if nudge else reached
            reached = self._reach(point, admissible)
            self._record.check_time()
            valued = form.with_objective(reached)
            if valued.objective == -np.inf:
                return valued
            if np.isfinite(valued.objective) and (complete := form.with_gradients(valued)) is not None:
                return complete
            if not nudge:
                culprit = reached
                self._visit(reached)
        raise Halt(Status.EVALUATION_ERROR, form.explain(culprit))

    @property
    def length(self) -> float:
        """The length of the last step taken."""
        return self._length

    def restore(self, point: Point, goal: Goal) -> Point:
        """From phase 2, where the equalities have stopped improving: a point that meets the goal."""
        self._recording = False
        return self._reach(replace(point, objective=np.nan), goal)

    def _visit(self, point: Point) -> None:
        """Record a point that phase 1 is about to leave."""
        record = self._record
        if self._recording and (record.latest is None or record.latest.point.x is not point.x):
            record.add(point, self._length)
        record.check_limits()
        self._length = 1.0

    def _nudged(self, point: Point, radius: float) -> Point:
        """A random neighbour, strictly inside the bounds."""
        form, x = self._form, point.x
        move = radius * natural_scale(form, x) * self._random.uniform(0.3, 1, form.size)
        move *= self._random.choice((-1, 1), form.size)
        below, above = x - form.problem.lower, form.problem.upper - x
        move = np.where(np.where(move > 0, above, below) < abs(move) / 2, -move, move)
        return form.point(x + np.clip(move, -0.9 * below, 0.9 * above))

    def _linearised(self, point: Point) -> Local | None:
        complete = self._form.with_gradients(point) if np.isfinite(point.values).all() else None
        return None if complete is None else Local(self._form, complete, natural_scale(self._form, point.x))

    def _reach(self, point: Point, goal: Goal) -> Point:
        origin = self._defined(point)
        best = local = self._descend(origin, goal)
        blame = self._blame
        for radius in _RESTARTS:
            if goal(local):
                break
            self._visit(local.point)
            try:
                local = self._descend(self._defined(self._nudged(best.point, radius)), goal)
            except Halt as halt:
                if halt.ending.status is not Status.EVALUATION_ERROR:
                    raise
            if self._worst(local) < self._worst(best):
                best, blame = local, self._blame
        if goal(local):
            return local.point
        self._visit(local.point)
        names = ", ".join(blame[:12]) + (f" and {len(blame) - 12} more" if len(blame) > 12 else "")
        if (self._form.violations(best.point.values) <= 1e-9 * np.maximum(best.norms, 1.0)).all():
            raise Halt(Status.STALLED, f"{names} can be met almost, but not in floating point; loosen them or write them as an equality")
        message = f"No feasible point was found: {names} conflict near the point returned, which is local evidence and no proof; try another start, or relax them"
        raise Halt(Status.INFEASIBLE, message, blame)

    def _worst(self, local: Local) -> float:
        return float(self._form.violations(local.point.values).max())

    def _defined(self, point: Point) -> Local:
        """The linearisation at a nearby point that satisfies the linear rows and has one."""
        origin = point
        for nudge in (0.0, *_NUDGES):
            if nudge:
                self._visit(point)
                point = self._nudged(origin, nudge)
            local = self._linearised(point)
            if local is None or (local.broken(point) & ~self._form.nonlinear).any():
                point = self._projected(point, nudge / 100)
                local = self._linearised(point)
                origin = origin if nudge else point
            if local is not None:
                return local
        raise Halt(Status.EVALUATION_ERROR, self._form.explain(origin))

    def _projected(self, point: Point, inset: float) -> Point:
        """The nearest point that satisfies the linear rows, `inset` inside the bounds if there is room."""
        form, subproblem = self._form, self._directions.subproblem
        weights = (np.arange(form.height) == 0).astype(float)
        for attempt in range(8):
            local = Local(form, form.linear_part(point), natural_scale(form, point.x))
            if not local.broken(local.point).any():
                break
            self._visit(point) if attempt == 0 else None
            push = 4**attempt * 4 * EPSILON * local.norms * (form.inequality & ~form.thin)
            program = local.program(form.layout.diagonal_hessian(1.0), weights, local.point.values + push)
            gap = inset * ~form.fixed * (attempt == 0)
            inside = replace(program, lower=np.maximum(program.lower + gap, -1e12), upper=np.minimum(program.upper - gap, 1e12))
            solution = subproblem.solve(inside)
            if solution is not None:
                point = local.moved(solution.step)
            if solution is None and (conflict := linear_conflict(local)):
                message = f"The linear constraints {', '.join(conflict[:12])} contradict each other, so the model is proved infeasible; relax one of them"
                raise Halt(Status.INFEASIBLE, message, conflict)
            if attempt and (solution is None or solution.pinched or attempt > 2):
                find_thin_rows(local)
        return point

    def _descend(self, local: Local, goal: Goal) -> Local:
        """Levenberg-Marquardt iterations, until the goal is met or the violation stops falling."""
        form, radius, push_share = self._form, K.P1RADIUS, K.PUSH
        units, slow, bend = np.zeros(form.height), 0, np.zeros(form.size)
        counted: Mask = form.nonlinear if (K.P1EQ or goal is not admissible) else form.nonlinear & ~form.soft
        for count in range(200):
            if goal(local):
                break
            self._visit(local.point)
            values = local.point.values
            if count < 20:
                units = np.maximum(np.maximum(local.norms, 0.1 * units), 1e-4 * form.violations(values))
                units[units == 0] = 1.0
            weighed = np.where(form.nonlinear & ~counted, np.inf, units)
            misses = form.violations(values) / weighed
            if (misses <= 1e-10).all() and find_thin_rows(local):
                local = Local(form, local.point, local.scale)
                continue
            roomy = form.inequality & ~form.thin
            push = push_share * min(misses[roomy].max(initial=0.0), 1.0) * local.norms * form.nonlinear
            push = (push + 16 * EPSILON * local.norms * (misses > 0)) * roomy
            solution = self._directions.elastic.step(local, values + push, weighed, counted, radius, bend)
            found = None if solution is None else self._search(local, solution.step[: form.size], weighed)
            self._blame = form.names(misses > 1e-6 * misses.max())
            if solution is not None:
                forces = abs(solution.multipliers) * local.norms
                bounds = solution.bound_multipliers[: form.size]
                least = 1e-6 * forces[1:].max()
                self._blame = form.names((forces > least) | (misses > 1e-3 * misses.max())) + bound_names(form, bounds * (abs(bounds) > least))
            if K.TRACE: print("  p1", count, misses.max(), radius, push_share, found and found[1:], solution is None)
            if found is None:
                if push_share < 1e-6 or not push.any():
                    break
                push_share /= 100
                continue
            before = local
            local, self._length, ratio, stride = found
            if self._length < 1 or ratio > 0.9:
                pull = np.where(form.equality, before.point.values, form.violations(before.point.values)) / weighed**2
                turn = form.combination(local.point.gradients - before.point.gradients, pull) * local.scale
                moved = abs(local.point.x - before.point.x) / local.scale
                bend = np.maximum(K.BEND * abs(turn) / np.maximum(moved, 0.3 * moved.max()), bend / 2)
            else:
                bend = bend * ratio / 4
            radius = min(4 * radius, 1e3) if self._length == 1 else max(stride, radius * K.P1SH)
            slow = slow + 1 if ratio > 0.99 else 0
            push_share /= 10 if ratio > 0.9 else 1
            if slow >= 15 or (slow >= 3 and ratio > 1 - 1e-6):
                break
        return local

    def _search(self, local: Local, step: Vector, units: Vector) -> tuple[Local, float, float, float] | None:
        form, values = self._form, local.point.values
        before = np.linalg.norm(form.violations(values) / units)
        gain = before - np.linalg.norm(form.violations(values + form.product(local.gradients, step)) / units)
        length = 1.0
        while gain > 1e-12 * before and length > 1e-8:
            trial = local.moved(length * step)
            after = np.linalg.norm(form.violations(trial.values) / units)
            if after <= before - 0.1 * length * gain and (moved := self._linearised(trial)) is not None:
                return moved, length, float(after / before), length * float(np.linalg.norm(step))
            length *= 0.4
        return None
