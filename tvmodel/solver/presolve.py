"""What the rows imply before any step is taken, and the multipliers that are owed for it afterwards.

An inequality in one variable becomes a bound. A variable that a linear row pins on a bound, or at zero, is
fixed there, so that its infinite slopes do no harm. A row with nothing left to move is dropped if it holds.
Inequalities that leave no room between them become equalities, which a barrier and rounding both need.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvmodel.problem import EPSILON, TINY, Indices, Mask, Vector
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.solver.implied import Combination, implied_equalities
from tvmodel.support.reductions import ONE, ZERO, count, sum_by, where

_PASSES = 50
_NEAR = 1e-6  # in units of the scale: a limit this near takes up what is left of a slope
_FOLDED = 1e-13
"""A modelling tool folds fixed variables into a row's limit, so a row without terms may be this far off."""


class Forcing(NamedTuple):
    """Rows that have fixed or bounded variables.

    Attributes:
        entries: Those of the Jacobian that tie the variables to the rows.
        signs: For each row, the sign of the multiplier that it can take on; 0 for either.
    """

    entries: Indices
    signs: Vector

    def repaid(self, form: Form, point: Point, slopes: Vector, y: Vector) -> Vector:
        """The least multipliers of these rows with which no variable pulls away from where it is held."""
        rows, columns = form.rows[self.entries], form.columns[self.entries]
        tight = abs(point.values) <= np.maximum(_room(point), _NEAR * point.norms)
        needed = -slopes[columns] / point.jacobian[self.entries] * tight[rows]
        signs, most = self.signs[rows], np.zeros(form.m)
        np.maximum.at(most, rows, signs * needed)
        return y + self.signs * most + sum_by(rows, needed * (signs == 0), form.m)


