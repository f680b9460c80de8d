"""Following the iterates: whether they still progress, and when to propose a stop to the audit."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import PointKind
from tvmodel.solver.form import Form
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Direction, Local, Step
from tvmodel.solver.termination.audit import Verdict, audit
from tvmodel.solver.termination.estimate import estimate, violation
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.common import NEARLY_WHOLE
from tvmodel.support.reductions import count


def visit(solve: Solve, state: State) -> State:
    """Linearise at the current point, and record it if it is new."""
    point, record = state.step.point, solve.record
    assert point is not None
    local = solve.stepper.linearise(point)
    if record.latest is not None and record.latest.point is point:
        record.check_time()
        return state._replace(local=local)
    missed = violation(local, record)
    record.add(point, state.step.length, feasible=missed <= solve.tolerance)
    solve.runaway.check(local)
    record.check_time()
    return state._replace(
        local=local,
        before=state.local,
        estimate=state.estimate._replace(violation=missed),
        interior=state.interior or is_interior(local),
    )


def is_interior(local: Local) -> bool:
    """Whether the point is strictly inside every nonlinear inequality."""
    return not count((local.point.values >= -limits.INTERIOR * local.norms) & local.form.curved)


def propose_stop(solve: Solve, state: State, direction: Direction) -> State:
    """Ask for an audit if the direction promises next to nothing. A verdict in the new state means stop."""
    now, tolerance = estimate(direction, state.estimate), solve.tolerance
    solve.record.annotate(direction.multipliers, direction.bound_multipliers, now.residual)
    gain = abs(direction.slope)
    state = state._replace(direction=direction, estimate=now, gains=(*state.gains[1:], gain))
    if now.violation <= tolerance:
        if _worth_an_audit(solve, state):
            verdict = judge(solve, state, direction.multipliers)
            stuck = gain <= limits.VISIBLE * direction.blur and limits.IMPROVING * verdict.level > state.level
            if verdict.solved and (verdict.sharp or stuck or _flattening(state)):
                return state._replace(verdict=verdict)
            state = state._replace(
                level=verdict.level,
                refusals=state.refusals + (limits.IMPROVING * verdict.level > state.level),
            )
        elif (
            now.fritz_john <= limits.CUSP_RESIDUAL * tolerance
            and direction.multipliers[0] > limits.UNHINDERED
        ):
            size = max(abs(state.local.point.objective), state.local.norms[0])
            if (
                gain <= limits.CUSP_GAIN * size
                and (verdict := judge(solve, state, direction.multipliers)).solved
            ):
                return state._replace(verdict=verdict)
    solve.record.check_limits()
    return state


def _worth_an_audit(solve: Solve, state: State) -> bool:
    """Whether the point looks stationary, and the direction promises next to nothing."""
    local, gain = state.local, abs(state.direction.slope)
    # With no curvature, a slope that fails to cancel by more than rounding may go on for ever.
    linear = local.steepest == 0 and solve.stepper.exact
    if local.norms[0] > 0 and state.estimate.kkt > (
        limits.VERTEX if linear else limits.WORTH_AN_AUDIT * solve.tolerance
    ):
        return False
    costly = solve.form.inexact is not None and state.refusals > 0 and state.direction.faint
    if costly and len(solve.record.history) % limits.SPACING:
        return False
    return gain <= negligible_gain(solve, state) and not _pursuing(state)


def judge(solve: Solve, state: State, multipliers: Vector) -> Verdict:
    """The audit's verdict on the current point.

    Where the feasible set has no interior every point is Fritz-John (Corollary 5.1), so that is not taken up.
    Nor is it where the iterates have run off so far that rounding would excuse any miss of the equalities.
    """
    verdict = audit(solve.form, state.local.point, multipliers, solve.tolerance)
    telling = state.interior and state.estimate.violation <= solve.tolerance
    idle = verdict.kind is PointKind.FRITZ_JOHN and not telling
    idle = idle or (verdict.solved and (solve.runaway.still_falling() or _on_asymptote(state, verdict)))
    return verdict._replace(kind=PointKind.FEASIBLE) if idle else verdict


def _on_asymptote(state: State, verdict: Verdict) -> bool:
    """Whether a barely accurate point lies on a tail such as that of exp(-x), where steps do not shrink.

    With no rows to blur them, they must be seen to shrink steadily, since one long step may land on a tail.
    """
    local, before = state.local, state.before
    if verdict.level < limits.COARSE or before is None or local.form.inexact is not None:
        return False
    last = (local.point.x - before.point.x) / local.scale
    ratio = state.direction.step.dot(last) / last.dot(last)
    return bool(ratio > limits.UNSHRUNK or (local.form.height == 1 and ratio < 1 - limits.UNSHRUNK))


def negligible_gain(solve: Solve, state: State) -> float:
    """What is not worth another step: the tolerance of the objective, or what rounding hides."""
    floor = min(max(limits.RESOLUTION, solve.tolerance**2) * state.estimate.variation, solve.tolerance)
    return solve.tolerance * abs(state.local.point.objective) + limits.VISIBLE * state.direction.blur + floor


def _flattening(state: State) -> bool:
    """Whether the gains shrink at the steady rate of Newton's method on a high power, and are now minute."""
    first, second, third = state.gains
    steady = abs(first * third - second**2) <= limits.STEADY * second**2
    return steady and third < second / 2 and third <= limits.RESOLUTION * state.estimate.variation


