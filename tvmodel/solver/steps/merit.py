"""What a step must decrease: f0, plus a penalty on the nonlinear equalities if there are any."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import steps as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count, largest


class Merit:
    """The exact l1 penalty, with Powell's prices: one for each equality, free to fall as well as rise."""

    def __init__(self, form: Form) -> None:
        self._form, self._rows = form, form.soft.nonzero()[0]
        self.reset()

    def reset(self) -> None:
        self._prices = np.zeros(len(self._rows))

    def penalty(self, point: Point) -> float:
        return float(self._prices @ point.violations[self._rows]) if self._form.has_soft else 0.0

    def noise(self, local: Local) -> float:
        """The rounding error of the merit function."""
        own = float(local.rounding[0])
        return own + float(self._prices @ local.rounding[self._rows]) if self._form.has_soft else own

    def slope(self, local: Local, step: Vector, multipliers: Vector, slope: float, bend: float) -> float:
        """Set the prices so that the step descends, and return its slope. f0's is `slope`; `bend` is d'Hd."""
        rows, prices = self._rows, self._prices
        values, misses, norms = local.point.values[rows], local.point.violations[rows], local.norms[rows]
        needed = limits.MARKUP * abs(multipliers[rows])
        even = (norms > 0) / (np.maximum(norms, misses) + TINY)
        needed = np.maximum(needed, limits.LEAST_PRICE * self._stakes(local, needed * norms) * even)
        prices = np.minimum((prices + needed) / 2, limits.DEAREST * needed + (needed == 0) * prices)
        self._prices = prices = np.maximum(needed, prices)
        gains = misses - abs(values + self._form.product(local.gradients, step)[rows])
        shortfall = slope + max(bend, 0.0) / 2 - limits.PAID * (prices @ gains)
        if shortfall > 0 and count(helped := even * (gains > local.rounding[rows])):
            prices += helped * shortfall / (limits.PAID * helped @ gains)
        return slope - float(prices @ gains)

    def _stakes(self, local: Local, forces: Vector) -> Vector | float:
        """What each equality's least price is a share of: the highest force, or less where the objective
        fades.

        In a discounted model the late rows are worth as little as the late terms of the objective.
        """
        form, highest = self._form, largest(forces)
        if not count(forces < limits.FADED * highest):
            return highest
        slopes = abs(local.gradient)
        nearby = form.product(abs(local.gradients), slopes)[self._rows] / (local.norms[self._rows] + TINY)
        return np.where(nearby > 0, np.minimum(highest, np.maximum(nearby, forces) / limits.FADED), highest)

    def strays(self, local: Local, trial: Point) -> bool:
        """Whether a trial point lies so far from the equalities that no price can be trusted there."""
        if not self._form.has_soft:
            return False
        rows = self._rows
        norms = local.norms[rows]
        units = np.maximum(
            np.maximum(norms, local.point.violations[rows]), limits.LEAST_UNIT * largest(norms)
        )
        return bool(count(trial.violations[rows] > 2 * units + (units == 0)))
