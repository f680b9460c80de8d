"""Variables and rows that the linear constraints leave no room, and the multipliers that they are owed.

A barrier needs room, so these are held still. Their multipliers are then chosen afterwards, last found first.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from tvmodel.problem import Indices, Mask, Vector
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.interior.limits import Limits
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, sum_by


class Cause(Protocol):
    """Why some variables or rows are held."""

    def repaid(self, limits: Limits, gradients: Vector, multipliers: Vector) -> Vector:
        """The multipliers, changed so that what is held presses on the right side."""


class ForcingRows(NamedTuple):
    """Rows that hold only with each of their variables on a bound, or that have one variable left.

    Attributes:
        rows, columns, slopes: The entries of the variables that they force.
        signs: For each row of the form, the sign of the multiplier that it can take on; 0 for either.
    """

    rows: Indices
    columns: Indices
    slopes: Vector
    signs: Vector

    def repaid(self, limits: Limits, gradients: Vector, multipliers: Vector) -> Vector:
        needed = -limits.form.combination(gradients, multipliers)[self.columns] / self.slopes
        signs, most = self.signs[self.rows], np.zeros(len(multipliers))
        np.maximum.at(most, self.rows, signs * needed)
        return multipliers + self.signs * most + sum_by(self.rows, needed * (signs == 0), len(multipliers))


class Combination(NamedTuple):
    """A combination of linear rows that is zero, in which these inequalities and bounds have a part."""

    weights: Vector
    rows: Indices
    columns: Indices

    def repaid(self, limits: Limits, gradients: Vector, multipliers: Vector) -> Vector:
        form = limits.form
        weights = self.weights * (form.equality & ~form.nonlinear)
        weights[self.rows] = self.weights[self.rows]
        weights += limits.system.solve(
            -form.combination(gradients, weights), np.zeros(form.height), tolerances.FINE
        )[1]
        weights *= form.equality | (multipliers != 0) | np.isin(np.arange(form.height), self.rows)
        parts, have = (
            np.concatenate((numbers[self.rows], form.combination(gradients, numbers)[self.columns]))
            for numbers in (weights, multipliers)
        )
        return multipliers + weights * np.max(-have / parts, where=parts != 0, initial=0.0)


def forced(form: Form, origin: Point) -> tuple[Vector, Mask, list[Cause]]:
    """From the linear part of a point: x with the forced variables in place, which they are, and why."""
    problem, rows, columns, slopes = form.problem, form.pattern.rows, form.pattern.columns, origin.gradients
    x, values, held = origin.x.copy(), origin.values, form.fixed.copy()
    lowest = np.where(slopes > 0, problem.lower[columns], problem.upper[columns])
    highest = np.where(slopes > 0, problem.upper[columns], problem.lower[columns])
    causes: list[Cause] = []
    for _ in range(tolerances.FORCING_PASSES):
        live = (slopes != 0) & ~held[columns]
        signs, noise = np.zeros(form.height), 4 * EPSILON * (form.product(abs(slopes), abs(x)) + abs(values))
        for sign, ends, able in ((-1, highest, form.equality), (1, lowest, form.equality | form.inequality)):
            reach = sum_by(rows, np.where(live, slopes * (ends - x[columns]), 0.0), form.height)
            signs[able & (sign * (values + reach) >= -noise)] = sign
        alone = np.flatnonzero(
            live & (form.equality & (sum_by(rows, live, form.height) == 1) & (signs == 0))[rows]
        )
        alone = alone[np.unique(columns[alone], return_index=True)[1]]
        cornered = np.flatnonzero(live & (signs != 0)[rows])
        entries = np.concatenate((cornered, alone))
        if not count(entries):
            break
        x[columns[cornered]] = np.where(signs[rows] > 0, lowest, highest)[cornered]
        for _ in range(2):  # the second time takes out the rounding of a long move
            x[columns[alone]] -= values[rows[alone]] / slopes[alone]
            point = form.point(x)
            x, values = point.x.copy(), np.where(form.nonlinear, 0.0, point.values)
        held[columns[entries]] = True
        causes.append(ForcingRows(rows[entries], columns[entries], slopes[entries], signs))
    return x, held, causes
