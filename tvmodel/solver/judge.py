"""Asking the audit about the iterates of one solve, and what follows from its answer."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import EPSILON, TINY, Vector
from tvmodel.result import Status
from tvmodel.solver.audit import Judgement, audit
from tvmodel.solver.ending import PAUSED, Ending, Prices, converged
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.solver.neighbours import Neighbours
from tvmodel.solver.newton import remember
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.record import Record
from tvmodel.solver.restoration import elastic_step
from tvmodel.solver.unbounded import UNBOUNDED, Runaway
from tvmodel.solver.valley import flat_axes
from tvmodel.support.reductions import count, greatest, magnitude, where


class Judge:
    """Where a method returns a point and no ending, that point is better, and the solve goes on from it.

    Attributes:
        better: A better neighbour that the latest audit came upon.
        curvature: An estimate of the Lagrangian's Hessian, for a problem that offers none.
    """

    def __init__(
        self, form: Form, presolve: Presolve, neighbours: Neighbours, record: Record, tolerance: float
    ) -> None:
        self._form, self._presolve, self._neighbours = form, presolve, neighbours
        self._record, self._tolerance, self._has_interior = record, tolerance, False
        self.runaway = Runaway(form)
        self.better: Point | None = None
        self.curvature: Vector | None = None

    def watch(self, point: Point) -> Ending | None:
        """Take note of an iterate of phase 2. The ending, if the iterates have run away."""
        form = self._form
        if form.has_nonlinear_inequality and not self._has_interior:
            self._has_interior = not count((point.values >= -1e-12 * point.terms) & form.nonlinear_inequality)
        return self.runaway.check(point)

    def verdict(self, point: Point, y: Vector, *, tau: float = 1.0, stuck: bool = False) -> Judgement:
        """The audit's verdict."""
        form, self.better = self._form, None

        def best_nearby() -> bool:
            # Where some point is strictly feasible, not every point is a Fritz-John point (Corollary 5.1).
            self.better, conclusive = self._neighbours.at_random(point, y, tau)
            telling = self._has_interior and not count(y * form.equality * form.nonlinear)
            return self.better is None and (conclusive or telling)

        curvature = self.curvature if form.problem.hessian_pattern is None else None
        verdict = audit(
            form,
            point,
            y,
            self._tolerance,
            tau=tau,
            stuck=stuck,
            curvature=curvature,
            best_nearby=best_nearby,
        )
        if verdict.floors:
            self.better = self._neighbours.best_of(verdict.floors, point, verdict.y) or self.better
        return verdict

    def is_sharp(self, point: Point, verdict: Judgement) -> bool:
        """Whether a point has passed, and more steps would give its smallest values no more digits.

        In a quadratic program nothing changes as a value shrinks, so only rounding is left for them to mend.
        """
        form = self._form
        if not (verdict.solved and form.is_qp and verdict.own_level > self._tolerance):
            return verdict.solved and verdict.own_level <= self._tolerance
        slopes = point.gradient + form.combination(point.jacobian, verdict.y)
        left = magnitude(slopes * np.minimum(point.scale, form.distance(point, slopes)))
        if left > ROUNDING * max(magnitude(point.gradient * point.scale), abs(point.objective)) and count(
            abs(verdict.step) > self._tolerance * point.size + ROUNDING * point.scale
        ):
            return False
        return not count(form.violations(point.values) > ROUNDING * point.norms)

    def finish(self, point: Point, verdict: Judgement, variation: float) -> Ending | Point:
        """End at a point that has passed the audit, unless it is a saddle or the history has a better one."""
        record, form = self._record, self._form
        if self.runaway.is_on_ray():
            return UNBOUNDED
        if verdict.floors and self.better is not None:
            return self.better
        if verdict.tau and (
            better := self._neighbours.off_saddle(point, verdict.y, variation, verdict.level)
        ):
            return better
        noise = 0.0 if record.is_latest(point) else 10 * form.objective_noise(point, thorough=True)
        if not record.add(form, point, 1.0, noise * (form.inexact is None)):
            return PAUSED
        if form.problem.hessian_pattern is not None:
            remember(form, point, form.hessian(point, verdict.y))
        return converged(verdict, self.prices(point, verdict.tau, verdict.y), self._tolerance)

    def prices(self, point: Point, tau: float, y: Vector) -> Prices:
        """Multipliers of the form's rows, in the problem's own terms."""
        rows, bounds = self._presolve.multipliers(point, tau, y)
        return Prices(tau, self._form.by_constraint(rows), bounds)

    def when_stuck(self, point: Point, y: Vector, variation: float) -> Ending | Point | None:
        """After a failed step: stop if rounding or noise is all that is left."""
        verdict = self.verdict(point, y, stuck=True)
        return self.finish(point, verdict, variation) if verdict.solved else self.better

    def when_slow(self, point: Point, y: Vector, hessian: Vector, variation: float) -> Ending | Point | None:
        """After many steps: go to the floor of the valley that they creep along, or stop on it."""
        form = self._form
        if (axes := flat_axes(form, point, y, hessian, form.free)) is None or not axes.flat:
            return None
        if not (verdict := self.verdict(point, y, stuck=True)).floors:
            return None
        return self.finish(point, verdict, variation) if verdict.solved else self.better

    def last_resort(self, point: Point, y: Vector, undefined: Point | None) -> Ending | Point:
        """With no step left: a pole, a rounder point that is better, a Fritz-John point, or a stall."""
        if self.runaway.explains_stall():
            return UNBOUNDED
        if (rounder := self._neighbours.rounder(point)) is not None:
            return rounder
        if (verdict := self.verdict(point, self._cancelling(point), tau=0.0)).solved:
            return self.finish(point, verdict, 0.0)
        if (better := self.better or self._neighbours.off_saddle(point, y, abs(point.objective))) is not None:
            return better
        if undefined is not None:
            return Ending(Status.EVALUATION_ERROR, self._form.explain(undefined))
        least = max(math.sqrt(TINY), EPSILON * abs(point.objective))
        if greatest(abs(point.gradient) * point.scale) < least and not count(
            self._form.violations(point.values)
        ):
            if (elsewhere := self._neighbours.across_plateau(point, y, 8)) is not None:
                return elsewhere
            reason = "The objective is too flat here for floating point to show its slope"
            return Ending(Status.STALLED, reason, "start nearer the answer, or add bounds")
        return Ending(
            Status.STALLED, f"No step makes progress, at a residual of {self.verdict(point, y).level:.1e}"
        )

    def _cancelling(self, point: Point) -> Vector:
        """Multipliers under which the tight rows' slopes cancel, if any do: those of a step into them."""
        form, units = self._form, point.norms + (point.norms == 0)
        tight = point.values >= -1e-6 * point.norms
        program = form.quadratic(
            point, np.zeros(form.n), where(tight, form.nonlinear, -1e6) * units, 0 * units
        )
        program = program._replace(lower=1e6 * program.lower, upper=1e6 * program.upper)
        compliance, guess = 1e-10 * units**2 * form.nonlinear, np.zeros(form.n + form.m)
        if (found := elastic_step(form, point, program, compliance, guess, self._record.check_time)) is None:
            return np.zeros(form.m)
        y = found.multipliers[form.n :]
        return y * (abs(y) * units > 1e-6 * greatest(abs(y) * units))
