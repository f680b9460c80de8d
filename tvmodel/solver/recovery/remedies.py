"""What the loop tries when a search fails, progress is slow, or a stationary point may be no minimum.

Each remedy takes the state and returns the one to go on from, or None if it does not apply.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvmodel.result import PointKind, Status
from tvmodel.solver.feasibility.linear import find_thin_rows
from tvmodel.solver.record import Halt
from tvmodel.solver.recovery.neighbours import (
    follow_curvature,
    probe_neighbours,
)
from tvmodel.solver.recovery.restoration import restore_equalities, restore_if_stagnant
from tvmodel.solver.recovery.valley import follow_valley
from tvmodel.solver.scaling import raise_floor
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Direction, Step
from tvmodel.solver.termination.progress import judge, negligible_gain, trace_depth
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.audit import UNDERFLOW
from tvmodel.support.reductions import count, largest, magnitude

Remedy = Callable[[Solve, State], State | None]


def move_traces_alone(solve: Solve, state: State) -> State | None:
    """Rounding in the large variables has refused a step that small ones need, so hold the large ones
    still."""
    local, step, form = state.local, state.direction.step, solve.form
    size = abs(local.point.x)
    falling = (abs(step) * local.scale > limits.TRACE_MOVE * size) & (size > trace_depth(form))
    falling &= local.scale < np.minimum(form.floor, form.width)
    for share in limits.TRACE_SIZES:
        small = falling & (size < share * form.floor)
        if count(small) and not count(local.broken(trial := local.moved(step * small))):
            point = form.completed(form.with_objective(trial))
            if point is not None and point.objective <= local.point.objective:
                return state._replace(step=Step.to(point))
    return None


def settle(solve: Solve, state: State) -> State | None:
    """Stop at a looser level if little is left to gain, and the audit agrees that rounding is the cause."""
    if abs(state.direction.slope) > limits.ASCENT * negligible_gain(solve, state):
        return None
    verdict = judge(solve, state, state.direction.multipliers)
    return state._replace(verdict=verdict) if verdict.kind is PointKind.KKT else None


def retry(solve: Solve, state: State) -> State | None:
    """Try the shorter radius that the failure has left, with no quasi-Newton memory."""
    solve.stepper.parts.curvature.restart()
    return state


def aim_at_boundary(solve: Solve, state: State) -> State | None:
    """Drop the tilt and the margin, for which a thin set has no room, and take a full radius again."""
    stepper = solve.stepper
    stepper.tight = True
    if state.estimate.kkt > limits.FAR_FROM_STATIONARY:
        stepper.forget(1.0)
    stepper.parts.metric.trust(1.0)
    return state


def drop_margins(solve: Solve, state: State) -> State | None:
    """Close in on the boundary where the margin for rounding costs much, as between two timestamps."""
    multipliers, local = state.direction.multipliers, state.local
    cost, (least, most) = abs(multipliers).dot(local.margin), limits.COSTLY_MARGIN
    size = multipliers[0] * abs(local.point.objective)
    if solve.stepper.tight or not least * size < cost < most * size or state.verdict is None:
        return None
    if state.verdict.kind is not PointKind.KKT:
        return None
    solve.stepper.tight = True
    step = solve.stepper.direction(solve.stepper.linearise(local.point))
    found = step and solve.stepper.step(step, search=True)
    return state._replace(step=found, verdict=None) if found and found.point is not None else None


def magnify_faded(solve: Solve, state: State) -> State | None:
    """The audit keeps refusing a point that looks stationary: enlarge the variables that matter least."""
    if state.refusals < limits.REFUSALS or not solve.stepper.parts.normalise:
        return None
    local, form, multipliers = state.local, solve.form, state.direction.multipliers
    stakes = form.combination(abs(local.gradients), abs(multipliers)) + abs(
        local.curvature[form.layout.diagonal]
    )
    stakes = np.where(state.direction.bound_multipliers == 0, stakes, 0.0)
    real = (local.gradient != 0) | (stakes > limits.RESOLUTION * largest(stakes))
    raise_floor(form, local.scale, stakes, real & (stakes > 0))
    return state._replace(refusals=-limits.REFUSALS)


def accept_any_multipliers(solve: Solve, state: State) -> State | None:
    """Put to the audit the last multipliers, those of a row with no gradient, and those of (2.1) with H =
    I."""
    local, form = state.local, solve.form
    candidates = [state.direction.multipliers, form.objective_row()]
    if (flat := form.nonlinear & (local.norms == 0) & (local.point.values == 0)).any():
        candidates.append(1.0 * flat)
    if (tilted := solve.stepper.tilted(local)) is not None:
        candidates += [tilted.multipliers, tilted.multipliers * (np.arange(form.height) > 0)]
    verdicts = (judge(solve, state, multipliers) for multipliers in candidates)
    return next((state._replace(verdict=verdict) for verdict in verdicts if verdict.solved), None)


AT_EVERY_FAILURE: tuple[Remedy, ...] = (move_traces_alone, settle)

AFTER_FAILURE: tuple[Remedy, ...] = (
    retry,
    restore_equalities,
    aim_at_boundary,
    probe_neighbours,
    accept_any_multipliers,
)
"""Each is tried once, in this order, until a step makes progress again."""

AFTER_STEP: tuple[Remedy, ...] = (magnify_faded, follow_valley, restore_if_stagnant)

AT_STATIONARY_POINT: tuple[Remedy, ...] = (drop_margins, follow_curvature, probe_neighbours)


def after_failure(solve: Solve, state: State) -> State:
    """Settle, or else apply the next remedy. With none left, the solve ends."""
    for remedy in AT_EVERY_FAILURE:
        if (changed := remedy(solve, state)) is not None:
            return changed
    for number in range(state.remedy, len(AFTER_FAILURE)):
        if (changed := AFTER_FAILURE[number](solve, state._replace(remedy=number + 1))) is not None:
            return changed
    if state.failure is not None and state.failure.undefined is not None:
        raise Halt(Status.EVALUATION_ERROR, solve.form.explain(state.failure.undefined))
    level = judge(solve, state, state.direction.multipliers).level
    if level == np.inf and magnitude(state.local.point.gradients[: solve.form.size]) < UNDERFLOW:
        raise Halt(
            Status.STALLED,
            "The objective is too flat here for floating point to show its slope",
            advice="start nearer the answer, or add bounds",
        )
    raise Halt(Status.STALLED, f"No step makes progress, at a residual of {level:.1e}")


def after_step(solve: Solve, state: State) -> State:
    for remedy in AFTER_STEP:
        state = remedy(solve, state) or state
    return state


def leave_stationary_point(solve: Solve, state: State) -> State | None:
    """A state at a clearly better point than the one that has passed the audit, if one is found."""
    found = (remedy(solve, state) for remedy in AT_STATIONARY_POINT)
    return next((better for better in found if better is not None and better.verdict is None), None)


def before_search(solve: Solve, state: State, direction: Direction | None) -> tuple[State, bool]:
    """After a subproblem that failed, or whose rows only touched: the state, and whether to solve it
    again."""
    stepper = solve.stepper
    if direction is not None:
        return state._replace(pinches=state.pinches + 1), state.pinches < limits.PINCHES and find_thin_rows(
            state.local
        )
    if state.unsolved >= limits.UNSOLVED:
        if (restored := restore_equalities(solve, state._replace(unsolved=0))) is not None:
            return restored, True
        raise Halt(Status.STALLED, "The direction subproblem could not be solved")
    stepper.forget(min(stepper.parts.metric.radius, 1.0) / limits.UNSOLVED_CUT)
    stepper.parts.curvature.restart()
    return state._replace(unsolved=state.unsolved + 1), True
