"""Whether a point is stationary, when its derivatives are known only by differences.

A difference that rounds to zero looks like a solution, and a noisy one hides a true solution. So the
noise is measured, the differences are repeated with other steps, and the point is judged with error bars.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.optimize import nnls

from tvmodel.problem import Vector
from tvmodel.scipy_adapter.functions import Callables, Gradient
from tvmodel.scipy_adapter.neighbourhood import EPSILON

_LADDER = 0.06 * 10.0 ** np.arange(-9, 1)  # relative steps
_PLACES = np.array(
    [0.0, 0.13, 0.29, 0.37, 0.53, 0.61, 0.79, 0.89, 1.0]
)  # uneven, so as to miss rounding's beat


@dataclass(frozen=True, eq=False)
class Finding:
    """What the audit found.

    Attributes:
        stationary: The first-order conditions hold to the tolerance, error bars included.
        within_noise: They hold as nearly as the noise lets anyone tell, and that noise is small.
        noise: The error in a value of the Lagrangian.
        relative_steps: The steps that gave the best differences.
        multipliers: Those of the rows, then those of the bounds, fitted again.
    """

    stationary: bool
    within_noise: bool
    noise: float
    relative_steps: Vector
    multipliers: Vector


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The Lagrangian's gradient, with the error, curvature and relative step of each entry."""

    slope: Vector
    error: Vector
    bend: Vector
    relative_steps: Vector


