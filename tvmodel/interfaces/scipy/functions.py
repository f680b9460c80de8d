"""The user's callables as the solver's numeric problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from tvmodel.interfaces.scipy.calls import EPSILON, Call, Matrix
from tvmodel.interfaces.scipy.differences import FIRST_ORDER, SECOND_ORDER, Slopes, differentiate
from tvmodel.interfaces.scipy.errors import ErrorBars
from tvmodel.interfaces.scipy.neighbourhood import Neighbourhood
from tvmodel.interfaces.scipy.rows import Rows
from tvmodel.interfaces.scipy.steps import Steps
from tvmodel.problem import Mask, Noise, Pattern, Problem, Vector

_DENSE_VARIABLES = 60
_LONG = 1e-3  # share of a variable's size


class Reshaped(Exception):
    """The problem given to the solver was wrong: a row is not affine, or a derivative has a new nonzero."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The objective, and whichever of its derivatives were given."""

    fun: Call
    jac: Call | None
    hess: Call | None
    hessp: Call | None


@dataclass(frozen=True, eq=False)
class Gradient:
    """The objective's gradient. Its part normal to the `held` rows and `pinned` variables is not measured."""

    slopes: Slopes
    held: Mask
    pinned: Mask

    @property
    def vector(self) -> Vector:
        return self.slopes.matrix[0]


class _Sparsity:
    """The entries of a derivative that have been nonzero so far. In a small problem, all of them."""

    def __init__(self, height: int, width: int, *, triangle: bool = False) -> None:
        self._triangle = triangle
        if width <= _DENSE_VARIABLES:
            ones = np.ones((height, width))
            self.pattern = Pattern((height, width), *(np.triu(ones) if triangle else ones).nonzero())
        else:  # Never empty, or the solver would have no reason to ask for the entries.
            self.pattern = Pattern((height, width), np.arange(height), np.arange(height) % width)

    def entries(self, matrix: Matrix) -> Vector:
        old, found = self.pattern, scipy.sparse.coo_array(matrix)
        kept = (found.data != 0) & ((found.row <= found.col) | (not self._triangle))
        rows, columns = np.append(old.rows, found.row[kept]), np.append(old.columns, found.col[kept])
        self.pattern, slots = Pattern.covering(old.shape, rows, columns)
        if len(self.pattern) > len(old):
            raise Reshaped
        return np.bincount(slots[len(old) :], found.data[kept], len(old)).astype(float)


