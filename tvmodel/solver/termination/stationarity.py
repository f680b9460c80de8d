"""The audit's view of the Lagrangian: each entry of its gradient against that entry's own terms."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.termination.correction import newton_correction
from tvmodel.solver.termination.measures import TINY, Measure, finite
from tvmodel.solver.termination.rows import Rows
from tvmodel.solver.tolerances import audit as limits
from tvmodel.support.reductions import count, largest, sum_by


class Lagrangian:
    """The Lagrangian at a feasible point, with tau = 1.

    Attributes:
        gradient, terms: Without the bounds' multipliers; and the size of the terms of each entry.
        size: The size of the Lagrangian's own terms, up to second order.
        dominated: Whether the constraints' forces dwarf the objective's, as they do near a cusp.
    """

    def __init__(self, rows: Rows, multipliers: Vector) -> None:
        self._rows, self._form, self._point = rows, form, point = rows, rows.form, rows.point
        layout, own, wide = form.layout, rows.slopes[: form.size], rows.wide
        self.multipliers = multipliers = multipliers if count(own) else form.objective_row()
        pulls = point.gradients * multipliers[form.pattern.rows]
        self.gradient = sum_by(form.pattern.columns, pulls)
        self.terms = sum_by(form.pattern.columns, abs(pulls))
        curved = form.problem.hessian_pattern is not None
        self._hessian = form.hessian(point, multipliers) if curved else np.zeros(len(layout.hessian))
        pull = largest(own * wide)
        along = self._hessian[layout.diagonal] * wide**2
        self._singular = limits.NEGLIGIBLE * largest(-along) > pull + max(largest(along), 0.0)
        if self._singular:  # the curvature beside a root or a pole is huge and negative, and excuses nothing
            self._hessian = 0.0 * self._hessian
        self._bends = abs(self._hessian)
        self._stiffness = layout.hessian_product(self._bends, abs(point.x))
        second_order = abs(point.x).dot(self._stiffness)
        self._first_order = abs(multipliers).dot(rows.terms)
        self.size = self._first_order + second_order
        self._credible = np.fmin(self.terms, own + limits.LARGEST_MULTIPLIER * (pull + second_order) / wide)
        self.dominated = False
        if count(forces := abs(multipliers) * form.nonlinear):
            force = forces.dot(rows.spans) + wide.dot(layout.hessian_product(self._bends, wide))
            self.dominated = not force < limits.LARGEST_MULTIPLIER * pull

    def stationarity(self) -> tuple[Measure, Vector, Vector]:
        """How near the point is to a KKT point, and the multipliers of the rows and of the bounds.

        Usually every entry cancels to the tolerance of its terms. Where terms vanish, or cancel out of
        sight, the measure is instead how far Newton's method would move each variable, beside its size.
        """
        rows, form, x = self._rows, self._form, self._point.x
        multipliers, tolerance = self.multipliers, rows.tolerance
        distance = np.where(self.gradient > 0, x - form.problem.lower, form.problem.upper - x)
        gaps = distance / (rows.wide + TINY)
        pinned = (gaps <= tolerance) | form.fixed
        held = (multipliers != 0) | form.equality
        held[0] = False
        slack = max(largest(rows.slacks * held), largest(np.where(pinned, gaps, 0.0) * ~form.fixed))
        gap = abs(multipliers).dot(abs(self._point.values)) + abs(self.gradient).dot(
            np.where(pinned, distance, 0.0)
        )
        if self._singular and not 0 <= limits.VANISHING_GAIN * self._point.objective <= gap:
            # However near its limit the point is, the rest of the way matters at a pole.
            rest = gap + limits.ROUNDING * abs(multipliers[1:]).dot(rows.terms[1:])
            slack = max(slack, rest / (abs(self._point.objective) + TINY))
        errors = rows.gradient_errors(multipliers)
        noise = self._multiplier_noise(held)
        yardsticks = self._credible + (noise + limits.ROUNDING * self._stiffness) / tolerance + TINY
        doubt = limits.ROUNDING * (self.terms - self._credible) + errors
        level = max(largest(np.where(pinned, 0.0, abs(self.gradient) + doubt) / yardsticks), slack)
        gain = finite(self.gradient**2 / self._bends[form.layout.diagonal]).dot(~pinned)
        if level <= tolerance and (self._significant(gain) <= tolerance):
            return Measure(level, True, True), multipliers, -self.gradient * pinned

        sizes = self._sizes()
        curvature = form.layout.hessian_product(self._bends, sizes)
        written = self._written_terms()
        yardsticks = self._credible + noise / tolerance + limits.REGULARISATION * (curvature + written)
        found = newton_correction(
            form,
            self._point,
            multipliers,
            self._hessian,
            sizes,
            yardsticks,
            curvature,
            held,
            pinned,
            tolerance,
        )
        blur = largest(np.where(pinned, 0.0, doubt) / (yardsticks + curvature + TINY))
        level = max(found.level, blur, slack, self._significant(found.gain))
        gain, objective = found.gain + gap, abs(self._point.objective)
        invisible = limits.INVISIBLE * (self._first_order + self._cancelled(written))
        vanishing = objective * limits.VANISHING_GAIN <= gain
        invisible += limits.INVISIBLE * (self.size if vanishing else np.sqrt(objective * self.size))
        if form.inexact is not None:
            invisible += limits.NOISE_MARGIN * abs(multipliers).dot(form.rounding(rows.terms))
            invisible += found.step_sizes.dot(np.where(pinned, 0.0, 2 * errors))
        if rows.sizes is not None and self._significant(found.gain) > max(tolerance, limits.NEGLIGIBLE):
            invisible = 0.0
        passed = level <= tolerance or (level <= limits.LOOSEST_LEVEL and gain <= invisible)
        return Measure(level, passed, level <= tolerance), found.multipliers, found.bound_multipliers

    def _significant(self, gain: float) -> float:
        """What Newton's step gains, beside the objective's terms, if the step is minute beside the variables.

        Near log(0) such a step gains much. So it does where the objective vanishes, but then it gains all.
        """
        objective, sizes = abs(self._point.objective), self._rows.sizes
        if gain <= self._rows.tolerance * objective or gain >= min(
            0.9 * objective, limits.NEGLIGIBLE * self.size
        ):
            return 0.0
        return gain / max(objective, 0.0 if sizes is None else sizes.objective_size(self._point.x))

    def _cancelled(self, written: Vector) -> float:
        """The terms that cancel in the gradient with no curvature to show for it, each times its variable."""
        return float(np.maximum(written - 4 * self._stiffness, 0.0).dot(abs(self._point.x)))

    def _multiplier_noise(self, held: Mask) -> Vector:
        """What rounding in the multipliers leaves in the entries that the objective has no part in."""
        rows, form = self._rows, self._form
        errors = finite(limits.ROUNDING * self.size * held / rows.spans)
        noise = sum_by(form.pattern.columns, rows.slopes * errors[form.pattern.rows])
        return noise * (rows.slopes[: form.size] == 0)

    def _written_terms(self) -> Vector:
        """The terms of each entry with those that cancel inside a derivative, if the functions can tell."""
        sizes, form, x = self._rows.sizes, self._form, self._point.x
        if sizes is None:
            return np.zeros(form.size)
        return finite(sizes.gradient_sizes(x))

    def _sizes(self) -> Vector:
        """Each variable's own size, or its usual one where it is zero to all intents.

        That is so if its slope falls like a power of it, or has vanished while its curvature is ordinary.
        A trace amount under a logarithm does neither, and keeps its own size however small that is.
        """
        form, x = self._form, self._point.x
        diagonal, usual = self._bends[form.layout.diagonal], form.usual
        if count(unknown := (usual == 0) & (form.width == np.inf)):
            usual = np.where(unknown, finite(np.sqrt(self.size / diagonal)), usual)
        small = abs(x) < limits.NEAR_ZERO * usual
        ratio = self.gradient / form.layout.hessian_product(self._hessian, x * small)
        falling = (ratio > limits.POWER_LAW[0]) & (ratio < limits.POWER_LAW[1])
        ordinary = limits.NEGLIGIBLE * diagonal * usual**2 <= self.size
        vanished = ordinary & (self.terms * usual <= limits.NEGLIGIBLE * self.size)
        return np.where(small & (falling | vanished | (self.terms == 0)), usual, abs(x))
