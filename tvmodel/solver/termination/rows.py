"""The audit's view of the constraints: each row against the size of its own terms."""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import numpy as np

from tvmodel.problem import Mask, TermSizes, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.termination.measures import Measure
from tvmodel.solver.tolerances.audit import (
    BENT,
    INVISIBLE,
    LOOSEST_LEVEL,
    NEGLIGIBLE,
    NOISE_MARGIN,
    ROUNDING,
    SCATTER_PEAK,
)
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count, finite, largest, sum_by


class Rows:
    """The sizes of the rows at a point. Row 0 is the objective.

    Attributes:
        terms: The size of each row's terms, its limit included.
        wide: Each variable's own size or its usual one, whichever is more.
        spans: How much each row changes when its variables move by `wide`, and at least its `terms`.
    """

    def __init__(self, form: Form, point: Point, tolerance: float) -> None:
        self.form, self.point, self.tolerance = form, point, tolerance
        self.slopes, self.terms = abs(point.gradients), form.terms(point)
        self.terms[1:] += abs(form.limit)
        self.wide = np.maximum(abs(point.x), form.usual)
        self.spans = np.maximum(form.product(self.slopes, self.wide), self.terms)
        functions = form.problem.functions
        self.sizes = cast(TermSizes, functions) if hasattr(functions, "constraint_sizes") else None

    @cached_property
    def written_terms(self) -> Vector:
        """`terms`, with those that cancel inside a body, if the functions can tell them."""
        terms = self.terms.copy()
        if self.sizes is not None:
            terms[1:] += finite(self.sizes.constraint_sizes(self.point.x))[self.form.structure.source]
        return terms

    def slacks(self, multipliers: Vector) -> Vector:
        """How far each inequality is from binding, beside its terms.

        One with no limit may have no terms where it binds. It is then measured by its variables' usual
        sizes, or by what it is worth to the objective.
        """
        worth = finite(NEGLIGIBLE * multipliers[0] * self.terms[0] / abs(multipliers))
        sizes = np.maximum(self.spans, worth)
        np.copyto(sizes[1:], self.terms[1:], where=self.form.limit != 0)
        return abs(self.point.values) * self.form.inequality / (sizes + TINY)

    def gradient_errors(self, multipliers: Vector) -> Vector:
        """The error bars on the Lagrangian's gradient. They are zero where derivatives are exact."""
        form = self.form
        if form.inexact is None:
            return np.zeros(form.size)
        return form.inexact.gradient_errors(self.point.x, multipliers[0], form.by_constraint(multipliers))

    def binding(self, multipliers: Vector) -> Vector:
        """The multipliers, without those of the wrong sign or of rows that are plainly slack."""
        return np.where(
            self.form.inequality & ((multipliers < 0) | (self.slacks(multipliers) > LOOSEST_LEVEL)),
            0.0,
            multipliers,
        )

    def completed(self, multipliers: Vector) -> Vector:
        """The multipliers, where a tight row in one variable takes up that variable's slope as a bound
        would."""
        form, gradients = self.form, self.point.gradients
        spare = form.inequality & (multipliers == 0) & (abs(self.point.values) <= self.tolerance * self.spans)
        if not count(spare):
            return multipliers
        rows, columns = form.pattern.rows, form.pattern.columns
        spare &= sum_by(rows, gradients != 0, form.height) == 1
        slopes = form.combination(gradients, multipliers)[columns]
        entries = np.flatnonzero(spare[rows] & (gradients * slopes < 0))
        entries = entries[np.unique(columns[entries], return_index=True)[1]]
        return multipliers + sum_by(rows[entries], -slopes[entries] / gradients[entries], form.height)

    def anchored(self, multipliers: Vector) -> Mask:
        """The variables that make up a fair share of a binding row's limit, and so are not zero."""
        form, rows, columns = self.form, self.form.pattern.rows, self.form.pattern.columns
        binding = np.append(False, form.limit != 0) & (form.equality | (multipliers != 0))
        shares = self.slopes * abs(self.point.x)[columns] > LOOSEST_LEVEL * self.terms[rows]
        return sum_by(columns, shares & binding[rows], form.size) > 0

    def feasibility(self) -> Measure:
        """The largest violation, as a share of its row's terms."""
        violations, tolerance = self.point.violations, self.tolerance
        bent = self._bent(shares := violations / (self.terms + TINY))
        if (level := largest(shares)) <= tolerance and not count(bent):
            return Measure(level, True, True)
        terms = self.written_terms
        levels = violations / (terms + TINY)
        allowed = np.where(bent, ROUNDING, max(tolerance, ROUNDING)) * terms
        if self.form.inexact is not None:
            allowed += np.minimum(
                NOISE_MARGIN * SCATTER_PEAK * self.form.rounding(terms), LOOSEST_LEVEL * terms
            )
        if not count(missed := ~(violations <= allowed)):
            return Measure(largest(levels), True, largest(levels) <= tolerance)
        if count(missed & bent):
            return Measure(largest(levels), False, False)
        return self._vanishing(missed, levels, allowed)

    def _bent(self, shares: Vector) -> Mask:
        """The rows whose miss is small only beside their slopes, and which bend before it could be made up.

        Such is sin(x) = 1.5 near x = 1e9. A trial move of the variables by the missed share shows it.
        """
        form, point = self.form, self.point
        suspect = form.nonlinear & (shares > ROUNDING) & (shares <= LOOSEST_LEVEL)
        suspect[1:] &= point.violations[1:] > self.tolerance * abs(form.limit)
        if form.inexact is not None or not count(suspect):
            return suspect & False
        share = max(largest(shares * suspect), INVISIBLE)
        trial = form.point(point.x * (1 + share * (-1.0) ** np.arange(form.size)))
        error = abs(trial.values - point.values - form.product(point.gradients, trial.x - point.x))
        bent = suspect & ~(error <= BENT * share * self.terms)
        return bent & ~(error <= ROUNDING * self.written_terms) if count(bent) else bent

    def missed_at(self, x: Vector) -> tuple[Vector, Mask]:
        """The violations at another point, and the rows that they leave unmet beside the terms there."""
        form, point = self.form, self.form.point(x)
        if (complete := form.with_gradients(point)) is None:
            return point.violations, ~(point.violations <= 0)
        there = Rows(form, complete, self.tolerance)
        allowed = self.tolerance * there.terms + ROUNDING * there.written_terms
        return point.violations, ~(point.violations <= allowed)

    def _vanishing(self, missed: Mask, levels: Vector, allowed: Vector) -> Measure:
        """Rows such as y = x^2 near 0, whose terms all vanish, are judged by their variables' usual sizes.

        That is so only if they hold once those variables are zero. If other rows then fail, the variables
        are small and not zero, and only rounding excuses a miss. If they have a pole there, nothing does.
        """
        form, point, tolerance = self.form, self.point, self.tolerance
        usual, spans = form.usual, self.spans
        if not usual.all():  # the objective may tell what the rest of the model does not
            reach = finite(self.terms[0] / self.slopes[: form.size])
            usual = np.where(usual > 0, usual, np.where(reach > 0, reach, largest(self.wide)))
            spans = np.maximum(form.product(self.slopes, usual), spans)
        level = largest(np.where(missed, point.violations / (spans + TINY), levels))
        if level <= max(tolerance, ROUNDING):
            involved = sum_by(form.pattern.columns, missed[form.pattern.rows], form.size) > 0
            small = involved & (abs(point.x) <= math.sqrt(tolerance) * usual)
            left, unmet = self.missed_at(np.where(small, 0.0, point.x))
            failed = np.where(missed, unmet, ~(left <= allowed))
            rounding = level <= INVISIBLE and not count(failed & missed) and np.isfinite(left).all()
            if not count(failed) or rounding:
                return Measure(level, True, not count(failed & form.soft))
        if not level <= ROUNDING:
            return Measure(largest(levels), False, False)
        constants = point.values - form.product(point.gradients, point.x)
        homogeneous = ~form.nonlinear & (abs(constants) <= ROUNDING * self.terms)
        if count(form.fixed):
            homogeneous |= (point.violations <= 2 * form.fixed_terms) & np.append(True, form.limit == 0)
        if not count(missed & ~homogeneous):  # dust in the data, which no float can balance
            return Measure(level, True, False)
        return Measure(largest(levels), largest(levels) <= LOOSEST_LEVEL, False)
