"""The one test of a solution. It sees a form, a point and multipliers, and nothing of the run.

With L = f + y'c, the point converges at a level e if all of these hold. The manual explains them.

    feasibility    miss(i)                     <= e * terms(i)      for each row
    stationarity   |dL/dx(j)| + doubt(j)       <= e * terms(j)      for each variable
    gain           Newton decrement + |y|'|c|  <= e * |f|

Each compares numbers of one unit, and a guessed size can only make one stricter. Where all the terms of a row
or of a slope vanish, a second yardstick stands in for them, after Arioli, Demmel and Duff (1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import PointKind
from tvmodel.solver.feasibility import Rows, is_feasible, misses_dropped_rows
from tvmodel.solver.form import Form, Point
from tvmodel.solver.optimality import CANCELLED, Lagrangian
from tvmodel.support.reductions import count, total

_NOTHING = np.zeros(0)


class Judgement(NamedTuple):
    """What a point is.

    Attributes:
        level: The largest relative error in the conditions that were tested.
        own_level: The same with no second yardstick. Above `level`, some values next to zero lack digits.
        tau, y: The multipliers of the objective and of the rows.
        step: Newton's step, if the audit came to it.
        floors: See `Lagrangian`.
    """

    kind: PointKind
    level: float
    own_level: float = math.inf
    tau: float = 1.0
    y: Vector = _NOTHING
    step: Vector = _NOTHING
    floors: Sequence[Vector] = ()

    @property
    def solved(self) -> bool:
        return self.kind in (PointKind.KKT, PointKind.FRITZ_JOHN)


def audit(
    form: Form,
    point: Point,
    y: Vector,
    tolerance: float,
    *,
    tau: float = 1.0,
    stuck: bool = False,
    curvature: Vector | None = None,
    best_nearby: Callable[[], bool] = bool,
) -> Judgement:
    """Judge a linearised point that has its objective.

    Args:
        y, tau: The multipliers that are proposed. tau is 1, or 0 for rows whose slopes cancel by themselves.
        stuck: Also try a level above the tolerance, which takes more evaluations of the objective.
        curvature: An estimate of L's Hessian, for a problem that offers none.
        best_nearby: Says whether feasible neighbours were found to be no better. Without that, being a
            Fritz-John point shows nothing, since every feasible point may be one.
    """
    y = form.signed(y) if tau == 0 or count(point.gradient * point.reach) else form.no_rows
    if not total(y) < math.inf:
        feasible = is_feasible(form, point, tolerance)
        return Judgement(PointKind.FEASIBLE if feasible else PointKind.INFEASIBLE, math.inf)
    rows = Rows(form, point, y, tolerance)
    if not rows.level <= tolerance or misses_dropped_rows(form, point, tolerance):
        return Judgement(PointKind.INFEASIBLE, rows.level, rows.own_level)
    kind, lagrangian = PointKind.FRITZ_JOHN, Lagrangian(rows, tau, y, curvature)
    if tau == 0:
        level = own_level = lagrangian.cancellation()
        passed = level <= CANCELLED
    else:
        passed, level, own_level = lagrangian.optimality(stuck)
        if not (passed and lagrangian.degenerate()):
            kind = PointKind.KKT
        elif (plain := audit(form, point, form.no_rows, tolerance, stuck=stuck, curvature=curvature)).solved:
            return plain  # the objective is stationary by itself
    kind = kind if passed and (kind is PointKind.KKT or best_nearby()) else PointKind.FEASIBLE
    levels = max(level, rows.level), max(own_level, rows.own_level)
    return Judgement(kind, *levels, tau, y, lagrangian.step, lagrangian.floors)
