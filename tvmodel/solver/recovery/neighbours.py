"""Remedies that look beyond first-order steps: along low curvature, and at random feasible neighbours."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import PointKind
from tvmodel.solver.form import EPSILON
from tvmodel.solver.recovery.restoration import is_feasible
from tvmodel.solver.scaling import far_moves
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Step
from tvmodel.solver.termination.progress import is_interior
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count


def follow_curvature(solve: Solve, state: State) -> State | None:
    """Leave a saddle, a maximum or an inflection."""
    unit, variation = (
        state.estimate.unit(state.local.point.objective),
        state.estimate.most * solve.stepper.exact,
    )
    better = solve.escape.along_curvature(state.direction, unit, variation, _worthwhile(solve, state))
    return better and _moved(solve, state, better)


def probe_neighbours(solve: Solve, state: State) -> State | None:
    """Try feasible neighbours, unless the point is a KKT point at which the gradients have something to say.

    They also show whether the feasible set has an interior, or the point is isolated and needs none.
    """
    form, local, returns = solve.form, state.local, []
    flat = (
        form.nonlinear
        & (local.norms <= solve.tolerance * local.terms)
        & (abs(local.point.values) <= local.margin)
    )
    blind = count(flat) or (local.norms[0] <= EPSILON * abs(local.point.objective) and state.before is None)
    if _is_kkt(state) and not blind:
        return None
    objective, worthwhile, interior = local.point.objective, _worthwhile(solve, state), state.interior
    for neighbour, feasible, returned in solve.phase_one.neighbours(
        local, lambda near: is_feasible(solve, near)
    ):
        returns.append(returned)
        if feasible:
            interior = interior or is_interior(neighbour)
            valued = form.with_objective(neighbour.point)
            if valued.objective < objective - worthwhile and (point := form.with_gradients(valued)):
                return _moved(solve, state._replace(interior=interior), Step.to(point))
    if blind and (far := _scan(solve, state, objective - worthwhile)) is not None:
        return _moved(solve, state, far)
    found = not state.interior and (interior or all(returns))
    return state._replace(interior=True) if found and state.verdict is None else None


def _scan(solve: Solve, state: State, target: float) -> Step | None:
    """A better point far off: across the bounds, or at any distance in variables whose size is unknown.

    Where underflow has levelled the objective, a point that is as good and still slopes onwards will do.
    """
    form, local, problem = solve.form, state.local, solve.form.problem
    here, unknown, boxed = local.point.x, ~form.sized & ~form.fixed, form.width < np.inf
    level = local.norms[0] == 0 and state.before is None and form.inexact is None
    moves: list[tuple[Vector | float, Vector]] = []
    if count(boxed):
        moves += [(form.floor, np.where(boxed, problem.lower + t * form.width, here)) for t in limits.ACROSS]
    if form.inexact is None and count(unknown):
        moves += far_moves(form, here, unknown)
    for length, x in moves:
        if not count(~((trial := form.point(x)).violations <= local.allowance)):
            valued = form.with_objective(trial)
            tied = level and valued.objective <= local.point.objective
            if not (valued.objective < target or tied) or (point := form.with_gradients(valued)) is None:
                continue
            if valued.objective < target or point.gradients[: form.size].dot(point.x - here) < 0:
                form.floor, form.sized = np.where(unknown, length, form.floor), form.sized | unknown
                return Step.to(point)
    return None


def _is_kkt(state: State) -> bool:
    return state.verdict is not None and state.verdict.kind is PointKind.KKT


def _worthwhile(solve: Solve, state: State) -> float:
    """The least gain worth leaving for. Short of a cusp a little can always be gained, and means nothing."""
    local, now = state.local, state.estimate
    if _is_kkt(state):
        least = solve.tolerance * max(abs(local.point.objective), now.unit(0.0) if now.most else 0.0)
    else:
        least = limits.CUSP_GAIN * max(abs(local.point.objective), local.norms[0])
    return max(least, limits.ASCENT * state.direction.noise, TINY)


def _moved(solve: Solve, state: State, step: Step) -> State:
    solve.record.check_limits()
    solve.stepper.parts.metric.trust(1.0)
    solve.stepper.tight = False
    return state._replace(step=step, verdict=None, level=math.inf, remedy=0, violations=())