class Presolve:
    """Restricts a form, and keeps the reasons."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._reasons: list[Forcing | Combination] = []

    def run(self, point: Point, bounds: bool = True) -> Point:
        """Restrict the form by what its linear rows show at a linearised point, and move it to suit."""
        form, before = self._form, point
        if bounds and form.has_inequality and count(linear := form.inequality > form.nonlinear):
            used = point.jacobian != ZERO
            single = (used & (linear & (sum_by(form.rows, used, form.m) == ONE))[form.rows]).nonzero()[0]
            for side in (1.0, -1.0) if len(single) else ():
                if len(entries := single[side * point.jacobian[single] > 0]):
                    self._bound(point, side, entries)
                if count((point.x < form.lower) | (point.x > form.upper)):
                    point = form.moved(point, point.x)
        for _ in range(_PASSES if count(form.nonlinear) < form.m else 0):
            if (forced := self._force(point)) is None:
                break
            point = forced
        if form.has_fixed or len(form.rows) < form.m or count(point.norms) < form.m:
            moving = form.product(1.0 * (form.nonlinear[form.rows] | (point.jacobian != 0)), form.free) > 0
            holds = form.violations(point.values) <= _room(point)
            form.restrict(form.lower, form.upper, form.equality, form.dropped | (holds & ~moving))
        if point is not before and count(point.x != before.x):
            form.linearise(point := form.point(point.x))
            return point
        if self._reasons:
            form.measure(before)
        return before

    def find_equalities(self, point: Point, seconds: float) -> bool:
        """Look for implied equalities among the limits that are tight at a point. Were there any?"""
        form, found = self._form, implied_equalities(self._form, point, seconds)
        if found is None:
            return False
        self._reasons.append(found)
        sides = found.weights[: form.n] * found.implied[: form.n]
        lower, upper = (
            where(sides > 0, form.upper, form.lower),
            where(sides < 0, form.lower, form.upper),
        )
        form.restrict(lower, upper, form.equality | found.implied[form.n :], form.dropped)
        return True

    def off_zero(self, x: Vector, distance: float = TINY) -> Vector | None:
        """Move the variables that rows pin at 0 just inside their bounds, where x log x has its limit."""
        form, problem = self._form, self._form.problem
        if not count(pinned := form.fixed & (abs(x) <= TINY**0.5) & (problem.lower < problem.upper)):
            return None
        x = where(pinned, where(problem.upper > 0, distance, -distance), x)
        form.restrict(where(pinned, x, form.lower), where(pinned, x, form.upper), form.equality, form.dropped)
        return x

    def multipliers(self, point: Point, tau: float, y: Vector) -> tuple[Vector, Vector]:
        """The multipliers of the problem's own rows and bounds, from those of the restricted form."""
        form, problem = self._form, self._form.problem
        gradient = tau * point.gradient if tau else np.zeros(form.n)
        if len(point.steep):
            gradient[point.steep] = np.nan
        for reason in reversed(self._reasons):
            y = reason.repaid(form, point, gradient + form.combination(point.jacobian, y), y)
        slopes = gradient + form.combination(point.jacobian, y)
        held = abs(where(slopes > ZERO, problem.lower, problem.upper) - point.x) <= _NEAR * point.scale
        if form.has_fixed:
            held |= form.fixed & ((point.x == problem.lower) | (point.x == problem.upper))
        return y, where(held, -slopes, ZERO)

    def _bound(self, point: Point, side: float, entries: Indices) -> None:
        """Turn inequalities in one variable into its upper (1) or lower (-1) bound, where that is exact."""
        form = self._form
        rows, columns, slopes = form.rows[entries], form.columns[entries], point.jacobian[entries]
        places = point.x[columns] - point.values[rows] / slopes
        order = np.argsort(side * places, kind="stable")
        tightest = order[np.unique(columns[order], return_index=True)[1]]
        entries, rows, columns, slopes = (
            entries[tightest],
            rows[tightest],
            columns[tightest],
            slopes[tightest],
        )
        for _ in range(3):  # the later rounds take out the rounding of a long move
            if not count(point.values[rows]):
                break
            x = point.x.copy()
            x[columns] -= point.values[rows] / slopes
            point = form.point(x)
        within = (form.lower <= point.x) & (point.x <= form.upper)  # or the row contradicts another
        if count(exact := (point.values[rows] == 0) & within[columns]):
            bounds, dropped = [form.lower.copy(), form.upper.copy()], form.dropped.copy()
            bounds[side > 0][columns[exact]], dropped[rows[exact]] = point.x[columns[exact]], True
            form.restrict(bounds[0], bounds[1], form.equality, dropped)
            self._reasons.append(Forcing(entries[exact], dropped.astype(float)))

    def _force(self, point: Point) -> Point | None:
        """Fix the variables of rows that hold only at a corner of the bounds, or only at zero."""
        form, x, slopes = self._form, point.x, point.jacobian
        rows, columns, noise = form.rows, form.columns, 4 * EPSILON * point.terms
        live = (form.free[columns] > (form.nonlinear | form.dropped)[rows]) & (slopes != ZERO)
        slopes, lower, upper = where(live, slopes, ZERO), form.lower[columns], form.upper[columns]
        rising, rest = slopes > ZERO, point.values - form.product(slopes, x)
        lowest, highest = where(rising, lower, upper), where(rising, upper, lower)
        least, most = (
            rest + sum_by(rows, where(live, slopes * ends, ZERO), form.m) for ends in (lowest, highest)
        )
        above, below = least >= -noise, form.equality & (most <= noise)
        at_zero = form.equality & (sum_by(rows, live, form.m) == ONE) & (abs(rest) <= noise)
        if not len(entries := (live & (above | below | at_zero)[rows]).nonzero()[0]):
            return None
        signs = where(above, 1.0, -1.0 * below)
        while len(entries):  # each row is checked where it puts its variables, and given up if it fails there
            x, own = point.x.copy(), signs[rows[entries]]
            ends = where(own > 0, lowest[entries], where(own < 0, highest[entries], 0.0))
            x[columns[entries]] = ends
            forced = form.moved(point, x)
            spare = where(signs == 0, abs(forced.values), -signs * forced.values)
            holds = (spare <= 4 * EPSILON * forced.terms) & (-spare <= _room(forced))
            holds &= sum_by(rows[entries], forced.x[columns[entries]] != ends, form.m) == 0
            if holds[rows[entries]].all():
                break
            entries = entries[holds[rows[entries]]]
        else:
            return None
        fixed, dropped = np.zeros(form.n, dtype=bool), form.dropped.copy()
        fixed[columns[entries]] = dropped[rows[entries]] = True
        form.restrict(where(fixed, x, form.lower), where(fixed, x, form.upper), form.equality, dropped)
        self._reasons.append(Forcing(_once_each(entries, columns, signs[rows] == 0), signs))
        return forced


def _once_each(entries: Indices, columns: Indices, alone: Mask) -> Indices:
    """The entries, where a variable that several equalities pin keeps only the first of them."""
    single = entries[alone[entries]]
    return np.append(entries[~alone[entries]], single[np.unique(columns[single], return_index=True)[1]])


def _room(point: Point) -> Vector:
    """By how much a row whose variables cannot move may be missed."""
    return where(point.terms > 2 * abs(point.values), ROUNDING * point.terms, _FOLDED)
