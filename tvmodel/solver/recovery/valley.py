"""Leaping along a narrow curved valley, in which every step that descends is short."""

from __future__ import annotations

from tvmodel.solver.form import Point
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Step
from tvmodel.solver.tolerances import progress as limits
from tvmodel.support.reductions import count, magnitude


def follow_valley(solve: Solve, state: State) -> State | None:
    """Extrapolate the last few steps, come down from the valley's side, and go on from there if it is lower.

    This is the watchdog technique. The points on the way are feasible, but are not iterates.
    """
    form, stepper, point = solve.form, solve.stepper, state.step.point
    if point is None or form.has_soft or not (stepper.exact and stepper.parts.normalise):
        return None
    if state.slow < limits.VALLEY_START or state.direction.faint or solve.runaway.far:
        return state._replace(anchor=None) if state.anchor is not None else None
    if state.slow % limits.VALLEY_STEPS:
        return None
    if state.anchor is None:
        return state._replace(anchor=point.x)
    radius, estimates = stepper.parts.metric.radius, stepper.estimates
    local = stepper.linearise(point)
    leap = state.stretch * (point.x - state.anchor) / local.scale
    trial, reached = local.moved(leap), None
    if not count(local.broken(trial, magnitude(leap))) and (
        top := form.completed(form.with_objective(trial))
    ):
        reached = _descend(solve, top, magnitude(leap))
    stepper.parts.metric.trust(radius)
    if reached is None or not reached.objective < point.objective:
        stepper.estimates = estimates
        return state._replace(anchor=point.x, stretch=max(state.stretch / 3, 1.0))
    return state._replace(
        step=Step.to(reached), anchor=point.x, stretch=min(limits.LEAP_GROWTH * state.stretch, 3.0)
    )


def _descend(solve: Solve, point: Point, radius: float) -> Point:
    stepper = solve.stepper
    stepper.parts.metric.trust(radius)
    for _ in range(limits.VALLEY_STEPS):
        direction = stepper.direction(stepper.linearise(point))
        if direction is None or (step := stepper.step(direction, search=True)).point is None:
            break
        point = step.point
    return point
