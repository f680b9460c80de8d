"""Running the paper's methods on a model: phase 1 before them, and the history and the audit around them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from tvmodel import paper
from tvmodel.errors import OptionError
from tvmodel.paper import matrices
from tvmodel.paper.algorithms import Curvature
from tvmodel.problem import TINY, Mask, Vector
from tvmodel.solver.bfgs import LARGEST_BFGS
from tvmodel.solver.driver import Driver
from tvmodel.solver.ending import Ending
from tvmodel.solver.form import Form, Point
from tvmodel.solver.guess import outline_of
from tvmodel.solver.methods import LineSearch, PerConstraint, TopkisVeinott, UnitStep
from tvmodel.solver.record import Record
from tvmodel.solver.restoration import margins
from tvmodel.subproblem import Instance, Route, Subproblem, Tilted
from tvmodel.support.reductions import count, where

Published = LineSearch | UnitStep | TopkisVeinott
_RAISES = 2  # how often the prices of equalities may double at one iterate


def run_published(
    driver: Driver, record: Record, method: Published, route: Route, tolerance: float
) -> Ending:
    """Take the method's iterates until one passes the audit, or it has no more."""
    form, judge = driver.form, driver.judge
    outcome: Ending | Point | None = driver.entered(driver.begin(warm=False, bounds=False))
    while isinstance(point := outcome, Point):
        problem, y, outcome = _FormAsPaper(form, point, route, record), np.zeros(form.m), None
        record.add(form, point, 1.0)
        for visit in _iterates(method, problem, point.x):
            point, y = problem.point(visit.x), problem.multipliers(visit.solution)
            record.calls["refused steps"] += visit.refused
            record.add(form, point, visit.t)
            gain, size = abs(visit.solution.v), abs(point.objective) + abs(point.gradient).dot(point.scale)
            record.annotate(point, y, math.sqrt(gain / (size + TINY)))
            if (outcome := judge.watch(point)) is not None:
                break
            if gain <= tolerance * size and (verdict := judge.verdict(point, y)).solved:
                outcome = judge.finish(point, verdict, size)
                break
            record.check_limits()
        outcome = outcome or judge.when_stuck(point, y, 0.0) or driver.entry.without_room(point)
        outcome = outcome or judge.last_resort(point, y, problem.undefined)
    assert isinstance(outcome, Ending)
    return outcome


def _iterates(method: Published, problem: _FormAsPaper, x: Vector) -> Iterator[paper.Visit]:
    form = problem.form
    weighted = np.append(True, ~form.exact)  # an equality leaves no room to tilt into
    if isinstance(method, TopkisVeinott):
        return paper.topkis_veinott(problem, x, 1.0 * weighted, method.alpha, method.rho, method.rescale)
    c = _by_row(form, method.objective_weight, method.weights, 1.0, "weights")
    curvature: Curvature
    if method.hessian == "identity":
        curvature = matrices.identity
    elif method.hessian == "exact" and form.problem.hessian_pattern is not None:
        curvature = matrices.exact(problem.hessian, method.hessian_bounds)
    else:
        curvature = matrices.bfgs(
            problem.lagrangian_gradient, method.hessian_bounds, diagonal=not problem.dense
        )
    if isinstance(method, LineSearch):
        return paper.algorithm_1(problem, x, curvature, c * weighted, method.alpha, method.rho)
    if method.lipschitz is not None:  # Theorem 5.1: c0 > 2 L0 / (C2 (1 - alpha)) and ci > 2 Li / C2
        constants = _by_row(form, method.lipschitz.objective, method.lipschitz.constraints, 0.0, "lipschitz")
        constants[0] /= 1 - method.alpha
        least = 1.0 if method.hessian == "identity" else method.hessian_bounds[0]
        c = where(constants > 0, 2.02 * constants / least, c)
    return paper.algorithm_2(problem, x, curvature, c * weighted, method.alpha)


def _by_row(form: Form, first: float, numbers: PerConstraint, default: float, what: str) -> Vector:
    """One number for the objective and one for each row. A family's name stands for all of its members."""
    if not isinstance(numbers, Mapping):
        return np.append(first, np.full(form.m, float(numbers)))
    names = form.problem.constraint_names
    families = [name.partition("[")[0] for name in names]
    if unknown := set(numbers) - {*names, *families}:
        raise OptionError(f"{what} names {min(map(repr, unknown))}, which is not a constraint of the model")
    given = [
        numbers.get(name, numbers.get(family, default)) for name, family in zip(names, families, strict=True)
    ]
    return np.append(first, np.array(given, dtype=float)[form.structure.source])


