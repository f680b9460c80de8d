"""Complementarity on the central path, which needs the room that a zero product would take away.

The products are priced and not imposed, at prices that rise until they vanish. That picks a branch: the
smaller side of each pair, which is then charged a toll until it is tight.
"""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Mask
from tvmodel.solver.branches import Sides
from tvmodel.solver.interior.path import Path
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, sum_by


class Penalty:
    """Sets the prices of a path's barrier problem.

    Attributes:
        on_branch: Whether it has been decided which side of each pair is to be tight.
    """

    def __init__(self, sides: Sides, path: Path, price: float) -> None:
        barrier, local = path.barrier, path.state.local
        self._sides, self._path, self._barrier, limits = sides, path, barrier, barrier.limits
        height, size = local.form.height, local.form.size
        numbers = np.concatenate((limits.rows, height + limits.columns + size * (limits.signs > 0)))
        places = np.full(height + 2 * size, -1)
        places[numbers] = np.arange(limits.size)
        self._places = places[sides.limits]  # among the barrier's limits; -1 for a side that is held
        sizes = sum_by(sides.products, sides.factors * sides.units(local).prod(axis=0), height)
        self._pairs = sum_by(sides.products, minlength=height)
        barrier.prices = np.where(sizes != 0, price * barrier.unit * self._pairs / size / sizes, 0.0)
        self._dearest = tolerances.DEAREST * abs(barrier.prices)
        self._ceilings = tolerances.SURGE * np.maximum(abs(sizes), abs(local.point.values))
        self.on_branch, self._pressings = False, 0

    def _raised(self, rows: Mask) -> bool:
        rows = rows & (abs(self._barrier.prices) < self._dearest)
        self._barrier.prices[rows] *= tolerances.PRICE_RISE
        return count(rows) > 0 and not self.on_branch

    def curb(self) -> None:
        """Raise the prices of products that run away, as they do where a low price leaves no minimum."""
        sizes = abs(self._path.state.local.point.values) * self._barrier.priced
        rows = sizes > self._ceilings
        self._ceilings = np.maximum(self._ceilings, 2 * sizes * rows)
        if self._raised(rows):
            self._path.search.reset()

    def sufficient(self) -> bool:
        """At a point near the path: whether the products fall with mu. If not, their prices are raised."""
        barrier, local = self._barrier, self._path.state.local
        costly = barrier.prices * local.point.values > tolerances.COSTLY * barrier.mu * self._pairs
        overlaps = np.zeros(len(costly))
        np.maximum.at(overlaps, self._sides.products, self._sides.room(local).min(axis=0))
        return not self._raised(costly & (overlaps > tolerances.APART))

    def choose(self, branch: Mask | None = None) -> None:
        """Charge a branch's sides instead of the products; by default, those of the nearest branch."""
        barrier, path = self._barrier, self._path
        limits, (local, slacks, duals, _) = barrier.limits, path.state
        chosen = self._sides.nearest(local) if branch is None else branch
        places = self._places[chosen & (self._places >= 0).all(axis=0)]
        units, own = limits.of(local.norms, local.scale), np.maximum(duals - barrier.tolls, 0.0)
        force = max(barrier.unit, np.max(own[places] * units[places], initial=0.0))
        own = np.where(barrier.tolls > 0, barrier.mu / slacks, own)
        barrier.prices, barrier.tolls = np.zeros(len(barrier.prices)), np.zeros(limits.size)
        barrier.tolls[places] = tolerances.TOLL * force / units[places]
        path.state, self.on_branch = path.state._replace(duals=own + barrier.tolls), True
        path.scale_mu(tolerances.BRANCH_WIDENING[branch is not None])

    def pressed(self) -> bool:
        """At the end of a branch's path: raise the tolls that have not made their sides tight, if any."""
        barrier, path = self._barrier, self._path
        loose = path.state.duals < barrier.tolls / tolerances.TOLL
        if not count(loose) or self._pressings >= tolerances.PRESSINGS:
            return False
        self._pressings += 1
        added = tolerances.TOLL * barrier.tolls * loose
        barrier.tolls, path.state = barrier.tolls + added, path.state._replace(duals=path.state.duals + added)
        path.scale_mu(tolerances.BRANCH_WIDENING[1])
        return True
