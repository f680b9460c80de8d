"""Evidence that the objective improves without limit: along a ray that nothing cuts, or at a pole."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Status
from tvmodel.solver.form import Form, Point
from tvmodel.solver.record import Halt
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count, largest, magnitude
from tvmodel.units import bound_sizes


class Runaway:
    """Compares each iterate of phase 2 with the first. `far` says that some variable is diverging."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._path: list[Point] = []  # the first iterate, and the last two
        self._stages: list[tuple[float, float]] = []  # (log of the slope, objective), as the slope grows
        self._gain, self._pace, self._march, self._steps, self.far = 0.0, 0.0, 0, 0, False

    def check(self, local: Local) -> None:
        """Halt if the iterates have run away."""
        form, point = self._form, local.point
        if not self._path:
            self._path, self._reach = [point] * 3, np.maximum(local.scale, form.usual)
        first, _, last = self._path
        self._path[1:], self._local = (last, point), local
        self._steps += 1
        if self._steps < limits.YOUNG:
            return
        slope = math.log(magnitude(point.gradients[: form.size] * self._reach) + TINY)
        if not self._stages or slope > self._stages[-1][0] + math.log(limits.POLE_GROWTH):
            self._stages.append((slope, point.objective))
        growth = abs(point.x) / self._reach
        self.far = bool(largest(growth) > limits.FAR)
        if not (self.far and point.objective < first.objective and self._on_equalities()):
            return
        gain, before = last.objective - point.objective, self._gain
        self._gain = gain
        self._march = self._march + 1 if gain > limits.PACE * before > 0 else 0
        pace = -point.gradients[: form.size].dot(self._ray())  # the fall for each e-fold growth
        self._pace = self._pace or pace
        if self._march >= limits.MARCH or largest(growth) > limits.VERY_FAR:
            ray = (point.x - last.x) * (growth > math.sqrt(limits.FAR))
            if not self._open(ray) or ((self._march < limits.MARCH or count(ray) == 1) and self._turns(ray)):
                return
            if gain > 0 and pace >= limits.KEPT_PACE * self._pace > 0:
                raise unbounded()
            if largest(growth) > limits.VERY_FAR**2:
                reason = "The variables grow without limit while the objective levels off"
                raise Halt(Status.STALLED, reason, "the best value may never be attained, so bound them")

    def still_falling(self) -> bool:
        """Whether the iterates are far out on a ray that meets no row, and the objective slopes down it yet.

        So far out, that slope may be lost in the rounding of the gradient, and the point look stationary.
        """
        if not self.far:
            return False
        first, _, point = self._path
        rates = self._form.product(point.gradients, ray := self._ray())
        steep = (
            -rates[0]
            > max((1 - limits.PACE) * (first.objective - point.objective), limits.KEPT_PACE * self._pace)
            > 0
        )
        return steep and not count((rates > 0) & self._form.curved) and self._open(ray)

    def explains_halt(self) -> bool:
        """Whether a solve that cannot go on has met a pole, or run out of floats on an open ray."""
        if not self._path or not self._on_equalities():
            return False
        first, _, point = self._path
        if point.objective < min(-limits.OVERFLOWING, limits.PLUNGE * -abs(first.objective)):
            slopes = abs(point.gradients[: self._form.size]) * self._local.scale
            ray = (point.x - first.x) * (slopes > limits.CANCELLED * largest(slopes))
            if self._open(ray):
                return True
        return (self.still_falling() and not self._turns(self._ray())) or self._at_pole()

    def _ray(self) -> Vector:
        """The way from the first iterate to the last, in the variables that are diverging."""
        first, _, point = self._path
        return (point.x - first.x) * (abs(point.x) > math.sqrt(limits.FAR) * self._reach)

    def _turns(self, ray: Vector) -> bool:
        """Whether the objective rises again at some feasible point much further along the ray."""
        local, least = self._local, self._path[-1].objective
        for length in limits.FURTHER ** np.arange(1.0, limits.RAY_POWERS):
            step = length * ray / local.scale
            if count(local.broken(trial := local.moved(step), magnitude(step))) or self._form.has_soft:
                return False
            value = self._form.with_objective(trial).objective
            if not value <= least:
                return value < math.inf
            least = value
        return False

    def _at_pole(self) -> bool:
        """The slope has grown stage by stage, the objective has kept its pace, and the steps have died."""
        if len(self._stages) < 3:
            return False
        slopes, objectives = np.array(self._stages[-3:]).T
        paces = -np.diff(objectives) / np.diff(slopes)
        gradient = self._path[-1].gradients[: self._form.size] * self._reach
        steady = paces[-1] >= limits.KEPT_PACE * paces[0] > limits.POLE_MOVE * abs(objectives[-1])
        return bool(steady and paces[-1] <= limits.POLE_MOVE * magnitude(gradient))

    def _on_equalities(self) -> bool:
        local = self._local
        return not count(local.point.violations > limits.CANCELLED * (local.norms + local.terms))

    def _open(self, ray: Vector) -> bool:
        """Whether no bound or linear row cuts the ray, nor a nonlinear row whose limit is still in sight."""
        form, point = self._form, self._path[-1]
        if not count(ray) or count(
            np.where(ray > 0, form.problem.upper, -form.problem.lower)[ray != 0] < np.inf
        ):
            return False
        rates = form.product(point.gradients, ray)
        least = np.where(form.nonlinear, limits.CANCELLED, limits.PARALLEL) * form.product(
            abs(point.gradients), abs(ray)
        )
        rising = np.where(form.equality, abs(rates), rates) > least
        others = abs(point.x) * (ray == 0)
        rest = form.product(abs(point.gradients), others)
        limited = rest + np.append(0.0, abs(form.limit)) > limits.CANCELLED * self._local.terms
        # In an equality such as x y = 1, a variable that no bound stops can make up for the ray.
        limited &= ~(
            form.soft & (rest > 0) & (form.product(abs(point.gradients), bound_sizes(form.problem)) == 0)
        )
        return not count((rising & (~form.nonlinear | limited))[1:])


def unbounded() -> Halt:
    return Halt(Status.UNBOUNDED, "The objective keeps improving without limit")
