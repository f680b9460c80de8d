"""What phase 1 may claim when it has found no feasible point."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Status
from tvmodel.solver.feasibility.farkas import Conflict
from tvmodel.solver.record import Halt
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import feasibility as limits
from tvmodel.support.document import first_few
from tvmodel.support.reductions import count, sum_by

_LENGTHS = 10.0 ** np.arange(-4, 30, 0.5)


def almost_feasible(local: Local) -> bool:
    """Whether the point is so nearly feasible that the set may be thin rather than empty."""
    return not count(local.point.violations > limits.ALMOST * (local.norms + local.terms))


def ways_down(local: Local, weights: Vector) -> Vector | None:
    """For each variable, the move that lowers the rows' weighted sum markedly; zero where none does.

    So all are zero at a stationary point of the violation, whatever the variables' units.
    None if the weights show nothing, or too many variables have a slope to look at each.
    """
    form, point, problem = local.form, local.point, local.form.problem
    total = float(weights @ point.values)
    slopes = form.combination(point.gradients, weights)
    room = np.where(slopes > 0, point.x - problem.lower, problem.upper - point.x)
    sloped = abs(slopes) > limits.CANCELLING * form.combination(abs(point.gradients), abs(weights))
    sloped &= abs(slopes) * room > limits.LEAST_FALL * total
    if not total > 0 or count(sloped) > limits.SCANNED_VARIABLES:
        return None
    if _on_plateau(local, weights):
        return None
    moves, used = np.zeros(form.size), weights != 0
    for column in np.flatnonzero(sloped):
        x, least = point.x.copy(), total
        shortest = limits.LEAST_FALL * total / abs(slopes[column])  # no convex sum falls enough before it
        for length in np.minimum(shortest * _LENGTHS / _LENGTHS[0], room[column]):
            x[column] = point.x[column] - np.sign(slopes[column]) * length
            value = weights[used] @ form.point(x).values[used]
            if not value < least:
                break
            least = value
            if value < (1 - limits.LEAST_FALL) * total:
                moves[column] = length / limits.LEAST_FALL * (total - value) / total
                break
    return moves


def _on_plateau(local: Local, weights: Vector) -> bool:
    """Whether a missed row is flat to second order, as one that has underflowed is. That shows nothing."""
    form, pattern = local.form, local.form.pattern
    movable = sum_by(pattern.rows, ~form.fixed[pattern.columns], form.height) > 0
    flat = form.nonlinear & movable & (local.norms == 0) & (local.point.violations > 0)
    if not count(flat) or form.problem.hessian_pattern is None:
        return False
    return not count(form.second_derivatives(local.point, weights * flat))


def linear_failure(conflict: Conflict) -> Halt:
    names = first_few(conflict.names)
    reason = f"These linear constraints conflict: {names}; that holds in floating point, and is no proof"
    if conflict.proved:
        reason = f"The model is proved infeasible, since these linear constraints conflict: {names}"
    return Halt(Status.INFEASIBLE, reason, "relax one of them", conflict.names, final=True)


def failure(best: Local, blame: tuple[str, ...], *, stationary: bool) -> Halt:
    """`infeasible` only at a stationary point of the violation, and with advice that fits the rows missed."""
    names, form = first_few(blame), best.form
    if almost_feasible(best):
        reason = f"These constraints can be met almost, but not in floating point: {names}"
        if count((best.point.violations > 0) & form.roomy):
            return Halt(
                Status.STALLED, reason, "loosen the inequalities, or write those that pinch as an equality"
            )
        return Halt(
            Status.STALLED, reason, "raise tolerance, or look for equalities that nearly repeat each other"
        )
    if not stationary:
        reason = f"No feasible point was found, though the violation is not at a minimum, in: {names}"
        return Halt(Status.STALLED, reason, "solve again from this point, try another start, or give scales")
    reason = (
        f"No feasible point was found, and near the point returned these constraints conflict: {names}; "
        "that is local evidence and no proof"
    )
    return Halt(Status.INFEASIBLE, reason, "try another start, or relax them", blame)
