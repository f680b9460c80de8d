"""Active-set corrections: from a guess at the tight rows to a solution that is exact to rounding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Form, Quadratic
from tvmodel.subproblem.dense import DenseSystem
from tvmodel.subproblem.kkt import ROUNDING, System, ZeroPivot
from tvmodel.subproblem.program import Clock
from tvmodel.subproblem.sparse import SparseSystem
from tvmodel.support.reductions import count, magnitude

_BOLD_ROUNDS = 4  # rounds that drop every wrongly signed row at once; later ones cannot cycle
_PINCH = 1e-11  # rows that contradict each other by less than this are taken to touch


class Candidate(NamedTuple):
    """A primal-dual pair and the rows that it takes to be tight."""

    z: Vector
    y: Vector
    active: Mask
    pinched: bool = False


class Inconsistent(Exception):
    """The rows of the program have no common point."""


class Corrector:
    """A dual active-set method that keeps its last factorisation."""

    def __init__(self, form: Form, clock: Clock) -> None:
        self._clock = clock
        self._system: System = DenseSystem() if form.layout.dense else SparseSystem(form)
        self._factored: tuple[object, bytes] = (None, b"")

    @property
    def suspect(self) -> float:
        """How many times larger than the force that they balance multipliers may be without a second look."""
        return self._system.suspect

    def _factor(self, qp: Quadratic, active: Mask) -> None:
        key = active.tobytes()
        if self._factored[0] is not qp.rows or self._factored[1] != key:
            self._factored = (None, b"")
            if not qp.form.layout.dense:
                self._clock()
            self._system.factor(qp, active)
            self._factored = (qp.rows, key)

    def multipliers(self, qp: Quadratic, found: Candidate) -> Vector:
        """The multipliers with the same rows tight at other limits, whatever their signs."""
        self._factor(qp, found.active)
        return self._system.solve(qp, np.zeros(len(found.y))).y

    def smallest(self, qp: Quadratic, found: Candidate, large: float, *, convex: bool) -> Candidate | None:
        """The same solution, rid of large multipliers that merely cancel each other on dependent rows."""
        y, active = found.y, found.active.copy()
        for _ in range(3):
            target = self.multipliers(qp, found._replace(active=active))
            falling = active & (target < qp.form.floor)
            y = _advance(y, target - y, falling, active) if count(falling) else target
            if not (count(falling) and magnitude(y[1:]) > large):
                break
        smaller = magnitude(y[1:]) < magnitude(found.y[1:]) / 2
        return self.correct(qp, active, y, rounds=6, convex=convex) if smaller else None

    def correct(
        self, qp: Quadratic, active: Mask, y: Vector, rounds: int, *, convex: bool = True
    ) -> Candidate | None:
        """The solution, or None if it is more than `rounds` changes of the active set away.

        If the program is not `convex`, the search also ends at a face on which it is not.
        """
        floor = qp.form.floor
        active = active | qp.form.equality
        y, limits = np.maximum(y, floor) * active, qp.limits + qp.slack
        excused: list[int] = []
        added = None
        for number in range(rounds):
            if not count(active):
                active[0] = True
            try:
                self._factor(qp, active)
            except ZeroPivot:
                return None
            if not (convex or self._system.definite()):
                return None
            z, target, conflict, ray = self._system.solve(qp, y)
            if ray is not None:
                touching = conflict <= _PINCH * max(1.0, abs(z).max())
                falling = active & ~qp.form.equality & (ray < -(1e-4 if touching else 1e-7) * abs(ray).max())
                if count(falling):
                    y = _advance(y, ray, falling, active)
                    continue
                if not touching:
                    if qp.form.layout.dense:
                        raise Inconsistent
                    return None
            falling = target < floor
            if count(falling) and count(falling := target + ROUNDING * magnitude(target) < floor):
                if added is not None and len(added) == 1 and falling[added[0]]:
                    excused.append(added[0])  # in exact arithmetic a violated row gets a positive multiplier
                if number < _BOLD_ROUNDS:
                    active &= ~falling
                    y = target * active
                else:
                    y = _advance(y, target - y, falling, active)
                added = None
                continue
            y, excess = np.maximum(target, floor), qp.rows.dot(z) - limits
            excess[active] = 0.0
            if excused:
                excess[excused] = 0.0
            added = (excess > ROUNDING * magnitude(z)).nonzero()[0]
            if not added.size:
                return Candidate(z, y, active, pinched=ray is not None)
            room = max(len(z) - count(active), 1)
            if len(added) > room:
                added = added[np.argsort(-excess[added])[:room]]
            active[added] = True
        return None


def _advance(y: Vector, change: Vector, falling: Mask, active: Mask) -> Vector:
    """Move y until the first falling multipliers reach zero, and release their rows from `active`."""
    rows = falling.nonzero()[0]
    ratios = np.maximum(y[rows], 0.0) / -change[rows]
    length = ratios.min()
    active[rows[ratios <= length]] = False
    return (y + length * change) * active
