"""The one loop that every method runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import PointKind, Status
from tvmodel.solver.curvature import Curvature, Exact
from tvmodel.solver.directions import Directions
from tvmodel.solver.escape import Escape
from tvmodel.solver.form import Form, Point
from tvmodel.solver.linear import find_thin_rows
from tvmodel.solver.local import Direction, Local, Step
from tvmodel.solver.metric import Estimates, Metric
from tvmodel.solver.phase_one import PhaseOne, admissible
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.search import Search, Trials
from tvmodel.solver.stopping import Gauge, Optimality
from tvmodel.solver.weights import Weights
from tvmodel import knobs as K


class Scaling(Protocol):
    def scale(self, form: Form, point: Point, curvature: Vector) -> Vector:
        """The unit of each variable's step."""


@dataclass(frozen=True)
class Parts:
    """A method is a choice of these."""

    scaling: Scaling
    curvature: Curvature
    metric: Metric
    weights: Weights
    search: Search
    normalise: bool = False


class Loop:
    def __init__(self, form: Form, parts: Parts, directions: Directions, record: Record, gauge: Gauge, phase_one: PhaseOne, escape: Escape | None, estimates: Estimates) -> None:
        self.form, self.parts, self.directions, self.record = form, parts, directions, record
        self.gauge, self.phase_one, self.escape, self.estimates = gauge, phase_one, escape, estimates
        self.interior = False
        self.failures = 0
        self.restorations = 0
        self.tight = False
        self.probes = 0
        self.idle = 0
        self.cut = False
        self.violations: list[float] = []

    def run(self, point: Point, length: float) -> PointKind:
        form, parts, record, gauge = self.form, self.parts, self.record, self.gauge
        tolerance = gauge.tolerance
        exact = isinstance(parts.curvature, Exact)
        first = point
        fresh = True
        if not exact and form.problem.hessian_pattern is not None:
            gauge.note_variation(1e4 * abs(form.hessian(point, np.arange(form.height) == 0)).max())
        while True:
            curvature = parts.curvature.at(point, self.estimates.rows)
            local = Local(form, point, parts.scaling.scale(form, point, curvature), tight=self.tight)
            if fresh:
                record.add(point, length, feasible=gauge.violation(local, point) <= tolerance)
                self.check_unbounded(first, local)
                self.interior |= bool((point.values < -1e-9 * local.norms)[form.inequality & form.nonlinear & ~form.thin].all())
            fresh = False
            record.check_time()
            curvature = form.layout.scaled_hessian(curvature, local.scale)
            hessian = parts.metric.hessian(local, curvature, self.estimates)
            weights = parts.weights.at(local, self.estimates)
            if self.tight:
                weights[1:] = 0
            direction = self.directions.find(local, hessian, weights, parts.metric.radius)
            if direction is None:
                if K.TRACE: print("no direction")
                self.failures += 1
                if self.failures > 3:
                    raise Halt(Status.STALLED, "The direction subproblem could not be solved; try rescaling the model")
                parts.metric.radius = min(parts.metric.radius, 1.0) / 100
                parts.curvature.restart()
                continue
            if direction.solution.pinched and self.probes < 3:
                self.probes += 1
                if find_thin_rows(local):
                    continue
            optimality = gauge.measure(direction, curvature if exact else None)
            record.annotate(direction.multipliers, direction.bound_multipliers, optimality.residual)
            stride = abs(direction.step).max()
            if K.TRACE: print(f"{len(record.history)-1} f={point.objective:.10g} t={length:.2g} d={stride:.1e} slope={direction.slope:.1e} kkt={optimality.kkt:.1e} fj={optimality.fritz_john:.1e} h={optimality.violation:.1e} tau={direction.multipliers[0]:.2g} lam={abs(direction.multipliers[1:]).max(initial=0):.1e} R={parts.metric.radius:.1e} H={abs(direction.program.hessian).max():.1e}/{abs(curvature).max():.1e} act={np.count_nonzero(direction.multipliers)+np.count_nonzero(direction.bound_multipliers)} qp={direction.solution.residual:.0e} {'P' if direction.solution.pinched else ''} {self.failures}")
            feasible = optimality.violation <= tolerance
            settled = optimality.decrease <= tolerance * optimality.size * (1 if stride < 1e-3 or self.cut else 1e-6)
            kind = None
            if feasible and optimality.kkt <= tolerance and settled:
                kind = PointKind.KKT
            elif feasible and optimality.fritz_john <= 1e-4 * tolerance and optimality.decrease <= 1e-3 * optimality.size and self.interior and direction.multipliers[0] > 0.1:
                kind = PointKind.FRITZ_JOHN
            else:
                record.check_limits()
                trials = Trials(direction, self.directions.merit, record.check_time)
                noise = self.directions.merit.noise(local)
                step = parts.search.step(trials) if (direction.slope < 100 * noise and self.idle < 5) else trials.outcome(None, 0.0)
                record.refused_steps += bool(step.failed.any())
                self.cut = step.length < 1 and optimality.kkt <= 1e3 * tolerance
                again = parts.weights.learn(direction, step)
                parts.metric.learn(direction, step)
                self.update_estimates(direction, step)
                if step.point is not None:
                    progress = -trials.rise > 10 * noise or step.point.objective == -np.inf
                    self.idle = 0 if progress or optimality.residual < 0.5 * getattr(self, "least", np.inf) else self.idle + 1
                    self.least = optimality.residual if progress else min(optimality.residual, getattr(self, "least", np.inf))
                    if progress:
                        self.failures = 0
                    self.violations.append(0 if feasible else self.record.history[-1].violation)
                    v = self.violations
                    if len(v) > 15 and min(v[-15:]) > 0.9 * v[-16] > 0 and (parts.metric.radius < 1e-2 or optimality.kkt < 1e-5):
                        step = self.restore(step.point)
                elif again:
                    continue
                else:
                    self.idle = 0
                    kind = self.stuck(direction, optimality, step, noise)
                    if kind is None:
                        if feasible or self.failures < 2:
                            continue
                        step = self.restore(point)
            if kind is not None:
                better = None
                if self.escape is not None and direction.multipliers[0] > 0:
                    worthwhile = max((tolerance if kind is PointKind.KKT else 1e-3) * optimality.size, 100 * self.directions.merit.noise(local))
                    better = self.escape.step(direction, gauge.unit, worthwhile)
                if better is None:
                    return kind
                record.check_limits()
                step = better
                parts.metric.radius = 1.0
                self.failures, self.tight = 0, False
            assert step.point is not None
            if step.point.objective == -np.inf:
                raise Halt(Status.UNBOUNDED, "The objective is infinite at a feasible point; add a bound or a constraint that keeps away from it")
            point, length, fresh = step.point, step.length, True

    def restore(self, point: Point) -> Step:
        form, gauge = self.form, self.gauge
        self.restorations += 1
        if K.TRACE: print("restore")
        if self.restorations > 5:
            raise Halt(Status.STALLED, "The nonlinear equalities keep being lost; try another start")
        point = self.phase_one.restore(point, lambda local: admissible(local) and gauge.violation(local, local.point) <= gauge.tolerance)
        valued = form.with_objective(point)
        complete = form.with_gradients(valued) if np.isfinite(valued.objective) else None
        if complete is None:
            raise Halt(Status.EVALUATION_ERROR, form.explain(point))
        self.estimates = Estimates((np.arange(form.height) == 0) * 1.0, np.zeros(form.size))
        self.directions.merit.__init__(form)
        self.parts.metric.radius = 0.3
        self.failures, self.tight, self.violations = 0, False, []
        return Step(complete, 1.0, np.zeros(form.height, dtype=bool))

    def update_estimates(self, direction: Direction, step: Step) -> None:
        rows, bounds = direction.multipliers, direction.bound_multipliers
        if self.parts.normalise:
            tau = max(rows[0], 1e-2)
            rows, bounds = rows / tau, bounds / tau
            rows[0] = 1.0
            if K.DAMPMULT and step.length < 1:
                t = max(step.length, 0.1)
                rows = np.where(rows != 0, self.estimates.rows + t * (rows - self.estimates.rows), 0)
        self.estimates = Estimates(rows, bounds)

    def check_unbounded(self, first: Point, local: Local) -> None:
        point = local.point
        reach = max(1.0, abs(first.x).max())
        fall = first.objective - point.objective
        far = abs(point.x).max() > 1e18 * reach and fall > 0
        deep = fall > 1e30 * max(1.0, abs(first.objective), reach * abs(first.gradients[: self.form.size]).max())
        if (far or deep) and (self.form.violations(point.values) <= 1e-6 * local.norms + 1e-8).all():
            raise Halt(Status.UNBOUNDED, "The objective keeps improving without limit; add a bound or a constraint")

    def stuck(self, direction: Direction, optimality: Optimality, step: Step, noise: float) -> PointKind | None:
        tolerance = self.gauge.tolerance
        feasible = optimality.violation <= tolerance
        if self.failures == 0:
            self.best = optimality
        best = self.best
        self.failures += 1
        unseen = optimality.decrease <= 1e3 * noise + 1e-13 * optimality.size
        small = optimality.decrease <= 100 * tolerance * optimality.size
        if self.failures == 3:
            self.small = small
        if feasible and small and (optimality.kkt <= 100 * tolerance or (unseen and optimality.kkt <= np.sqrt(tolerance) and self.failures == 1)):
            return PointKind.KKT
        if self.failures == 1 and find_thin_rows(direction.local):
            return None
        if self.failures == 1:
            self.parts.curvature.restart()
        self.tight = self.failures in (2, 4)
        if self.failures == 2:
            self.parts.metric.radius = 1.0
        if self.failures < 5:
            return None
        if feasible and self.small and min(best.rounded_kkt, optimality.rounded_kkt) <= 100 * tolerance:
            return PointKind.KKT
        if feasible and min(best.fritz_john, optimality.fritz_john) <= tolerance and self.interior:
            return PointKind.FRITZ_JOHN
        if step.undefined is not None:
            raise Halt(Status.EVALUATION_ERROR, self.form.explain(step.undefined))
        raise Halt(Status.STALLED, "No step makes progress")
