"""The branches of a model with complementarity: the ways of choosing a tight side for each pair."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tvmodel.problem import Mask, Problem, Vector
from tvmodel.result import PointKind
from tvmodel.solver.complementarity import Pairs
from tvmodel.solver.form import Form
from tvmodel.solver.steps.local import Local
from tvmodel.solver.termination.audit import Verdict, audit
from tvmodel.solver.tolerances.interior import BIACTIVE, BRANCH_NODES, BRANCH_RADIUS, BRANCH_SLOPE
from tvmodel.support.reductions import magnitude


class Undecided(Exception):
    """The branches were too many to try."""


class Sides:
    """The pairs in terms of a form. Sides are numbered as the rows, the lower bounds, then the upper.

    Attributes:
        limits: Two rows, with the sides of each pair.
        products, factors: The row that holds the pair's product, and its factor there.
    """

    def __init__(self, form: Form, pairs: Pairs) -> None:
        rows, constraints = form.structure, len(form.problem.linear)
        numbers = np.concatenate(
            (np.zeros(2 * constraints, dtype=np.intp), form.height + np.arange(2 * form.size))
        )
        numbers[rows.source + constraints * (rows.sign > 0)] = np.arange(1, form.height)
        numbers[rows.source[form.equality[1:]]] = np.flatnonzero(form.equality)
        self._form, self._pairs = form, pairs
        self.limits = numbers[np.array([pairs.first, pairs.second])]
        self.products, self.factors = numbers[pairs.products], pairs.factors
        self.rows = np.zeros(form.height, dtype=bool)
        self.rows[self.products] = True

    def slacks(self, local: Local) -> Vector:
        point, problem = local.point, self._form.problem
        return np.concatenate((-point.values, point.x - problem.lower, problem.upper - point.x))[self.limits]

    def units(self, local: Local) -> Vector:
        return np.concatenate((local.norms + (local.norms == 0), local.scale, local.scale))[self.limits]

    def room(self, local: Local) -> Vector:
        """Each side's slack, as a distance in units of the variables' scale."""
        return self.slacks(local) / self.units(local)

    def nearest(self, local: Local) -> Mask:
        """The branch on which the tighter side of each pair is tight."""
        first = np.less_equal(*self.room(local))
        return np.array([first, ~first])

    def by_row(self, multipliers: Vector) -> Vector:
        """The constraints' multipliers by row. Unlike other inequalities, a side keeps a negative one."""
        form = self._form
        signed = np.append(1.0, form.structure.sign * multipliers[form.structure.source])
        problem = form.problem
        one_sided = np.append(False, np.isinf(problem.row_upper - problem.row_lower)[form.structure.source])
        return np.where(
            one_sided & np.isin(np.arange(form.height), self.limits), signed, form.by_row(multipliers)
        )

    def problem_on(self, branch: Mask, problem: Problem) -> Problem:
        """The ordinary problem in which the branch's sides are equalities, and the products are left out."""
        pairs = self._pairs
        limits = np.concatenate((problem.row_lower, problem.row_upper, problem.lower, problem.upper))
        height, size, tight = (
            len(problem.linear),
            len(problem.start),
            np.array([pairs.first, pairs.second])[branch],
        )
        opposite = np.concatenate(
            (np.roll(np.arange(2 * height), height), 2 * height + np.roll(np.arange(2 * size), size))
        )
        limits[opposite[tight]] = limits[tight]
        limits[pairs.products], limits[height + pairs.products] = -np.inf, np.inf
        row_lower, row_upper, lower, upper = np.split(limits, np.cumsum([height, height, size]))
        return replace(
            problem,
            start=np.clip(problem.start, lower, upper),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            complementary=None,
            memo={},
        )

    def priced(self, local: Local, multipliers: Vector) -> Vector:
        """Multipliers in which the products bear the tight sides' negative ones, where they can."""
        form, slacks = self._form, self.slacks(local)
        balance = form.combination(local.point.gradients, multipliers)
        own = np.concatenate((multipliers, balance, -balance))[self.limits]
        leverage = abs(self.factors) * slacks[::-1]
        able = self.nearest(local) & (self.room(local)[::-1] > BIACTIVE)
        prices = np.zeros(form.height)
        np.maximum.at(prices, self.products, np.max(-own / leverage, axis=0, where=able, initial=0.0))
        added = np.zeros(form.height + 2 * form.size)
        np.add.at(added, self.limits, prices[self.products] * leverage * able)
        added[self.products] = prices[self.products] * np.sign(self.factors)
        return multipliers + added[: form.height]

    def descending(self, local: Local, seconds: float) -> Mask | None:
        """A branch through the point along which the objective falls to first order, if there is one.

        It is found by an integer program over the linearised rows, with a choice for each pair.
        """
        form, number = self._form, len(self.products)
        norms = local.norms + (local.norms == 0)
        rows = form.pattern.matrix(local.gradients / norms[form.pattern.rows])
        room = np.where(form.equality, 0.0, np.maximum(-local.point.values, 0.0) / norms / BRANCH_RADIUS)
        near = np.flatnonzero((form.equality | form.inequality) & ~self.rows & (room < abs(rows).sum(axis=1)))
        identity = scipy.sparse.eye_array(form.size)
        growth = scipy.sparse.vstack((-rows, identity, -identity), format="csr")[self.limits.ravel()]
        have, most = np.maximum(self.room(local).ravel(), 0.0) / BRANCH_RADIUS, abs(growth).sum(axis=1)
        have *= ~self.nearest(local).ravel()
        have = np.minimum(have, most + 1)
        most += have
        # A pair's integer is 1 if its first side is tight: have + growth d <= most * (1 - integer).
        choices = scipy.sparse.vstack(
            [scipy.sparse.diags_array(part) for part in (most[:number], -most[number:])]
        )
        matrix = scipy.sparse.block_array([[rows[near], None], [growth, choices]])
        upper = np.concatenate((room[near], (most - have)[:number], -have[number:]))
        lower = np.concatenate((np.where(form.equality[near], 0.0, -np.inf), np.full(2 * number, -np.inf)))
        box = np.maximum(local.lower / BRANCH_RADIUS, -1.0), np.minimum(local.upper / BRANCH_RADIUS, 1.0)
        answer = milp(
            np.append(local.gradient / (magnitude(local.gradient) or 1.0), np.zeros(number)),
            constraints=LinearConstraint(matrix, lower, upper),
            integrality=np.arange(form.size + number) >= form.size,
            bounds=Bounds(np.append(box[0], np.zeros(number)), np.append(box[1], np.ones(number))),
            options={"node_limit": BRANCH_NODES, "time_limit": seconds},
        )
        if answer.x is not None and answer.fun < -BRANCH_SLOPE:
            first = answer.x[form.size :] > 0.5
            return np.array([first, ~first])
        if not answer.success:
            raise Undecided
        return None


