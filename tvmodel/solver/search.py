"""The one search along a direction: a filter line search, on points that keep the feasibility promise.

It follows Wächter and Biegler (2006). A step must lower either the nonlinear equalities' violation theta or
the merit phi, which is the objective plus any barrier. With no such equalities it is Armijo's rule. A trial
point that breaks an inequality gets second-order corrections, and the objective is not evaluated until it
holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.problem import EPSILON, Mask, Vector
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.projection import onto_exact_rows
from tvmodel.support.reductions import INFINITY, ONE, ZERO, count, total, where


@dataclass(frozen=True)
class SearchSettings:
    """The names are those of Wächter and Biegler.

    Attributes:
        eta: The share of the predicted decrease that a step must achieve.
        gamma: The margin by which it must pass an entry of the filter.
        s_phi, s_theta: The powers that decide when a step must lower phi.
        theta_min, theta_max: Violations that count as small, and as too large, beside the first one.
        alpha_min: The shortest step when the violation is large, and when it is small.
        corrections, kappa_soc: The most second-order corrections, and the least by which each must shrink.
        noise: How many times its estimated error a change must be, to be seen.
        resets: The filter is emptied once it has cut this many steps in a row.
    """

    eta: float = 0.2
    gamma: float = 1e-5
    s_phi: float = 2.3
    s_theta: float = 1.1
    theta_min: float = 1e-4
    theta_max: float = 1e2
    alpha_min: tuple[float, float] = (1e-5, 1e-12)
    corrections: int = 5
    kappa_soc: float = 0.7
    noise: float = 10.0
    resets: int = 5


_SETTINGS = SearchSettings()


class Direction:
    """What a step rule proposes at a point.

    Attributes:
        slope: Of the merit, along the step.
        stride: The step's largest entry, in units of the scale.
        longest: The length to try first.
        y: The rows' multipliers after a whole step.
        unit: A change in the objective that is of ordinary size.
        residual: How far the point seems to be from a solution.
        share: Of the usual decrease along such a slope, that a step can be expected to achieve.
        settled: Whether there seems to be nothing left to gain.
    """

    point: Point
    step: Vector
    slope: float
    stride: float
    longest: float
    y: Vector
    unit: float
    residual: float
    settled: bool
    share = 1.0
    lifted = merit_changed = False

    def at(self, length: float) -> Vector:
        """The point after a step of this length."""
        return self.point.x + length * self.step

    def merit(self, point: Point, length: float) -> float:
        """phi, at the point after a step of this length, once it has its objective."""
        return point.objective

    def misses(self, point: Point, length: float) -> Vector:
        """The rows there, less the values that the nonlinear equalities are meant to have."""
        return point.values

    def cramped(self, trial: Point, length: float) -> bool:
        """Whether a trial point is nearer to its limits than the rule allows."""
        return False

    def correction(self, trial: Point, length: float, last: float) -> Vector | None:
        """The move that brings the rows to where the step meant them. The one before had stride `last`."""
        raise NotImplementedError


class Step(NamedTuple):
    """The outcome of a search.

    Attributes:
        point: The point accepted, linearised; or None.
        noise: By how much rounding may have let the objective rise.
        infeasible: Whether the step began with theta above `theta_min`.
        closer: Whether it has lowered theta by a tenth, and by more than rounding.
        blocked: The rows that the first trial point broke.
        undefined: A trial point at which some function had no finite value or slope.
    """

    point: Point | None
    length: float
    noise: float = 0.0
    infeasible: bool = False
    closer: bool = False
    blocked: Mask | None = None
    undefined: Point | None = None


class _Entry(NamedTuple):
    theta: float
    phi: float


class Search:
    """Keeps the filter. `descends` says that the objective itself must never be seen to rise."""

    def __init__(self, form: Form, first: Point, descends: bool, check_time: Callable[[], object]) -> None:
        self._form, self._descends, self._check_time = form, descends, check_time
        self._scale, self._weights, theta = first.scale, form.no_rows, 1.0
        self.reset()
        if form.has_nonlinear_equality:
            self._floor, self._ceiling = (
                where(form.nonlinear_equality, INFINITY, ZERO),
                form.no_rows + INFINITY,
            )
            self._follow(first)
            theta = max(self.theta(first), theta)
        self.small, self._largest = _SETTINGS.theta_min * theta, _SETTINGS.theta_max * theta

    def reset(self) -> None:
        """Empty the filter, as when the merit has changed."""
        self._filter: list[_Entry] = []
        self._cuts = 0

    def theta(self, point: Point, direction: Direction | None = None, length: float = 0.0) -> float:
        """The sum of the nonlinear equalities' violations, each in its own unit."""
        if not self._form.has_nonlinear_equality:
            return 0.0
        return total((point.values if direction is None else direction.misses(point, length)) * self._weights)

    def forbid(self, point: Point, direction: Direction) -> None:
        """Allow no return to where a direction began, now that restoration has led from there to a point."""
        theta, left = (
            self.theta(point),
            _Entry(self.theta(direction.point), direction.merit(direction.point, 0.0)),
        )
        self._filter = [entry for entry in (*self._filter, left) if entry.theta > theta]

    def step(self, direction: Direction) -> Step:
        """Shorten the step until a point passes."""
        point, length = direction.point, direction.longest
        if self._form.has_nonlinear_equality:
            self._scale = point.scale if self.theta(point) <= self.small else self._scale
            self._follow(point)
        if direction.merit_changed:
            self.reset()
        self._here = here = _Entry(self.theta(point, direction), direction.merit(point, 0.0))
        self._thorough, self._cut, self._rise, infeasible = False, False, math.nan, here.theta > self.small
        self._noise = self._noise_at(direction)
        self._blocked: Mask | None = None
        self._undefined: Point | None = None
        shortest = min(length / 2, _SETTINGS.alpha_min[not infeasible])
        while length >= shortest > 0 and count((x := direction.at(length)) != point.x):
            if (found := self._attempt(direction, length, x)) is not None:
                self._cuts = self._cuts + 1 if self._cut else 0
                if self._cuts >= _SETTINGS.resets:
                    self.reset()
                closer = self._noise.theta < here.theta > 1.1 * self._theta
                return Step(
                    found, length, self._noise.phi, infeasible, closer, self._blocked, self._undefined
                )
            predicted = length * direction.slope
            parabola = -predicted / (2 * (self._rise - predicted)) if self._rise > predicted < 0 else 0.5
            length *= 0.5 if infeasible else min(max(parabola, 0.1), 0.5)
        return Step(None, 0.0, blocked=self._blocked, undefined=self._undefined)

    def _follow(self, point: Point) -> None:
        """Let each equality's unit grow with its slopes, in the last feasible scale, or runaways pay."""
        form, norms = self._form, point.norms
        if self._scale is not point.scale:
            norms = form.product(point.slopes, np.minimum(self._scale, point.reach))
        units = np.maximum(norms, point.gaps)
        if count(changed := (norms > self._ceiling) | (units < self._floor)) and count(units * changed):
            changed &= units > ZERO
            self._weights, self._floor = (
                where(changed, ONE / units, self._weights),
                where(changed, units / 100.0, self._floor),
            )
            self._ceiling = where(changed, 10.0 * units, self._ceiling)
            self.reset()

    def _noise_at(self, direction: Direction) -> _Entry:
        form, point = self._form, direction.point
        if form.inexact is not None and self._descends:  # the value that is reported must be the user's own
            return _Entry(0.0, 0.0)
        theta, phi = 0.0, form.objective_noise(point, thorough=self._thorough) + EPSILON * abs(self._here.phi)
        if direction.lifted or not self._descends:
            rows = form.noise(point)
            if form.has_nonlinear_equality:
                theta = rows.dot(self._weights) + EPSILON * point.norms.dot(self._weights)
                rows = rows + np.minimum(0.1 * point.gaps, EPSILON * point.norms)
            phi += 4 * total(direction.y * rows)
        return _Entry(_SETTINGS.noise * theta, _SETTINGS.noise * phi)

    def _attempt(self, direction: Direction, length: float, x: Vector) -> Point | None:
        """The point at one step length, corrected until it passes or the corrections stop shrinking."""
        form, point, last = self._form, direction.point, length * direction.stride
        allowed, evaluations, self._rise = 2 * last, 0, math.nan
        for corrections in range(_SETTINGS.corrections + 1):
            self._check_time()
            trial = form.point(x)
            if not total(trial.values) < math.inf:
                self._undefined = trial
                break
            broken = form.broken(trial, point)
            if form.has_exact and count(broken) and not count(broken & (form.inequality | form.nonlinear)):
                broken = form.broken(trial := onto_exact_rows(form, trial, point), point)
            if count(broken):
                self._blocked = broken if self._blocked is None else self._blocked
            elif not direction.cramped(trial, length):
                self._theta = theta = self.theta(trial, direction, length)
                if theta <= self._largest and self._passes(direction, trial, theta, length):
                    return trial
                evaluations += 1
                bent = form.has_nonlinear_inequality or theta > self._here.theta
                if (
                    not bent
                    or (length < direction.longest and direction.lifted)
                    or evaluations > 2
                    or self._undefined is trial
                ):
                    break
            if (
                corrections == _SETTINGS.corrections
                or (extra := direction.correction(trial, length, last)) is None
            ):
                break
            last = stride(point, extra)
            if not 0 < last < max(allowed, 1e3 * EPSILON):
                break
            x, allowed = trial.x + extra, _SETTINGS.kappa_soc * last
        return None

    def _passes(self, direction: Direction, trial: Point, theta: float, length: float) -> bool:
        """Evaluate the objective at a trial point, and put it to the filter."""
        form, here, predicted = self._form, self._here, length * direction.slope
        if not form.evaluate(trial):
            self._undefined = trial
            return False
        phi = direction.merit(trial, length)
        self._rise = rise = phi - here.phi
        if rise > self._noise.phi and not self._thorough and rise - predicted < 1e-3 * direction.unit:
            self._thorough = True
            self._noise = self._noise_at(direction)
        noise, gain = self._noise, max(-direction.slope / direction.unit, 0.0)
        missed = max(here.theta - noise.theta, 0.0)
        switched = (
            missed <= self.small and length * min(gain, 1e10) ** _SETTINGS.s_phi >= missed**_SETTINGS.s_theta
        )
        if switched:  # a decrease too small to see is not asked for
            better = rise <= (
                _SETTINGS.eta * direction.share * predicted if -predicted > noise.phi > 0 else noise.phi
            )
        else:
            gamma = _SETTINGS.gamma
            corner = _Entry((1 - gamma) * here.theta, here.phi - gamma**2 * here.theta * direction.unit)
            better = theta <= corner.theta + noise.theta or phi <= corner.phi
        if not better:
            return False
        if any(theta - noise.theta > old.theta and phi - noise.phi > old.phi for old in self._filter):
            self._cut = True
            return False
        if not form.linearise(trial):
            self._undefined = trial
            return False
        if not switched:
            self._filter.append(corner)
        return True
