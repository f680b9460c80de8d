"""Judging the iterates: whether they have converged, still progress, or run away."""

from __future__ import annotations

import math

from tvmodel.result import PointKind, Status
from tvmodel.solver.form import Form
from tvmodel.solver.record import Halt, Record
from tvmodel.solver.steps.local import Direction, Local, Step
from tvmodel.solver.termination.runaway import Runaway
from tvmodel.solver.termination.stopping import Gauge, Optimality
from tvmodel.support.reductions import count

_PATIENCE = 5  # steps that improve neither the merit function nor the residual


class Judge:
    """Enters each iterate in the record, and keeps what is known of the latest.

    Attributes:
        interior: Whether some iterate has been strictly inside every nonlinear inequality.
        progressed: Whether the last step gained more than rounding could explain.
    """

    optimality: Optimality

    def __init__(self, form: Form, gauge: Gauge, record: Record) -> None:
        self._form, self.gauge, self._record = form, gauge, record
        self.interior = self.progressed = False
        self._runaway: Runaway | None = None
        self._violation = 0.0
        self._idle, self._least, self._cut = 0, math.inf, False

    @property
    def feasible(self) -> bool:
        """Whether the nonlinear equalities hold at the latest iterate."""
        return self._violation <= self.gauge.tolerance

    @property
    def plunged(self) -> bool:
        """Whether the objective has fallen by 1e30 times its first size."""
        return self._runaway is not None and self._runaway.plunged

    def visit(self, local: Local, length: float) -> None:
        """Record the point of a linearisation, if it is new."""
        record, point = self._record, local.point
        if record.latest is None or record.latest.point is not point:
            self._violation = self.gauge.violation(local)
            record.add(point, length, feasible=self.feasible)
            self._runaway = self._runaway or Runaway(local)
            self._runaway.check(local)
            self.note_interior(local)
        record.check_time()

    def note_interior(self, local: Local) -> None:
        if not self.interior:
            self.interior = not count((local.point.values >= -1e-9 * local.norms) & self._form.curved)

    def verdict(self, direction: Direction) -> PointKind | None:
        """What the point is, if it is a solution."""
        self.optimality = optimality = self.gauge.measure(direction, self._violation)
        self._record.annotate(direction.multipliers, direction.bound_multipliers, optimality.residual)
        tolerance, gain = self.gauge.tolerance, optimality.decrease / optimality.size
        if self.feasible:
            # A long step with little to gain may be the start of a slope, unless such steps keep failing.
            settled = gain <= tolerance * (1 if direction.stride < 1e-3 or self._cut else 1e-6)
            if optimality.kkt <= tolerance and settled:
                return optimality.kind
            # A small tau means that the weights, not the constraints, are holding the step back.
            unhindered = self.interior and direction.multipliers[0] > 0.1
            if optimality.fritz_john <= 1e-4 * tolerance and gain <= 1e-3 and unhindered:
                return PointKind.FRITZ_JOHN
        self._record.check_limits()
        return None

    def hopeless(self, direction: Direction) -> bool:
        """Whether a search would be wasted: the direction ascends, or steps have been lost in rounding."""
        return not direction.slope < 100 * direction.noise or self._idle >= _PATIENCE

    def review(self, direction: Direction, step: Step) -> None:
        """Take note of how a search went."""
        residual = self.optimality.residual
        self._record.refused_steps += bool(count(step.failed)) and not direction.faint
        self._cut = step.length < 1 and self.optimality.kkt <= 1e3 * self.gauge.tolerance
        if step.point is None:
            self._idle = 0
            return
        if step.point.objective == -math.inf:
            raise Halt(Status.UNBOUNDED, "The objective is infinite at a feasible point")
        creeping = step.length < 1e-4 and step.length * direction.stride < 1e-10
        self.progressed = -step.rise > 10 * direction.noise and not creeping
        self._idle = 0 if self.progressed or residual < self._least / 2 else self._idle + 1
        self._least = residual if self.progressed else min(residual, self._least)
