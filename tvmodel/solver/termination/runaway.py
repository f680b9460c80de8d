"""Evidence that the objective improves without limit."""

from __future__ import annotations

import numpy as np

from tvmodel.result import Status
from tvmodel.solver.record import Halt
from tvmodel.solver.steps.local import Local
from tvmodel.support.reductions import count, largest, magnitude

_MARCH = 50  # steps far from the start, none of which gains much less than the one before


class Runaway:
    """Compares each iterate with the first."""

    def __init__(self, first: Local) -> None:
        point = first.point
        self._start = self._last = point.objective
        self._reach = max(1.0, magnitude(point.x))
        self._size = max(1.0, abs(point.objective), self._reach * magnitude(point.gradients[: len(point.x)]))
        self._gain, self._march = 0.0, 0
        self.plunged = False  # so far that a solve which cannot go on has met a pole or an overflow

    def check(self, local: Local) -> None:
        """Halt if the iterates have run away."""
        point, problem = local.point, local.form.problem
        fall, gain, self._last = self._start - point.objective, self._last - point.objective, point.objective
        self.plunged = False
        if not (fall > 1e30 * self._size or (fall > 0 and magnitude(point.x) > 1e10 * self._reach)):
            return
        if largest(point.violations - 1e-6 * local.norms) > 1e-8:
            return
        free = abs(point.x) * np.isinf(np.where(point.x > 0, problem.upper, problem.lower)) / self._reach
        self._march = self._march + 1 if count(free > 1e10) and gain > 0.9 * self._gain > 0 else 0
        self.plunged, self._gain = fall > 1e30 * self._size, gain
        if count(free > (1e18 if fall > self._size else 1e40)) or self._march >= _MARCH:
            raise unbounded()


def unbounded() -> Halt:
    return Halt(Status.UNBOUNDED, "The objective keeps improving without limit")
