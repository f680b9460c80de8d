"""Entering the interior stage's iterations in the record, without breaking the promise of descent."""

from __future__ import annotations

import math

from tvmodel.solver.form import Form, Point
from tvmodel.solver.record import Record
from tvmodel.solver.steps.local import Local
from tvmodel.solver.termination.estimate import violation


class Ledger:
    """A barrier may lead uphill for a while. The iterate then stays where it is, and takes a null step.

    With nonlinear equalities the objective is allowed to rise, and only restoration takes null steps.
    """

    def __init__(self, form: Form, record: Record, tolerance: float) -> None:
        self._form, self.record, self.tolerance = form, record, tolerance

    @property
    def iterate(self) -> Point:
        """The latest iterate."""
        assert self.record.latest is not None
        return self.record.latest.point

    def admits(self, point: Point) -> bool:
        """Whether a point may be the next iterate."""
        if self.record.latest is None or math.isnan(self.iterate.objective):
            return True
        return point.objective <= (math.inf if self._form.has_soft else self.iterate.objective)

    def visit(self, point: Point, length: float, *, feasible: bool = False) -> None:
        """Count an iteration that has led to this point."""
        record = self.record
        if record.latest is not None:
            record.check_limits()
        if self.admits(point):
            record.add(point, length, feasible=feasible)
        else:
            record.stay()

    def visit_feasible(self, local: Local, length: float) -> None:
        """The same for a point that has its objective."""
        self.visit(local.point, length, feasible=self.meets_equalities(local))

    def meets_equalities(self, local: Local) -> bool:
        """Whether they hold in the user's units too, or to the rounding of where the solve began."""
        return violation(local, self.record) <= self.tolerance
