"""The one loop that every method runs."""

from __future__ import annotations

from tvmodel.result import PointKind
from tvmodel.solver.recovery.remedies import Recovery
from tvmodel.solver.steps.local import Step
from tvmodel.solver.steps.stepper import Stepper
from tvmodel.solver.termination.judge import Judge


def iterate(step: Step, stepper: Stepper, judge: Judge, recovery: Recovery) -> PointKind:
    """Phase 2, from a feasible point to a Fritz-John point. Any other ending raises `Halt`.

    With fixed weights and `Backtracking` this is Algorithm 1 of the paper, and with `Doubling` weights
    and a single trial it is Algorithm 2. `recovery` acts only where the paper's exact arithmetic would
    have found a step or stopped.
    """
    while True:
        assert step.point is not None
        local = stepper.linearise(step.point)
        judge.visit(local, step.length)

        direction = stepper.direction(local)  # choose c and H, and solve (2.1)
        if direction is None:
            recovery.without_direction()
        if direction is None or recovery.reformulated(direction):
            continue

        kind = judge.verdict(direction)  # is the Fritz-John residual small?
        if kind is None:
            found = stepper.step(direction, hopeless=judge.hopeless(direction))  # find t; update c and H
            judge.review(direction, found)
            if found.point is not None:
                step = recovery.after_step(direction, found)
                continue
            if found.again:  # Algorithm 2 has doubled some weights
                continue
            outcome = recovery.after_failure(direction, found)
            if not isinstance(outcome, PointKind):
                step = outcome or step
                continue
            kind = outcome

        if (better := recovery.escape(direction, kind)) is None:  # from a saddle, say
            return kind
        step = better