def _pursuing(state: State) -> bool:
    """Whether some variable is still falling towards a trace amount, too small to show in the objective."""
    local, before = state.local, state.before
    if before is None:
        return False
    size, diagonal = abs(local.point.x), local.form.layout.diagonal
    moving = (abs(state.direction.step) * local.scale > limits.TRACE_MOVE * size) & (
        size < abs(before.point.x)
    )
    if not count(moving := moving & (local.scale < np.minimum(local.form.floor, local.form.width))):
        return False
    now, earlier = (each.curvature[diagonal] / each.scale**2 for each in (local, before))
    steepening = now > limits.TRACE_GROWTH * np.where(earlier > 0, earlier, np.inf)
    return count(moving & steepening & (size > trace_depth(local.form))) > 0


def trace_depth(form: Form) -> Vector:
    """How far down a trace amount is followed."""
    return form.floor * (limits.TRACE_DEPTH if form.inexact is None else limits.NOISY_TRACE_DEPTH)


def worth_searching(state: State) -> bool:
    """False if the direction ascends, or the last steps have been lost in rounding."""
    return state.direction.slope < limits.ASCENT * state.direction.noise and state.idle < limits.PATIENCE


def advance(state: State, step: Step) -> State:
    """Move to the point that a search has found, and note whether that was progress."""
    direction, residual = state.direction, state.estimate.residual
    creeping = step.length < limits.CREEP_LENGTH and step.length * direction.stride < limits.CREEP_MOVE
    slow, mark = (
        (1, state.estimate.kkt)
        if state.estimate.kkt < state.mark / limits.MILESTONE
        else (state.slow + 1, state.mark)
    )
    if -step.rise > limits.VISIBLE * direction.noise and not creeping:
        return state._replace(step=step, remedy=0, unsolved=0, idle=0, least=residual, slow=slow, mark=mark)
    quickening = (
        step.length == 1
        and state.gains[2] > limits.QUICKENING * state.gains[1] > limits.QUICKENING_TWICE * state.gains[0] > 0
    )
    idle = 0 if residual < state.least / 2 or quickening or _travels(state, step) else state.idle + 1
    return state._replace(step=step, idle=idle, least=min(residual, state.least), slow=slow, mark=mark)


def _travels(state: State, step: Step) -> bool:
    """Whether a whole step took some variable on by a large factor, in the direction that it was going."""
    if state.before is None or step.point is None or step.length < NEARLY_WHOLE:
        return False
    x = state.local.point.x
    first, second = x / state.before.point.x, step.point.x / x
    falling = (
        (first > 0)
        & (first < limits.SHRINKING)
        & (second > 0)
        & (second < limits.SHRINKING)
        & (abs(x) > trace_depth(state.local.form))
    )
    return count(falling | ((first > limits.GROWING) & (second > limits.GROWING) & (first < np.inf))) > 0
