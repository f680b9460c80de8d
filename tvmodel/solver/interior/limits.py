"""The inequalities and bounds that a barrier keeps slack, and Newton's move on its optimality conditions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.interior.newton import NewtonSystem
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, largest, sum_by


class Move(NamedTuple):
    """What a whole Newton step adds to x, to the linearised rows, to y, to the slacks and to their duals."""

    step: Vector
    rows: Vector
    multipliers: Vector
    slacks: Vector
    duals: Vector


class Limits:
    """The inequality rows, then the lower bounds, then the upper ones, as one vector of slacks.

    Attributes:
        held: The variables that do not move.
        exact: The rows that hold as equalities to rounding.
        split: Where the bounds begin.
    """

    def __init__(self, system: NewtonSystem, form: Form, held: Mask, exact: Mask, rows: Mask) -> None:
        self.system, self.form, self.held, self.exact, problem = system, form, held, exact, form.problem
        self.rows = np.flatnonzero(rows & ~exact)
        below = np.flatnonzero(np.isfinite(problem.lower) & ~held)
        above = np.flatnonzero(np.isfinite(problem.upper) & ~held)
        self.columns = np.concatenate((below, above))
        self.signs = np.concatenate((-np.ones(len(below)), np.ones(len(above))))
        self.bounds = np.concatenate((problem.lower[below], problem.upper[above]))
        self.split, self.size = len(self.rows), len(self.rows) + len(self.columns)
        self._stiffness, self._has_exact = np.where(held, np.inf, 0.0), count(exact) > 0

    def slacks(self, point: Point) -> Vector:
        return np.concatenate((-point.values[self.rows], self.signs * (self.bounds - point.x[self.columns])))

    def of(self, rows: Vector, variables: Vector) -> Vector:
        """A number for each limit, from one for each row and one for each variable."""
        return np.concatenate((rows[self.rows], variables[self.columns]))

    def on_variables(self, numbers: Vector) -> Vector:
        """The bounds' part of a vector as forces on the variables: positive at an upper bound."""
        return sum_by(self.columns, self.signs * numbers[self.split :], self.form.size) + 0.0

    def weights(self, slacks: Vector, duals: Vector) -> tuple[Vector, Vector]:
        """D and C of the Newton system."""
        split, give = self.split, np.zeros(self.form.height)
        give[self.rows] = slacks[:split] / duals[:split]
        return sum_by(self.columns, duals[split:] / slacks[split:], self.form.size) + self._stiffness, give

    def move(
        self, gradients: Vector, pull: Vector, wanted: Vector, slacks: Vector, duals: Vector, target: Vector
    ) -> Move:
        """Newton's move towards slacks * duals = target.

        `pull` is the gradient of the Lagrangian without the bounds, and `wanted` what each row is missed by,
        with its sign changed.
        """
        split, wanted = self.split, wanted.copy()
        wanted[self.rows] += slacks[:split] - target[:split] / duals[:split]
        step, multipliers = self.system.solve(
            -pull - self.on_variables(target / slacks), wanted, tolerances.ACCURACY
        )
        rows, change = self.along(gradients, step)
        others = (target - duals * change) / slacks - duals
        others[:split] = multipliers[self.rows]
        return Move(step, rows, multipliers, change, others)

    def along(self, gradients: Vector, step: Vector) -> tuple[Vector, Vector]:
        """What a step adds to the linearised rows, and to the slacks."""
        rows = self.form.product(gradients, step)
        return rows, -np.concatenate((rows[self.rows], self.signs * step[self.columns]))

    def refined(self, local: Local, move: Move, wanted: Vector) -> Move:
        """The move, with its step made `exactly`."""
        if (step := self.exactly(local, move.step, wanted)) is move.step:
            return move
        rows, slacks = self.along(local.point.gradients, step)
        return Move(step, rows, move.multipliers, slacks, move.duals)

    def exactly(self, local: Local, step: Vector, wanted: Vector | float) -> Vector:
        """The step, refined until it adds what is `wanted` to the exact rows, to rounding."""
        form, gradients = self.form, local.point.gradients
        if not self._has_exact:
            return step
        noise = noise_of(local) + 4 * EPSILON * form.product(abs(gradients), abs(step))
        for _ in range(3):
            error = (wanted - form.product(gradients, step)) * self.exact
            if not count(abs(error) > 2 * noise):
                break
            step = (
                step + self.system.solve(np.zeros(form.size), beyond(error, noise / 2), tolerances.ROUGH)[0]
            )
        return step


def local_at(form: Form, point: Point) -> Local:
    """The linearisation at a point that has its gradients."""
    return Local(form, point, natural_scale(form, point.x))


def noise_of(local: Local) -> Vector:
    """By how much a row may be missed before a step mends it. Dependent rows disagree by this much."""
    return 4 * local.rounding + tolerances.NOISE * local.allowance


def beyond(values: Vector, noise: Vector) -> Vector:
    """The part of each value that exceeds the noise."""
    return values - np.minimum(np.maximum(values, -noise), noise)


def to_boundary(values: Vector, change: Vector, share: float) -> float:
    """The longest step, at most 1, that uses up no more than this share of any of the positive values."""
    return share / max(largest(-change / values), share) if len(values) else 1.0
