"""Complementarity. A *branch* chooses, for each pair, the side that is to be zero.

On a branch the model is an ordinary one. The barrier picks a good branch: it charges the products a price and
does not impose them, since a zero product would leave it no room (Leyffer, López-Calva and Nocedal, 2006). A
solution of that branch solves the model if no other branch through it descends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from tvmodel.problem import TINY, Functions, Mask, Problem, Vector
from tvmodel.result import PointKind, Status
from tvmodel.solver.barrier import Barrier
from tvmodel.solver.driver import Driver
from tvmodel.solver.ending import Ending, Prices, converged
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.solver.pairs import Pairs
from tvmodel.solver.record import Record
from tvmodel.solver.settings import Settings
from tvmodel.support.reductions import count, greatest, joined, sum_by, where


@dataclass(frozen=True)
class BranchSettings:
    """Distances are in units of the variables' scale.

    Attributes:
        attempts: The barrier's first gap and the products' first price, both beside the objective's
            variation.
        rise, dearest: The factor by which a price rises, and the most by which it may have risen.
        zero: A side that is no further than this from its limit may be zero.
        least: The least scale, beside the move that would change the objective by its own size.
        slope: A branch descends if the objective falls along it by this share of its steepest slope.
        switches, nodes: The most branches that are followed, and the most that the integer program looks at.
    """

    attempts: tuple[tuple[float, float], ...] = ((0.1, 1.0), (1.0, 10.0), (0.01, 100.0), (30.0, 0.1))
    rise: float = 10.0
    dearest: float = 1e12
    zero: float = 1e-7
    least: float = 1e-4
    slope: float = 1e-7
    switches: int = 50
    nodes: int = 10_000


_SETTINGS = BranchSettings()
_LOST = Ending(Status.STALLED, "No step that keeps the products at zero makes progress")


class Sides:
    """The two sides of each pair, as limits of a form. Arrays over them have a row for either side.

    Attributes:
        places: Where each lies in a vector of the KKT system.
        signs: 1 for a row or an upper bound, and -1 for a lower bound.
        products: The row that holds each pair's product.
    """

    def __init__(self, form: Form, pairs: Pairs) -> None:
        structure, height, n = form.structure, len(form.problem.linear), form.n
        places = joined((np.zeros(2 * height, dtype=np.intp), np.tile(np.arange(n), 2)))
        places[structure.source + height * (structure.sign > 0)] = n + np.arange(form.m)
        limits = np.array([pairs.first, pairs.second])
        self._form, self.places, self.factors = form, places[limits], pairs.factors
        self.signs = where((limits >= 2 * height) & (limits < 2 * height + n), -1.0, 1.0)
        self.products = places[height + pairs.products] - n

    def slacks(self, point: Point) -> Vector:
        problem = self._form.problem
        below, above = (
            np.append(bound - point.x, -point.values)[self.places] for bound in (problem.lower, problem.upper)
        )
        return where(self.signs > 0, above, -below)

    def scale(self, point: Point) -> Vector:
        """An ordinary step in each variable. Too small a guess would hide a side that is zero to rounding."""
        scale = np.maximum(abs(point.x), self._form.sizes)
        if not len(point.gradient):
            return scale
        natural = np.fmin(abs(point.objective / point.gradient), max(greatest(abs(point.x)), 1.0))
        return np.maximum(scale, _SETTINGS.least * natural)

    def units(self, point: Point) -> Vector:
        """How much each side changes over such a step."""
        norms = self._form.product(abs(point.jacobian), scale := self.scale(point))
        return np.append(scale, norms + (norms == 0))[self.places]

    def room(self, point: Point) -> Vector:
        return self.slacks(point) / self.units(point)

    def nearest(self, point: Point) -> Mask:
        """The branch on which the tighter side of each pair is zero."""
        first = np.less_equal(*self.room(point))
        return np.array([first, ~first])

    def are_products(self, point: Point) -> bool:
        """Whether the rows dropped as products are no more than that here. Probes can be deceived."""
        doubt = np.append(ROUNDING * abs(point.x), ROUNDING * point.terms + self._form.inset)[self.places]
        sizes = abs(self.factors) * (abs(self.slacks(point)) + doubt).prod(axis=0)
        most = 2 * sum_by(self.products, sizes, self._form.m) + ROUNDING * point.terms
        return bool((abs(point.values) <= most)[self.products].all())

    def impose(self, form: Form, branch: Mask | None) -> None:
        """Drop the products from a new form, and make the branch's sides equalities."""
        lower, upper, held, dropped = (
            form.lower.copy(),
            form.upper.copy(),
            form.held.copy(),
            form.dropped.copy(),
        )
        dropped[self.products] = True
        if branch is not None:
            places, signs = self.places[branch], self.signs[branch]
            held[places] = True
            below, above = places[(places < form.n) & (signs < 0)], places[(places < form.n) & (signs > 0)]
            upper[below], lower[above] = form.lower[below], form.upper[above]
        form.restrict(lower, np.maximum(lower, upper), held[form.n :], dropped)


