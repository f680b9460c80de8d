"""Whether a point is stationary, when its derivatives are known only by differences.

A difference that rounds to zero looks like a solution, and a noisy one hides a true solution. So the
noise is measured, the differences are repeated with other steps, and the point is judged with error bars.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.optimize import nnls

from tvmodel.interfaces.scipy.functions import Callables, Gradient
from tvmodel.interfaces.scipy.neighbourhood import EPSILON, Neighbourhood
from tvmodel.problem import Vector

_LADDER = 0.06 * 10.0 ** np.arange(-9, 1)  # relative steps
_PLACES = np.array([0, 0.13, 0.29, 0.37, 0.53, 0.61, 0.79, 0.89, 1])  # uneven, to miss rounding's beat


@dataclass(frozen=True, eq=False)
class Finding:
    """What the audit found.

    Attributes:
        stationary: The first-order conditions hold to the tolerance, or to the best differences' error.
        within_noise: What they miss by is too little for a step to gain more than the noise.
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
    """Judges a feasible point, given the solver's multipliers for the rows and then for the bounds.

    `noise` is what has been measured here before. One line of probes can miss it, on a rounded function.
    """

    def __init__(
        self, functions: Callables, x: Vector, multipliers: Vector, tolerance: float, noise: float
    ) -> None:
        self._functions, self._x, self._tolerance = functions, x, max(3 * tolerance, 1e-6)
        rows, self._scale = functions.rows, functions.scale(x)
        self._value, self._bodies = functions.objective(x), rows.values(x)
        self._jacobian = functions.jacobian_by(x, functions.steps(x))
        self._gradient = functions.gradient_by(x, functions.steps(x))
        # Of the solver's multipliers only the signs are trusted: huge ones that cancel excuse anything.
        self._signs = np.sign(multipliers)
        self._prices = self._fit(np.nan_to_num(self._gradient.vector), 1 / self._scale)[0][: len(rows.names)]
        self._objective_noise, self._row_noise = self._measure_noise()
        self._objective_noise = max(self._objective_noise, noise - self._row_noise)
        self._usual = self._estimate(functions.steps(x) / self._scale, self._gradient)

    def finding(self) -> Finding:
        """A second difference settles most points. The rest get the whole ladder of steps."""
        usual = self._usual
        change = abs(usual.slope - self._estimate(usual.relative_steps / 3).slope)
        quick = self._judge(replace(usual, error=usual.error + change), doubt=1)
        return quick if quick.stationary else self._judge(self._best(), doubt=-2)

    def _estimate(self, relative_steps: Vector, gradient: Gradient | None = None) -> _Estimate:
        functions, steps = self._functions, relative_steps * self._scale
        slopes = (gradient or functions.gradient_by(self._x, steps)).slopes
        slope = slopes.matrix[0] + self._prices @ functions.jacobian_by(self._x, steps)
        error = 3 * (self._objective_noise * slopes.spread + 3 * self._row_noise / steps)
        error[~np.isfinite(slope) | (not slopes.complete)] = np.inf
        bend = (slopes.bend - 20 * self._objective_noise * slopes.spread**2).clip(0)
        return _Estimate(np.nan_to_num(slope), error, bend, relative_steps)

    def _best(self) -> _Estimate:
        """Lepski's rule: in each variable, the longest step whose answer agrees with every shorter one's."""
        size = len(self._x)
        best = _Estimate(np.zeros(size), np.full(size, np.inf), np.zeros(size), np.full(size, 6e-6))
        low, high, agreeing = np.full(size, -np.inf), np.full(size, np.inf), np.ones(size, dtype=bool)
        for step in _LADDER:
            rung = self._estimate(np.full(size, step))
            low, high = (
                np.maximum(low, rung.slope - 2 * rung.error),
                np.minimum(high, rung.slope + 2 * rung.error),
            )
            agreeing &= low <= high
            if not agreeing.any():
                break
            better = agreeing & (rung.error < best.error)
            best = _Estimate(*(np.where(better, vars(rung)[name], old) for name, old in vars(best).items()))
        return best

    def _measure_noise(self) -> tuple[float, float]:
        """The error in a value of the objective, and of the priced rows that are differenced."""
        functions, x = self._functions, self._x
        own = EPSILON * (abs(self._value) + float(abs(self._gradient.vector) @ abs(x))) / 2
        if (heading := self._gradient.slopes.heading).any():
            heading = heading / abs(heading / self._scale).max()
            own = max(own, _scatter(functions.objective, functions.around(x, functions.steps(x)), heading))
        prices = self._prices * functions.rows.differenced
        rows = EPSILON * abs(prices) @ (abs(self._bodies) + abs(self._jacobian) @ abs(x))
        if (priced := prices != 0).any():
            box = Neighbourhood(x, functions.steps(x), functions.lower, functions.upper)
            heading = self._scale * box.movable * np.where(functions.upper - x < x - functions.lower, -1, 1)
            rows = max(
                rows, _scatter(lambda p: prices[priced] @ functions.rows.values(p)[priced], box, heading)
            )
        return own, rows

    def _judge(self, estimate: _Estimate, doubt: float) -> Finding:
        """`doubt` error bars count against the point. Only the best estimate earns it their benefit."""
        functions, scale, noise = self._functions, self._scale, self._objective_noise + self._row_noise
        slope = estimate.slope - self._prices @ self._jacobian
        multipliers = self._fit(slope, 1 / scale)[0]
        if not np.isfinite(estimate.error).all():
            return Finding(False, False, noise, estimate.relative_steps, multipliers)
        prices, bounds = np.split(abs(multipliers), [len(self._prices)])
        steepest = ((abs(slope) - estimate.error).clip(0) * scale).max()
        terms = np.minimum(prices @ abs(self._jacobian) + bounds, 10 * steepest / scale)
        bend = np.maximum(estimate.bend * scale**2, (terms * scale).max())
        variation = max(functions.highest - self._value, bend.max(), steepest)
        unit = min(1.0, max(bend.max(), 1e-4 * variation)) or 1.0
        size = terms + unit / np.maximum(abs(self._x), scale)
        allowed = self._tolerance * size
        # Below this slope, the objective would fall by less than its noise.
        unseen = np.minimum(np.sqrt(30 * noise * bend) / scale, 1e-2 * (size + abs(self._value) / scale))
        blurred = allowed + 2 * estimate.error + unseen
        multipliers, residual, gap = self._fit(slope, blurred)
        tight = gap <= self._tolerance * max(abs(self._value), unit) + 30 * noise
        resolved = variation == 0 or (
            noise <= 1e-6 * variation and (estimate.error * scale <= 1e-3 * variation).all()
        )
        fair = (self._usual.error <= 30 * estimate.error + allowed).all()  # the solver had good differences
        return Finding(
            stationary=bool(tight and resolved and (residual + doubt * estimate.error <= allowed).all()),
            within_noise=bool(tight and resolved and fair and (residual <= blurred).all()),
            noise=noise,
            relative_steps=estimate.relative_steps,
            multipliers=multipliers,
        )

    def _fit(self, slope: Vector, units: Vector) -> tuple[Vector, Vector, float]:
        """The best multipliers for the binding limits, and the errors in stationarity and complementarity."""
        functions, rows, x = self._functions, self._functions.rows, self._x
        values = np.concatenate((self._bodies, x))
        lower, upper = np.append(rows.lower, functions.lower), np.append(rows.upper, functions.upper)
        near = 1e-12 * np.append(abs(self._jacobian) @ self._scale, self._scale)
        above = np.flatnonzero((self._signs > 0) | (upper - values <= near) | (lower == upper))
        below = np.flatnonzero((self._signs < 0) | (values - lower <= near) | (lower == upper))
        source, sign = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        normals = scipy.sparse.vstack((self._jacobian, scipy.sparse.eye_array(len(x))), format="csr")
        columns = np.nan_to_num(normals[source].toarray().T) * sign / units[:, None]
        lengths = np.linalg.norm(columns, axis=0).clip(1e-300)
        target = -slope / units
        shares = (
            nnls(columns / lengths, target, maxiter=50 * len(source))[0] / lengths if len(source) else sign
        )
        slacks = np.append((upper - values)[above], (values - lower)[below]) * (lower < upper)[source]
        multipliers = np.bincount(source, sign * shares, len(values)).astype(float)
        return multipliers, abs(columns @ shares - target) * units, float(shares @ abs(slacks))


def _scatter(function: Callable[[Vector], float], around: Neighbourhood, heading: Vector) -> float:
    """The scatter about a cubic, on the shortest line along which the function's values differ."""
    scatter = 0.0
    for length in 10.0 ** np.arange(-9, 0, 2):
        points = [point for place in _PLACES if (point := around.probe(place * length * heading)) is not None]
        values = np.array([function(point) for point in points])
        if len(points) < len(_PLACES) or not np.isfinite(values).all():
            break
        values -= values[0]
        scatter = float(np.linalg.norm(values - np.polyval(np.polyfit(_PLACES, values, 3), _PLACES))) / 2
        if len(set(values)) > 3:
            break
    return scatter
