"""The barrier problem, and Newton's direction on it.

    minimise    f0 - mu * sum(log slacks) + bias . slacks + prices . products + sum(r^2 / give) / 2
    subject to  the linear equalities, and  h = r  for each nonlinear one

`give` shrinks with mu and is always tiny. It leaves the limits some room where the equalities leave them
none, and so keeps the multipliers y = r / give bounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Point
from tvmodel.solver.interior.limits import Limits, Move, beyond, noise_of, to_boundary
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, magnitude


class State(NamedTuple):
    """A point strictly inside the limits, with its objective and gradients; and the rows' multipliers y."""

    local: Local
    slacks: Vector
    duals: Vector
    y: Vector


class Direction(NamedTuple):
    """Newton's move on the barrier problem.

    Attributes:
        target: What each slack times its dual should be: mu, unless rounding forbids so small a slack.
        pull, wanted: The right-hand side; see `Limits.move`.
        slope: Of the barrier problem's objective, along the step.
        decrement: About what is left to gain in the barrier problem.
        miss: The largest violation of its nonlinear equalities, in their units.
    """

    move: Move
    target: Vector
    pull: Vector
    wanted: Vector
    slope: float
    decrement: float
    miss: float


class Barrier:
    """The barrier problem at one value of mu.

    Attributes:
        unit: How much the objective varies over a step of ordinary length.
        soft, units: The nonlinear equalities that are constraints of it, and the size of each.
        absent: The others: those with no gradient, and the `priced` products, whose multipliers are `prices`.
        tolls, drag: Prices on the slacks: for sides of pairs that are to be tight, and per unit of mu.
    """

    def __init__(self, limits: Limits, local: Local, priced: Mask, unit: float, mu: float) -> None:
        form = limits.form
        self.limits, self.priced, self.absent, self._scale = limits, priced, priced, local.scale
        self.unit: float = np.float64(unit)  # which overflows and divides by zero without raising
        self.mu: float = np.float64(mu)
        self.soft, self._units = np.flatnonzero(form.soft & ~priced), np.zeros(form.height)
        self.units = self._units[self.soft]
        self.rescaled(local)
        self.prices, self.tolls = np.zeros(form.height), np.zeros(limits.size)
        self.slacken(local)

    def slacken(self, local: Local) -> None:
        """Fit the drag to the slacks at this point."""
        limits = self.limits
        self.drag = tolerances.DRAG / np.maximum(
            limits.slacks(local.point), limits.of(local.norms, local.scale)
        )

    @property
    def bias(self) -> Vector:
        return self.tolls + self.mu * self.drag

    @property
    def gap(self) -> float:
        """By about how much the barrier keeps the objective above its minimum."""
        return self.mu * max(self.limits.size, 1)

    @property
    def give(self) -> Vector:
        return self.mu * (self.units / (tolerances.LARGE_MULTIPLIER * self.unit)) ** 2

    def rescaled(self, local: Local) -> bool:
        """Follow the equalities' gradients as they appear and grow, and say whether that changed anything."""
        form, violations = local.form, local.point.violations
        if not form.has_soft:
            return False
        # In the first scale, or iterates that run away would seem to near the equalities.
        norms = form.layout.row_norms(local.point.gradients * self._scale[form.pattern.columns])
        absent = self.priced | (form.soft & (norms <= tolerances.FLAT * violations))
        if (
            changed := count(absent != self.absent)
            + count(norms[self.soft] > tolerances.ROW_GROWTH * self.units)
            > 0
        ):
            self.absent, self.soft = absent, np.flatnonzero(form.soft & ~absent)
            self._units = np.maximum(np.where(self._units > 0, self._units, violations), norms)
            self.units = self._units[self.soft]
        return changed

    def violation(self, point: Point, y: Vector | None = None) -> float:
        """The sum of the nonlinear equalities' violations; less what they give, if y is known."""
        if not len(self.soft):
            return 0.0
        values = point.values[self.soft]
        return (abs(values if y is None else values - self.give * y[self.soft]) / self.units).sum()

    def value(self, point: Point, slacks: Vector, y: Vector, target: Vector) -> float:
        """The objective."""
        value = point.objective - target.dot(np.log(slacks)) + self.bias.dot(slacks)
        return value + self.prices.dot(point.values) + self.give.dot(y[self.soft] ** 2) / 2

    def consistent(self, state: State) -> State:
        """The state with the inequalities' multipliers taken from the duals, and the prices put in."""
        limits, y = self.limits, np.where(self.absent, self.prices, state.y)
        y[limits.rows] = (state.duals - self.bias)[: limits.split]
        return State(state.local, state.slacks, state.duals, y)

    def pull(self, state: State) -> Vector:
        """The gradient of the Lagrangian, without the bounds' duals."""
        limits = self.limits
        return limits.form.combination(state.local.point.gradients, state.y) - limits.on_variables(self.bias)

    def direction(self, state: State) -> Direction:
        """The direction, once the Newton system is factorised."""
        (local, slacks, duals, y), limits, soft = state, self.limits, self.soft
        point, pull = local.point, self.pull(state)
        least = tolerances.LEAST_SLACK * duals * limits.of(local.rounding, EPSILON * abs(point.x))
        target, wanted = np.maximum(self.mu, least), -beyond(point.values, noise_of(local))
        wanted[limits.rows] = 0.0
        wanted[soft] += self.give * y[soft]
        move = limits.move(point.gradients, pull, wanted, slacks, duals, target)
        slope, costs = self._slope(state, move, target), -(y + move.multipliers)[soft] * wanted[soft]
        miss = magnitude(wanted[soft] / self.units) if len(soft) else 0.0
        return Direction(move, target, pull, wanted, slope, abs(slope - costs.sum()) + abs(costs).sum(), miss)

    def _slope(self, state: State, move: Move, target: Vector) -> float:
        slope = (
            move.rows[0] + (self.bias - target / state.slacks).dot(move.slacks) + self.prices.dot(move.rows)
        )
        return slope + (self.give * state.y[self.soft]).dot(move.multipliers[self.soft])

    def lengthened(self, state: State, direction: Direction) -> Direction:
        """The direction bent away from the few limits that cut it short, by Gondzio's correctors."""
        (local, slacks, duals, _), target = state, direction.target
        aim, low, high = target, target / tolerances.CENTRAL, target * tolerances.CENTRAL

        def reach(move: Move) -> tuple[float, float]:
            return to_boundary(slacks, move.slacks, 1.0), to_boundary(duals, move.duals, 1.0)

        primal, dual = reach(move := direction.move)
        for _ in range(tolerances.CORRECTORS):
            if min(primal, dual) > 0.5:
                break
            further = (
                min(tolerances.ASPIRED_FACTOR * primal + tolerances.ASPIRED_GAIN, 1.0),
                min(tolerances.ASPIRED_FACTOR * dual + tolerances.ASPIRED_GAIN, 1.0),
            )
            products = (slacks + further[0] * move.slacks) * (duals + further[1] * move.duals)
            aim = aim + np.maximum(np.minimum(np.maximum(products, low), high) - products, -high)
            move = self.limits.move(
                local.point.gradients, direction.pull, direction.wanted, slacks, duals, aim
            )
            before, slope, (primal, dual) = (primal, dual), self._slope(state, move, target), reach(move)
            longer = (
                primal >= before[0] and primal * dual >= tolerances.CORRECTOR_GAIN * before[0] * before[1]
            )
            if not longer or direction.slope < min(tolerances.CORRECTOR_SLOPE * slope, 0.0):
                break
            direction = direction._replace(move=move, slope=slope)
        return direction
