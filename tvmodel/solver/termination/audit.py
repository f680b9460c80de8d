"""The one test of a solution. It sees a problem, a point and multipliers, and nothing of the run.

Every quantity is compared with others of its own unit, so rescaling a variable, a row or the objective
changes no verdict.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import PointKind
from tvmodel.solver.form import Form, Point
from tvmodel.solver.termination.degeneracy import fritz_john_level
from tvmodel.solver.termination.measures import Measure
from tvmodel.solver.termination.rows import Rows
from tvmodel.solver.termination.stationarity import Lagrangian
from tvmodel.solver.tolerances.audit import ABNORMAL


class Verdict(NamedTuple):
    """What a point is.

    Attributes:
        level: The largest relative error in the conditions that were tested.
        sharp: They hold to the tolerance. A solution that is not sharp is only as good as rounding allows.
        multipliers, bound_multipliers: Those that show a solution to be one, by row and by variable.
    """

    kind: PointKind
    level: float
    sharp: bool = False
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None

    @property
    def solved(self) -> bool:
        return self.kind in (PointKind.KKT, PointKind.FRITZ_JOHN)


def audit(form: Form, point: Point, multipliers: Vector | None, tolerance: float) -> Verdict:
    """Judge a point that has its gradients, given the multipliers (tau, u) that are proposed for it."""
    rows = Rows(form, point, tolerance)
    feasibility = rows.feasibility()
    if not feasibility.passed:
        return Verdict(PointKind.INFEASIBLE, feasibility.level)
    if multipliers is None or not np.isfinite(multipliers).all():
        return Verdict(PointKind.FEASIBLE, math.inf)

    def verdict(kind: PointKind, found: Measure, by_row: Vector, by_bound: Vector) -> Verdict:
        level, sharp = max(found.level, feasibility.level), found.sharp and feasibility.sharp
        return Verdict(kind if found.passed else PointKind.FEASIBLE, level, sharp, by_row, by_bound)

    multipliers = rows.binding(multipliers)
    lagrangian = Lagrangian(rows, multipliers / multipliers[0]) if multipliers[0] > 0 else None
    if lagrangian is None or lagrangian.dominated:
        level, *abnormal = fritz_john_level(rows, multipliers)
        if level <= ABNORMAL:
            # With complementarity every feasible point is a Fritz-John point, so that says nothing.
            # Nor does it where the rows hold only to a looser level, as they do beside a pole.
            telling = form.problem.complementary is None and feasibility.sharp
            found = Measure(level, telling, level <= tolerance)
            return verdict(PointKind.FRITZ_JOHN, found, *abnormal)
    if lagrangian is None:
        return Verdict(PointKind.FEASIBLE, math.inf)
    found, by_row, by_bound = lagrangian.stationarity()
    if found.passed and lagrangian.overstates(by_row):  # its curvature was as overstated as its multipliers
        found, by_row, by_bound = Lagrangian(rows, by_row).stationarity()
    return verdict(PointKind.KKT, found, by_row, by_bound)
