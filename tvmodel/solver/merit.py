"""What a step must decrease: f0, plus a penalty on the nonlinear equalities if there are any."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.local import Local
from tvmodel import knobs as K


class Merit:
    """The exact l1 penalty, with Powell's weights: one for each equality, free to fall as well as rise."""

    def __init__(self, form: Form) -> None:
        self._form, self._rows = form, np.flatnonzero(form.soft)
        self._prices = np.zeros(len(self._rows))

    def penalty(self, point: Point) -> float:
        return float(self._prices @ abs(point.values[self._rows])) if self._form.has_soft else 0.0

    def noise(self, local: Local) -> float:
        """The rounding error of the merit function."""
        return float(local.rounding[0] + self._prices @ local.rounding[self._rows])

    def slope(self, local: Local, step: Vector, multipliers: Vector, curvature: float) -> float:
        """Set the prices so that the step descends, and return its slope. `curvature` is d'Hd."""
        slope = float(local.gradient @ step)
        if not self._form.has_soft:
            return slope
        rows, values = self._rows, local.point.values[self._rows]
        norms, needed = local.norms[rows], K.PFACT * abs(multipliers[rows])
        even = np.where(norms > 0, 1 / np.maximum(norms, abs(values)), 0.0)
        needed = np.maximum(needed, K.PFLOOR * (needed * norms).max() * even)
        self._prices = np.maximum(needed, np.minimum((self._prices + needed) / 2, K.PCAP * needed + (needed == 0) * self._prices))
        gains = abs(values) - abs(values + self._form.product(local.gradients, step)[rows])
        shortfall = slope + curvature / 2 - 0.9 * self._prices @ gains
        helped = even * (gains > local.rounding[rows])
        if shortfall > 0 and helped.any():
            self._prices += helped * shortfall / (0.9 * helped @ gains)
        return slope - float(self._prices @ gains)

    def strays(self, local: Local, trial: Point) -> bool:
        """Whether a trial point lies so far from the equalities that no price can be trusted there."""
        if not self._form.has_soft:
            return False
        rows = self._rows
        now, norms = abs(local.point.values[rows]), local.norms[rows]
        units = np.maximum(np.maximum(norms, now), 1e-3 * norms.max())
        return bool((abs(trial.values[rows]) > 2 * K.VCAP * units + (units == 0)).any())
