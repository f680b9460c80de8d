"""A point well inside the linear rows and the bounds, and near the start, by Mehrotra's method.

Where there is no inside, some slacks vanish as fast as the rows are met. Those are held at zero from then on.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.interior.forced import Cause, Combination, forced
from tvmodel.solver.interior.limits import Limits, Move, beyond, local_at, noise_of, to_boundary
from tvmodel.solver.interior.newton import NewtonSystem
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, magnitude


class Inside(NamedTuple):
    """A point on the linear equalities, the limits that have room, and why the others have none."""

    x: Vector
    limits: Limits
    causes: list[Cause]


class Polyhedron:
    """Minimises the distance from the start, behind a barrier that is never made small."""

    def __init__(self, system: NewtonSystem, form: Form, start: Vector) -> None:
        self._system, self._form = system, form
        gap = tolerances.INSET * natural_scale(form, start) * ~form.fixed
        self._causes: list[Cause] = []
        self._begin(np.clip(start, form.problem.lower + gap, form.problem.upper - gap), form.fixed)

    def _begin(self, x: Vector, held: Mask) -> None:
        form = self._form
        self._origin = origin = form.linear_part(form.point(x))
        self._local = local = local_at(form, origin)
        self._metric = 1 / local.scale**2
        self._hold(held, form.thin)

    def _hold(self, held: Mask, exact: Mask) -> None:
        form = self._form
        moving = form.product(abs(self._origin.gradients), np.where(held, 0.0, 1.0)) > 0
        self._limits = Limits(self._system, form, held, exact & moving, form.inequality & moving)
        self._units = self._limits.of(self._local.norms, self._local.scale)

    def _at(self, x: Vector) -> Point:
        origin = self._origin
        return origin._replace(x=x, values=origin.values + self._form.product(origin.gradients, x - origin.x))

    def inside(self, check_time: Callable[[], None]) -> Inside | None:
        """The point, or None if the rows seem to contradict each other."""
        if count(self._form.problem.linear):
            start, held, self._causes = forced(self._form, self._origin)
            if self._causes:
                self._begin(start, held)
        x = self._projection()
        found = x if self._room(x).min(initial=1.0) > tolerances.ROOMY else self._centred(x, check_time)
        form, limits = self._form, self._limits
        if found is None:
            return None
        rows = form.curved.copy()
        rows[limits.rows] = True
        if (
            point := form.with_gradients(form.point(found))
        ) is not None:  # a row such as x * y <= 0 with x held
            rows &= (form.product(abs(point.gradients), np.where(limits.held, 0.0, 1.0)) > 0) | (
                point.values != 0
            )
        return Inside(found, Limits(self._system, form, limits.held, limits.exact, rows), self._causes)

    def _room(self, x: Vector) -> Vector:
        return self._limits.slacks(self._at(x)) / self._units

    def _projection(self) -> Vector:
        """The nearest point on the linear equalities."""
        origin, limits = self._origin, self._limits
        missed = beyond(origin.values, noise_of(self._local)) * limits.exact
        diagonal, give = np.where(limits.held, np.inf, self._metric), np.where(limits.exact, 0.0, np.inf)
        if count(missed) and self._system.factor(None, origin.gradients, diagonal, give, self._metric):
            step = self._system.solve(np.zeros(len(origin.x)), -missed, tolerances.FINE)[0]
            return origin.x + limits.exactly(self._local, step, -missed)
        return origin.x

    def _centred(self, x: Vector, check_time: Callable[[], None]) -> Vector | None:
        form, origin, room = self._form, self._origin, self._room(x)
        # Large slacks and duals to begin with keep the first steps long.
        lift = max(-tolerances.MEHROTRA_LIFT * room.min(), tolerances.INSET)
        earlier = slacks = (np.maximum(room, 0) + lift) * self._units
        duals = (
            tolerances.FIRST_DUALS * lift * (lift + magnitude((x - origin.x) / self._local.scale)) / slacks
        )
        y = np.zeros(form.height)
        for _ in range(tolerances.POLYHEDRON_STEPS):
            check_time()
            limits, point = self._limits, self._at(x)
            local = local_at(form, point)
            gaps, missed = limits.slacks(point) - slacks, beyond(point.values, noise_of(local)) * limits.exact
            miss = magnitude(np.append(gaps / self._units, missed / (local.norms + (local.norms == 0))))
            room, number = slacks / self._units, max(limits.size, 1)
            mu = slacks.dot(duals) / number
            least = tolerances.ROOMY + tolerances.NEARNESS * self._metric.dot((x - origin.x) ** 2) / number
            thinnest = room.min(initial=1.0)
            if miss <= min(tolerances.SURPLUS * thinnest, tolerances.NO_ROOM) and mu <= 3 * least:
                return x
            vanishing = (room < tolerances.VANISHING * max(thinnest, miss)) & (
                slacks < tolerances.FALLING * earlier
            )
            if (
                thinnest < tolerances.NO_ROOM
                and miss < tolerances.VANISHING * tolerances.NO_ROOM
                and count(vanishing)
            ):
                y[limits.rows] = duals[: limits.split]
                x, kept = self._pinned(x, vanishing, y)
                earlier, slacks, duals, y = slacks[kept], slacks[kept], duals[kept], np.zeros(form.height)
                continue
            if mu < least:
                duals, y = duals * (least / mu), y * (least / mu)
            move = self._move(x, y, slacks, duals, gaps, missed) if mu < tolerances.DIVERGED else None
            if move is None:
                break
            primal, dual = (
                to_boundary(slacks, move.slacks, tolerances.TO_BOUNDARY),
                to_boundary(duals, move.duals, tolerances.TO_BOUNDARY),
            )
            x, earlier, slacks = x + primal * move.step, slacks, slacks + primal * move.slacks
            duals, y = duals + dual * move.duals, y + dual * move.multipliers
        return None

    def _move(
        self, x: Vector, y: Vector, slacks: Vector, duals: Vector, gaps: Vector, missed: Vector
    ) -> Move | None:
        """The predictor, and then the corrector."""
        form, limits, gradients = self._form, self._limits, self._origin.gradients
        diagonal, give = limits.weights(slacks, duals)
        give[form.nonlinear] = np.inf
        if not self._system.factor(None, gradients, diagonal + self._metric, give, self._metric):
            return None
        y[limits.rows] = duals[: limits.split]
        pull = form.combination(gradients, y) + self._metric * (x - self._origin.x)
        move = limits.move(gradients, pull, -missed, slacks, duals, -duals * gaps)
        if limits.size:
            change, total = move.slacks + gaps, slacks.dot(duals)
            ahead = slacks + to_boundary(slacks, change, 1.0) * change
            left = ahead.dot(duals + to_boundary(duals, move.duals, 1.0) * move.duals) / total
            target = max(left**3, 1 - tolerances.TO_BOUNDARY) * total / limits.size - change * move.duals
            move = limits.move(gradients, pull, -missed, slacks, duals, target - duals * gaps)
        return move._replace(slacks=move.slacks + gaps)

    def _pinned(self, x: Vector, vanishing: Mask, y: Vector) -> tuple[Vector, Mask]:
        """Hold these limits tight. Returns x, and which limits are left."""
        limits, split = self._limits, self._limits.split
        rows, columns = limits.rows[vanishing[:split]], limits.columns[vanishing[split:]]
        x, held, exact = x.copy(), limits.held.copy(), limits.exact.copy()
        x[columns], held[columns], exact[rows] = limits.bounds[vanishing[split:]], True, True
        self._causes.append(Combination(y / magnitude(y), rows, columns))
        self._hold(held, exact)
        free = np.zeros(len(exact), dtype=bool)
        free[self._limits.rows] = True
        return x, np.concatenate((free[limits.rows], ~held[limits.columns]))
