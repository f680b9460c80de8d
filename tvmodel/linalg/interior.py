"""Newton's step on slack * dual = target, and Mehrotra's method for a point well inside linear limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.linalg.active_set import Quadratic, QuadraticSolution
from tvmodel.linalg.kkt import Factors, Kkt
from tvmodel.problem import EPSILON, Mask, Vector
from tvmodel.support.reductions import count, joined, magnitude, sum_by

_ACCURACY = 1e-6  # of the linear solves


class Move(NamedTuple):
    """What a whole Newton step adds to x, the rows' multipliers, the slacks and their duals."""

    step: Vector
    multipliers: Vector
    slacks: Vector
    duals: Vector


class Slacks:
    """The lower bounds, the upper bounds and the inequality rows as one vector.

    Attributes:
        places: Where each belongs in a vector of the KKT system.
        signs: 1 for a lower bound, and otherwise -1: how the slack changes with its variable or row.
        split: Where the rows begin.
    """

    def __init__(self, lower: Vector, upper: Vector, free: Mask, inequality: Mask) -> None:
        below, above = ((np.isfinite(bound) & free).nonzero()[0] for bound in (lower, upper))
        self._n, self.rows = len(free), inequality.nonzero()[0]
        self.places = joined((below, above, self._n + self.rows))
        self.split, self.size = len(below) + len(above), len(self.places)
        self._nothing, self.signs = np.zeros(self._n + len(inequality)), np.full(self.size, -1.0)
        self.signs[: len(below)] = 1.0
        self._limits = joined((-lower[below], upper[above], np.zeros(len(self.rows))))

    def of(self, variables: Vector, rows: Vector) -> Vector:
        """A number for each slack, from one for each variable and one for each row."""
        return (joined((variables, rows)) if len(self.rows) else variables)[self.places]

    def at(self, x: Vector, values: Vector) -> Vector:
        """The slacks at a point."""
        return self._limits + self.signs * self.of(x, values)

    def scatter(self, numbers: Vector) -> Vector:
        """Numbers of the slacks as signed multipliers: of the variables' bounds, and then of the rows."""
        return self._nothing - self._summed(self.signs * numbers)

    def diagonal(self, slacks: Vector, duals: Vector) -> Vector:
        """What they add to the KKT matrix: dual / slack for a bound, and -slack / dual for a row."""
        ratios = duals / slacks
        if len(self.rows):
            ratios[self.split :] = -1.0 / ratios[self.split :]
        return self._summed(ratios)

    def change(self, matrix: Kkt, step: Vector) -> Vector:
        """What a step adds to the slacks."""
        if len(self.rows):
            jacobian = matrix.sparsity.jacobian
            rows = sum_by(jacobian.rows, matrix.jacobian * step[jacobian.columns], jacobian.shape[0])
            step = joined((step, rows))
        return self.signs * step[self.places]

    def move(
        self, matrix: Kkt, factors: Factors, residual: Vector, slacks: Vector, duals: Vector, target: Vector
    ) -> Move:
        """Newton's step towards slacks * duals = target.

        `residual` is the Lagrangian's gradient without the bounds' duals, then each equality's miss, and zero
        for each inequality.
        """
        n, split = self._n, self.split
        if not self.size:
            pair = factors.solve(-residual, _ACCURACY)
            return Move(pair[:n], pair[n:], slacks, duals)
        pulls = target / slacks
        if len(self.rows):
            pulls[split:] = (target / duals - slacks)[split:]
        pair = factors.solve(self._summed(self.signs * pulls) - residual, _ACCURACY)
        change = self.change(matrix, step := pair[:n])
        if not split:
            return Move(step, pair[n:], change, pair[self.places])
        others = (target - duals * change) / slacks - duals
        if len(self.rows):
            others[split:] = pair[self.places[split:]]
        return Move(step, pair[n:], change, others)

    def _summed(self, numbers: Vector) -> Vector:
        return sum_by(self.places, numbers, len(self._nothing)) if self.size else self._nothing.copy()


def to_boundary(values: Vector, change: Vector, share: float = 1.0) -> float:
    """The longest step, at most 1, that uses up no more than this share of any of the positive values."""
    if not len(values):
        return 1.0
    ratios = change / values
    return share / max(-ratios[ratios.argmin()], share)


@dataclass(frozen=True)
class MehrotraSettings:
    """Lengths are in the units of the program's metric.

    Attributes:
        tau: The share of the way to the boundary that a step may go.
        gap: The duality gap at which the search ends, as a share of the step's squared length.
        least_slack: What each slack begins with.
        first_duals: Large duals keep the first steps long.
        no_room: A slack below this, once the rows are met, shows that the limits have no interior.
    """

    tau: float = 0.99
    gap: float = 0.1
    least_slack: float = 1e-2
    first_duals: float = 100.0
    no_room: float = 1e-8
    iterations: int = 60


