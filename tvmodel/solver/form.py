"""The problem as the solver sees it, and the only caller of its functions."""

from __future__ import annotations

import math
from collections import Counter
from typing import cast

import numpy as np

from tvmodel.linalg.active_set import Quadratic
from tvmodel.linalg.kkt import Habit, Kkt, is_semidefinite
from tvmodel.problem import EPSILON, Inexact, Mask, Problem, TermSizes, Vector
from tvmodel.solver.structure import Structure
from tvmodel.support.reductions import (
    INFINITY,
    ONE,
    ZERO,
    count,
    finite_signed,
    greatest,
    joined,
    magnitude,
    sum_by,
    total,
    where,
)

ROUNDING = 64 * EPSILON
"""A sum is zero to rounding if it is below this share of its terms."""

HUGE = 1e150
"""The largest slope or variable that is worked with, since squares must not overflow."""

_UNKNOWN, _EPSILON, _ROUNDING, _CANCELLED = np.zeros(0), *map(np.array, (EPSILON, ROUNDING, 1e3 * EPSILON))


class Point:
    """A point and what has been evaluated there.

    Attributes:
        values: Each row's value.
        objective: NaN until the point is known to keep the feasibility promise.
        gradient, jacobian: The objective's slopes and the rows', once the point is linearised.
        size, gaps, slopes: The absolute values of x, of the rows and of the Jacobian.
        terms: The size of each row's terms, as far as its value, limit and slopes show them.
        scale: The unit of each variable's step. It is a guess, and decides no claim.
        reach: The same, with zero for a variable that cannot move.
        norms: How much each row changes if the variables move by their `reach`.
        steep: The variables in which some slope is not finite.
    """

    gradient = jacobian = size = gaps = slopes = terms = scale = reach = norms = _UNKNOWN
    steep = np.zeros(0, dtype=np.intp)
    objective = math.nan

    def __init__(self, x: Vector, bodies: Vector, values: Vector) -> None:
        self.x, self.bodies, self.values = x, bodies, values


