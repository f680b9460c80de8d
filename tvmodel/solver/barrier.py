"""Interior steps: primal-dual Newton steps on the barrier problem

    minimise f(x) - mu * sum(log(slack))   subject to the equalities,

with mu falling to zero. A slack is the true distance from a bound or inequality, so every iterate is
feasible. An iteration costs one factorisation, however many limits turn out to be tight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvmodel.linalg.interior import Move, Slacks, to_boundary
from tvmodel.linalg.kkt import Factors, Kkt
from tvmodel.problem import EPSILON, TINY, Vector
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.search import Direction, Step
from tvmodel.solver.sizes import uneven_metric
from tvmodel.support.reductions import INFINITY, ZERO, count, joined, magnitude, total, where


@dataclass(frozen=True)
class BarrierSettings:
    """Most names are those of Wächter and Biegler (2006). Amounts are beside the objective's variation.

    Attributes:
        path: kappa_epsilon, kappa_mu and theta_mu. mu falls once the Newton decrement is below the first
            times the duality gap. It then falls by the second, or by the gap to the power of the third.
        priced_path: The same where prices choose a branch, which they do better near the central path.
        tau: The share of the way to the boundary that a step may go: at first, and once the gap is small.
        kappa_d: A price on each slack, per unit of mu, which keeps one with no other limit from running off.
        lambda_max: Multipliers of equalities are expected to stay below this.
        delta_first, delta_growth: The first shift that makes H convex, and the factor by which it rises.
        reductions, correctors: The most falls of mu, and of Gondzio's correctors, in one iteration.
        longest: The longest step, in units of the variables' scale.
    """

    path: tuple[float, float, float] = (1.0, 0.1, 0.6)
    priced_path: tuple[float, float, float] = (0.3, 0.2, 0.4)
    tau: tuple[float, float] = (0.99, 0.9999)
    kappa_d: float = 1e-2
    lambda_max: float = 1e3
    delta_first: float = 1e-4
    delta_growth: float = 8.0
    reductions: int = 3
    correctors: int = 2
    longest: float = 1e3


_SETTINGS = BarrierSettings()

Pricing = Callable[[bool], bool]
"""Told whether the point is near the central path, it may raise the prices. Were they high enough?"""


class BarrierDirection(Direction):
    """Newton's step on the barrier problem.

    Attributes:
        target: What each slack times its dual should be: mu, unless rounding forbids so small a slack.
    """

    lifted = True

    def __init__(self, rule: Barrier, system: _Newton, move: Move, slope: float) -> None:
        self._rule, self._system, self.move, self.slope = rule, system, move, slope
        self.point, self.unit, self.target, self.step = rule.point, rule.unit, system.target, move.step
        self.y, self.stride = rule.y + move.multipliers, stride(rule.point, move.step)
        self._trial = self.point, rule.slacks

    def release(self) -> None:
        """Free the factors, so that their ordering serves the next system. No search can follow."""
        del self._system.factors

    def slacks_at(self, point: Point) -> Vector:
        """The slacks at a trial point."""
        if point is not self._trial[0]:
            self._trial = point, self._rule.limits.at(point.x, point.values)
        return self._trial[1]

    def misses(self, point: Point, length: float) -> Vector:
        return point.values - self._system.compliance * self._multipliers(length)

    def merit(self, point: Point, length: float) -> float:
        rule, system, merit = self._rule, self._system, point.objective
        if rule.limits.size:
            slacks = self.slacks_at(point)
            merit += system.drag.dot(slacks) - self.target.dot(np.log(slacks))
        if rule.form.has_nonlinear_equality:
            y = self._multipliers(length)
            merit += system.compliance.dot(y * y) / 2
        return float(merit if rule.pricing is None else merit + rule.prices.dot(point.values))

    def cramped(self, trial: Point, length: float) -> bool:
        slacks = self._system.slacks
        return (
            count(10.0 * self.slacks_at(trial) > slacks + length * self.move.slacks) < len(slacks)
            if len(slacks)
            else False
        )

    def correction(self, trial: Point, length: float, last: float) -> Vector | None:
        form, point, system = self._rule.form, self.point, self._system
        meant = point.values + length * form.product(point.jacobian, self.step)
        misses = where(form.exact, trial.values, trial.values - meant)
        misses *= abs(misses) > 2.0 * system.noise
        return system.exactly(system.response(misses), misses)

    def _multipliers(self, length: float) -> Vector:
        y = self._system.y
        return self.y if length == 1 else y + length * self.move.multipliers if length else y


class _Newton:
    """The primal-dual equations at one point, which serve every mu.

    Attributes:
        target, drag: For the latest mu: that of `BarrierDirection`, and the price on each slack.
        miss: The largest violation of an equality, in its own unit.
    """

    def __init__(self, rule: Barrier, matrix: Kkt, factors: Factors, compliance: Vector) -> None:
        form, point = self._form, self._point = rule.form, rule.point
        self._matrix, self.factors, self.compliance = matrix, factors, compliance
        self._limits, self.slacks, self._duals, self.y = rule.limits, rule.slacks, rule.duals, rule.y
        self.noise = noise = form.noise(point)
        self.target = self.drag = self._floor = self.slacks
        if rule.limits.size:
            self._floor = 100.0 * self._duals * rule.limits.of(EPSILON * point.size, noise)
        self._gradient = point.gradient
        if rule.pricing is not None:
            self._gradient = point.gradient + form.combination(point.jacobian, rule.prices)
        self._misses, self.miss, self._allowance = form.no_rows, 0.0, compliance * self.y
        if form.has_exact or form.has_nonlinear_equality:
            misses = point.values - self._allowance
            sizes = abs(misses)
            self._misses = where(sizes > rule.visible * noise, misses, ZERO)
            self.miss = magnitude(self._misses / (np.maximum(point.norms, sizes) + TINY))
        self._residual = joined((point.gradient + form.combination(point.jacobian, self.y), self._misses))

    def move(self, mu: float, drag: Vector) -> tuple[Move, float, float]:
        """The step for a mu, the merit's slope along it, and about what is left to gain."""
        if len(self.slacks):
            self.target, self.drag = np.maximum(self._floor, mu), mu * drag
        self._aim = self.target - self.drag * self.slacks
        move = self._towards(self._aim)
        slope, costs = self._slope(move), (self.y + move.multipliers) if self.miss else None
        if costs is None:
            return move, slope, abs(slope)
        return move, slope, abs(slope - costs.dot(self._misses)) + total(costs * self._misses)

    def finished(self, move: Move, slope: float) -> tuple[Move, float]:
        """The move and its slope, bent away from the few limits that cut it short by Gondzio's correctors."""
        slacks, duals, aim, newton = self.slacks, self._duals, self._aim, slope
        primal, dual = to_boundary(slacks, move.slacks), to_boundary(duals, move.duals)
        for _ in range(_SETTINGS.correctors):
            if min(primal, dual) > 0.5:
                break
            products = slacks + min(1.5 * primal + 0.1, 1.0) * move.slacks
            products *= duals + min(1.5 * dual + 0.1, 1.0) * move.duals
            low, high = 0.1 * self.target, 10.0 * self.target
            aim = aim + np.maximum(np.minimum(np.maximum(products, low), high) - products, -high)
            other = self._towards(aim)
            room = to_boundary(slacks, other.slacks), to_boundary(duals, other.duals)
            if not (room[0] >= primal and room[0] * room[1] >= 1.1 * primal * dual):
                break
            if newton < min(10 * (its_slope := self._slope(other)), 0.0):
                break
            move, slope, newton, (primal, dual) = other, its_slope, its_slope, room
        if (step := self.exactly(move.step, self._misses)) is not move.step:
            move = Move(step, move.multipliers, self._limits.change(self._matrix, step), move.duals)
            slope = self._slope(move)
        return move, slope

    def exactly(self, step: Vector, misses: Vector) -> Vector:
        """The step, refined until it takes these misses out of the exact rows to rounding."""
        form, point = self._form, self._point
        if not form.has_exact:
            return step
        left = where(form.exact, misses + form.product(point.jacobian, step), ZERO)
        sizes = abs(left)
        if not count(sizes > 8.0 * self.noise):
            return step
        noise = self.noise + EPSILON * (form.product(point.slopes, abs(step)) + 0.01 * point.norms)
        return step + self.response(left * (sizes > 2.0 * noise)) if count(sizes > 8.0 * noise) else step

    def response(self, misses: Vector) -> Vector:
        """The step that takes out these misses of the rows."""
        return self.factors.solve(joined((self._form.no_variables, -misses)), 1e-4)[: self._form.n]

    def _towards(self, aim: Vector) -> Move:
        """The drag is part of the aim, so the duals that come back are net of it."""
        move = self._limits.move(self._matrix, self.factors, self._residual, self.slacks, self._duals, aim)
        return Move(*move[:3], move.duals + self.drag) if len(aim) else move

    def _slope(self, move: Move) -> float:
        slope = self._gradient.dot(move.step) + self._allowance.dot(move.multipliers)
        return float(slope - (self._aim / self.slacks).dot(move.slacks) if len(self.slacks) else slope)


