"""The weights c of the subproblem, which tilt the direction into the feasible set."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.local import Direction, Local, Step
from tvmodel.solver.metric import Estimates
from tvmodel import knobs as K


class Weights(Protocol):
    """A rule for the weights."""

    def at(self, local: Local, estimates: Estimates) -> Vector:
        """One weight for each row."""

    def learn(self, direction: Direction, step: Step) -> bool:
        """Take note of how a search went. True asks for the subproblem to be solved again."""


class Fixed:
    """The user's weights. Rows that leave no room to tilt into get none."""

    def __init__(self, weights: Vector) -> None:
        self._weights = weights.copy()

    def at(self, local: Local, estimates: Estimates) -> Vector:
        return np.where(local.form.thin | local.form.equality, 0.0, self._weights)

    def learn(self, direction: Direction, step: Step) -> bool:
        return False


class Doubling(Fixed):
    """Algorithm 2: double the weight of each function whose test failed."""

    def __init__(self, weights: Vector) -> None:
        super().__init__(weights)
        self._refusals = 0

    def learn(self, direction: Direction, step: Step) -> bool:
        self._refusals = 0 if step.point is not None else self._refusals + 1
        # A failure of a row with no weight of its own is met by a shorter step.
        weighted = direction.program.weights > 0
        self._weights[step.failed & weighted] *= 2
        if (step.failed & ~weighted).any():
            self._weights[0] *= 2
        return bool(step.failed.any()) and 0 < self._refusals < 200


class Shrinking:
    """c0 = 1, no weight on linear rows, and weights on the others that shrink like |d|^2.

    They are sized so that tilting costs about the share `_tilt` of the decrease, however large the
    multipliers are. A search that fails or is cut short restores them.
    """

    def __init__(self) -> None:
        self._tilt = K.ETA

    def at(self, local: Local, estimates: Estimates) -> Vector:
        form = local.form
        force = local.norms[0] + abs(estimates.rows[1:]) @ (local.norms[1:] * form.nonlinear[1:])
        weights = local.norms * (form.nonlinear & form.inequality & ~form.thin) * (self._tilt / (force or 1.0))
        if K.NOTILT and (abs(local.point.values) > 1e-6 * local.norms)[form.soft].any():
            weights[:] = 0.0
        weights[0] = 1.0
        return weights

    def learn(self, direction: Direction, step: Step) -> bool:
        if step.length < 0.1 and step.failed[1:].any():
            self._tilt = min(max(10 * self._tilt, K.ETA), 0.3)
        else:
            self._tilt = min(K.ETA, float(direction.step @ direction.step))
        return False
