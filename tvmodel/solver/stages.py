"""The order in which the interior stage and the loop over (2.1) are tried.

Large models and complementarity begin inside, where an iteration costs one factorisation. Small models and
warm starts begin with (2.1), which needs fewer iterations. Each takes over where the other fails.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.branches import Sides
from tvmodel.solver.complementarity import Pairs
from tvmodel.solver.form import Form
from tvmodel.solver.interior.attempt import Outcome
from tvmodel.solver.interior.stage import Interior
from tvmodel.solver.record import Halt, Paused, Record
from tvmodel.solver.steps.local import Estimates
from tvmodel.solver.termination.audit import Verdict
from tvmodel.solver.tolerances.interior import CRAWL, LARGE, MEDIUM, RUNAWAY
from tvmodel.support.reductions import count

Descent = Callable[[Vector, Estimates | None], Verdict]
"""Phase 1 and the loop over (2.1), from a point and perhaps the multipliers of a solution near it."""


def in_stages(
    form: Form,
    pairs: Pairs | None,
    record: Record,
    tolerance: float,
    descend: Descent,
    warm: Estimates | None,
) -> Verdict:
    """Solve. Any ending but a solution raises `Halt`."""
    start, failure = form.problem.start, None
    small = pairs is None and form.size <= (MEDIUM if count(form.nonlinear) else LARGE)
    reach = RUNAWAY * np.maximum(abs(start), 1.0)

    def running_away() -> bool:
        return count(abs(record.history[-1].x) > reach) > 0

    if small or warm is not None:
        if form.height == 1:
            return descend(start, warm)
        try:
            with record.pausing(CRAWL, unless=running_away):
                return descend(start, warm)
        except Paused:
            assert record.latest is not None
            start = record.latest.point.x
        except Halt as halt:
            if halt.final:
                raise
            failure = halt
    outcome = Interior(form, None if pairs is None else Sides(form, pairs), record, tolerance).run()
    assert record.latest is not None
    if outcome is not None and outcome.verdict is not None:
        return outcome.verdict
    if outcome is not None and (form.has_soft or outcome.point.objective <= record.latest.point.objective):
        return descend(outcome.point.x, _estimates(form, outcome))
    if failure is not None:
        raise failure
    return descend(record.latest.point.x if record.in_phase_two and not form.has_soft else start, None)


def _estimates(form: Form, outcome: Outcome) -> Estimates:
    """The multipliers at the end of the path, from which (2.1) takes its first active set."""
    point, rows, problem = outcome.point, outcome.multipliers, form.problem
    on_bound = ((point.x == problem.lower) | (point.x == problem.upper)) & ~form.fixed
    bounds = -form.combination(point.gradients, rows) * on_bound
    return Estimates(np.where(form.inequality, np.maximum(rows, 0.0), rows), bounds)
