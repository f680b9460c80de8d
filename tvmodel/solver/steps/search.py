"""Rules for the step along a direction. The objective is evaluated only once the constraints have passed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Point
from tvmodel.solver.steps.local import Direction, Step
from tvmodel.solver.steps.merit import Merit
from tvmodel.solver.tolerances import steps as limits
from tvmodel.solver.tolerances.common import ROUNDING_ERRORS
from tvmodel.support.reductions import count, magnitude


class Trials:
    """The two tests of Algorithm 1, applied to trial points along one direction.

    Attributes:
        rise: Of the merit function at the last point; NaN if that was not evaluated.
        steep: The last point was refused only for having no finite gradient.
    """

    def __init__(
        self,
        direction: Direction,
        merit: Merit,
        check_time: Callable[[], None],
        assumed: Vector | None = None,
    ) -> None:
        self.direction, self.local, self._merit = direction, direction.local, merit
        self._check_time, self._assumed = check_time, assumed
        self._failed = np.zeros(self.local.form.height, dtype=bool)
        self._undefined: Point | None = None
        self.rise, self.steep, self.stale = math.nan, False, False

    def met_edge(self) -> bool:
        """Whether a function was undefined on bounds just reached, as x log x is. The form is told which."""
        if self._undefined is None:
            return False
        form, x = self.local.form, self._undefined.x
        reached = (x == np.array([form.problem.lower, form.problem.upper])) & (x != self.local.point.x)
        if count(reached):
            form.edges = reached if form.edges is None else form.edges | reached
        return count(reached) > 0

    def too_short(self, length: float) -> bool:
        """Whether a step of this length is lost in rounding."""
        if length * self.direction.stride > limits.SHORT_STEP and length >= limits.SHORTEST_STEP:
            return False
        x = self.local.point.x
        return length < limits.SHORTEST_STEP or not count(
            x + length * self.local.scale * self.direction.step != x
        )

    def outdated(self, bending: Vector) -> bool:
        """Whether H, made with the `assumed` multipliers, left out much of what the rows' bending costs."""
        if self._assumed is not None:
            found = self.direction.multipliers
            missing = (found / max(found[0], limits.LEAST_TAU) - self._assumed) @ bending
            self.stale = bool(
                missing > 3 * abs(self.direction.slope) + limits.STALE_NOISE * self.direction.blur
            )
            self._assumed = None
        return self.stale

    def feasible(self, trial: Point, length: float) -> bool:
        """The first test."""
        self._check_time()
        self.rise, self.steep = math.nan, False
        broken = self.local.broken(trial, length * self.direction.stride)
        if not count(broken):
            return True
        if not count(self._failed):
            self._failed = broken
        if not magnitude(trial.values) < math.inf:
            self._undefined = trial
        return False

    def accepted(self, trial: Point, decrease: float) -> Point | None:
        """The second test, on a feasible point: that point with its gradients, if it passes."""
        local, merit, form = self.local, self._merit, self.local.form
        if not merit.strays(local, trial):
            trial = form.with_objective(trial)
            self.rise = (
                trial.objective - local.point.objective + merit.penalty(trial) - merit.penalty(local.point)
            )
            # A decrease too small to see is not asked for, but f0 alone may never rise.
            noise = ROUNDING_ERRORS * self.direction.noise
            allowed = -decrease if decrease > noise else noise * form.has_soft
            if not math.isfinite(self.rise):
                self._undefined = trial
            elif self.rise <= allowed:
                if (complete := form.with_gradients(trial)) is not None:
                    return complete
                self._undefined, self.steep = trial, True
        self._failed[0] |= not count(self._failed)
        return None

    def outcome(self, point: Point | None, length: float) -> Step:
        return Step(point, length, self._failed, self._undefined, self.rise, self.stale)


class Search(Protocol):
    """A rule for the step."""

    def step(self, trials: Trials) -> Step:
        """Try points until one passes, or give up."""


@dataclass(frozen=True)
class Backtracking:
    """Algorithm 1: the first t in 1, rho, rho^2, ... that passes both tests. With rho = 0, only t = 1."""

    alpha: float
    rho: float

    def step(self, trials: Trials) -> Step:
        direction, length = trials.direction, 1.0
        while not trials.too_short(length):
            trial = trials.local.moved(length * direction.step)
            if trials.feasible(trial, length):
                point = trials.accepted(trial, -self.alpha * length * direction.slope)
                if point is not None:
                    return trials.outcome(point, length)
            length *= self.rho
        return trials.outcome(None, 0.0)
