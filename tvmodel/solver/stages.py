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
    sides = None if pairs is None else Sides(form, pairs)
    if pairs is None and (warm is not None or form.size <= LARGE):
        if form.height == 1:
            return descend(start, warm)
        if warm is None and form.size > MEDIUM and count(form.nonlinear):
            if (outcome := Interior(form, sides, record, tolerance).run(brief=True)) and outcome.verdict:
                return outcome.verdict
            start = _resumed(form, record, start)
        try:
            with record.pausing(CRAWL, unless=lambda: _running_away(form, record)):
                return descend(start, warm)
        except Paused:
            start = record.history[-1].x
        except Halt as halt:
            if halt.final:
                raise
            failure = halt
    outcome = Interior(form, sides, record, tolerance).run()
    if outcome is not None and outcome.verdict is not None:
        return outcome.verdict
    if outcome is not None and np.array_equal(_resumed(form, record, outcome.point.x), outcome.point.x):
        return descend(outcome.point.x, _estimates(form, outcome))
    if failure is not None:
        raise failure
    return descend(_resumed(form, record, start), None)


def _resumed(form: Form, record: Record, wanted: Vector) -> Vector:
    """Where to go on from: the latest iterate if the objective may not rise, and otherwise where `wanted`."""
    return record.history[-1].x if record.in_phase_two and not form.has_soft else wanted


def _running_away(form: Form, record: Record) -> bool:
    """Whether the loop is following a ray, which it is left to do."""
    return count(abs(record.history[-1].x) > RUNAWAY * np.where(form.usual > 0, form.usual, form.floor)) > 0


def _estimates(form: Form, outcome: Outcome) -> Estimates:
    """The multipliers at the end of the path, from which (2.1) takes its first active set."""
    point, rows, problem = outcome.point, outcome.multipliers, form.problem
    on_bound = ((point.x == problem.lower) | (point.x == problem.upper)) & ~form.fixed
    bounds = -form.combination(point.gradients, rows) * on_bound
    return Estimates(np.where(form.inequality, np.maximum(rows, 0.0), rows), bounds)
