"""The weights c of the subproblem, which tilt the direction into the feasible set."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.steps.local import Direction, Estimates, Local, Step
from tvmodel.solver.tolerances import steps as limits
from tvmodel.support.reductions import count


class Weights(Protocol):
    """A rule for the weights."""

    def at(self, local: Local, estimates: Estimates) -> Vector:
        """One weight for each row."""

    def learn(self, direction: Direction, step: Step) -> bool:
        """Take note of how a search went. True asks for the subproblem to be solved again."""

    def expect_solution(self) -> None:
        """Take note that the start is close to a solution."""


class Fixed:
    """The user's weights. Rows that leave no room to tilt into get none."""

    def __init__(self, weights: Vector) -> None:
        self._weights = weights.copy()

    def at(self, local: Local, estimates: Estimates) -> Vector:
        return np.where(local.form.thin | local.form.equality, 0.0, self._weights)

    def learn(self, direction: Direction, step: Step) -> bool:
        return False

    def expect_solution(self) -> None:
        pass


class Doubling(Fixed):
    """Algorithm 2: double the weight of each function whose test failed."""

    def __init__(self, weights: Vector) -> None:
        super().__init__(weights)
        self._refusals = 0

    def learn(self, direction: Direction, step: Step) -> bool:
        if direction.faint:
            return False  # rounding refused the step, if anything did, and no weight will help
        self._refusals = 0 if step.point is not None else self._refusals + 1
        # A failure of a row with no weight of its own is met by a shorter step.
        weighted = direction.program.weights > 0
        self._weights[step.failed & weighted] *= 2
        if (step.failed & ~weighted).any():
            self._weights[0] *= 2
        return bool(step.failed.any()) and 0 < self._refusals < limits.MOST_DOUBLINGS


class Shrinking:
    """c0 = 1, no weight on linear rows, and weights on the others that shrink like |d|^2.

    They are sized so that tilting costs about the share `_tilt` of the decrease, however large the
    multipliers are. A search that fails or is cut short restores them. While nonlinear equalities are
    far from met the step is not one of descent, and there is nothing to tilt.
    """

    def __init__(self) -> None:
        self._tilt = limits.TILT

    def at(self, local: Local, estimates: Estimates) -> Vector:
        form = local.form
        if not form.has_curved or (
            form.has_soft and count(local.point.violations > limits.NEARLY_MET * local.norms)
        ):
            return form.objective_row()
        force = local.norms[0] + abs(estimates.rows).dot(local.norms * form.nonlinear)
        weights = local.norms * form.curved * (self._tilt / (force or 1.0))
        weights[0] = 1.0
        return weights

    def learn(self, direction: Direction, step: Step) -> bool:
        if step.length < limits.BLOCKED and count(step.failed[1:]):
            self._tilt = min(max(limits.TILT_GROWTH * self._tilt, limits.TILT), limits.MOST_TILT)
        else:
            self._tilt = min(limits.TILT, float(direction.step.dot(direction.step)))
        return False

    def expect_solution(self) -> None:
        self._tilt = limits.TILT**3
