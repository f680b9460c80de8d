"""Second derivatives of plain callables: as given, or by differences of their gradients."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from tvmodel.callables.calls import EPSILON, Matrix
from tvmodel.callables.differences import FIRST_ORDER, SECOND_ORDER, differentiate
from tvmodel.callables.gradients import Gradients
from tvmodel.problem import Vector

_LONG = 1e-3  # share of a variable's size


class Curvature:
    """The Hessian of the Lagrangian. The objective's part is costly, so it is kept for points close by."""

    def __init__(self, functions: Gradients) -> None:
        self._functions = functions
        self._curved: tuple[Vector, Vector, Matrix] | None = None

    def at(self, x: Vector, objective_weight: float, multipliers: Vector) -> Matrix:
        steps, long_steps = self._functions.steps_at(x), self._functions.steps.long(x)
        if self._functions.diagonal and not objective_weight:  # x may then be infeasible
            return Matrix((len(x), len(x)))
        if self._functions.diagonal:
            diagonal = Matrix(scipy.sparse.diags_array(self._functions.gradient_by(x, steps).slopes.bend))
            return objective_weight * self._above_noise(diagonal, x, steps, steps / 5)
        total = self._functions.rows.hessian(x, multipliers, steps, long_steps)
        if objective_weight:
            # Differences cannot tell points apart that are closer than their steps.
            if (
                self._functions.calls.hess
                or self._curved is None
                or (abs(x - self._curved[0]) > self._curved[1]).any()
            ):
                self._curved = (
                    x.copy(),
                    steps * (self._functions.calls.jac is None),
                    self._objective_hessian(x, long_steps),
                )
            total = total + objective_weight * self._above_noise(self._curved[2], x, steps, long_steps)
        return (total + total.T) / 2

    def _above_noise(self, hessian: Matrix, x: Vector, steps: Vector, long_steps: Vector) -> Matrix:
        """A Hessian from values alone, without the entries that the noise in them would explain."""
        if self._functions.calls.jac or self._functions.calls.hess or self._functions.calls.hessp:
            return hessian
        noise = max(
            self._functions.calls.fun.precision * abs(self._functions.objective(x)),
            self._functions.noise().scatter[0],
        )
        kept = hessian.tocoo(copy=True)
        kept.data *= abs(kept.data) > 4 * noise / (steps[kept.row] * long_steps[kept.col])
        return Matrix(kept)

    def _objective_hessian(self, x: Vector, long_steps: Vector) -> Matrix:
        calls, size = self._functions.calls, len(x)
        if calls.hess is not None:
            return calls.hess.matrix(x, size)
        if calls.hessp is not None:
            rows = (calls.hessp.vector(x, size, 1.0 * (np.arange(size) == index)) for index in range(size))
            return Matrix(scipy.sparse.vstack([Matrix(row[None]) for row in rows]))

        steps = self._functions.steps_at(x)

        def gradient(point: Vector) -> Vector:
            return self._functions.gradient_by(point, steps).vector

        around = self._functions.around(
            x, long_steps if calls.jac is None else steps * (calls.jac.precision / EPSILON) ** 0.5 / 100
        )
        # The bias of a long one-sided step would hide the gentle curvature along a valley.
        long = calls.jac is None and (long_steps > _LONG * self._functions.steps.scale(x)).any()
        return Matrix(
            differentiate(gradient, gradient(x), around, SECOND_ORDER if long else FIRST_ORDER).matrix
        )
