"""Evidence that the objective improves without limit: the iterates run out of floats, or close in on a pole.

No size is guessed. A ray counts only once it has been followed until squares overflow.
"""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import TINY, Vector
from tvmodel.result import Status
from tvmodel.solver.ending import Ending
from tvmodel.solver.form import HUGE, Form, Point
from tvmodel.support.reductions import count, finite, greatest, magnitude, where

_END = HUGE / 1e10  # where a value counts as having run out of floats
_FAR = 1e6  # growth by this factor is worth a look
_PACE = 0.1  # the share of its best pace that the objective must keep

UNBOUNDED = Ending(Status.UNBOUNDED, "The objective keeps improving without limit", final=True)


class Runaway:
    """Watches the iterates of phase 2. `far` says that some variable has grown a great deal."""

    def __init__(self, form: Form) -> None:
        self._form, self._pace, self._steepness, self.growth = form, 0.0, 0.0, 0.0
        self._stages: list[tuple[float, float]] = []  # (log of the slope, objective), as the slope grows

    @property
    def far(self) -> bool:
        return self.growth > _FAR

    def check(self, point: Point) -> Ending | None:
        """The ending, if the iterates have run away."""
        if not self._stages:
            self._first, self._steepness = point, -1.0
        first, self._last = self._first, point
        if (steepness := magnitude(point.gradient * first.scale)) > 100 * self._steepness:
            self._steepness = steepness
            self._stages.append((math.log(steepness + TINY), point.objective))
        self.growth = magnitude(point.x / first.scale)
        if steepness > _END and self._at_pole():
            return UNBOUNDED
        if not (self.far or point.objective < -_END):
            return None
        pace = -point.gradient.dot(point.x - first.x)  # the fall for each e-fold growth
        self._pace = max(self._pace, pace)
        if max(magnitude(point.x) ** 2, -point.objective) < _END or not self._open(self._ray()):
            return None
        if pace >= _PACE * self._pace > 0 or self.is_on_ray():
            return UNBOUNDED
        reason = "The variables grow without limit while the objective levels off"
        return Ending(
            Status.STALLED, reason, "the best value may never be attained, so bound them", final=True
        )

    def explains_stall(self) -> bool:
        """Whether a solve that cannot go on has met a pole, or has lost its way along a ray to rounding."""
        return self.is_on_ray() or self._at_pole()

    def is_on_ray(self) -> bool:
        """Whether the iterates have come far along an open ray, on which the objective goes on falling."""
        if not (self.far and count(ray := self._ray()) > 1 and self._open(ray)):
            return False
        return self._falls_on(ray) or self._falls_on(self._last.x - self._first.x)

    def _falls_on(self, ray: Vector) -> bool:
        """Whether the objective keeps its pace far beyond the last iterate, in Arb if that can be had."""
        form, point = self._form, self._last
        functions, fall = (
            getattr(form.functions, "precise", form.functions),
            self._first.objective - point.objective,
        )
        for length in 2.0**10, 2.0**20:  # these scale without rounding
            beyond = form.point((point.x - ray) + length * ray)
            if not fall > 0 or count(form.broken(beyond, point)):
                return False
            form.linearise(beyond)
            if not (
                self._on_equalities(beyond)
                and functions.objective(beyond.x) < point.objective - _PACE * length * fall
            ):
                return False
        return True

    def _at_pole(self) -> bool:
        """The objective has kept its pace as the slope grew, and the way left is nothing beside that gone."""
        point, first = self._last, self._first
        if len(self._stages) < 4 or not self._on_equalities(point):
            return False
        now = math.log(magnitude(point.gradient * first.scale) + TINY), point.objective
        third = len(self._stages) // 3  # the first is left out, since other terms may still fall there
        slopes, objectives = np.array([self._stages[third], self._stages[2 * third], now]).T
        early, late = -np.diff(objectives) / np.diff(slopes)
        close = late <= 1e-6 * magnitude(point.gradient * (point.x - first.x))
        present = late <= 10 * (abs(point.objective) + abs(point.gradient).dot(point.size))
        return bool(late >= 0.9 * early > 0 and close and present)

    def _ray(self) -> Vector:
        """The way from the first iterate to the last, in the variables that have grown."""
        first, point = self._first, self._last
        growth = abs(point.x - first.x) / first.scale
        return (point.x - first.x) * (growth > math.sqrt(greatest(growth)))

    def _on_equalities(self, point: Point) -> bool:
        return not count(self._form.violations(point.values) > 1e-6 * point.terms + TINY)

    def _open(self, ray: Vector) -> bool:
        """Whether no bound or linear row cuts the ray, nor a nonlinear row whose limit is still in sight."""
        form, point = self._form, self._last
        if not count(ray) or count(where(ray > 0, form.upper, -form.lower)[ray != 0] < np.inf):
            return False
        rates, sizes = form.product(point.jacobian, ray), form.product(abs(point.jacobian), abs(ray))
        rising = (rates > 1e-14 * sizes) & form.inequality
        return self._on_equalities(point) and not count(
            rising & (~form.nonlinear | (abs(form.limit) > 1e-6 * finite(sizes)))
        )
