"""The user's callables as the solver's numeric problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from tvmodel.interfaces.scipy.calls import Call, Matrix
from tvmodel.interfaces.scipy.differences import FIRST_ORDER, Slopes, differentiate
from tvmodel.interfaces.scipy.neighbourhood import Neighbourhood
from tvmodel.interfaces.scipy.rows import Rows
from tvmodel.problem import Mask, Pattern, Problem, Vector

_DENSE_VARIABLES = 60
_SMALL = 1e-2  # a smaller start may be no more than a way to keep off zero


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
        relative_steps: The best difference step in each variable, as a share of its `scale`, once known.
        highest: The highest objective at any iterate.
        curving: Whether the Hessian is worth its cost at present. If not, it is given as zero.
    """

    def __init__(
        self, objective: Objective, rows: Rows, start: Vector, lower: Vector, upper: Vector, step: float
    ) -> None:
        self.calls, self.rows, self.lower, self.upper = objective, rows, lower, upper
        size = len(start)
        self.relative_steps: Vector | None = None
        self._step, self.highest, self.curving = step, -np.inf, True
        self._start_size = np.where(start == 0, 1.0, abs(start).clip(max=1.0))
        self._least_scale = self._start_size.clip(_SMALL)
        self._first_bend: Vector | None = None
        self._variation = 0.0
        self._jacobian, self._hessian = _Sparsity(len(rows.names), size), _Sparsity(size, size, triangle=True)
        self._valued: tuple[bytes, float] = (b"", np.nan)
        self._linearised: tuple[bytes, Matrix] = (b"", Matrix((0, 0)))
        self._sloped: dict[bytes, Gradient] = {}
        self._prior = np.zeros((1, size))

    def problem(self, start: Vector, *, second_order: bool) -> Problem:
        rows, names = self.rows, tuple(f"x[{index}]" for index in range(len(start)))
        patterns = self._jacobian.pattern, self._hessian.pattern if second_order else None
        limits = self.lower, self.upper, rows.names, rows.lower, rows.upper
        return Problem(self, names, start, *limits, rows.linear, *patterns)

    def scale(self, x: Vector) -> Vector:
        """Each variable's size: its value or its start's, and at most the width of its bounds."""
        width = np.where(self.lower < self.upper, self.upper - self.lower, 1.0)
        return np.minimum(np.maximum(abs(x), self._least_scale), width)

    def steps(self, x: Vector) -> Vector:
        """Until better ones are known, shorter close to a bound, where a function is often singular."""
        scale, distance = self.scale(x), np.minimum(x - self.lower, self.upper - x)
        if self.relative_steps is not None:
            return self.relative_steps * scale
        return self._step * np.where(
            distance > 1e-12 * scale, (100 * distance).clip(1e-3 * scale, scale), scale
        )

    def objective(self, x: Vector) -> float:
        if self._valued[0] != x.tobytes():
            self._valued = x.tobytes(), float(self.calls.fun.vector(x, 1)[0])
        return self._valued[1]

    def gradient(self, x: Vector) -> Vector:
        gradient = self.gradient_by(x, self.steps(x))
        self._sloped, slopes = {x.tobytes() + self.steps(x).tobytes(): gradient}, gradient.slopes
        if not slopes.complete:
            return np.full(len(x), np.nan)
        if np.isfinite(slopes.matrix).all():
            self._prior = slopes.matrix
            self.highest = max(self.highest, self.objective(x))
            self._rescale(x, slopes)
        return slopes.matrix[0].copy()

    def _rescale(self, x: Vector, slopes: Slopes) -> None:
        """Take a tiny start for a variable's size, for as long as its curvature dwarfs the objective."""
        if self._first_bend is None:
            self._first_bend = slopes.bend
        terms = abs(slopes.matrix[0] * x) + self._first_bend * x**2
        self._variation = max(self._variation, abs(self.objective(x)), terms.max())
        tiny = self._first_bend * _SMALL**2 > 1e4 * self._variation
        self._least_scale = np.where(tiny, self._start_size, self._start_size.clip(_SMALL))

    def gradient_by(self, x: Vector, steps: Vector, leeway: float = 0.0) -> Gradient:
        """The gradient at a feasible point: the user's, or by differences of these steps."""
        if known := self._sloped.get(x.tobytes() + steps.tobytes()):
            return known
        zeros, held = np.zeros(len(x)), np.zeros(len(self.rows.names), dtype=bool)
        if self.calls.jac is not None:
            given = self.calls.jac.vector(x, len(x))[None]
            return Gradient(Slopes(given, zeros, zeros, True, zeros), held, zeros > 0)
        walls, source = self.rows.walls(x, self.jacobian_by(x, self.steps(x)), leeway)
        around, value = Neighbourhood(x, steps, self.lower, self.upper, walls), np.array([self.objective(x)])
        slopes = differentiate(
            lambda point: self.calls.fun.vector(point, 1), value, around, prior=self._prior
        )
        held[source[around.held]] = True
        return Gradient(slopes, held, around.pinned)

    def around(self, x: Vector, steps: Vector) -> Neighbourhood:
        """Where the objective may be evaluated near a feasible point."""
        walls = self.rows.walls(x, self.jacobian_by(x, self.steps(x)))[0]
        return Neighbourhood(x, steps, self.lower, self.upper, walls)

    def constraints(self, x: Vector) -> Vector:
        values = self.rows.values(x)
        if self.rows.disprove(x, values):
            self._linearised, self._sloped = (b"", self._linearised[1]), {}
            raise Reshaped
        return values

    def jacobian(self, x: Vector) -> Vector:
        return self._jacobian.entries(self.jacobian_by(x, self.steps(x)))

    def jacobian_by(self, x: Vector, steps: Vector) -> Matrix:
        """The Jacobian, with differences of these steps for the rows that have none."""
        if self._linearised[0] != (key := x.tobytes() + steps.tobytes()):
            self._linearised = key, self.rows.jacobian(x, steps)
        return self._linearised[1]

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        if not self.curving:
            return np.zeros(len(self._hessian.pattern))
        long_steps = self.steps(x) ** 0.75 * self.scale(x) ** 0.25
        total = self.rows.hessian(x, multipliers, self.steps(x), long_steps)
        if objective_weight:
            total = total + objective_weight * self._objective_hessian(x, long_steps)
        return self._hessian.entries((total + total.T) / 2)

    def _objective_hessian(self, x: Vector, long_steps: Vector) -> Matrix:
        calls, size = self.calls, len(x)
        if calls.hess is not None:
            return calls.hess.matrix(x, size)
        if calls.hessp is not None:
            rows = (calls.hessp.vector(x, size, 1.0 * (np.arange(size) == index)) for index in range(size))
            return Matrix(scipy.sparse.vstack([Matrix(row[None]) for row in rows]))

        def gradient(point: Vector) -> Vector:
            return self.gradient_by(point, self.steps(x)).vector

        around = self.around(x, long_steps if calls.jac is None else self.steps(x) / 100)
        return Matrix(differentiate(gradient, gradient(x), around, FIRST_ORDER).matrix)

    def explain(self, x: Vector, row: int | None) -> str:
        place = np.array2string(x, threshold=8, separator=", ")
        return f"the function has no finite value, or no slope that can be measured, at x = {place}"