class _Pricing:
    """Raises the price of each product until it falls with mu."""

    def __init__(self, sides: Sides, rule: Barrier, price: float) -> None:
        self._sides, self._rule, form = sides, rule, rule.form
        sizes = sum_by(sides.products, sides.factors * sides.units(rule.point).prod(axis=0), form.m)
        self._pairs = sum_by(sides.products, minlength=form.m)
        rule.prices = where(sizes != 0, price * rule.unit * self._pairs / form.n / sizes, 0.0)
        self._dearest = _SETTINGS.dearest * abs(rule.prices)
        self._ceilings = 100 * np.maximum(abs(sizes), abs(rule.point.values))

    def __call__(self, centred: bool) -> bool:
        """Whether the prices were high enough. Off the central path, they are unless a product runs off."""
        rule, point = self._rule, self._rule.point
        rows = abs(point.values) > self._ceilings
        self._ceilings = np.maximum(self._ceilings, 2 * abs(point.values) * rows)
        if centred:
            overlaps = np.zeros(len(rows))
            np.maximum.at(overlaps, self._sides.products, self._sides.room(point).min(axis=0))
            rows |= (rule.prices * point.values > 10 * rule.mu * self._pairs) & (
                overlaps > 10 * _SETTINGS.zero
            )
        rows &= abs(rule.prices) < self._dearest
        rule.prices = rule.prices * where(rows, _SETTINGS.rise, 1.0)
        return not count(rows)


class Branches:
    """Solves a problem whose products are equalities. If `promised`, one was written as an inequality."""

    def __init__(
        self, problem: Problem, pairs: Pairs, record: Record, settings: Settings, promised: bool
    ) -> None:
        self._problem, self._pairs, self._record, self._settings = problem, pairs, record, settings
        self._promised = promised

    def run(self, warm: Prices | None) -> Ending:
        problem, record, ending = self._problem, self._record, _LOST
        driver, sides = self._driver(problem, record, None)
        start = driver.begin(warm=False)
        if (
            self._promised
        ):  # the objective may not be evaluated off the branches, so it has no say in the first
            problem = replace(problem, functions=_WithoutObjective(problem.functions))
        if self._promised or warm is not None:
            ending = self._follow(sides.nearest(start), start.x, warm)
            if ending.final and ending.status is not Status.INFEASIBLE:
                return ending
        for caution, price in _SETTINGS.attempts:
            if self._promised:
                record = Record(
                    problem, Settings(self._settings.tolerance, time_limit=self._record.seconds_left())
                )
            driver, sides = self._driver(problem, record, None)
            end = driver.priced(caution, lambda rule: _Pricing(sides, rule, price))  # noqa: B023
            if isinstance(end, Ending):
                if end.status is Status.INFEASIBLE and end.final:
                    return end
                ending = end if ending is _LOST and end.status is not Status.STALLED else ending
            point, guess = (record.iterate, None) if isinstance(end, Ending) else end
            found = self._follow(sides.nearest(point), point.x, None if self._promised else guess)
            if found.final and found.status is not Status.INFEASIBLE:
                return found
        return _LOST if ending.status is Status.INFEASIBLE else ending

    def _driver(self, problem: Problem, record: Record, branch: Mask | None) -> tuple[Driver, Sides]:
        driver = Driver(problem, record, self._settings)
        sides = Sides(driver.form, self._pairs)
        sides.impose(driver.form, branch)
        return driver, sides

    def _follow(self, branch: Mask, x: Vector, warm: Prices | None) -> Ending:
        """Solve a branch, and then any that descends from its solution."""
        for _ in range(_SETTINGS.switches):
            driver, sides = self._driver(self._problem, self._record, branch)
            if not self._promised:
                form = driver.form
                form.linearise(point := form.point(x))
                exact = ~form.nonlinear & (form.limit == 0) & (np.bincount(form.rows, minlength=form.m) == 1)
                form.aim_inside(form.equality & ~form.structure.equality & ~exact, point)
            ending = driver.run(warm, x, brief=True)
            if ending.verdict is None or ending.prices is None:
                return ending
            if ending.verdict.kind is not PointKind.KKT:
                break
            point, warm = self._record.iterate, ending.prices
            if not sides.are_products(point):
                break
            if (
                prices := _strongly_stationary(driver.form, sides, point, warm, self._settings.tolerance)
            ) is not None:
                return ending._replace(prices=prices)
            downhill = _descending(driver.form, sides, point, self._record.seconds_left())
            if downhill is False:
                return converged(
                    ending.verdict._replace(kind=PointKind.FRITZ_JOHN), warm, self._settings.tolerance
                )
            if not isinstance(downhill, np.ndarray) or np.array_equal(downhill, branch):
                break
            branch, x = downhill, point.x
        return _LOST


