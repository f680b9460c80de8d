"""The problem in the paper's form, evaluated at points."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from tvmodel.problem import Inexact, Mask, Problem, Vector
from tvmodel.solver.structure import Structure
from tvmodel.solver.tolerances.common import ROW_ALLOWANCE, ROW_MARGIN
from tvmodel.solver.tolerances.steps import LARGEST_GRADIENT
from tvmodel.support.reductions import count, magnitude, sum_by
from tvmodel.units import usual_sizes

EPSILON = float(np.finfo(float).eps)
_UNKNOWN = np.zeros(0)


class Point(NamedTuple):
    """A point and what has been evaluated there.

    Attributes:
        values: Each row's fi(x); entry 0 is zero.
        violations: By how much each row is missed.
        objective: NaN until the point is known to be feasible.
        gradients: The entries of the rows' gradients, once evaluated; row 0 is zero while `objective` is NaN.
    """

    x: Vector
    bodies: Vector
    values: Vector
    violations: Vector
    objective: float = math.nan
    gradients: Vector = _UNKNOWN


class Form:
    """One-sided rows over a `Problem`, and the only caller of its functions.

    Attributes:
        soft: The nonlinear equalities, which need to hold only at the solution.
        thin: Rows that can hold only to rounding: linear equalities, and inequalities found to imply one.
        roomy: The other inequalities, which must hold exactly.
        curved: Those of the roomy rows that are nonlinear.
        margins, allowances: `Local.margin` and `Local.allowance`, in rounding errors.
        floor, sized: The least unit of each variable's step, which `scaling` finds and follows; and
            whether anything has told it yet. Until then it is the user's unit.
        edges: The lower bounds, above the upper ones, on which some function may be undefined.
    """

    def __init__(self, problem: Problem, *, dense_hessian: bool = False) -> None:
        self.problem = problem
        self.structure = rows = Structure.of(problem, dense_hessian)
        self.pattern, self.layout, self.fixed = rows.pattern, rows.layout, rows.fixed
        self.height, self.size = rows.pattern.shape
        self.equality, self.inequality, self.nonlinear = rows.equality, rows.inequality, rows.nonlinear
        self.limit = np.where(rows.sign > 0, problem.row_upper[rows.source], problem.row_lower[rows.source])
        self.width = np.where(self.fixed, 1.0, problem.upper - problem.lower)
        self.floor, self.sized = np.ones(self.size), np.zeros(self.size, dtype=bool)
        self.soft = self.equality & self.nonlinear
        self.has_soft = count(self.soft) > 0
        self.has_bounds = len(self.layout.below) + len(self.layout.above) > 0
        self.inexact = cast(Inexact, problem.functions) if hasattr(problem.functions, "noise") else None
        self.edges: Mask | None = None
        self._two_sided = -1.0 * self.equality
        self.thin = self.equality & ~self.nonlinear
        self.mark_thin(self.thin)
        self.objectives = self.gradients = self.constraints = self.hessians = 0
        self._last_jacobian: tuple[bytes | None, Vector] = (None, _UNKNOWN)
        self._last_hessian: tuple[object, Vector] = (None, _UNKNOWN)

    @cached_property
    def usual(self) -> Vector:
        """Each variable's usual size, which depends on the model alone. Zero where nothing tells it."""
        return usual_sizes(self.problem)

    def mark_thin(self, rows: Mask) -> None:
        """From now on, let these rows be missed by a rounding error."""
        self.thin = self.thin | rows
        self.roomy = self.inequality & ~self.thin
        self.curved = self.roomy & self.nonlinear
        self.margins, self.allowances = ROW_MARGIN * self.roomy, ROW_ALLOWANCE * (self.thin | self.soft)
        self.has_curved, self.has_equalities = count(self.curved) > 0, count(self.allowances) > 0

    def objective_row(self) -> Vector:
        """A number for each row: 1 for the objective and 0 for the rest."""
        row = np.zeros(self.height)
        row[0] = 1.0
        return row

    def product(self, gradients: Vector, step: Vector) -> Vector:
        """Each row's gradient times a step."""
        return sum_by(self.pattern.rows, gradients * step[self.pattern.columns], self.height)

    def combination(self, gradients: Vector, multipliers: Vector) -> Vector:
        """The sum of the rows' gradients, each times its multiplier."""
        return sum_by(self.pattern.columns, gradients * multipliers[self.pattern.rows], self.size)

    def by_constraint(self, multipliers: Vector) -> Vector:
        """The rows' multipliers as one signed number for each of the problem's constraints."""
        rows, size = self.structure, len(self.problem.constraint_names)
        return sum_by(rows.source, rows.sign * multipliers[1:], size).astype(float, copy=False)

    def by_row(self, multipliers: Vector) -> Vector:
        """The inverse of `by_constraint`, with 1 for the objective."""
        rows = np.concatenate(([1.0], self.structure.sign * multipliers[self.structure.source]))
        return np.where(self.inequality, np.maximum(rows, 0.0), rows)

    def violations(self, values: Vector) -> Vector:
        """By how much rows with these values are missed."""
        return np.fmax(values * self._two_sided, np.maximum(values, 0.0)) + 0.0

    def names(self, rows: Mask) -> tuple[str, ...]:
        """The constraints that these rows come from."""
        chosen = np.unique(self.structure.source[rows[1:]])
        return tuple(self.problem.constraint_names[index] for index in chosen)

    def point(self, x: Vector) -> Point:
        """Move x into its bounds and evaluate the constraints."""
        if self.has_bounds:
            x = np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)
        self.constraints += 1
        bodies = self.problem.functions.constraints(x)
        values = np.zeros(self.height)
        if self.height > 1:
            values[1:] = self.structure.sign * (bodies[self.structure.source] - self.limit)
        return Point(x, bodies, values, np.maximum(values, values * self._two_sided))

    def with_objective(self, point: Point) -> Point:
        """Evaluate the objective, at a point that the caller has found feasible."""
        self.objectives += 1
        return Point(*point[:4], float(self.problem.functions.objective(point.x)))

    def _gradients(self, point: Point, *, objective: bool) -> Vector:
        functions, rows, gradients = self.problem.functions, self.structure, np.zeros(len(self.pattern.rows))
        if objective:
            self.gradients += 1
            gradients[: self.size] = functions.gradient(point.x)
        if len(rows.entry_source):
            key = point.x.tobytes()
            if key != self._last_jacobian[0] or self.inexact is not None:  # differences may have improved
                self._last_jacobian = key, functions.jacobian(point.x)[rows.entry_source] * rows.entry_sign
            gradients[self.size :] = self._last_jacobian[1]
        return gradients

    def with_gradients(self, point: Point) -> Point | None:
        """Evaluate the gradients, the objective's only if its value is known. None if any is not finite."""
        gradients = self._gradients(point, objective=not math.isnan(point.objective))
        gradients[self.structure.frozen] = 0.0
        return Point(*point[:5], gradients) if magnitude(gradients) < LARGEST_GRADIENT else None

    def completed(self, valued: Point) -> Point | None:
        """A point that has its objective, with its gradients too. None unless all of them are finite."""
        return self.with_gradients(valued) if math.isfinite(valued.objective) else None

    def linear_part(self, point: Point) -> Point:
        """The point as the linear rows see it: every other row has value and gradient zero."""
        gradients = self._gradients(point, objective=False)
        gradients[self.nonlinear[self.pattern.rows]] = gradients[self.structure.frozen] = 0.0
        bodies = np.where(self.problem.linear, point.bodies, 0.0)
        values = np.where(self.nonlinear, 0.0, point.values)
        return Point(point.x, bodies, values, self.violations(values), gradients=gradients)

    def terms(self, point: Point) -> Vector:
        """The size of each row's terms as far as its value and gradient show them, its limit aside."""
        sizes = self.product(abs(point.gradients), abs(point.x))
        sizes[0] += 0.0 if math.isnan(point.objective) else abs(point.objective)
        sizes[1:] += abs(point.bodies[self.structure.source])
        return sizes + self.fixed_terms if len(self.structure.frozen) else sizes

    def rounding(self, terms: Vector) -> Vector:
        """The error in the value of each row, given its terms: rounding, or any noise that is known."""
        if self.inexact is None:
            return EPSILON * terms
        noise, sources = self.inexact.noise(), np.append(0, self.structure.source + 1)
        return np.maximum(noise.precision[sources] * terms, noise.scatter[sources])

    @cached_property
    def fixed_terms(self) -> Vector:
        """The fixed variables' part in each row's terms at the start. Points keep no slopes for them."""
        start = self.problem.start
        slopes = abs(self._gradients(Point(start, _UNKNOWN, _UNKNOWN, _UNKNOWN), objective=False))
        return self.product(np.where(slopes < np.inf, slopes, 0.0), abs(start) * self.fixed)

    def lagrangian_gradient(self, point: Point, multipliers: Vector) -> Vector:
        """The gradient of the Lagrangian at a feasible point, with the fixed variables' entries."""
        return self.combination(self._gradients(point, objective=True), multipliers)

    def second_derivatives(self, point: Point, multipliers: Vector) -> Vector:
        """The Hessian of the Lagrangian on the problem's own pattern, with zero wherever it does not
        exist."""
        self.hessians += 1
        own = self.problem.functions.hessian(point.x, multipliers[0], self.by_constraint(multipliers))
        return np.where(np.isfinite(own), own, 0.0)

    def hessian(self, point: Point, multipliers: Vector) -> Vector:
        """The same on the pattern of H. The last step, the audit and the saddle search often share one."""
        key = point.x.tobytes(), multipliers[0], multipliers[self.nonlinear].tobytes()
        if key != self._last_hessian[0] or self.inexact is not None:
            entries = np.zeros(len(self.layout.hessian.rows))
            entries[self.structure.hessian_slots] = self.second_derivatives(point, multipliers)
            entries[self.structure.hessian_frozen] = 0.0
            self._last_hessian = key, entries
        return self._last_hessian[1].copy()

    def explain(self, point: Point) -> str:
        """Name the expression that has no finite value or slope at a point, and its place."""
        problem = self.problem
        broken = ~np.isfinite(point.bodies)
        if not broken.any():
            jacobian = problem.jacobian_pattern
            steep = ~np.isfinite(problem.functions.jacobian(point.x)) & ~self.fixed[jacobian.columns]
            broken[jacobian.rows[steep]] = True
        row = int(broken.argmax()) if broken.any() else None
        place = "the objective" if row is None else f"constraint {problem.constraint_names[row]}"
        return f"In {place}, {problem.functions.explain(point.x, row)}"