class _FormAsPaper:
    """A form as a `PaperProblem`.

    The paper has no nonlinear equalities. Each becomes an inequality that keeps to the side where the start
    is, and f0 pays a price for its slack, as in Mayne and Polak (1976).

    Attributes:
        undefined: The latest trial point, if some function had no finite value or slope there.
    """

    def __init__(self, form: Form, start: Point, route: Route, record: Record) -> None:
        self.form, self._route, self._record, self._near = form, route, record, start
        self.dense = form.n <= LARGEST_BFGS
        self._signs = where(form.nonlinear_equality & (start.values > 0), -1.0, 1.0)
        pull = abs(start.gradient).dot(start.scale) or 1.0
        self._prices = form.nonlinear_equality * pull / (start.norms + abs(start.values) + (start.norms == 0))
        self._subproblem: Subproblem | None = None
        self._at = lru_cache(4)(
            lambda key: start if key == start.x.tobytes() else form.point(np.frombuffer(key))
        )
        self._iterates: list[Point] = [start]
        self.undefined: Point | None = None

    def point(self, x: Vector) -> Point:
        """What has been evaluated at x."""
        known = (point for point in self._iterates if np.array_equal(point.x, x))
        return next(known, None) or self._at(np.clip(x, self.form.lower, self.form.upper).tobytes())

    def f0(self, x: Vector) -> float:
        form, point = self.form, self.point(x)
        if not (len(point.gradient) or (form.evaluate(point) and form.linearise(point))) or not form.defined(
            point
        ):
            self.undefined = point
            return math.nan
        return point.objective - self._prices.dot(self._signs * point.values)

    def gradient(self, x: Vector) -> Vector:
        return self.lagrangian_gradient(x, np.append(1.0, np.zeros(self.form.m)))

    def violated(self, x: Vector) -> Mask:
        self._record.check_time()
        form, point = self.form, self.point(x)
        self.undefined = None if np.isfinite(point.values).all() else point
        return form.broken(point, self._near) | (form.nonlinear_equality & ~(self._signs * point.values <= 0))

    def subproblem(self, x: Vector, H: Vector, c: Vector, box: float = np.inf) -> Tilted | None:
        form, point = self.form, self.point(x)
        if point is not self._near:
            self._iterates, self._near = [point, self._near], point
        lower, upper = np.maximum(form.lower - point.x, -box), np.minimum(form.upper - point.x, box)
        if self._subproblem is None:
            outline = outline_of(form, form.exact, np.isfinite(lower), np.isfinite(upper))
            self._subproblem = Subproblem(outline, self._route, self._record.seconds_left)
        hessian = form.no_hessian()
        hessian[: form.n] = H if H.ndim == 1 else H.diagonal()
        if H.ndim == 2:
            hessian[form.n :] = H.take(form.structure.kkt.hessian.cells)
        noise, values = form.noise(point), self._signs * point.values
        values = where(
            form.exact, values * (abs(values) > 16 * noise), np.minimum(values + margins(form, point), 0.0)
        )
        jacobian = point.jacobian * (self._signs * ~form.dropped)[form.rows]
        weights = c * np.append(True, ~form.dropped)
        for raises in range(_RAISES, -1, -1):
            form.calls["subproblems"] += 1
            instance = Instance(hessian, self.gradient(x), jacobian, weights, values, lower, upper)
            solution = self._subproblem.solve(instance, 4 * noise)
            if solution is None or not raises or not count(cheap := self._too_cheap(point, solution)):
                break
            self._prices *= 1 + cheap
        return solution

    def lagrangian_gradient(self, x: Vector, u: Vector) -> Vector:
        """The gradient of u[0] f0 + sum(u[i] fi)."""
        point = self.point(x)
        return u[0] * point.gradient + self.form.combination(point.jacobian, self._weights(u))

    def hessian(self, x: Vector, u: Vector | None) -> Vector:
        """Its Hessian, or in a large problem that one's diagonal."""
        form, u = self.form, np.append(1.0, np.zeros(self.form.m)) if u is None else u
        entries = form.hessian(self.point(x), self._weights(u), u[0])
        if not self.dense:
            return entries[: form.n]
        upper = form.structure.kkt.hessian.array(entries[form.n :])
        return upper + upper.T + np.diag(entries[: form.n])

    def multipliers(self, solution: Tilted) -> Vector:
        """The form's multipliers, with 1 for the objective."""
        return self._weights(solution.u) / max(solution.u[0], TINY)

    def _too_cheap(self, point: Point, solution: Tilted) -> Mask:
        """The equalities that a step would leave slack, and come little nearer to."""
        closing = self._signs * self.form.product(point.jacobian, solution.d)
        return self.form.nonlinear_equality & (solution.u[1:] == 0) & (closing < 0.1 * abs(point.values))

    def _weights(self, u: Vector) -> Vector:
        return self._signs * (u[1:] - u[0] * self._prices)
