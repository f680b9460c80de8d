"""The audit's test of the rows: miss(i) <= e * terms(i)."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.support.reductions import ONE, ZERO, count, greatest, uneven, where

LOOSEST = 1e-2
"""No point converges at a level above this."""

VISIBLE = 10.0
"""How many times its estimated error a change must be, to be seen."""

_NOTHING, _TINY = np.zeros(0), np.array(TINY)


def misses_dropped_rows(form: Form, point: Point, tolerance: float) -> bool:
    """The rows that the steps ignore, as implied by the others, must still hold in the user's units."""
    if not count(form.dropped):
        return False
    misses = where(form.structure.equality, abs(point.values), point.values)
    return count((misses > tolerance + ROUNDING * point.terms) & form.dropped) > 0


def is_feasible(form: Form, point: Point, tolerance: float) -> bool:
    """Whether a linearised point passes the test of feasibility."""
    return Rows(form, point, form.no_rows, tolerance).level <= tolerance


class Rows:
    """The test of feasibility.

    Attributes:
        values: The rows' values, from Arb where doubles cannot tell whether they hold.
        terms: Each row's terms. Slopes count only if the row follows them over the distance of its miss.
        level, own_level: The largest relative miss; and the same with no second yardstick.
    """

    def __init__(self, form: Form, point: Point, y: Vector, tolerance: float) -> None:
        self.form, self.point, self.tolerance, self._second = form, point, tolerance, _NOTHING
        self.values, self.terms, self._written = point.values, point.terms, point.terms
        if curved := form.has_nonlinear_equality or count(form.nonlinear > form.dropped):
            hidden = form.no_rows
            if form.term_sizes is not None:
                hidden = form.term_sizes.constraint_sizes(point.x)[form.structure.source]
            self._written = point.terms + hidden
            self.terms = self._trusted_terms(form.nonlinear & (form.equality | (y != ZERO)))
        # Users read a violation in their own units too, so a size of 1 may make the test stricter.
        own = np.minimum(self.terms, ONE + ROUNDING / tolerance * self.terms) + _TINY
        if form.inexact is not None:
            own += np.minimum(self.noise, LOOSEST * self.terms) / tolerance
        values = self._resolved(EPSILON * hidden, own) if curved else self.values
        misses = form.violations(values)
        self.level = self.own_level = greatest(misses / own)
        if not self.level <= tolerance:
            self.level = greatest(misses / (own + ROUNDING / tolerance * self.second))

    @property
    def noise(self) -> Vector:
        """The least change in each row that can be seen."""
        return VISIBLE * self.form.noise(self.point)

    @property
    def second(self) -> Vector:
        """The second yardstick, for the rows that have no constant."""
        if self._second is _NOTHING:
            form, point = self.form, self.point
            lengths = form.product(point.slopes, form.free)
            second = np.fmin(lengths, lengths * greatest(point.size) + self._written)
            if form.has_nonlinear:
                second = where(form.nonlinear, np.minimum(second, ONE) * (self.terms == point.terms), second)
            self._second = where(form.limit, ZERO, second)
        return self._second

    def slack_forces(self, y: Vector) -> Vector:
        """The force of each row on each variable, in proportion to how far the row is from binding."""
        form = self.form
        if not (form.has_inequality and count(y := where(form.inequality, y, ZERO))):
            return form.no_variables
        return form.combination(self.point.slopes, y * self.slack())

    def slack(self) -> Vector:
        """How far each row is from zero, beside its terms."""
        return np.minimum(abs(self.values) / (self.terms + self.second + _TINY), ONE)

    def _resolved(self, doubt: Vector, sizes: Vector) -> Vector:
        """The values: from Arb where their rounding matters, or failing that at their worst."""
        form, values = self.form, self.values
        if not count(unsure := form.nonlinear > (doubt <= self.tolerance * sizes)):
            return values
        unsure &= ~(form.dropped | (doubt <= self.tolerance * sizes + ROUNDING * self.second))
        unsure &= ~(form.inequality & (values + doubt < 0))
        if count(unsure) and hasattr(form.functions, "precise"):
            self.values = where(
                unsure, form.row_values(form.functions.precise.constraints(self.point.x)), values
            )
            return self.values
        return where(unsure, values + np.copysign(doubt, values), values)

    def _trusted_terms(self, binding: Mask) -> Vector:
        """Beside a pole, or for sin(x) near x = 1e9, slope times size is huge and says nothing.

        So where only that would excuse a row's value, x is moved by the excused share to see if the row is
        straight that far, or rises on either side as it does from a double root.
        """
        form, point, gaps, excused = self.form, self.point, self.point.gaps, self.tolerance * self.point.terms
        suspect = binding & (gaps > self.tolerance * abs(form.limit)) & (gaps <= excused)
        if form.inexact is not None or not count(suspect):
            return point.terms
        share = 4 * max(greatest((gaps / point.terms)[suspect]), ROUNDING)
        probe = form.point(point.x * (ONE + share * uneven(form.n)))
        move = probe.x - point.x
        error = abs(probe.values - point.values - form.product(point.jacobian, move))
        straight = error <= share / 16 * point.terms + np.minimum(EPSILON * self._written, excused)
        if not count(suspect := suspect > straight):
            return point.terms
        sides = [form.point(point.x + reach * move).values / point.values for reach in (-8, 8)]
        return where(suspect > (np.minimum(*sides) > 4), gaps + abs(form.limit), point.terms)
