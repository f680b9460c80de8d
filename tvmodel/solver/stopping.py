"""When a point counts as a solution: by its scaled Fritz-John residual, never by the length of a step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.local import Direction, Local
from tvmodel.solver.scaling import natural_scale


@dataclass(frozen=True)
class Optimality:
    """How near a point is to satisfying the first-order conditions. All but `decrease` are relative.

    Attributes:
        kkt: The residual of stationarity and complementarity with tau = 1.
        rounded_kkt: The same, where a slack at the level of rounding counts as none.
        fritz_john: The residual with multipliers of unit size and tau = 0.
        violation: Of the equalities.
        decrease: What the subproblem expects the step to gain.
        size: The size of the objective, which `decrease` is judged against.
    """

    kkt: float
    rounded_kkt: float
    fritz_john: float
    violation: float
    decrease: float
    size: float

    @property
    def residual(self) -> float:
        return max(min(self.kkt, self.fritz_john), self.violation)


class Gauge:
    """Measures optimality in a way that rescaling the objective, a constraint or a variable cannot flatter."""

    def __init__(self, form: Form, tolerance: float) -> None:
        self._form, self.tolerance = form, tolerance
        self._variation = 0.0
        self._row_sizes = np.zeros(form.height)

    def note_variation(self, variation: float) -> None:
        """Record that the objective varies by this much over a step of ordinary length."""
        self._variation = max(self._variation, variation)

    @property
    def unit(self) -> float:
        """The largest variation of the objective seen, or 1 if that is less."""
        return min(1.0, self._variation) or 1.0

    def violation(self, local: Local, point: Point) -> float:
        """The equalities' largest violation: absolute, or relative for a row whose gradient is small."""
        self._row_sizes = np.maximum(self._row_sizes, np.minimum(local.norms, 1.0))
        missed = np.maximum(self._form.violations(point.values) - local.allowance, 0.0)
        return float((missed / np.where(self._row_sizes > 0, self._row_sizes, 1.0)).max())

    def measure(self, direction: Direction, curvature: Vector | None) -> Optimality:
        """`curvature` is the scaled Hessian of the Lagrangian, if it is known."""
        form, local = self._form, direction.local
        point, multipliers, tau = local.point, direction.multipliers, direction.multipliers[0]
        stretch = np.maximum(abs(point.x), natural_scale(form, point.x)) / local.scale
        bounds = direction.bound_multipliers * local.scale
        terms = form.combination(abs(local.gradients), abs(multipliers)) + abs(bounds)
        residual = abs(form.combination(local.gradients, multipliers) + bounds)
        variation = local.norms[0]
        if curvature is not None:
            variation = max(variation, abs(curvature).max())
            noise = form.layout.hessian_product(abs(curvature), abs(point.x) / local.scale)
            residual = np.maximum(residual - 8 * EPSILON * tau * noise, 0.0)
        self.note_variation(variation)
        unit = min(1.0, max(variation, 1e-4 * self._variation)) or 1.0
        size = max(abs(point.objective), unit)
        stationarity = (residual / (tau * unit / stretch + terms + 1e-6 * terms.max() + 1e-300)).max()

        slack = np.concatenate((abs(point.values), np.where(bounds > 0, local.upper, -local.lower)))
        price = abs(np.concatenate((multipliers, bounds)))
        force = price * np.concatenate((local.norms, np.ones(form.size)))
        slack[price == 0] = 0.0
        worth = price / (tau * unit + np.minimum(tau * size, force) + 1e-300)
        gap = (worth * slack).max()
        slack[: form.height] = np.maximum(slack[: form.height] - 64 * local.rounding - local.allowance, 0.0)
        # The objective's share of the multipliers counts against an abnormal point, row by row.
        total = force.sum() or 1.0
        fritz_john = max((residual.max() + force[0]) / total, (price * slack).max() / total)
        return Optimality(
            kkt=max(stationarity, gap) if tau > 0 else np.inf,
            rounded_kkt=max(stationarity, (worth * slack).max()) if tau > 0 else np.inf,
            fritz_john=fritz_john if force[1:].any() else np.inf,
            violation=self.violation(local, point),
            decrease=abs(direction.slope),
            size=size,
        )
