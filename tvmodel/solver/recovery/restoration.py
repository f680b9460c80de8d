"""Handing the nonlinear equalities back to phase 1, when the penalty no longer brings them nearer."""

from __future__ import annotations

from tvmodel.result import PointKind, Status
from tvmodel.solver.feasibility.phase_one import admissible
from tvmodel.solver.record import Halt
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Local, Step
from tvmodel.solver.termination.estimate import violation
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.common import TINY


def is_feasible(solve: Solve, local: Local) -> bool:
    """Whether the nonlinear equalities hold, as well as the other rows."""
    return admissible(local) and violation(local, solve.record) <= solve.tolerance


def restore_equalities(solve: Solve, state: State) -> State | None:
    """Go on from a point at which they hold, if they do not hold here."""
    form, point = solve.form, state.step.point
    if state.estimate.violation <= solve.tolerance or point is None:
        return None
    if state.restorations >= limits.RESTORATIONS:
        raise Halt(Status.STALLED, "The nonlinear equalities keep being lost")
    try:
        reached = form.with_objective(solve.phase_one.restore(point, lambda local: is_feasible(solve, local)))
    except Halt as halt:
        best = solve.record.best
        if halt.status is Status.INFEASIBLE and best is not None and best.kind is PointKind.FEASIBLE:
            raise Halt(Status.STALLED, "The nonlinear equalities were met, and then lost") from None
        raise
    if (complete := form.completed(reached)) is None:
        raise Halt(Status.EVALUATION_ERROR, form.explain(reached))
    solve.stepper.forget(limits.RESTORED_RADIUS)
    solve.stepper.tight = False
    return state._replace(
        step=Step.to(complete),
        remedy=0,
        violations=(),
        restorations=state.restorations + (not solve.runaway.far),
    )


def restore_if_stagnant(solve: Solve, state: State) -> State | None:
    """Note the violation after a step, and restore the equalities if it has stopped falling."""
    form, point, local = solve.form, state.step.point, state.local
    if not form.has_soft or point is None:
        return None
    units = (
        state.units if state.violations else 1 / (local.norms + local.terms + local.point.violations + TINY)
    )
    missed = float((point.violations * units).max()) if state.estimate.violation > solve.tolerance else 0.0
    seen = (*state.violations[-limits.STAGNATION :], missed)
    state = state._replace(violations=seen, units=units)
    stagnant = len(seen) > limits.STAGNATION and min(seen[1:]) > limits.STAGNANT * seen[0] > 0
    cramped = (
        solve.stepper.parts.metric.radius < limits.CRAMPED_RADIUS
        or state.estimate.kkt < limits.NEARLY_STATIONARY
    )
    early = len(seen) == limits.PROBATION + 1 and not state.restorations and min(seen) > 0.5 * seen[0] > 0
    return (
        restore_equalities(solve, state) if (stagnant and (cramped or solve.runaway.far)) or early else state
    )