_SETTINGS = MehrotraSettings()


def central_step(
    matrix: Kkt, diagonal: Vector, program: Quadratic, mu: float, check_time: Callable[[], object]
) -> QuadraticSolution | None:
    """Roughly solve a convex program behind a barrier whose weight stays above `mu`.

    D must be positive, and sets the metric. The solution is `consistent` if it is strictly inside the limits.
    If they have no interior it is not, and lies as far inside as it can. None if they seem to contradict each
    other, or the program is not convex.
    """
    sparsity, n = matrix.sparsity, matrix.sparsity.n
    held, metric, compliance = program.held, diagonal[:n], -diagonal[n:]
    kept, equality = program.loose | (held & sparsity.is_row), held[n:]
    constants = joined((program.gradient, program.values))
    limits = Slacks(program.lower, program.upper, ~held[:n], program.loose[n:])
    scale = ~held[:n] / np.sqrt(metric)
    lengths = matrix.terms(joined((scale, sparsity.no_rows)))[n:] + np.sqrt(compliance)
    lengths += lengths == 0
    units, number = limits.of(scale, lengths), max(limits.size, 1)

    pair, factors, lowest = np.zeros(sparsity.size), None, np.inf
    if count(program.values * equality):  # begin on the equalities
        if (factors := matrix.factor(kept & (held | ~sparsity.is_row), diagonal, metric)) is None:
            return None
        pair = -factors.solve(constants)
    room = limits.at(pair[:n], (constants + matrix @ pair)[n:]) / units
    lift = max(-1.5 * room.min(initial=0.0), _SETTINGS.least_slack)
    slacks = (np.maximum(room, 0.0) + lift) * units
    duals = _SETTINGS.first_duals * lift * (lift + magnitude(pair[:n] * np.sqrt(metric))) / slacks
    for _ in range(_SETTINGS.iterations):
        check_time()
        step, y = pair[:n], pair[n:]
        y[limits.rows] = duals[limits.split :]
        residual = constants + matrix @ pair + diagonal * pair
        gaps = limits.at(step, residual[n:]) - slacks
        moves = matrix.terms(pair)[n:]
        residual[n:] *= equality & (abs(residual[n:]) > program.rounding + 8 * EPSILON * moves)
        miss = magnitude(joined((gaps / units, residual[n:] / lengths, [0.0])))
        now, thinnest = slacks.dot(duals) / number, (slacks / units).min(initial=1.0)
        least = mu + _SETTINGS.gap * metric.dot(step * step) / number
        inside = miss <= min(0.02 * thinnest, 1e-7) and now <= 3 * least
        if inside or max(miss / 100, thinnest) < _SETTINGS.no_room:
            multipliers = limits.scatter(duals)
            multipliers[n:] = y
            return QuadraticSolution(step, multipliers, held, inside, factors)
        if now < least:
            duals, now = duals * (least / now), least
            continue
        factors = None
        factors = matrix.factor(kept, diagonal + limits.diagonal(slacks, duals), metric)
        lowest = min(lowest, now / miss if miss else np.inf)
        if factors is None or not now <= 1e8 * lowest * max(
            miss, 1e-4
        ):  # the duals diverge, as they do if the limits contradict
            return None

        def towards(target: Vector | float) -> Move:
            assert factors is not None  # noqa: B023
            move = limits.move(matrix, factors, residual, slacks, duals, target - duals * gaps)  # noqa: B023
            stretch = limits.of(np.zeros(n), compliance * move.multipliers)
            return move._replace(slacks=move.slacks + gaps + stretch)  # noqa: B023

        move = towards(0.0)
        if limits.size:
            ahead = slacks + to_boundary(slacks, move.slacks) * move.slacks
            left = ahead.dot(duals + to_boundary(duals, move.duals) * move.duals) / (now * number)
            move = towards(max(max(left**3, 1 - _SETTINGS.tau) * now, 1.5 * least) - move.slacks * move.duals)
        primal, dual = (
            to_boundary(slacks, move.slacks, _SETTINGS.tau),
            to_boundary(duals, move.duals, _SETTINGS.tau),
        )
        if count(compliance):  # the multipliers are then part of the primal point
            primal = dual = min(primal, dual)
        pair = joined((step + primal * move.step, y + dual * move.multipliers))
        slacks, duals = slacks + primal * move.slacks, duals + dual * move.duals
    return None
