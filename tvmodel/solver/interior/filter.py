"""The search along an interior direction: Wächter and Biegler's filter, on points that keep the promise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Point
from tvmodel.solver.interior.barrier import Barrier, Direction, State
from tvmodel.solver.interior.limits import beyond, local_at, noise_of
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.solver.tolerances.common import ALLOWANCE_PARTS, ROUNDING_ERRORS
from tvmodel.solver.tolerances.steps import ARMIJO
from tvmodel.support.reductions import count, magnitude


class Entry(NamedTuple):
    """The two measures of a point, of which a step must improve one."""

    violation: float
    value: float


class FilterSearch:
    """Backtracks, with second-order corrections. The objective is evaluated only strictly inside the limits.

    Attributes:
        here: The measures of the point that the last search began from.
        small: Below this violation, a direction of descent must decrease the barrier problem's objective.
    """

    def __init__(self, barrier: Barrier, first: Point, check_time: Callable[[], None]) -> None:
        self._barrier, self._check_time = barrier, check_time
        violation = max(barrier.violation(first), 1.0)
        self.small, self._largest = (
            tolerances.SMALL_VIOLATION * violation,
            tolerances.LARGEST_VIOLATION * violation,
        )
        self._entries: list[Entry] = []
        self._blocked = 0

    def reset(self) -> None:
        """Forget the entries, as when the barrier problem has changed."""
        self._entries, self._blocked = [], 0

    def restored(self, point: Point) -> None:
        """Forbid a return to where the last search began, now that restoration has led here."""
        violation = self._barrier.violation(point)
        self._entries = [entry for entry in (*self._entries, self.here) if entry.violation > violation]

    def step(self, state: State, direction: Direction, longest: float) -> tuple[Point, float] | None:
        """The point accepted, with its gradients, and the length of the step."""
        barrier, (local, slacks, _, y) = self._barrier, state
        self.here = here = Entry(
            barrier.violation(local.point, y), barrier.value(local.point, slacks, y, direction.target)
        )
        noise = ROUNDING_ERRORS * (EPSILON * abs(here.value) + abs(y).dot(local.rounding))
        self._noise = Entry(
            3 * float(((local.allowance / ALLOWANCE_PARTS)[barrier.soft] / barrier.units).sum()), noise
        )
        self._cut = False
        shortest = min(longest / 2, tolerances.SHORTEST[bool(here.violation <= self.small)])
        taken = longest
        while taken >= shortest > 0:
            if (point := self._attempt(state, direction, taken, first=taken == longest)) is not None:
                self._blocked = self._blocked + 1 if self._cut else 0
                if self._blocked >= tolerances.FILTER_RESET:
                    self.reset()
                return point, taken
            taken /= 2
        return None

    def _attempt(self, state: State, direction: Direction, taken: float, *, first: bool) -> Point | None:
        """The point at one step length, corrected until it passes or the corrections stop shrinking."""
        barrier, local, move = self._barrier, state.local, direction.move
        limits, form = barrier.limits, local.form
        expected, y = state.slacks + taken * move.slacks, state.y + taken * move.multipliers
        x, stride = local.point.x + taken * move.step, taken * magnitude(move.step / local.scale)
        allowed = 2 * stride
        for corrections in range(tolerances.CORRECTIONS + 1):
            self._check_time()
            trial = form.point(x)
            slacks = limits.slacks(trial)
            short = ~(slacks > tolerances.KEPT * expected)
            if not magnitude(trial.values) < math.inf or count(short[limits.split :]):
                break
            if not count(short) and count(_broken(local, trial)):
                missed = beyond(trial.values, noise_of(local)) * limits.exact
                x = trial.x + limits.system.solve(np.zeros(form.size), -missed, tolerances.ROUGH)[0]
                continue
            if not count(short):
                violation = barrier.violation(trial, y)
                if violation <= self._largest:
                    trial = form.with_objective(trial)
                    entry = Entry(violation, barrier.value(trial, slacks, y, direction.target))
                    if (point := self._accepted(trial, entry, taken * direction.slope, taken)) is not None:
                        return point
                if not (first and (form.has_curved or violation > self.here.violation)):
                    break
            if corrections == tolerances.CORRECTIONS:
                break
            extra = self._correction(state, trial.values - local.point.values - taken * move.rows)
            size = magnitude(extra / local.scale)
            if not 0 < size < allowed:
                break
            x, allowed = x + extra, tolerances.CORRECTION_CONTRACTION * size
        return None

    def _correction(self, state: State, bending: Vector) -> Vector:
        limits = self._barrier.limits
        extra = limits.system.solve(
            np.zeros(limits.form.size), -bending * limits.form.nonlinear, tolerances.ACCURACY
        )[0]
        return limits.exactly(state.local, extra, 0.0)

    def _accepted(self, trial: Point, new: Entry, predicted: float, taken: float) -> Point | None:
        barrier, here, noise = self._barrier, self.here, self._noise
        violation = max(here.violation - noise.violation, 0.0)
        gain = max(-predicted / taken / barrier.unit, 0.0)
        first, second = tolerances.SWITCHING
        descent = not len(barrier.soft) or (
            violation <= self.small and taken * gain**first > violation**second
        )
        corner = Entry(
            (1 - tolerances.FILTER_MARGIN) * here.violation,
            here.value - tolerances.FILTER_MARGIN**2 * here.violation * barrier.unit,
        )
        if descent:
            better = new.value <= here.value + ARMIJO * predicted + noise.value
        else:
            better = new.violation <= corner.violation + noise.violation or new.value <= corner.value
        if not (better and math.isfinite(new.value)):
            return None
        violation, value = new.violation - noise.violation, new.value - noise.value
        if any(violation > old.violation and value > old.value for old in self._entries):
            self._cut = True
            return None
        point = barrier.limits.form.with_gradients(trial)
        if point is not None and not descent:
            self._entries.append(corner)
        return point


def _broken(local: Local, trial: Point) -> Mask:
    """The rows that forbid the objective at a trial point, whose terms may be larger than those here."""
    broken = local.broken(trial)
    if count(broken):
        broken &= local_at(local.form, trial._replace(gradients=local.point.gradients)).broken(trial)
    return broken
