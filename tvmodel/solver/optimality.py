"""The audit's tests of the Lagrangian L = f + y'c at a feasible point: stationarity, and gain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.solver.feasibility import LOOSEST, VISIBLE, Rows
from tvmodel.solver.form import ROUNDING, stride
from tvmodel.solver.valley import ValleySettings, flat_axes, measured
from tvmodel.support.reductions import (
    INFINITY,
    ONE,
    ZERO,
    count,
    finite,
    finite_signed,
    greatest,
    joined,
    magnitude,
    sum_by,
    total,
    uneven,
    where,
)

CANCELLED = 1e-4
"""The level to which the rows' own slopes must cancel at a Fritz-John point."""

_DAMPINGS = [4 * EPSILON * 1e3**power for power in range(12)]  # beside a variable's terms, until H is convex
_NEARLY_SINGULAR = 1e-6  # beside the diagonal, and above the regularisation of a sparse factorisation
_TINY = np.array(TINY)


class Levels(NamedTuple):
    """Whether the tests have passed, their largest relative error, and the same with no second yardstick."""

    passed: bool
    level: float
    own: float


class _Objective(NamedTuple):
    """What a gain is set against.

    Attributes:
        first_order, stake: The sum of |g||x|, and the largest of terms * |x|.
        varying, size: The size of the part of f that varies, and of the whole. A pole inflates the stake, so
            neither counts for more than the larger of `first_order` and 1.
        worth: |f|; or if that vanishes, the tolerance times its size.
        reach: The largest variable, or 1.
    """

    first_order: float
    stake: float
    varying: float
    size: float
    worth: float
    reach: float


