"""The problem in the paper's form: row 0 is f0, then come the fi <= 0, then the equalities."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tvmodel.problem import Indices, Mask, Pattern, Problem, Vector
from tvmodel.subproblem import Layout

EPSILON = float(np.finfo(float).eps)
_DENSE_VARIABLES = 80
_LONG_ROW = 60  # the outer product of a longer row would fill a sparse Hessian


@dataclass(frozen=True, eq=False)
class Point:
    """A point and what has been evaluated there.

    Attributes:
        values: Each row's fi(x); entry 0 is zero.
        objective: NaN until the point is known to be feasible.
        gradients: The entries of the rows' gradients; row 0 is zero while `objective` is NaN.
    """

    x: Vector
    bodies: Vector
    values: Vector
    objective: float = np.nan
    gradients: Vector = None  # type: ignore[assignment]


class Form:
    """One-sided rows over a `Problem`, and the only caller of its functions.

    Attributes:
        soft: The nonlinear equalities, which need to hold only at the solution.
        thin: Rows that can hold only to rounding: linear equalities, and inequalities found to imply one.
    """

    def __init__(self, problem: Problem, *, dense_hessian: bool = False) -> None:
        self.problem, self.size = problem, len(problem.start)
        equal = problem.row_lower == problem.row_upper
        above = np.flatnonzero(np.isfinite(problem.row_upper) & ~equal)
        below = np.flatnonzero(np.isfinite(problem.row_lower) & ~equal)
        self.source = source = np.concatenate((above, below, np.flatnonzero(equal)))
        self.sign = np.ones(len(source))
        self.sign[len(above) : len(above) + len(below)] = -1.0
        self.limit = np.where(self.sign > 0, problem.row_upper[source], problem.row_lower[source])
        self.height = len(source) + 1
        self.equality = np.concatenate(([False], equal[source]))
        self.inequality = np.concatenate(([False], ~equal[source]))
        self.nonlinear = np.concatenate(([False], ~problem.linear[source]))
        self.soft, self.thin = self.equality & self.nonlinear, self.equality & ~self.nonlinear
        self.has_soft = bool(self.soft.any())
        self.fixed = problem.lower == problem.upper
        self.pattern = self._gradient_pattern()
        self.layout = self._layout(1 + len(above) + len(below), dense_hessian)
        self.objectives = self.gradients = self.constraints = self.hessians = 0

    def _gradient_pattern(self) -> Pattern:
        jacobian = self.problem.jacobian_pattern
        starts = np.searchsorted(jacobian.rows, np.arange(jacobian.shape[0] + 1))
        counts = np.diff(starts)[self.source]
        rows = np.repeat(np.arange(len(counts)), counts)
        self._entry_source, self._entry_sign = _ranges(starts[self.source], counts), self.sign[rows]
        columns = np.concatenate((np.arange(self.size), jacobian.columns[self._entry_source]))
        self._frozen = np.flatnonzero(self.fixed[columns])
        rows = np.concatenate((np.zeros(self.size, dtype=np.intp), rows + 1))
        return Pattern((self.height, self.size), rows, columns)

    def _layout(self, inequalities: int, dense_hessian: bool) -> Layout:
        problem, size = self.problem, self.size
        own = problem.hessian_pattern or Pattern((size, size), *np.zeros((2, 0), dtype=np.intp))
        dense = dense_hessian or size <= _DENSE_VARIABLES or (size <= 400 and len(own) > size**2 / 5)
        if dense:
            hessian = Pattern((size, size), *np.tri(size, dtype=bool).T.nonzero())
            self._hessian_slots = own.rows * (2 * size - own.rows - 1) // 2 + own.columns
        else:
            first, second = self._entry_pairs() if len(own) else (own.rows, own.rows)
            columns, diagonal = self.pattern.columns, np.arange(size)
            hessian, slots = Pattern.covering(
                (size, size),
                np.concatenate((own.rows, columns[first], diagonal)),
                np.concatenate((own.columns, columns[second], diagonal)),
            )
            self._hessian_slots = slots[: len(own)]
            self._pairs = first, second, slots[len(own) : -size]
        self._hessian_frozen = np.flatnonzero(self.fixed[hessian.rows] | self.fixed[hessian.columns])
        limited = np.flatnonzero(np.isfinite(problem.lower)), np.flatnonzero(np.isfinite(problem.upper))
        return Layout(hessian, self.pattern, inequalities, *limited, dense)

    def _entry_pairs(self) -> tuple[Indices, Indices]:
        """Every pair of entries that share a short row."""
        rows = self.pattern.rows
        lengths = np.bincount(rows, minlength=self.height)
        entries = np.flatnonzero((lengths[rows] <= _LONG_ROW) & (rows > 0))
        counts = np.cumsum(lengths)[rows[entries]] - entries
        return np.repeat(entries, counts), _ranges(entries, counts)

    def gram(self, gradients: Vector, weights: Vector) -> Vector:
        """The sum of weight * row * row' on the Hessian's pattern. A sparse pattern leaves long rows out."""
        hessian, pattern = self.layout.hessian, self.pattern
        if self.layout.dense:
            matrix = np.zeros(pattern.shape)
            matrix[pattern.rows, pattern.columns] = gradients
            return ((matrix.T * weights) @ matrix)[hessian.rows, hessian.columns]
        first, second, slots = self._pairs
        products = gradients[first] * gradients[second] * weights[pattern.rows[first]]
        return np.bincount(slots, products, len(hessian)).astype(float)

    def product(self, gradients: Vector, step: Vector) -> Vector:
        """Each row's gradient times a step."""
        return np.bincount(self.pattern.rows, gradients * step[self.pattern.columns], self.height)

    def combination(self, gradients: Vector, multipliers: Vector) -> Vector:
        """The sum of the rows' gradients, each times its multiplier."""
        return np.bincount(self.pattern.columns, gradients * multipliers[self.pattern.rows], self.size)

    def by_constraint(self, multipliers: Vector) -> Vector:
        """The rows' multipliers as one signed number for each of the problem's constraints."""
        count = len(self.problem.constraint_names)
        return np.bincount(self.source, self.sign * multipliers[1:], count).astype(float)

    def by_row(self, multipliers: Vector) -> Vector:
        """The inverse of `by_constraint`, with 1 for the objective."""
        rows = np.concatenate(([1.0], self.sign * multipliers[self.source]))
        return np.where(self.inequality, np.maximum(rows, 0.0), rows)

    def violations(self, values: Vector) -> Vector:
        """By how much each row is missed."""
        return np.where(self.equality, abs(values), np.maximum(values, 0.0))

    def names(self, rows: Mask) -> tuple[str, ...]:
        """The constraints that these rows come from."""
        return tuple(self.problem.constraint_names[index] for index in np.unique(self.source[rows[1:]]))

    def point(self, x: Vector) -> Point:
        """Move x into its bounds and evaluate the constraints."""
        x = np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)
        self.constraints += 1
        bodies = self.problem.functions.constraints(x)
        values = np.zeros(self.height)
        values[1:] = self.sign * (bodies[self.source] - self.limit)
        return Point(x, bodies, values)

    def with_objective(self, point: Point) -> Point:
        """Evaluate the objective, at a point that the caller has found feasible."""
        self.objectives += 1
        objective = float(self.problem.functions.objective(point.x))
        return Point(point.x, point.bodies, point.values, objective)

    def with_gradients(self, point: Point) -> Point | None:
        """Evaluate the gradients, the objective's only if its value is known. None if any is not finite."""
        functions, gradients = self.problem.functions, np.zeros(len(self.pattern))
        if not np.isnan(point.objective):
            self.gradients += 1
            gradients[: self.size] = functions.gradient(point.x)
        gradients[self.size :] = functions.jacobian(point.x)[self._entry_source] * self._entry_sign
        gradients[self._frozen] = 0.0
        return replace(point, gradients=gradients) if abs(gradients).max() < 1e150 else None

    def linear_part(self, point: Point) -> Point:
        """The point as the linear rows see it: every other row has value and gradient zero."""
        gradients = np.zeros(len(self.pattern))
        gradients[self.size :] = self.problem.functions.jacobian(point.x)[self._entry_source] * self._entry_sign
        gradients[self.nonlinear[self.pattern.rows]] = gradients[self._frozen] = 0.0
        bodies = np.where(self.problem.linear, point.bodies, 0.0)
        return Point(point.x, bodies, np.where(self.nonlinear, 0.0, point.values), gradients=gradients)

    def lagrangian_gradient(self, point: Point, multipliers: Vector) -> Vector:
        """The gradient of the Lagrangian at a feasible point, with the fixed variables' entries."""
        functions = self.problem.functions
        jacobian = functions.jacobian(point.x)[self._entry_source] * self._entry_sign
        return self.combination(np.concatenate((functions.gradient(point.x), jacobian)), multipliers)

    def hessian(self, point: Point, multipliers: Vector) -> Vector:
        """The Hessian of the Lagrangian, with zero wherever it does not exist."""
        self.hessians += 1
        own = self.problem.functions.hessian(point.x, multipliers[0], self.by_constraint(multipliers))
        entries = np.zeros(len(self.layout.hessian))
        entries[self._hessian_slots] = np.where(np.isfinite(own), own, 0.0)
        entries[self._hessian_frozen] = 0.0
        return entries

    def explain(self, point: Point) -> str:
        """Name the expression that has no finite value or slope at a point."""
        functions = self.problem.functions
        broken = ~np.isfinite(point.bodies)
        if not broken.any():
            jacobian = self.problem.jacobian_pattern
            steep = ~np.isfinite(functions.jacobian(point.x)) & ~self.fixed[jacobian.columns]
            broken[jacobian.rows[steep]] = True
        return functions.explain(point.x, int(broken.argmax()) if broken.any() else None)


def _ranges(starts: Indices, counts: Indices) -> Indices:
    """range(start, start + count) for each pair, joined."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