def audit_branches(
    sides: Sides, local: Local, multipliers: Vector, tolerance: float, seconds: float
) -> tuple[Verdict, Mask | None]:
    """The verdict on a point whose tight sides may have negative multipliers, and a branch that descends.

    The point is a solution if it is strongly stationary, which is to be a KKT point with its products as
    constraints. It is also one if it is a KKT point of its own branch and no other branch descends.
    """
    form, point = local.form, local.point
    verdict = audit(form, point, sides.priced(local, multipliers), tolerance)
    if verdict.kind is not PointKind.FEASIBLE:
        return verdict, None
    branch = Form(sides.problem_on(sides.nearest(local), form.problem))
    branch.usual = form.usual
    if (same := branch.completed(branch.point(point.x)._replace(objective=point.objective))) is None:
        return verdict, None
    own = audit(branch, same, branch.by_row(form.by_constraint(multipliers)), tolerance)
    if own.kind is not PointKind.KKT or own.multipliers is None:
        return verdict, None
    try:
        if (downhill := sides.descending(local, seconds)) is not None:
            return verdict, downhill
    except Undecided:
        return verdict, None
    rows = sides.by_row(branch.by_constraint(own.multipliers))
    on_bound = (point.x == form.problem.lower) | (point.x == form.problem.upper)
    return Verdict(
        PointKind.FRITZ_JOHN, own.level, own.sharp, rows, -form.combination(point.gradients, rows) * on_bound
    ), None
