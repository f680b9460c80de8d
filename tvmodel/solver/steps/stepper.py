"""One iteration of a method: linearise, choose c and H, solve (2.1), search, and learn from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.scaling import Scaling
from tvmodel.solver.steps.curvature import Curvature, Exact
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.local import Direction, Estimates, Local, Step
from tvmodel.solver.steps.metric import Hessian, Metric
from tvmodel.solver.steps.search import Search, Trials
from tvmodel.solver.steps.weights import Weights
from tvmodel.solver.tolerances import steps as limits
from tvmodel.support.reductions import count


@dataclass(frozen=True)
class Parts:
    """A method is a choice of these. `normalise` scales the multipliers that make H so that tau is 1."""

    scaling: Scaling
    curvature: Curvature
    metric: Metric
    weights: Weights
    search: Search
    normalise: bool = False


class Stepper:
    """Applies a method's parts.

    Attributes:
        tight: Aim at the boundary itself, with no tilt and no margin, which is all that a thin set allows.
    """

    def __init__(
        self, form: Form, parts: Parts, directions: Directions, check_time: Callable[[], None]
    ) -> None:
        self.form, self.parts, self.directions, self._check_time = form, parts, directions, check_time
        self.estimates = Estimates(form.objective_row(), np.zeros(form.size))
        self.exact, self.tight = isinstance(parts.curvature, Exact), False
        self._retrying = False

    def expect(self, estimates: Estimates) -> None:
        """Start from the multipliers of a nearby solution, and trust the Newton step."""
        self.estimates = estimates
        self.directions.subproblem.expect(*estimates)
        self.parts.metric.trust(limits.NEWTON_RADIUS)
        self.parts.weights.expect_solution()

    def forget(self, radius: float) -> None:
        """Drop the multipliers, and what was built on them."""
        self.estimates = Estimates(self.form.objective_row(), np.zeros(self.form.size))
        self.directions.merit.reset()
        self.parts.metric.trust(radius)

    def linearise(self, point: Point) -> Local:
        curvature = self.parts.curvature.at(point, self.estimates.rows)
        scale = self.parts.scaling.scale(self.form, point, curvature)
        local = Local(self.form, point, scale, curvature, tight=self.tight)
        if self.form.edges is not None and self.exact:
            local.temper(self.estimates.rows)
        return local

    def direction(self, local: Local) -> Direction | None:
        metric = self.parts.metric
        weights = self.parts.weights.at(local, self.estimates)
        if self.tight:
            weights[1:] = 0.0
        found = self.directions.find(local, metric.hessians(local, self.estimates), weights, metric.radius)
        if (
            self.parts.normalise
            and found is not None
            and found.multipliers[0] < limits.LEAST_TAU
            and count(weights[1:])
        ):
            # There is no room to tilt into, which need not mean that there is no way on.
            hessians = metric.hessians(local, self.estimates)
            return self.directions.find(local, hessians, self.form.objective_row(), metric.radius) or found
        return found

    def tilted(self, local: Local) -> Direction | None:
        """(2.1) with H = I and each row weighted by its length. It is zero exactly at a Fritz-John point."""
        weights = local.norms * self.form.curved
        weights[0] = local.norms[0] or 1.0
        identity = Hessian(self.form.layout.diagonal_hessian(1.0))
        return self.directions.find(local, iter([identity]), weights, np.inf)

    def step(self, direction: Direction, *, search: bool) -> Step:
        """Search along a direction, if `search` says so, and update c, H and the multipliers."""
        parts = self.parts
        assumed = self.estimates.rows if self.exact and not self._retrying else None
        trials = Trials(direction, self.directions.merit, self._check_time, assumed)
        step = parts.search.step(trials) if search else trials.outcome(None, 0.0)
        self._retrying = step.again
        if not step.again:
            parts.metric.learn(direction, step)
            step = step._replace(again=True) if parts.weights.learn(direction, step) else step
        rows, bounds = direction.multipliers, direction.bound_multipliers
        if parts.normalise:
            tau = max(rows[0], limits.LEAST_TAU)
            rows, bounds = rows / tau, bounds / tau
            rows[0] = 1.0
            if step.length < 1 and not step.again:  # they belong to the whole step, which was refused
                old = self.estimates.rows
                rows = old + max(step.length, limits.LEAST_DUAL_STEP) * (rows - old)
            if step.length < 1 and self.form.has_curved:
                rows = _with_blocking_rows(direction.local, rows, step.failed)
        self.estimates = Estimates(rows, bounds)
        return step


def _with_blocking_rows(local: Local, multipliers: Vector, failed: Mask) -> Vector:
    """Small multipliers for the rows that cut a step while slack, so that the next H knows how they bend."""
    curved = local.form.curved
    forces = (multipliers * local.norms)[curved]
    if not count(forces):
        return multipliers
    reach = np.maximum(local.norms, abs(local.point.values))
    least = limits.BLOCKING_FORCE * forces.sum() / count(forces) / reach
    return np.where(failed & curved & (reach > 0), np.maximum(multipliers, least), multipliers)