class Audit:
    """Judges a feasible point, given the solver's multipliers for the rows and then for the bounds."""

    def __init__(self, functions: Callables, x: Vector, multipliers: Vector, tolerance: float) -> None:
        self._functions, self._x, self._tolerance = functions, x, max(3 * tolerance, 1e-6)
        rows, self._scale = functions.rows, functions.scale(x)
        self._multipliers, self._prices = multipliers, multipliers[: len(rows.names)]
        self._value, self._bodies = functions.objective(x), rows.values(x)
        self._jacobian = functions.jacobian_by(x, functions.steps(x))
        self._gradient = functions.gradient_by(x, functions.steps(x))
        self._terms = abs(self._prices) @ abs(self._jacobian) + abs(multipliers[len(rows.names) :])
        self._objective_noise, self._row_noise = self._measure_noise()

    def finding(self) -> Finding:
        steps = self._functions.relative_steps
        usual, shorter = self._estimate(steps, self._gradient), self._estimate(steps / 3)
        quick = self._judge(replace(usual, error=usual.error + abs(usual.slope - shorter.slope)))
        return quick if quick.stationary else self._judge(self._best())

    def _estimate(self, relative_steps: Vector, gradient: Gradient | None = None) -> _Estimate:
        functions, steps = self._functions, relative_steps * self._scale
        slopes = (gradient or functions.gradient_by(self._x, steps)).slopes
        slope = slopes.matrix[0] + self._prices @ functions.jacobian_by(self._x, steps)
        error = 3 * (self._objective_noise * slopes.spread + 3 * self._row_noise / steps)
        error[~np.isfinite(slope) | (not slopes.complete)] = np.inf
        return _Estimate(np.nan_to_num(slope), error, slopes.bend, relative_steps)

    def _best(self) -> _Estimate:
        """Lepski's rule: in each variable, the longest step whose answer agrees with every shorter one's."""
        size = len(self._x)
        best = _Estimate(
            np.zeros(size), np.full(size, np.inf), np.zeros(size), self._functions.relative_steps
        )
        low, high, agreeing = np.full(size, -np.inf), np.full(size, np.inf), np.ones(size, dtype=bool)
        for step in _LADDER:
            rung = self._estimate(np.full(size, step))
            low, high = np.maximum(low, rung.slope - rung.error), np.minimum(high, rung.slope + rung.error)
            agreeing &= low <= high
            if not agreeing.any():
                break
            better = agreeing & (rung.error < best.error)
            best = _Estimate(*(np.where(better, vars(rung)[name], old) for name, old in vars(best).items()))
        return best

    def _measure_noise(self) -> tuple[float, float]:
        """The scatter about a cubic, on the shortest feasible line along which the values differ."""
        functions, x = self._functions, self._x
        prices = abs(self._prices) * functions.rows.differenced
        rows = EPSILON * prices @ (abs(self._bodies) + abs(self._jacobian) @ abs(x))
        own = EPSILON * (abs(self._value) + abs(self._gradient.vector) @ abs(x)) / 2
        around, heading = functions.around(x, functions.steps(x)), self._gradient.slopes.heading
        if not heading.any():
            return own, rows
        heading = heading / abs(heading / self._scale).max()
        for length in 10.0 ** np.arange(-9, 0, 2):
            points = [
                point for place in _PLACES if (point := around.probe(place * length * heading)) is not None
            ]
            if len(points) < len(_PLACES):
                break
            values = np.array([functions.objective(point) for point in points]) - self._value
            if not np.isfinite(values).all():
                break
            scatter = values - np.polyval(np.polyfit(_PLACES, values, 3), _PLACES)
            own = max(own, float(np.linalg.norm(scatter)) / 2)
            if len(set(values)) > 3:
                break
        return own, rows

    def _judge(self, estimate: _Estimate) -> Finding:
        functions, scale, noise = self._functions, self._scale, self._objective_noise + self._row_noise
        if not np.isfinite(estimate.error).all():
            return Finding(False, False, noise, estimate.relative_steps, self._multipliers)
        bend = np.maximum(estimate.bend * scale**2, (self._terms * scale).max())
        variation = max(functions.variation, bend.max(), abs(estimate.slope * scale).max())
        unit = min(1.0, max(bend.max(), 1e-4 * variation)) or 1.0
        size = self._terms + unit / np.maximum(abs(self._x), scale)
        allowed = self._tolerance * size
        # Below this slope, the objective would fall by less than its noise.
        unseen = np.minimum(np.sqrt(30 * noise * bend) / scale, 1e-2 * (size + abs(self._value) / scale))
        blurred = allowed + 2 * estimate.error + unseen
        multipliers, residual, gap = self._fit(estimate.slope, blurred)
        tight = gap <= self._tolerance * max(abs(self._value), unit) + 30 * noise
        resolved = variation == 0 or (
            noise <= 1e-6 * variation and (estimate.error * scale <= 1e-3 * variation).all()
        )
        return Finding(
            stationary=bool(tight and resolved and (residual + estimate.error <= allowed).all()),
            within_noise=bool(tight and resolved and (residual <= blurred).all()),
            noise=noise,
            relative_steps=estimate.relative_steps,
            multipliers=multipliers,
        )

    def _fit(self, slope: Vector, units: Vector) -> tuple[Vector, Vector, float]:
        """The best multipliers for the limits that bind, and the errors in stationarity and complementarity."""
        functions, rows, x = self._functions, self._functions.rows, self._x
        values = np.concatenate((self._bodies, x))
        lower, upper = np.append(rows.lower, functions.lower), np.append(rows.upper, functions.upper)
        near = 1e-12 * np.append(abs(self._jacobian) @ self._scale, self._scale)
        above = np.flatnonzero((self._multipliers > 0) | (upper - values <= near) | (lower == upper))
        below = np.flatnonzero((self._multipliers < 0) | (values - lower <= near) | (lower == upper))
        source, sign = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        normals = scipy.sparse.vstack((self._jacobian, scipy.sparse.eye_array(len(x))), format="csr")
        columns = np.nan_to_num(normals[source].toarray().T) * sign / units[:, None]
        lengths = np.linalg.norm(columns, axis=0).clip(1e-300)
        target = (self._prices @ self._jacobian - slope) / units
        shares = (
            nnls(columns / lengths, target, maxiter=50 * len(source))[0] / lengths if len(source) else sign
        )
        slacks = np.append((upper - values)[above], (values - lower)[below]) * (lower < upper)[source]
        multipliers = np.bincount(source, sign * shares, len(values)).astype(float)
        return multipliers, abs(columns @ shares - target) * units, float(shares @ abs(slacks))
