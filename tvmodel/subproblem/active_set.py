"""Active-set corrections: from a guess at the tight rows to a solution that is exact to rounding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Form, Quadratic
from tvmodel.subproblem.kkt import ROUNDING, DenseSystem, SparseSystem, System

_BOLD_ROUNDS = 4  # rounds that drop every wrongly signed row at once; later ones cannot cycle
_PINCH = 1e-11  # rows that contradict each other by less than this are taken to touch


@dataclass(frozen=True, eq=False)
class Candidate:
    """A primal-dual pair and the rows that it takes to be tight."""

    z: Vector
    y: Vector
    active: Mask
    pinched: bool = False


class Inconsistent(Exception):
    """The rows of the program have no common point."""


class Corrector:
    """A dual active-set method that keeps its last factorisation."""

    def __init__(self, form: Form) -> None:
        self._system: System = DenseSystem() if form.layout.dense else SparseSystem(form)
        self._factored: tuple[object, bytes] = (None, b"")

    def _factor(self, qp: Quadratic, active: Mask) -> None:
        key = active.tobytes()
        if self._factored[0] is not qp.rows or self._factored[1] != key:
            self._factored = (None, b"")
            self._system.factor(qp, active)
            self._factored = (qp.rows, key)

    def multipliers(self, qp: Quadratic, found: Candidate) -> Vector:
        """The multipliers with the same rows tight at other limits, whatever their signs."""
        self._factor(qp, found.active)
        return self._system.solve(qp, np.zeros(len(found.y))).y

    def correct(self, qp: Quadratic, active: Mask, y: Vector, rounds: int, *, convex: bool = True) -> Candidate | None:
        """The solution, or None if it is more than `rounds` changes of the active set away.

        If the program is not `convex`, the search also ends at a face on which it is not.
        """
        inequality = ~qp.form.equality
        active = active | qp.form.equality
        y = np.where(inequality, np.maximum(y, 0.0), y) * active
        excused = np.zeros(len(y), dtype=bool)
        added = None
        for count in range(rounds):
            if not active.any():
                active[0] = True
            try:
                self._factor(qp, active)
            except RuntimeError:  # a zero pivot
                return None
            if not (convex or self._system.definite()):
                return None
            z, target, conflict, ray = self._system.solve(qp, y)
            if ray is not None:
                falling = active & inequality & (ray < -1e-9 * abs(ray).max())
                if falling.any():
                    y = _advance(y, ray, falling, active)
                    continue
                if not conflict <= _PINCH * max(1.0, abs(z).max()):
                    if qp.form.layout.dense:
                        raise Inconsistent
                    return None
            falling = inequality & (target < -ROUNDING * abs(target).max())
            if falling.any():
                if added is not None and len(added) == 1 and falling[added[0]]:
                    excused[added] = True  # in exact arithmetic a violated row gets a positive multiplier
                if count < _BOLD_ROUNDS:
                    active &= ~falling
                    y = target * active
                else:
                    y = _advance(y, target - y, falling, active)
                added = None
                continue
            y = np.where(inequality, np.maximum(target, 0.0), target)
            excess = qp.rows @ z - qp.limits - qp.slack
            added = ((excess > ROUNDING * abs(z).max()) & ~(active | excused)).nonzero()[0]
            if not added.size:
                return Candidate(z, y, active, pinched=ray is not None)
            room = max(len(z) - np.count_nonzero(active), 1)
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
