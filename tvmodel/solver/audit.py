"""The one test of a solution. It sees a form, a point and multipliers, and nothing of the run.

With L = f + y'c, the point converges at a level e if all of these hold. The manual explains them.

    feasibility    miss(i)                     <= e * terms(i)      for each row
    stationarity   |dL/dx(j)| + doubt(j)       <= e * terms(j)      for each variable
    gain           Newton decrement + |y|'|c|  <= e * |f|

Each compares numbers of one unit, and none rests on a guessed size. Where all the terms of a row or of a
slope vanish, a second yardstick stands in for them, after Arioli, Demmel and Duff (1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.result import PointKind
from tvmodel.solver.form import ROUNDING, Form, Point, stride
from tvmodel.solver.valley import measured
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


@dataclass(frozen=True)
class AuditSettings:
    """The audit's constants.

    Attributes:
        loosest: No point converges at a level above this.
        noise: How many times its estimated error a change must be, to be seen.
        cancelled: The level to which the rows' own slopes must cancel at a Fritz-John point.
        dampings: The shares of its terms that are added to each variable's curvature, until H is convex.
    """

    loosest: float = 1e-2
    noise: float = 10.0
    cancelled: float = 1e-4
    dampings: tuple[float, ...] = tuple(4 * EPSILON * 1e3**power for power in range(12))


_SETTINGS = AuditSettings()
_NOTHING, _TINY = np.zeros(0), np.array(TINY)


class Judgement(NamedTuple):
    """What a point is.

    Attributes:
        level: The largest relative error in the conditions that were tested.
        own_level: The same with no second yardstick. Above `level`, some values next to zero lack digits.
        tau, y: The multipliers of the objective and of the rows.
        step: Newton's step, if the audit came to it.
        floors: Where the floor of a valley seems to be, if it has measured one.
    """

    kind: PointKind
    level: float
    own_level: float = math.inf
    tau: float = 1.0
    y: Vector = _NOTHING
    step: Vector = _NOTHING
    floors: Sequence[Vector] = ()

    @property
    def solved(self) -> bool:
        return self.kind in (PointKind.KKT, PointKind.FRITZ_JOHN)


def audit(
    form: Form,
    point: Point,
    y: Vector,
    tolerance: float,
    *,
    tau: float = 1.0,
    stuck: bool = False,
    curvature: Vector | None = None,
    best_nearby: Callable[[], bool] = bool,
) -> Judgement:
    """Judge a linearised point that has its objective.

    Args:
        y, tau: The multipliers that are proposed. tau is 1, or 0 for rows whose slopes cancel by themselves.
        stuck: Also try a level above the tolerance, which takes more evaluations of the objective.
        curvature: An estimate of L's Hessian, for a problem that offers none.
        best_nearby: Says whether feasible neighbours were found to be no better. Without that, being a
            Fritz-John point shows nothing, since every feasible point may be one.
    """
    y = form.signed(y) if tau == 0 or count(point.gradient * point.reach) else form.no_rows
    if not total(y) < math.inf:
        feasible = is_feasible(form, point, tolerance)
        return Judgement(PointKind.FEASIBLE if feasible else PointKind.INFEASIBLE, math.inf)
    rows = Rows(form, point, y, tolerance)
    if not rows.level <= tolerance or _misses_dropped_rows(form, point, tolerance):
        return Judgement(PointKind.INFEASIBLE, rows.level, rows.own_level)
    kind, lagrangian = PointKind.FRITZ_JOHN, Lagrangian(rows, tau, y, curvature)
    if tau == 0:
        level = own_level = lagrangian.cancellation()
        passed, step = level <= _SETTINGS.cancelled, _NOTHING
    else:
        passed, level, own_level, step = lagrangian.optimality(stuck)
        if not (passed and lagrangian.degenerate()):
            kind = PointKind.KKT
    passed = passed and (kind is PointKind.KKT or best_nearby())
    levels = max(level, rows.level), max(own_level, rows.own_level)
    return Judgement(kind if passed else PointKind.FEASIBLE, *levels, tau, y, step, lagrangian.floors)


def _misses_dropped_rows(form: Form, point: Point, tolerance: float) -> bool:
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
        level, own_level: As in `Judgement`.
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
            own += np.minimum(self.noise, _SETTINGS.loosest * self.terms) / tolerance
        values = self._resolved(EPSILON * hidden, own) if curved else self.values
        misses = form.violations(values)
        self.level = self.own_level = greatest(misses / own)
        if not self.level <= tolerance:
            self.level = greatest(misses / (own + ROUNDING / tolerance * self.second))

    @property
    def noise(self) -> Vector:
        """The least change in each row that can be seen."""
        return _SETTINGS.noise * self.form.noise(self.point)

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


class Lagrangian:
    """The tests of stationarity and of gain, at a feasible point."""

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
        self.floors: Sequence[Vector] = ()

    def optimality(self, stuck: bool) -> tuple[bool, float, float, Vector]:
        """Whether stationarity and gain pass, their two levels, and Newton's step."""
        form, point, rows, tolerance, y = self._form, self._point, self._rows, self._rows.tolerance, self._y
        sizes, forces = self._size, self._first_order
        if form.has_fixed:
            sizes, forces = sizes * form.free, forces * form.free
        first_order, stake = total(point.gradient * sizes), greatest(self._terms * sizes)
        # The objective's size. A pole inflates the stake, so a size of 1 may make the test stricter.
        cap, reach = max(first_order, 1.0), max(greatest(self._size), 1.0)
        varying = min(max(stake, greatest(forces)), cap)
        size = max(varying, min(abs(point.objective), cap))
        self._resolve(size / reach)
        # The length over which a variable's terms would add up to the objective. A guess can only raise it.
        lengths = np.maximum(point.scale, np.fmin(np.minimum(form.width, reach), size / self._terms))
        if not self._factor(lengths) or self._underflows() or self._has_no_digits():
            return False, math.inf, math.inf, _NOTHING
        slopes = where(abs(self._slopes) > EPSILON * self._first_order, self._slopes, ZERO)
        step, decrement = self._newton(slopes)
        # A slope that only the damping has balanced might gain over the whole length.
        resolved, decrement = decrement, decrement + total(self._damping * step * lengths)
        level = own_stationarity = self._own_stationarity()
        if not level <= tolerance:
            # Curvature may fade as a variable grows, as that of x log x does. So one that Newton's step would
            # double is taken to have as far to go as the largest, and any other no further than its own size.
            nearer = ONE / where(abs(point.x + step) > 2.0 * self._size, reach, np.maximum(self._size, ONE))
            moves = where(self._bends < ZERO, INFINITY, abs(step))
            level, own_stationarity = self._stationarity(varying * nearer, size * nearer, moves)

        # What the slopes' own errors could hide. Huge multipliers that cancel each other fail here.
        doubt, scope = self._doubt + EPSILON * self._forces, abs(point.objective) + first_order + size + TINY
        gap = own_gap = total(y * rows.values)
        worth = abs(point.objective) + tolerance * size + TINY
        allowed = _SETTINGS.loosest if stuck else tolerance
        if (stuck or form.inexact is not None) and level <= allowed:
            valley = measured(
                form, point, y, self._hessian, slopes, self._doubt + EPSILON * self._first_order
            )
            if valley is not None:
                self.floors = valley.floors
                if valley.gain < math.inf or (valley.gain > 0 and form.inexact is not None):
                    level = max(level, (valley.gain + resolved + gap) / worth)
                    return level <= allowed, level, level, step
        hidden = (
            math.inf if count(self._doubt) else total(doubt * lengths)
        )  # the most that the damping allows
        if max(level, hidden / scope, (decrement + gap) / worth) > tolerance:
            blur, hidden = self._newton(doubt * np.sign(step + TINY * uneven(form.n)))
            gaps = np.maximum(abs(rows.values) - 4.0 * rows.noise, ZERO)
            gap, own_gap = total(y * np.maximum(gaps - ROUNDING * rows.second, ZERO)), total(y * gaps)
        level, gain = max(level, hidden / scope), (decrement + gap) / worth
        own_level = max(own_stationarity, (decrement + own_gap) / worth)
        if level <= tolerance and gain <= tolerance:
            # Curvature may fade within the step, as at a rounded tip. Then the slopes gain far more.
            seen = 2 * tolerance * worth
            if not form.is_qp and total(slopes * np.minimum(lengths, self._distance)) > seen > 0 < decrement:
                seen += _SETTINGS.noise * (form.objective_noise(point) + EPSILON * stake * tolerance)
                fall = self._first_change(step * math.sqrt(8 * seen / decrement), seen)
                if fall < 0 and -fall > _SETTINGS.noise * form.objective_noise(point, thorough=True):
                    return False, -fall / worth, -fall / worth, step
            return True, max(level, gain), own_level, step
        if form.inexact is not None:  # the curvature is as doubtful as the slopes, so gain is not enough
            lost = _SETTINGS.noise * form.objective_noise(point) / (stake + TINY)
            level = max(level, stride(point, abs(step) + abs(blur)), min(math.sqrt(lost), 1.0))
        if level <= allowed:
            noise = _SETTINGS.noise * form.objective_noise(point, thorough=True) + total(y * rows.noise)
            if decrement + gap <= noise + 4 * hidden and self._first_change(step, noise) > 0:
                return True, level, max(own_stationarity, level), step
        return False, max(level, gain), own_level, step

    def cancellation(self) -> float:
        """The level of stationarity with tau = 0. Linear rows that only repeat each other show nothing."""
        if not count(self._y * self._form.nonlinear):
            return math.inf
        # A slope also cancels if the rows' rounding hides all that it could gain against their curvature.
        hidden = np.sqrt(np.maximum(self._bends, ZERO) * total(self._y * self._rows.noise))
        slack = self._rows.slack()[self._form.inequality & (self._y != ZERO)]
        return max(self._stationarity(hidden / _SETTINGS.cancelled, 0.0, np.inf)[0], greatest(slack))

    def degenerate(self) -> bool:
        """Whether the multipliers grow without limit as the point closes in, as they do at a cusp.

        The rows' slopes then cancel by themselves, and closing their gaps changes the multipliers entirely.
        """
        form, point, y = self._form, self._point, self._y
        if not form.has_nonlinear:
            return False
        pull = total(where(self._distance, point.gradient * point.reach, ZERO))
        if not 0 < pull <= _SETTINGS.cancelled * self._terms.dot(point.reach):
            return False
        weights = point.norms * form.nonlinear
        if not (force := total(y * weights)) > pull:
            return False
        gaps = (point.gaps + self._rows.noise) * np.sign(y)
        change = self._factors.solve(joined((form.no_variables, gaps)))[form.n :]
        return bool(total(change * weights) > _SETTINGS.loosest * force)

    def _resolve(self, second: float) -> None:
        """Find the errors in the slopes, and take the slopes from Arb where those errors matter."""
        form, point, y, sizes = self._form, self._point, self._y, self._form.term_sizes
        if form.inexact is not None:
            self._doubt = form.inexact.gradient_errors(point.x, 1.0, form.by_constraint(y)) * form.free
            # Differences cannot resolve a trace amount that is worth less than the noise.
            room = np.minimum(point.x - form.lower, form.upper - point.x)
            trace = (room > 0) & (self._doubt * room <= _SETTINGS.noise * form.objective_noise(point))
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

    def _own_stationarity(self) -> float:
        """Its level by the first yardstick alone, where a bound takes up a slope only if it is reached."""
        misses = where(self._distance, abs(self._slopes), ZERO) + self._slack_forces + self._doubt
        return greatest((misses / (self._terms + _TINY))[self._form.free])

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

    def _factor(self, lengths: Vector) -> bool:
        """Factorise for Newton's method on slope = 0 and slack * multiplier = 0, with H made convex."""
        form, point, y = self._form, self._point, self._y
        typical = self._terms / lengths
        if count(typical) < form.n:
            least = EPSILON * (greatest(self._terms * lengths) or 1.0) / (lengths * lengths)
            typical = where(typical, typical, least)
        moving, least, rows = form.free > self._unresolved, form.no_variables, form.no_rows
        if form.has_bounds:
            slopes = abs(self._slopes)
            moving &= (self._distance > ZERO) | (slopes <= self._doubt)
            least = finite(slopes / self._distance)
        if form.has_inequality:
            rows = finite_signed(where(form.inequality, np.minimum(point.values, ZERO) / y, ZERO))
        if count(self._doubt):
            least = least + np.minimum(self._doubt / lengths, typical)
        kept = joined((moving, form.equality | (y != ZERO)))
        for damping in _SETTINGS.dampings:
            self._damping = damping * typical
            if (
                factors := self._matrix.factor(kept, joined((least + self._damping, rows)), typical)
            ) is not None:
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

    def _first_change(self, step: Vector, least: float) -> float:
        """The first change in L beyond `least` along a step, at ever longer lengths.

        It is infinite if the way is closed, and 0 if there is none within the variables' scale.
        """
        form, point = self._form, self._point
        if not (length := stride(point, step)):
            return math.inf
        step = step * max(1.0, 4 * EPSILON / length)
        while stride(point, step) <= 1:
            trial = form.point(x := point.x + step)
            if count(form.broken(trial, point)) or count(trial.x != x):
                return math.inf
            form.evaluate(trial)
            change = trial.objective - point.objective + self._y.dot(trial.values - point.values)
            if not abs(change) <= least:
                return float(change)
            step = 4.0 * step
        return 0.0

    def _has_no_digits(self) -> bool:
        """Whether the objective is mostly rounding, as far down a valley. Near zero it may well be."""
        form, point, share = self._form, self._point, _SETTINGS.loosest / _SETTINGS.noise
        least = share * max(abs(point.objective), 1.0)
        if EPSILON * self._terms.dot(self._size) <= least:
            return False
        if (noise := form.objective_noise(point, thorough=True)) <= least:
            return False
        precise = getattr(form.functions, "precise", None)
        value = point.objective if precise is None else precise.objective(point.x)
        misstated = abs(point.objective - value) > max(_SETTINGS.loosest * abs(value), 1.0)
        return bool(misstated or (value < -1 and noise > -share * value))

    def _underflows(self) -> bool:
        """Whether the objective has no slope and no curvature only because they are too small for floats."""
        form, least = self._form, math.sqrt(TINY)
        slope = magnitude(self._point.gradient[form.free])
        if slope >= least or count(abs(self._hessian) >= least) or not count(form.free):
            return False
        check = getattr(form.functions, "objective_underflows", None)
        return slope > 0 or (check is not None and check(self._point.x))
