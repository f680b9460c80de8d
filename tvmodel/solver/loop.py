"""The one loop that every method runs."""

from __future__ import annotations

from tvmodel.solver.recovery.remedies import after_failure, after_step, before_search, leave_stationary_point
from tvmodel.solver.state import Solve, State
from tvmodel.solver.steps.local import Step
from tvmodel.solver.termination.audit import Verdict
from tvmodel.solver.termination.progress import advance, propose_stop, visit, worth_searching
from tvmodel.support.reductions import count


def iterate(solve: Solve, first: Step) -> Verdict:
    """Phase 2, from a feasible point to one that passes the audit. Any other ending raises `Halt`.

    With fixed weights and `Backtracking` this is Algorithm 1 of the paper, and with `Doubling` weights
    and a single trial it is Algorithm 2. Remedies act only where the paper's exact arithmetic would
    have found a step or stopped.
    """
    stepper, state = solve.stepper, State(first)
    while True:
        state = visit(solve, state)
        direction = stepper.direction(state.local)  # choose c and H, and solve (2.1)
        if direction is None or direction.solution.pinched:
            state, again = before_search(solve, state, direction)
            if again or direction is None:
                continue

        state = propose_stop(solve, state, direction)  # is it a Fritz-John point?
        if state.verdict is None:
            step = stepper.step(direction, search=worth_searching(state))  # find t; update c and H
            solve.record.refused_steps += bool(count(step.failed)) and not direction.faint
            if step.point is not None:
                state = after_step(solve, advance(state, step))
            elif not step.again:  # Algorithm 2 goes round again with doubled weights
                state = after_failure(solve, state._replace(failure=step, idle=0))

        if state.verdict is not None:
            if (better := leave_stationary_point(solve, state)) is None:  # a saddle, say
                return state.verdict
            state = better