class Callables:
    """Implements `Functions`, with finite differences for whatever was not given.

    Attributes:
        curving: Whether the Hessian is worth its cost at present. If not, it is given as zero.
        diagonal: Whether only its diagonal can be afforded, which the gradient's differences give for free.
    """

    def __init__(
        self,
        objective: Objective,
        rows: Rows,
        start: Vector,
        lower: Vector,
        upper: Vector,
        step: Vector | None,
    ) -> None:
        self.calls, self.rows, self.lower, self.upper = objective, rows, lower, upper
        size = len(start)
        self.steps = Steps(start, lower, upper, step)
        self.steps.note_walls(rows.simple_limits(start))
        self.curving, self.diagonal = True, False
        self._jacobian, self._hessian = _Sparsity(len(rows.names), size), _Sparsity(size, size, triangle=True)
        self._valued: tuple[bytes, float] = (b"", np.nan)
        self._linearised: tuple[bytes, Matrix] = (b"", Matrix((0, 0)))
        self._sloped: dict[bytes, Gradient] = {}
        self._stepped: tuple[bytes, Vector] = (b"", start)
        self._curved: tuple[Vector, Vector, Matrix] | None = None
        self._prior = np.zeros((1, size))
        self._graded: tuple[bytes, Vector] = (b"", start)
        self._scatter, self._scatter_at = np.zeros(1 + len(rows.names)), np.nan
        self._bars: ErrorBars | None = None

    def problem(self, start: Vector, origin: Vector) -> Problem:
        """The problem from `start`. If that is not the user's `origin`, the variables keep their usual
        sizes."""
        rows, names = self.rows, tuple(f"x[{index}]" for index in range(len(start)))
        patterns = self._jacobian.pattern, self._hessian.pattern
        limits = self.lower, self.upper, rows.names, rows.lower, rows.upper
        return Problem(
            self,
            names,
            start,
            *limits,
            rows.linear,
            *patterns,
            scale=None if start is origin else self.steps.scale(start),
        )

    @property
    def differenced(self) -> bool:
        """Whether any first derivative comes from differences."""
        return self.calls.jac is None or bool(self.rows.differenced.any())

    @property
    def given_precision(self) -> float:
        """The relative error of a gradient that the user computes."""
        return 0.0 if self.calls.jac is None else self.calls.jac.precision

    def known_at(self, x: Vector) -> dict[str, Any]:
        """What trust-constr's callback state has beside the point, where it costs no call of the
        objective."""
        values, sloped = self.rows.values(x), self._graded[0] == x.tobytes()
        gradient = self._graded[1].copy() if sloped else np.full(len(x), np.nan)
        return {"grad": gradient, "constr": [values[place] for place in self.rows.places]}

    def noise(self) -> Noise:
        return Noise(np.append(self.calls.fun.precision, self.rows.precision), self._scatter)

    def note_noise(self, x: Vector, scatter: Vector) -> None:
        """Keep the larger of two measurements, unless the objective has moved on since the first."""
        value = self.objective(x)
        same = abs(value - self._scatter_at) <= 100 * max(self._scatter[0], scatter[0])
        self._scatter, self._scatter_at = np.maximum(scatter, self._scatter * same), value

    def error_bars(self, x: Vector) -> ErrorBars:
        if self._bars is None or (self._bars.x != x).any():
            self._bars = ErrorBars(self, x.copy(), self.steps_at(x))
        return self._bars

    def gradient_errors(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return self.error_bars(x).of_gradient(objective_weight, multipliers)

    def refine_steps(self, x: Vector, multipliers: Vector) -> None:
        """Search for the best steps at a feasible point, and use them from now on."""
        self.steps.best = self.error_bars(x).best_steps(multipliers) / self.steps.scale(x)
        self._bars, self._curved, self._stepped = None, None, (b"", x)

    def steps_at(self, x: Vector) -> Vector:
        """The steps for a point. They stay as they were for its first derivative, whatever that taught."""
        if self._stepped[0] != x.tobytes():
            calls = [
                self.calls.fun.precision * (self.calls.jac is None),
                *self.rows.precision[self.rows.differenced],
            ]
            self.steps.precision = max(EPSILON, *calls)
            self._stepped = x.tobytes(), self.steps.at(x)
        return self._stepped[1]

    def objective(self, x: Vector) -> float:
        if self._valued[0] != x.tobytes():
            self._valued = x.tobytes(), float(self.calls.fun.vector(x, 1)[0])
        return self._valued[1]

    def gradient(self, x: Vector) -> Vector:
        gradient = self.gradient_by(x, self.steps_at(x))
        self._sloped, slopes = {x.tobytes() + self.steps_at(x).tobytes(): gradient}, gradient.slopes
        if not slopes.complete:
            return np.full(len(x), np.nan)
        if np.isfinite(slopes.matrix).all():
            self._prior, self._graded = slopes.matrix, (x.tobytes(), slopes.matrix[0])
            if self.calls.jac is None:
                value = self.objective(x)
                noise = max(
                    self.calls.fun.precision * (abs(value) + abs(slopes.matrix[0]) @ abs(x)), self._scatter[0]
                )
                self.steps.learn(x, value, slopes, self.steps_at(x), noise)
        return slopes.matrix[0].copy()

    def gradient_by(self, x: Vector, steps: Vector, leeway: float = 0.0) -> Gradient:
        """The gradient at a feasible point: the user's, or by differences of these steps."""
        if known := self._sloped.get(x.tobytes() + steps.tobytes()):
            return known
        zeros, held = np.zeros(len(x)), np.zeros(len(self.rows.names), dtype=bool)
        if self.calls.jac is not None:
            given = self.calls.jac.vector(x, len(x))[None]
            return Gradient(Slopes(given, zeros, zeros, True, zeros), held, zeros > 0)
        walls, source = self.rows.walls(x, self.jacobian_by(x, steps), leeway)
        around, value = Neighbourhood(x, steps, self.lower, self.upper, walls), np.array([self.objective(x)])
        slopes = differentiate(
            lambda point: self.calls.fun.vector(point, 1), value, around, prior=self._prior
        )
        held[source[around.held]] = True
        return Gradient(slopes, held, around.pinned)

    def around(self, x: Vector, steps: Vector) -> Neighbourhood:
        """Where the objective may be evaluated near a feasible point."""
        walls = self.rows.walls(x, self.jacobian_by(x, self.steps_at(x)))[0]
        return Neighbourhood(x, steps, self.lower, self.upper, walls)

    def constraints(self, x: Vector) -> Vector:
        values = self.rows.values(x)
        if self.rows.disprove(x, values):
            self._linearised, self._sloped = (b"", self._linearised[1]), {}
            raise Reshaped
        return values

    def jacobian(self, x: Vector) -> Vector:
        return self._jacobian.entries(self.jacobian_by(x, self.steps_at(x)))

    def jacobian_by(self, x: Vector, steps: Vector) -> Matrix:
        """The Jacobian, with differences of these steps for the rows that have none."""
        if self._linearised[0] != (key := x.tobytes() + steps.tobytes()):
            self._linearised = key, self.rows.jacobian(x, steps)
        return self._linearised[1]

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        if not self.curving:
            return np.zeros(len(self._hessian.pattern))
        steps, long_steps = self.steps_at(x), self.steps.long(x)
        if self.diagonal:
            bends = self.gradient_by(x, steps).slopes.bend if objective_weight else np.zeros(len(x))
            diagonal = self._above_noise(Matrix(scipy.sparse.diags_array(bends)), x, steps, steps / 5)
            return self._hessian.entries(objective_weight * diagonal)
        total = self.rows.hessian(x, multipliers, steps, long_steps)
        if objective_weight:
            # Differences cannot tell points apart that are closer than their steps.
            if self.calls.hess or self._curved is None or (abs(x - self._curved[0]) > self._curved[1]).any():
                self._curved = (
                    x.copy(),
                    steps * (self.calls.jac is None),
                    self._objective_hessian(x, long_steps),
                )
            total = total + objective_weight * self._above_noise(self._curved[2], x, steps, long_steps)
        return self._hessian.entries((total + total.T) / 2)

    def _above_noise(self, hessian: Matrix, x: Vector, steps: Vector, long_steps: Vector) -> Matrix:
        """A Hessian from values alone, without the entries that the noise in them would explain."""
        if self.calls.jac or self.calls.hess or self.calls.hessp:
            return hessian
        noise = max(self.calls.fun.precision * abs(self.objective(x)), self._scatter[0])
        kept = hessian.tocoo(copy=True)
        kept.data *= abs(kept.data) > 4 * noise / (steps[kept.row] * long_steps[kept.col])
        return Matrix(kept)

    def _objective_hessian(self, x: Vector, long_steps: Vector) -> Matrix:
        calls, size = self.calls, len(x)
        if calls.hess is not None:
            return calls.hess.matrix(x, size)
        if calls.hessp is not None:
            rows = (calls.hessp.vector(x, size, 1.0 * (np.arange(size) == index)) for index in range(size))
            return Matrix(scipy.sparse.vstack([Matrix(row[None]) for row in rows]))

        steps = self.steps_at(x)

        def gradient(point: Vector) -> Vector:
            return self.gradient_by(point, steps).vector

        around = self.around(
            x, long_steps if calls.jac is None else steps * (calls.jac.precision / EPSILON) ** 0.5 / 100
        )
        # The bias of a long one-sided step would hide the gentle curvature along a valley.
        long = calls.jac is None and (long_steps > _LONG * self.steps.scale(x)).any()
        return Matrix(
            differentiate(gradient, gradient(x), around, SECOND_ORDER if long else FIRST_ORDER).matrix
        )

    def explain(self, x: Vector, row: int | None) -> str:
        place = np.array2string(x, threshold=8, separator=", ")
        return f"the function has no finite value, or no slope that can be measured, at x = {place}"
