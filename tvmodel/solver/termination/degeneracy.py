"""Whether the constraints' gradients cancel by themselves, so that the objective has no say."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.termination.rows import Rows
from tvmodel.solver.tolerances.audit import ROUNDING, UNSETTLED
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count, finite, largest, magnitude, sum_by


def fritz_john_level(rows: Rows, multipliers: Vector) -> tuple[float, Vector, Vector]:
    """The relative residual with tau = 0, and the multipliers of the rows and the bounds that leave it.

    Near a cusp, closing what is left of the rows' gaps would change the multipliers entirely. The variables
    then count at their usual sizes. At a regular point their own sizes are the right ones, however small.
    """
    form, point, layout = rows.form, rows.point, rows.form.layout
    multipliers = multipliers / (magnitude(multipliers) or 1.0)
    normal = multipliers.copy()
    normal[0] = 0.0
    if not count(normal * form.nonlinear):  # dependent linear rows excuse nothing
        return math.inf, multipliers, np.zeros(form.size)
    residual = form.combination(point.gradients, normal)
    terms = sum_by(form.pattern.columns, rows.slopes * abs(normal)[form.pattern.rows], form.size)
    curvature = np.zeros(len(layout.hessian))
    if form.problem.hessian_pattern is not None:
        curvature = abs(form.hessian(point, normal))
    gap = abs(normal).dot(abs(point.values))
    doubt = gap + ROUNDING * abs(normal).dot(rows.written_terms)
    pulls = multipliers[0] * rows.slopes[: form.size]
    loaded = terms * rows.wide >= UNSETTLED * largest(pulls * rows.wide)
    sizes = abs(point.x)
    if (
        count(loaded & (doubt * curvature[layout.diagonal] > UNSETTLED * terms**2))
        or form.problem.hessian_pattern is None
    ):
        sizes = np.where(rows.wide > 0, rows.wide, finite(rows.terms[0] / rows.slopes[: form.size]))
    else:
        curvature = 0.0 * curvature
    distance = np.where(residual > 0, point.x - form.problem.lower, form.problem.upper - point.x)
    excess = np.maximum(abs(residual) - rows.tolerance * terms, 0.0)
    if count(excess * (distance > 0) * (sizes == 0)):  # a slope that nothing can be compared with
        return math.inf, multipliers, np.zeros(form.size)
    total = (abs(normal) * form.nonlinear).dot(form.product(rows.slopes, sizes))
    total += sizes.dot(layout.hessian_product(curvature, sizes))
    level = max(largest(excess * np.minimum(sizes, distance)), gap, largest(pulls * sizes)) / (total + TINY)
    if total == 0 and multipliers[0] > 0:  # no force at all, so none that dwarfs the objective's
        level = math.inf
    level = max(level, largest(rows.slacks(multipliers) * (normal != 0)))
    return level, normal, -residual * (distance <= sizes * level)
