"""From the end of the central path to the boundary: (2.1) with no weights, on a settled active set."""

from __future__ import annotations

import copy

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Point
from tvmodel.solver.interior.barrier import Barrier, State
from tvmodel.solver.interior.limits import Move, beyond, noise_of
from tvmodel.solver.interior.model import QuadraticModel
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, magnitude


def on_boundary(barrier: Barrier, model: QuadraticModel, state: State) -> tuple[Point | None, Vector]:
    """A point exactly on its active bounds and a rounding error inside its active rows, and multipliers.

    A limit is first taken as active if a step with no barrier would shrink its slack more than its dual.
    """
    barrier = copy.copy(barrier)
    barrier.drag = np.zeros(len(barrier.drag))
    local, slacks, duals, y = state = barrier.consistent(state)
    limits, wanted = barrier.limits, -beyond(local.point.values, noise_of(local))
    wanted[limits.rows] = 0.0
    move = limits.move(
        local.point.gradients, barrier.pull(state), wanted, slacks, duals, np.zeros(limits.size)
    )
    active, margins = move.slacks < -slacks / 2, limits.of(local.margin, np.zeros(local.form.size))
    changes = np.inf
    for _ in range(tolerances.ROUNDS if limits.size else 0):
        stiffness = duals / slacks * np.where(active, *tolerances.CONTRAST)
        if not model.factor(state, stiffness * slacks):
            return None, y
        move = _move_on(barrier, state, active, stiffness, (slacks - margins) * active, wanted)
        wrong = np.where(active, move.duals < -duals, move.slacks < margins - slacks)
        if not 0 < count(wrong) < tolerances.FEWER_CHANGES * changes:
            break
        active, changes = active ^ wrong, count(wrong)
    y = barrier.consistent(
        State(local, slacks, np.maximum(duals + move.duals, 0.0) * active, y + move.multipliers)
    ).y
    point = _reached(barrier, state, local.point.x + move.step, active)
    for _ in range(tolerances.POLISHINGS if model.fine else 0):
        if point is None:
            break
        step, y = _polished(barrier, point, y, active)
        point = _reached(barrier, state, point.x + step, active) or point
    y[1:] *= (abs(y) * local.norms > tolerances.DUST * barrier.unit)[1:]
    return point, y


def _polished(barrier: Barrier, point: Point, y: Vector, active: Mask) -> tuple[Vector, Vector]:
    """Another Newton step with the same factors, and the multipliers after it."""
    limits, split = barrier.limits, barrier.limits.split
    forces = -limits.form.combination(point.gradients, y)
    forces[limits.columns[active[split:]]] = 0.0
    step, change = limits.system.solve(forces, np.zeros(len(y)), tolerances.FINE)
    change[limits.rows[~active[:split]]] = 0.0
    return step, y + change


def _move_on(
    barrier: Barrier, state: State, active: Mask, stiffness: Vector, closing: Vector, wanted: Vector
) -> Move:
    """Newton's move that takes `closing` off the active slacks, and all but ignores the others."""
    limits, kept, wanted = barrier.limits, state.duals * active, wanted.copy()
    first = barrier.consistent(state._replace(duals=kept))
    forces = -barrier.pull(first) - limits.on_variables(kept - stiffness * closing)
    wanted[limits.rows] = closing[: limits.split]
    step, change = limits.system.solve(forces, wanted, tolerances.FINE)
    rows, slacks = limits.along(state.local.point.gradients, step)
    multipliers, duals = first.y + change - state.y, kept - stiffness * (slacks + closing) - state.duals
    duals[: limits.split] = multipliers[limits.rows]
    return Move(step, rows, multipliers, slacks, duals)


def _reached(barrier: Barrier, state: State, x: Vector, active: Mask) -> Point | None:
    """The point x, corrected for the rows' bending. None if the promise forbids its objective."""
    limits, local = barrier.limits, state.local
    form, split, noise = local.form, limits.split, noise_of(local)
    rows = (limits.exact | form.soft) & ~barrier.absent
    rows[limits.rows[active[:split]]] = True
    stride = magnitude((x - local.point.x) / local.scale)
    for corrections in range(tolerances.CORRECTIONS + 1):
        x[abs(x) < tolerances.DUST * local.scale] = 0.0
        x[limits.columns[active[split:]]] = limits.bounds[active[split:]]
        trial = form.point(x)
        errors = beyond(trial.values + local.margin, noise) * rows
        if not count(local.broken(trial, stride)) and (corrections or not count(errors)):
            return form.completed(form.with_objective(trial))
        if corrections == tolerances.CORRECTIONS or not magnitude(errors) < np.inf:
            break
        step = limits.system.solve(np.zeros(form.size), -errors, tolerances.FINE)[0]
        x = trial.x + step
    return None