class Form:
    """Minimise f(x) subject to c(x) <= 0, or = 0 on some rows, and lower <= x <= upper.

    Presolve may tighten the bounds, drop rows, and find that inequalities are equalities.

    Attributes:
        exact: The equalities that the promise covers, to rounding: linear ones, and implied ones.
        nonlinear_equality: The other equalities, which need to hold only at the solution.
        held, loose: See `Quadratic`.
        no_variables, no_rows: Zeros, which are never written to.
        sizes: The least unit of each variable's step.
        inset: How far `aim_inside` has moved each row's limit.
        is_large: Whether a factorisation costs enough to be counted.
        is_qp: The rows are linear and the objective's Hessian is constant.
        calls: How often each function has been evaluated.
    """

    def __init__(self, problem: Problem, calls: Counter[str], *, dense_hessian: bool = False) -> None:
        self.problem, self.functions, self.calls = problem, problem.functions, calls
        self.structure = structure = Structure.of(problem, dense_hessian)
        self.rows, self.columns = structure.jacobian.rows, structure.jacobian.columns
        self.m, self.n = structure.jacobian.shape
        self.is_large = self.n > 100
        self.no_variables, self.no_rows = structure.kkt.no_variables, structure.kkt.no_rows
        self.nonlinear, self.has_nonlinear = structure.nonlinear, count(structure.nonlinear) > 0
        self.limit = joined((problem.row_upper, problem.row_lower))[structure.limit_source]
        self.inexact = cast(Inexact, self.functions) if hasattr(self.functions, "noise") else None
        self.term_sizes = (
            cast(TermSizes, self.functions) if hasattr(self.functions, "gradient_sizes") else None
        )
        self.is_qp = not (self.has_nonlinear or problem.piecewise) and getattr(
            self.functions, "quadratic", False
        )
        self.sizes, self._habit = self.no_variables + ONE, Habit()
        self.inset, self._limit_sizes = self.no_rows, abs(self.limit)
        self._last_hessian: tuple[object, Vector] = (None, _UNKNOWN)
        self.restrict(problem.lower, problem.upper, structure.equality, np.zeros(self.m, dtype=bool))

    def restrict(self, lower: Vector, upper: Vector, equality: Mask, dropped: Mask) -> None:
        """From now on, work with these bounds and these kinds of row."""
        self.lower, self.upper, self.dropped, self.fixed = lower, upper, dropped, lower == upper
        self.free, self.has_fixed = ~self.fixed, count(self.fixed) > 0
        self.has_bounds = count(np.isfinite(lower)) + count(np.isfinite(upper)) > 0
        self.width = where(self.fixed, ONE, upper - lower)
        self.equality, self.inequality = equality > dropped, ~(equality | dropped)
        self.nonlinear_equality = self.equality & self.structure.equality & self.nonlinear
        self.exact = self.equality > self.nonlinear_equality
        self.nonlinear_inequality = self.inequality & self.nonlinear
        self.has_exact, self.has_inequality = count(self.exact) > 0, count(self.inequality) > 0
        self.has_nonlinear_equality = count(self.nonlinear_equality) > 0
        self.has_nonlinear_inequality = count(self.nonlinear_inequality) > 0
        self.held, self.loose = joined((self.fixed, self.equality)), joined((self.free, self.inequality))
        self._ceiling = where(self.inequality, ZERO, where(self.inset, self.inset, INFINITY))

    def aim_inside(self, rows: Mask, point: Point) -> None:
        """Move the limits of inequalities held as equalities, so that rounding cannot carry a point out."""
        self.inset = where(rows, ROUNDING / 2 * (point.terms + np.minimum(point.norms, 1.0) / 8), 0.0)
        self.limit = self.limit - self.structure.sign * self.inset
        self.restrict(self.lower, self.upper, self.equality, self.dropped)

    def point(self, x: Vector) -> Point:
        """Move x into its bounds and evaluate the constraints."""
        x = np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x.copy()
        self.calls["constraints"] += 1
        bodies = self.functions.constraints(x)
        return Point(x, bodies, self.row_values(bodies))

    def moved(self, point: Point, x: Vector) -> Point:
        """Another point, as the linear rows of a linearised one see it."""
        other = self.point(x)
        other.jacobian = point.jacobian
        self.measure(other)
        return other

    def reached(self, point: Point, step: Vector) -> Vector:
        """The end of a whole step: exactly on the bounds that it reaches, and 0 where it cancels a value."""
        x = point.x + step
        np.putmask(x, abs(x) <= _CANCELLED * abs(step), ZERO)
        if self.has_bounds:
            x = where(step >= self.upper - point.x, self.upper, x)
            x = where(step <= self.lower - point.x, self.lower, x)
        return x

    def row_values(self, bodies: Vector) -> Vector:
        """The rows' values, from the constraints' bodies."""
        structure = self.structure
        return (
            bodies - self.limit
            if structure.plain
            else structure.sign * (bodies[structure.source] - self.limit)
        )

    def evaluate(self, point: Point) -> bool:
        """Evaluate the objective, at a point that keeps the promise. Is it finite?"""
        self.calls["objectives"] += 1
        point.objective = float(self.functions.objective(point.x))
        return math.isfinite(point.objective)

    def linearise(self, point: Point) -> bool:
        """Evaluate the slopes, the objective's only if its value is known. Are they all finite?

        Slopes that are not become zero. Those in fixed variables do no harm.
        """
        if point.jacobian is _UNKNOWN or self.inexact is not None:  # differences may have improved
            point.jacobian = self.structure.entries(self.functions.jacobian(point.x))
            if not total(point.jacobian) < HUGE and count(broken := ~(abs(point.jacobian) < HUGE)):
                point.jacobian[broken], point.steep = 0.0, self.columns[broken & ~self.dropped[self.rows]]
        if not math.isnan(point.objective):
            self.calls["gradients"] += 1
            point.gradient = self.functions.gradient(point.x)
            if not total(point.gradient) < HUGE and count(broken := ~(abs(point.gradient) < HUGE)):
                point.gradient[broken], point.steep = 0.0, np.append(point.steep, broken.nonzero())
        self.measure(point)
        return self.defined(point)

    def defined(self, point: Point) -> bool:
        """Whether a linearised point has finite rows, and finite slopes in the variables that can move."""
        return total(point.values) < math.inf and not (len(point.steep) and count(self.free[point.steep]))

    def measure(self, point: Point) -> None:
        """Work out a linearised point's sizes, `terms`, `scale` and `norms`."""
        point.slopes, point.size, point.gaps = abs(point.jacobian), abs(point.x), abs(point.values)
        point.terms = self.product(point.slopes, point.size) + point.gaps + self._limit_sizes
        scale = np.maximum(point.size, self.sizes)
        point.scale = scale = np.minimum(scale, self.width) if self.has_bounds else scale
        point.reach = scale * self.free if self.has_fixed else scale
        point.norms = self.product(point.slopes, point.reach)

    def hessian(self, point: Point, y: Vector, objective_weight: float = 1.0) -> Vector:
        """The Lagrangian's Hessian as a KKT system takes it, with zero wherever it does not exist."""
        key = self.is_qp or point, objective_weight, self.has_nonlinear and y[self.nonlinear].tobytes()
        if key != self._last_hessian[0] or self.inexact is not None:
            entries = self.no_hessian()
            if self.problem.hessian_pattern is not None:
                self.calls["hessians"] += 1
                own = self.functions.hessian(point.x, objective_weight, self.by_constraint(y))
                entries[self.structure.hessian_slots] = finite_signed(own)
            self._last_hessian = key, entries
            if self.is_qp and objective_weight:
                self.note_convexity(entries)
        return self._last_hessian[1]

    @property
    def is_differenced(self) -> bool:
        """Whether some slopes come from values alone."""
        return self.inexact is not None and self.inexact.differenced

    @property
    def is_convex_qp(self) -> bool:
        """Known once the Hessian has been seen."""
        return self._habit.convex

    def note_convexity(self, hessian: Vector) -> None:
        """Find out whether a quadratic program's Hessian is semidefinite. The model keeps the answer."""
        key, known = hessian.tobytes(), self.problem.memo.get(Habit)
        if known is None or known[0] != key:
            known = self.problem.memo[Habit] = key, is_semidefinite(self.structure.kkt, hessian)
        self._habit.convex = known[1]

    def no_hessian(self) -> Vector:
        """A Hessian of zeros."""
        return np.zeros(self.n + len(self.structure.kkt.hessian.rows))

    def matrix(self, point: Point, hessian: Vector | None = None) -> Kkt:
        """The KKT matrix at a point. Its Hessian is zero unless given."""
        if hessian is None:
            sparsity = self.structure.kkt_of_rows
            return Kkt(sparsity, np.zeros(self.n + len(sparsity.hessian)), point.jacobian, self._habit)
        return Kkt(self.structure.kkt, hessian, point.jacobian, self._habit)

    def quadratic(
        self, point: Point, gradient: Vector, values: Vector, rounding: Vector, weights: Vector | None = None
    ) -> Quadratic:
        """The program for a step from a point, with the rows linearised."""
        lower, upper = self.lower - point.x, self.upper - point.x
        return Quadratic(
            gradient, values, lower, upper, self.held, self.loose, rounding, 1e-12 * point.norms, weights
        )

    def product(self, jacobian: Vector, step: Vector | Mask) -> Vector:
        """J d."""
        return sum_by(self.rows, jacobian * step[self.columns], self.m) if len(jacobian) else np.zeros(self.m)

    def combination(self, jacobian: Vector, y: Vector) -> Vector:
        """J' y."""
        return sum_by(self.columns, jacobian * y[self.rows], self.n) if len(jacobian) else np.zeros(self.n)

    def distance(self, point: Point, slopes: Vector) -> Vector:
        """How far each variable can move down these slopes before it meets a bound."""
        return abs(where(slopes > ZERO, self.lower, self.upper) - point.x)

    def by_constraint(self, y: Vector) -> Vector:
        """The rows' multipliers as one signed number for each of the problem's constraints."""
        structure = self.structure
        return (
            y
            if structure.plain
            else sum_by(structure.source, structure.sign * y, len(self.problem.linear)) + ZERO
        )

    def by_row(self, multipliers: Vector) -> Vector:
        """The inverse of `by_constraint`."""
        return self.signed(self.structure.sign * multipliers[self.structure.source])

    def signed(self, y: Vector) -> Vector:
        """The multipliers, without those of dropped rows, or of the wrong sign."""
        return where(self.equality | (self.inequality & (y > ZERO)), y, ZERO)

    def violations(self, values: Vector) -> Vector:
        """By how much rows with these values are missed."""
        return where(self.equality, abs(values), np.maximum(values, ZERO) * self.inequality)

    def broken(self, trial: Point, near: Point) -> Mask:
        """The rows that forbid evaluating the objective at a trial point. `near` must be linearised."""
        broken = ~(trial.values <= self._ceiling)
        if self.has_exact:
            size, gaps = abs(trial.x), abs(trial.values)
            terms = trial.terms if trial is near else self.product(near.slopes, size) + self._limit_sizes
            if count(self.exact > (gaps < _ROUNDING * terms)):  # perhaps only because its terms vanish
                size = np.maximum(size, np.minimum(near.scale, min(greatest(size), 1.0)))
                broken |= self.exact > (
                    gaps <= _ROUNDING * (self.product(near.slopes, size) + self._limit_sizes)
                )
        return broken

    def admits(self, point: Point) -> bool:
        """Whether the objective may be evaluated at a linearised point."""
        return self.defined(point) and not count(self.broken(point, point))

    def blind(self, point: Point) -> Mask:
        """The tight rows that have no slope, such as x**2 <= 0. A linearisation shows nothing of them."""
        return (self.nonlinear > self.dropped) & (point.norms + point.gaps == ZERO)

    def noise(self, point: Point) -> Vector:
        """The error in the value of each row: rounding, or any noise that is known."""
        if self.inexact is None:
            return _EPSILON * point.terms
        noise, sources = self.inexact.noise(), self.structure.source + 1
        return np.maximum(noise.precision[sources] * point.terms, noise.scatter[sources])

    def objective_noise(self, point: Point, *, thorough: bool = False) -> float:
        """The error in the objective's value. Only a `thorough` look finds terms that cancel inside it."""
        terms = abs(point.objective) + total(point.gradient * point.x)
        if self.inexact is not None:
            noise = self.inexact.noise()
            return max(noise.precision[0] * terms, noise.scatter[0])
        return EPSILON * terms + (self.inner_rounding(point.x) if thorough else 0.0)

    def inner_rounding(self, x: Vector) -> float:
        """The rounding of terms that cancel inside the objective, at a point that keeps the promise."""
        written = 0.0 if self.term_sizes is None else self.term_sizes.objective_size(x)
        return EPSILON * written if written < math.inf else 0.0

    def names(self, rows: Mask, bounds: Vector | None = None) -> tuple[str, ...]:
        """The constraints that these rows come from, and the bounds that have these multipliers."""
        problem = self.problem
        names = [problem.constraint_names[index] for index in np.unique(self.structure.source[rows])]
        for j in () if bounds is None else np.flatnonzero(bounds):
            assert bounds is not None
            relation, limit = ("<=", problem.upper[j]) if bounds[j] > 0 else (">=", problem.lower[j])
            names.append(f"{problem.variable_names[j]} {relation} {limit:g}")
        return tuple(names)

    def explain(self, point: Point) -> str:
        """Name the expression that has no finite value or slope at a point, and its place."""
        problem, broken = self.problem, ~np.isfinite(point.bodies)
        if not broken.any() and len(jacobian := problem.jacobian_pattern):
            steep = ~np.isfinite(self.functions.jacobian(point.x)) & self.free[jacobian.columns]
            broken[jacobian.rows[steep]] = True
        finite = not broken.any() and math.isfinite(point.objective)
        if finite and np.isfinite(self.functions.gradient(point.x)).all():
            return "A slope is too large for floating point to work with"
        row = int(broken.argmax()) if broken.any() else None
        place = "the objective" if row is None else f"constraint {problem.constraint_names[row]}"
        return f"In {place}, {self.functions.explain(point.x, row)}"


def stride(point: Point, step: Vector) -> float:
    """A step's largest entry, in the units of a point's scale."""
    return magnitude(step / point.scale)