class Lagrangian:
    """The tests at one point.

    Attributes:
        step: Newton's step, once the tests have come to it.
        floors: Places where L has been seen to be lower, or should be by the measure of a valley.
    """

    def __init__(self, rows: Rows, tau: float, y: Vector, curvature: Vector | None) -> None:
        form, point = self._form, self._point = rows.form, rows.point
        self._rows, self._y, self._size, n = rows, y, point.size, form.n
        self._hessian = form.hessian(point, y, tau) if curvature is None else curvature
        self._matrix, self._bends = form.matrix(point, self._hessian), self._hessian[:n]
        gradient, pulls = point.gradient if tau else form.no_variables, point.jacobian * y[form.rows]
        self._slopes = gradient + sum_by(form.columns, pulls, n)
        self._forces = sum_by(form.columns, abs(pulls), n)
        self._first_order = abs(gradient) + self._forces
        bending = finite(self._matrix.terms(joined((self._size, form.no_rows)))[:n])
        # Curvature that is negative, as beside a root or on the tail of a bell, brings no solution nearer.
        self._terms = self._first_order + where(self._bends < ZERO, ZERO, bending)
        self._slack_forces, self._distance = rows.slack_forces(y), form.distance(point, self._slopes)
        self._doubt, self._unresolved = form.no_variables, form.fixed
        self.step, self._lengths, self._in_valley = np.zeros(0), point.scale, False
        self.floors: Sequence[Vector] = ()

    def optimality(self, stuck: bool) -> Levels:
        """Test with tau = 1. If the steps are `stuck`, a level above the tolerance is tried too."""
        form, f, tolerance = self._form, self._objective(), self._rows.tolerance
        self._resolve(f.size / f.reach)
        # The length over which a variable's terms would add up to the objective. A guess can only raise it.
        natural = np.fmin(np.minimum(form.width, f.reach), f.size / self._terms)
        self._lengths = np.maximum(self._point.scale, natural)
        slopes = where(abs(self._slopes) > EPSILON * self._first_order, self._slopes, ZERO)
        # A force that stationarity would excuse may point either way.
        excused = tolerance * (self._terms - self._first_order)
        weak = abs(slopes) <= self._doubt + excused
        self._in_valley = always = stuck or form.inexact is not None  # which spares the test for one
        decrement = self._decrement(f, slopes, weak)
        if decrement is None or self._underflows() or self._has_no_digits():
            return Levels(False, math.inf, math.inf)
        level = own = self._own_stationarity(ROUNDING / tolerance * f.varying / f.reach)
        if not level <= tolerance:
            # Curvature may fade as a variable grows, as that of x log x does. So one that Newton's step would
            # double is taken to have as far to go as the largest, and any other no further than its own size.
            doubles = abs(self._point.x + self.step) > 2.0 * self._size
            far = where(doubles, f.reach, np.maximum(self._size, ONE))
            moves = where(self._bends < ZERO, INFINITY, abs(self.step))
            level, own = self._stationarity(f.varying / far, f.size / far, moves)
        before, allowed = Levels(level <= tolerance, level, own), LOOSEST if stuck else tolerance
        found, enough = self._gain(f, slopes, decrement, before, allowed), tolerance * f.worth
        if level <= allowed and (always or (found.passed and self._in_valley)):
            gain = self._gain_in_valley(slopes, weak, excused, enough)
            if not math.isnan(gain := gain + decrement + total(self._y * self._rows.values)):
                gain += EPSILON * self._forces.dot(self._lengths)
                level = max(level, gain / (f.worth if gain <= enough else abs(self._point.objective) + TINY))
                if not (found.passed and level <= max(found.level, tolerance)):
                    return Levels(level <= allowed, level, level)
        return found

    def _gain(
        self, f: _Objective, slopes: Vector, decrement: float, before: Levels, allowed: float
    ) -> Levels:
        """The test of gain, joined to the levels of stationarity."""
        form, point, rows, y, step = self._form, self._point, self._rows, self._y, self.step
        # A slope that only the damping has balanced might gain over the variable's whole length.
        decrement += total(self._damping * step * self._lengths)
        # What the slopes' own errors could hide. Huge multipliers that cancel each other fail here.
        doubt, scope = (
            self._doubt + EPSILON * self._forces,
            abs(point.objective) + f.first_order + f.size + TINY,
        )
        hidden = math.inf if count(self._doubt) else total(doubt * self._lengths)  # a bound, by the damping
        whole = gap = own_gap = total(y * rows.values)
        if not before.passed or max(hidden / scope, (decrement + gap) / f.worth) > rows.tolerance:
            blur, hidden = self._newton(doubt * np.sign(step + TINY * uneven(form.n)))
            gaps = np.maximum(abs(rows.values) - 4.0 * rows.noise, ZERO)
            gap, own_gap = total(y * np.maximum(gaps - ROUNDING * rows.second, ZERO)), total(y * gaps)
        level, gain = max(before.level, hidden / scope), (decrement + gap) / f.worth
        own = max(before.own, (decrement + own_gap) / f.worth)
        if level <= rows.tolerance and gain <= rows.tolerance:
            fall = self._fall_beyond(f, decrement) / f.worth
            shown = min(whole / (abs(point.objective) + 1), LOOSEST)  # what the rows' rounding has cost
            return Levels(not fall, max(level, gain, fall, shown), max(own, fall))
        if form.inexact is not None:  # the curvature is as doubtful as the slopes, so gain is not enough
            lost = VISIBLE * form.objective_noise(point) / (f.stake + TINY)
            level = max(level, stride(point, abs(step) + abs(blur)), min(math.sqrt(lost), 1.0))
        if level <= allowed:
            noise = VISIBLE * form.objective_noise(point, thorough=True) + total(y * rows.noise)
            if decrement + gap <= noise + 4 * hidden:
                change, x = self._first_change(step, noise)
                self.floors = [x] if change < 0 else []
                if change > 0 or (change == 0 and before.own <= ROUNDING and self._is_level(slopes, noise)):
                    return Levels(True, level, max(before.own, level))
        return Levels(False, max(level, gain), own)

    def _is_level(self, slopes: Vector, noise: float) -> bool:
        """Whether the slopes could gain only noise over whole lengths, and no valley would go unmeasured."""
        gain = total(slopes * np.minimum(self._lengths, self._distance))
        return gain <= noise and (
            self._form.n <= ValleySettings.largest or abs(self._point.objective) <= noise
        )

    def _fall_beyond(self, f: _Objective, decrement: float) -> float:
        """How far L is seen to fall where it should have begun to rise, as past an inflection; or 0."""
        form, point = self._form, self._point
        if form.is_qp or not decrement or stride(point, self.step) <= ROUNDING:
            return 0.0
        least = 2 * self._rows.tolerance * f.worth + VISIBLE * form.objective_noise(point)
        change, x = self._first_change(self.step * math.sqrt(8 * least / decrement), least)
        if not (change < -least and -change > VISIBLE * form.objective_noise(point, thorough=True)):
            return 0.0
        self.floors = [x]
        return -change

    def _may_hide_valley(self, f: _Objective, decrement: float) -> bool:
        """Whether H is nearly singular, while the slopes' rounding matters or damping has set the step."""
        form, step = self._form, self.step
        if not count(self._hessian[form.n :]):
            return False
        rounded = self._rows.tolerance * abs(self._point.objective) < EPSILON * f.stake
        if not (
            rounded or 100 * self._damping.dot(step * step) > decrement > EPSILON * total(self._terms * step)
        ):
            return False
        diagonal = joined((-_NEARLY_SINGULAR * abs(self._bends), form.no_rows))
        return self._matrix.factor(self._kept, self._diagonal + diagonal, self._typical) is None

    def _gain_in_valley(self, slopes: Vector, weak: Mask, excused: Vector, enough: float) -> float:
        """What is left to gain where H cannot show the curvature; NaN if that adds nothing."""
        form, point, doubt = self._form, self._point, self._doubt + EPSILON * self._first_order
        moving = form.free & ((self._distance > ZERO) | weak)
        # A linear inequality whose forces are all excused may have to be left, too.
        firm = sum_by(form.rows, abs(point.jacobian * self._y[form.rows]) > excused[form.columns], form.m)
        y = where((form.inequality > form.nonlinear) & (firm == 0), ZERO, self._y)
        if (axes := flat_axes(form, point, y, self._hessian, moving)) is None:
            return math.nan
        sloped = abs(slopes.dot(axes.columns[:, 0])) > 2 * doubt.dot(abs(axes.columns[:, 0]))
        valley = measured(form, point, y, axes, sloped, enough)
        self.floors = [*self.floors, *valley.floors]
        # With exact slopes, the damping already charges for a fall whose curvature is not known.
        return math.nan if valley.gain == math.inf and self._form.inexact is None else valley.gain

    def _objective(self) -> _Objective:
        form, point, sizes, forces = self._form, self._point, self._size, self._first_order
        if form.has_fixed:
            sizes, forces = sizes * form.free, forces * form.free
        first_order, stake = total(point.gradient * sizes), greatest(self._terms * sizes)
        cap, value = max(first_order, 1.0), abs(point.objective)
        varying = min(max(stake, greatest(forces)), cap)
        size = max(varying, min(value, cap))
        worth = np.float64(value + self._rows.tolerance * size + TINY)
        return _Objective(first_order, stake, varying, size, worth, max(greatest(self._size), 1.0))

    def cancellation(self) -> float:
        """The level of stationarity with tau = 0. Linear rows that only repeat each other show nothing."""
        if not count(self._y * self._form.nonlinear):
            return math.inf
        # A slope also cancels if the rows' rounding hides all that it could gain against their curvature.
        hidden = np.sqrt(np.maximum(self._bends, ZERO) * total(self._y * self._rows.noise))
        slack = self._rows.slack()[self._form.inequality & (self._y != ZERO)]
        return max(self._stationarity(hidden / CANCELLED, 0.0, np.inf)[0], greatest(slack))

    def degenerate(self) -> bool:
        """Whether the multipliers grow without limit as the point closes in, as they do at a cusp.

        The rows' slopes then cancel by themselves, and closing their gaps changes the multipliers entirely.
        """
        form, point, y = self._form, self._point, self._y
        if not form.has_nonlinear:
            return False
        pull = total(where(self._distance, point.gradient * point.reach, ZERO))
        if not 0 < pull <= CANCELLED * self._terms.dot(point.reach):
            return False
        weights = point.norms * form.nonlinear
        if not (force := total(y * weights)) > pull:
            return False
        gaps = (point.gaps + self._rows.noise) * np.sign(y)
        change = self._factors.solve(joined((form.no_variables, gaps)))[form.n :]
        return bool(total(change * weights) > LOOSEST * force)

    def _resolve(self, second: float) -> None:
        """Find the errors in the slopes, and take the slopes from Arb where those errors matter."""
        form, point, y, sizes = self._form, self._point, self._y, self._form.term_sizes
        if form.inexact is not None:
            self._doubt = form.inexact.gradient_errors(point.x, 1.0, form.by_constraint(y)) * form.free
            # Differences cannot resolve a trace amount that is worth less than the noise.
            room = np.minimum(point.x - form.lower, form.upper - point.x)
            trace = (room > 0) & (self._doubt * room <= VISIBLE * form.objective_noise(point))
            self._unresolved = (
                trace & (abs(self._slopes) <= 2 * self._doubt) & (room <= 1e-6 * greatest(self._size))
            )
            self._slopes, self._doubt = (
                where(self._unresolved, 0.0, each) for each in (self._slopes, self._doubt)
            )
            # A zero with no slope has no terms at all, so its error bar is set against its curvature.
            least = EPSILON * self._rows.tolerance * self._hessian[: form.n] * np.minimum(point.scale, 1.0)
            self._doubt *= (point.x != 0) | (self._slopes != 0) | (self._doubt > least)
        elif sizes is not None:
            written, structure = sizes.gradient_sizes(point.x), form.structure
            if form.has_nonlinear and count(y[form.nonlinear]):
                entries = sizes.jacobian_sizes(point.x)[structure.entry_source]
                written = written + form.combination(finite(entries), abs(y))
            doubt = EPSILON * written
            if not count(unsure := form.free > (doubt <= self._rows.tolerance * (self._terms + second))):
                return
            if hasattr(form.functions, "precise"):
                precise = form.functions.precise
                jacobian = where(y[form.rows], structure.entries(precise.jacobian(point.x)), ZERO)
                slopes = precise.gradient(point.x) + form.combination(jacobian, y)
                self._slopes = where(unsure, slopes, self._slopes)
            else:
                self._doubt = where(unsure, doubt, ZERO)
        self._distance = form.distance(point, self._slopes)

    def _own_stationarity(self, least: float) -> float:
        """A quick bound on its own level. `least` is the rounding of the largest force."""
        misses = where(self._distance, abs(self._slopes), ZERO) + self._slack_forces + self._doubt
        terms = self._terms + where(self._point.gradient, _TINY, least + TINY)
        return greatest((misses / terms)[self._form.free])

    def _stationarity(
        self, second: Vector | float, third: Vector | float, moves: Vector | float
    ) -> tuple[float, float]:
        """Its two levels. A bound takes up a slope as far as the variable is on it.

        Curvature may yet stop a variable short of its bound, at a trace amount. That shows in the own level.
        """
        form, slopes, distance = self._form, abs(self._slopes), self._distance
        near = np.minimum(distance / (np.maximum(self._size, min(greatest(self._size), 1.0)) + TINY), 1.0)
        doubt = np.maximum(self._doubt - slopes * (1 - near), 0.0)
        # A cost that nothing balances or bends has not vanished, however small it is beside the others.
        lone = (
            (self._terms == self._first_order)
            & (2 * slopes * near > self._terms)
            & (self._point.gradient != 0)
        )
        if count(lone):  # only one that varies, as that of sin(x) does, can be the rounding of a zero
            varies = self._matrix.terms(joined((form.free, form.no_rows)))[: form.n] > 0
            share = where(lone, ROUNDING / self._rows.tolerance * varies, 1.0)
            second, third = second * share, third * share
        misses = (slopes * near + self._slack_forces + doubt) * form.free
        braking = np.fmin(np.maximum(self._hessian[: form.n], 0.0) * distance, slopes) * form.free

        def level(misses: Vector, share: float) -> float:
            still = np.maximum(misses / (self._terms + share * third + TINY), moves)
            return greatest(np.minimum(misses / (self._terms + share * second + TINY), still))

        braking *= distance > math.sqrt(TINY)
        return level(misses, 1.0), level(np.maximum(misses, braking), ROUNDING / self._rows.tolerance)

    def _decrement(self, f: _Objective, slopes: Vector, weak: Mask) -> float | None:
        """Find Newton's step and its decrement, unless no damping makes H convex.

        The bound of a variable whose slope is `weak` is relied on only if the step runs into it.
        """
        form = self._form
        while self._factor(weak):
            self.step, decrement = self._newton(slopes)
            self._in_valley = self._in_valley or self._may_hide_valley(f, decrement)
            beyond = form.has_bounds and weak & (self.step * slopes < -self._distance * abs(slopes))
            if not count(beyond):
                return decrement
            weak = weak > beyond
        return None

    def _factor(self, weak: Mask) -> bool:
        """Factorise for Newton's method on slope = 0 and slack * multiplier = 0, with H made convex."""
        form, point, y, lengths = self._form, self._point, self._y, self._lengths
        typical = self._terms / lengths
        if count(typical) < form.n:
            least = EPSILON * (greatest(self._terms * lengths) or 1.0) / (lengths * lengths)
            typical = where(typical, typical, least)
        moving, least, rows = form.free > self._unresolved, form.no_variables, form.no_rows
        if form.has_bounds:
            moving &= (self._distance > ZERO) | weak
            least = finite(where(weak, ZERO, abs(self._slopes)) / self._distance)
        if form.has_inequality:
            rows = finite_signed(where(form.inequality, np.minimum(point.values, ZERO) / y, ZERO))
        if count(self._doubt):
            least = least + np.minimum(self._doubt / lengths, typical)
        self._kept, self._typical = joined((moving, form.equality | (y != ZERO))), typical
        for damping in _DAMPINGS:
            self._damping = damping * typical
            self._diagonal = joined((least + self._damping, rows))
            if (factors := self._matrix.factor(self._kept, self._diagonal, typical)) is not None:
                self._factors = factors
                if damping > EPSILON**0.75:
                    self._damping = EPSILON**0.75 * typical
                return True
        return False

    def _newton(self, slopes: Vector) -> tuple[Vector, float]:
        """The step that these slopes cause, and its decrement."""
        slopes = finite_signed(slopes)
        step = self._factors.solve(joined((-slopes, self._form.no_rows)), 1e-6)[: self._form.n]
        return step, abs(float(step.dot(slopes)))

    def _first_change(self, step: Vector, least: float) -> tuple[float, Vector]:
        """The first change in L beyond `least` along a step, at ever longer lengths; and where it is.

        It is infinite if the way is closed, and 0 if there is none within the variables' scale. But a last
        fall beyond the error itself counts too, since beside a pole all of the fall may be below `least`.
        """
        form, point, last = self._form, self._point, (0.0, self._point.x)
        if not (length := stride(point, step)):
            return math.inf, point.x
        step = step * max(1.0, 4 * EPSILON / length)
        while stride(point, step) <= 1:
            trial = form.point(x := point.x + step)
            if count(form.broken(trial, point)) or count(trial.x != x):
                return last if last[0] else (math.inf, x)
            form.evaluate(trial)
            change = float(trial.objective - point.objective + self._y.dot(trial.values - point.values))
            if not abs(change) <= least:
                return change, x
            step, last = 4.0 * step, (change if VISIBLE * change < -least else 0.0, x)
        return last

    def _has_no_digits(self) -> bool:
        """Whether the objective is mostly rounding, as far down a valley. Near zero it may well be."""
        form, point, share = self._form, self._point, LOOSEST / VISIBLE
        least = share * max(abs(point.objective), 1.0)
        if EPSILON * self._terms.dot(self._size) <= least:
            return False
        if (noise := form.objective_noise(point, thorough=True)) <= least:
            return False
        precise = getattr(form.functions, "precise", None)
        value = point.objective if precise is None else precise.objective(point.x)
        misstated = abs(point.objective - value) > max(LOOSEST * abs(value), 1.0)
        return bool(misstated or (value < -1 and noise > -share * value))

    def _underflows(self) -> bool:
        """Whether the objective has no slope and no curvature only because they are too small for floats."""
        form, least = self._form, math.sqrt(TINY)
        slope = magnitude(self._point.gradient[form.free])
        if slope >= least or count(abs(self._hessian) >= least) or not count(form.free):
            return False
        check = getattr(form.functions, "objective_underflows", None)
        return slope > 0 or (check is not None and check(self._point.x))