def _strongly_stationary(
    form: Form, sides: Sides, point: Point, prices: Prices, tolerance: float
) -> Prices | None:
    """A branch's multipliers as those of the model with p q <= 0, if there are such.

    A zero side may pull the wrong way only where its partner is plainly not zero. The product bears that
    pull.
    """
    y = form.structure.sign * prices.constraints[form.structure.source]
    own, room = sides.signs * np.append(prices.bounds, y)[sides.places], sides.room(point)
    pulls = where(room <= _SETTINGS.zero, np.maximum(-np.nan_to_num(own), 0.0), 0.0)
    able = room[::-1] > _SETTINGS.zero
    if count(pulls * ~able * sides.units(point) > tolerance * greatest(abs(point.gradient) * point.scale)):
        return None
    leverage, products = (
        abs(sides.factors) * sides.slacks(point)[::-1] * (room <= _SETTINGS.zero),
        np.zeros(form.m),
    )
    np.maximum.at(
        products, sides.products, np.max(pulls / (leverage + TINY), axis=0, where=able, initial=0.0)
    )
    added = sum_by(
        sides.places.ravel(),
        (sides.signs * products[sides.products] * leverage * able).ravel(),
        form.n + form.m,
    )
    added[form.n + sides.products] = products[sides.products] * np.sign(sides.factors)
    return Prices(
        1.0, prices.constraints + form.by_constraint(added[form.n :]), prices.bounds + added[: form.n]
    )


def _descending(branch: Form, sides: Sides, point: Point, seconds: float) -> Mask | bool | None:
    """A branch through the point along which the objective falls to first order; False if there is none.

    An integer program over the tight limits' cone makes a choice for each pair with two zero sides. None if
    that was too hard.
    """
    form = Form(branch.problem, branch.calls)
    n, scale, zero = form.n, sides.scale(point), sides.room(point) <= _SETTINGS.zero
    norms = form.product(abs(point.jacobian), scale)
    rows = form.structure.jacobian.matrix(
        point.jacobian * scale[form.columns] / (norms + (norms == 0))[form.rows]
    )
    tight = form.equality | (point.values >= -_SETTINGS.zero * norms)
    tight[sides.products] = False
    normals = scipy.sparse.vstack((scipy.sparse.eye_array(n), rows), format="csr")
    growth = [scipy.sparse.diags_array(-sides.signs[k]) @ normals[sides.places[k]] for k in range(2)]
    # A pair's integer is 1 if its first side stays zero: growth <= 1 - integer. If it is 0, growth <= 0 of
    # the second.
    choices = scipy.sparse.eye_array(len(sides.products))
    matrix = scipy.sparse.block_array(
        [[rows[np.flatnonzero(tight)], None], [growth[0], choices], [growth[1], -choices]]
    )
    upper = joined((np.zeros(count(tight)), np.ones(choices.shape[0]), np.zeros(choices.shape[0])))
    lower = np.append(where(form.equality[tight], 0.0, -np.inf), np.full(2 * choices.shape[0], -np.inf))
    free = [1.0 * (room > _SETTINGS.zero * scale) for room in (point.x - form.lower, form.upper - point.x)]
    costs = point.gradient * scale * form.free
    from scipy.optimize import Bounds, LinearConstraint, milp

    answer = milp(
        np.append(costs / (greatest(abs(costs)) or 1.0), np.zeros(choices.shape[0])),
        constraints=LinearConstraint(matrix, lower, upper),
        integrality=np.arange(matrix.shape[1]) >= n,
        bounds=Bounds(np.append(-free[0], ~zero[1]), np.append(free[1], zero[0] | ~zero[1])),
        options={"node_limit": _SETTINGS.nodes, "time_limit": seconds},
    )
    if answer.x is not None and answer.fun < -_SETTINGS.slope:
        first = answer.x[n:] > 0.5
        return np.array([first, ~first])
    return False if answer.success else None


@dataclass(frozen=True)
class _WithoutObjective:
    """A problem's constraints, with an objective of zero."""

    functions: Functions

    def objective(self, x: Vector) -> float:
        return 0.0

    def gradient(self, x: Vector) -> Vector:
        return np.zeros(len(x))

    def constraints(self, x: Vector) -> Vector:
        return self.functions.constraints(x)

    def jacobian(self, x: Vector) -> Vector:
        return self.functions.jacobian(x)

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return self.functions.hessian(x, 0.0, multipliers)

    def explain(self, x: Vector, row: int | None) -> str:
        return self.functions.explain(x, row)