class Barrier:
    """The step rule. Its point is strictly inside the limits.

    Attributes:
        y, duals: The multipliers of the rows, and of the slacks.
        prices: What the merit charges for each dropped row. Complementarity sets them.
        unit: How much the objective varies over a step of ordinary length.
        precision: mu stops falling when the duality gap is this share of the objective's size.
        visible: How many times its noise a row's miss must be, to be worth a step.
        changed: Whether the merit has changed since the last search.
    """

    def __init__(
        self, form: Form, point: Point, caution: float, precision: float, check_time: Callable[[], object]
    ) -> None:
        """`caution` is the first duality gap, beside the objective's variation."""
        self.form, self.precision, self._check_time = form, precision, check_time
        roomy = form.inequality & ((point.values < ZERO) & (form.nonlinear | (point.norms > ZERO)))
        self.limits = Slacks(form.lower, form.upper, form.free, roomy)
        self._kept = joined((form.free, form.equality | roomy))
        self.prices, self.point, self._first = form.no_rows, point, point.objective
        self.visible = where(form.exact, 16.0, where(form.equality, 4.0, INFINITY))
        self.unit: float = np.float64(self._variation(form.hessian(point, self.prices)) or 1.0)
        self.mu = caution * self.unit / max(self.limits.size, form.n)
        self._delta = self._last_delta = self._least_delta = 0.0
        self._length, self._widenings, self._own_units, self.changed = 1.0, 0, False, False
        self.pricing: Pricing | None = None
        self._idle, self._uneven = 0, uneven_metric(form.n) / form.n
        self.move_to(point)
        self._fit_drag()
        self._scale = point.reach
        self._fit_units(np.maximum(point.norms, point.gaps))

    @property
    def gap(self) -> float:
        """By about how much the barrier keeps the objective above its minimum."""
        return self.mu * max(self.limits.size, 1)

    @property
    def size(self) -> float:
        """What the gap is judged against."""
        return max(abs(self.point.objective), 1e-4 * self.unit)

    @property
    def exhausted(self) -> bool:
        return self._idle > (30 if self._own_units else 200)

    @property
    def strained(self) -> bool:
        """Whether H had to be shifted so far that the steps are all but lost."""
        return self._delta > 1 / _SETTINGS.delta_first

    @property
    def variation(self) -> float:
        return self.unit

    def move_to(self, point: Point) -> None:
        """Go on from a point with the central path's duals, and least-squares multipliers if not huge."""
        self.point, self.slacks = point, self.limits.at(point.x, point.values)
        self.duals, self.y = self.mu / self.slacks, np.zeros(self.form.m)
        self._estimate(_SETTINGS.lambda_max * self.unit)

    def direction(self) -> BarrierDirection | None:
        """Newton's direction, for a smaller mu if this one's problem is solved well enough."""
        form, point, limits = self.form, self.point, self.limits
        if self.pricing is not None and not self.pricing(False):
            self.changed = True
        if (slope := total(point.gradient * point.reach)) > 100 * self.unit:
            # Where it is the barrier that has driven the point uphill and far out, mu must not follow.
            if point.objective <= self._first:
                self.mu *= slope / self.unit
                self._fit_drag()
            self.unit, self.changed = np.float64(slope), True
        if form.has_nonlinear_equality:
            norms = form.product(point.slopes, self._scale)
            if count(norms > self._ceilings):
                self._fit_units(np.maximum(self._units, norms))
                self.changed = True
        if self.strained and self._estimate(magnitude(self.y * point.norms) / 10):
            self._last_delta = 1.0
        if self.pricing is not None:
            self.y = where(form.equality, self.y, self.prices)
        if len(limits.rows):
            self.y[limits.rows] = self.duals[limits.split :]
        hessian = form.hessian(point, self.y)
        if (system := self._factor(form.matrix(point, hessian))) is None:
            return None
        move, slope, decrement = system.move(self.mu, self._drag)
        if not self._delta and stride(point, move.step) > _SETTINGS.longest**3:  # H is singular
            self._least_delta = _SETTINGS.delta_first
            return self.direction()
        settled, widened, variation = False, self._widened(move, decrement), 0.0
        kappa_epsilon, kappa_mu, theta_mu = _SETTINGS.path if self.pricing is None else _SETTINGS.priced_path
        if widened:
            move, slope, decrement = system.move(self.mu, self._drag)
        for _ in range(0 if widened else _SETTINGS.reductions if limits.size else 100):
            gap, size = self.gap, self.size
            if not system.miss <= max(gap / self.unit, self.precision, 1e-13):
                break
            least, left = self.precision * size, decrement
            # A shift of H hides from the decrement how far there is to go.
            if self._delta and (self._own_units or gap > 2 * least):
                left += self._delta * total(self._typical() * point.scale * move.step)
            left -= 10 * least if gap <= 2 * least else kappa_epsilon * gap
            if not (left <= 0 or left <= 10 * (form.objective_noise(point) + total(self.y * system.noise))):
                break
            if (settled := gap <= 2 * least) or to_boundary(self.slacks, move.slacks) <= 0.5:
                break
            self.changed, self._idle = True, 0
            if self.pricing is not None and not self.pricing(True):
                return self.direction()
            self.mu *= max(min(kappa_mu, max(gap / size, 1e-6) ** theta_mu), least / gap)
            if self.unit > 100 * max(gap, variation) and count(point.gradient * point.reach):
                variation = variation or self._variation(hessian)
                self.unit = min(self.unit, 100 * max(variation, gap))
            if limits.size:
                move, slope, decrement = system.move(self.mu, self._drag)
        direction = BarrierDirection(self, system, *system.finished(move, slope))
        direction.longest = min(
            to_boundary(self.slacks, direction.move.slacks, 1 - self._kept_share()),
            1 / max(direction.stride / _SETTINGS.longest, 1.0),
        )
        direction.merit_changed, direction.settled = self.changed, settled
        direction.residual = max((self.gap + decrement) / self.size, system.miss)
        return direction

    def advance(self, direction: BarrierDirection, step: Step) -> None:
        """Move to the point that a search has found."""
        move, kept, self._length = direction.move, self._kept_share(), step.length
        assert step.point is not None
        self._idle, self.changed = self._idle + (5 if self.strained else 1), False
        wild = direction.longest < 0.01 and direction.stride > 100
        if not step.infeasible and (wild or step.length < 0.1 * direction.longest):
            self._least_delta = max(4 * self._delta, _SETTINGS.delta_first)
        elif self._least_delta:
            self._least_delta *= 0.1 * (self._least_delta > _SETTINGS.delta_first**2)
        self.point, self.y = step.point, self.y + step.length * move.multipliers
        if self.limits.size:
            # A dual that would turn negative stops short by itself, and holds no other back from x's pace.
            pace = (
                1.0 if step.length == 1 else max(to_boundary(self.duals, move.duals, 1 - kept), step.length)
            )
            self.duals = np.maximum(self.duals + pace * move.duals, kept * self.duals)
            self.slacks = direction.slacks_at(self.point)

    def distrust(self, direction: object = None, step: object = None) -> None:
        """Make the next step shorter, after one that led nowhere."""
        self._least_delta = max(100 * self._delta, _SETTINGS.delta_first)

    def narrow(self) -> None:
        """Ask for a narrower gap, and for accuracy in variables whose terms are tiny beside the rest."""
        self.precision, self._own_units = self.precision / 100, True

    def active_multipliers(self) -> Vector:
        """Those of the bounds and then the rows, with zero for a limit whose slack outweighs its dual."""
        limits, form = self.limits, self.form
        units = limits.of(self.point.scale, self.point.norms)
        multipliers = limits.scatter(
            self.duals * (self.duals * units * form.n / self.unit > self.slacks / units)
        )
        multipliers[form.n :] += self.y * form.equality
        return multipliers

    def _variation(self, hessian: Vector) -> float:
        point = self.point
        bending = total(hessian[: self.form.n] * point.reach * point.reach)
        least = min(1e-2 * bending, abs(point.objective) + 1e-6 * bending)
        return max(total(point.gradient * point.reach), least)

    def _typical(self) -> Vector:
        """The objective's mean curvature, in each variable's unit."""
        return self.unit * self._uneven / (self.point.scale * self.point.scale)

    def _kept_share(self) -> float:
        return min(max(self.gap / self.size, 1 - _SETTINGS.tau[1]), 1 - _SETTINGS.tau[0])

    def _fit_drag(self) -> None:
        units = self.limits.of(self.point.scale, self.point.norms)
        self._drag = _SETTINGS.kappa_d / np.maximum(self.slacks, units)

    def _fit_units(self, units: Vector) -> None:
        """Measure the nonlinear equalities in these, until their slopes have grown tenfold."""
        self._units = where(self.form.nonlinear_equality, units, ZERO)
        self._ceilings = where(self.form.nonlinear_equality, 10.0 * units, INFINITY)

    def _estimate(self, most: float) -> bool:
        """Take least-squares multipliers for the equalities, if their forces are below `most`. Were they?"""
        form, point, limits, n = self.form, self.point, self.limits, self.form.n
        if not form.has_nonlinear_equality:
            return False
        diagonal, typical = limits.diagonal(self.slacks, self.duals), self._typical()
        diagonal[:n] += typical
        if (factors := form.matrix(point).factor(self._kept, diagonal, typical)) is None:
            return False
        forces = limits.scatter(self.duals)
        forces[:n] += point.gradient + form.combination(point.jacobian, forces[n:] + self.prices)
        forces[n:] = 0.0
        y = -factors.solve(forces, 1e-4)[n:] * form.equality
        if calm := bool(magnitude(y * point.norms) < most):
            self.y = y
        return calm

    def _factor(self, matrix: Kkt) -> _Newton | None:
        """Factorise with the least shift of H that makes it convex along the rows."""
        form, point, kept, own = self.form, self.point, self._kept, (typical := self._typical())
        # A little compliance in each nonlinear equality bounds its multiplier where it has no slope.
        compliance = form.no_rows
        if form.has_nonlinear_equality:
            compliance = (self._units * (self.mu**0.5 / (_SETTINGS.lambda_max * self.unit))) ** 2
        if self._own_units:
            terms = (abs(point.gradient) + form.combination(point.slopes, abs(self.y))) / point.scale
            own = np.clip(terms, 1e-30 * typical, typical)
        if count(flat := point.norms <= 1e-10 * point.gaps):
            kept = kept > joined((form.fixed, flat & (form.equality | (point.norms == ZERO))))
        diagonal = joined((1e-14 * own, -compliance))
        if self.limits.size:
            diagonal += self.limits.diagonal(self.slacks, self.duals)
        delta = self._least_delta
        while delta < 1e30:
            if delta:
                shift = delta * typical
                factors = matrix.factor(
                    kept, diagonal + joined((shift, form.no_rows)), np.maximum(shift, own)
                )
            else:
                factors = matrix.factor(kept, diagonal, own)
            if factors is not None:
                self._delta, self._last_delta = delta, delta or self._last_delta
                return _Newton(self, matrix, factors, compliance)
            self._check_time()
            if delta == self._least_delta:
                delta = max(
                    self._last_delta / 3 or _SETTINGS.delta_first, _SETTINGS.delta_growth * delta, 1e-12
                )
            else:
                delta *= _SETTINGS.delta_growth if self._last_delta else 100
        return None

    def _widened(self, move: Move, decrement: float) -> bool:
        """Raise mu if the iterates crawl along the boundary with much left to gain. Did it rise?"""
        excess, room = decrement / self.gap, self.unit / self.form.n / self.mu
        if not (excess > 10 and room > 1 and self._widenings < 3):
            return False
        if min(self._length, to_boundary(self.slacks, move.slacks)) >= 0.1:
            return False
        self.mu *= min(excess / 2, 100, room)
        self._widenings, self.changed = self._widenings + 1, True
        return True
