"""The table of iterations."""

from __future__ import annotations

from tvmodel.result import Result
from tvmodel.result.display import rounded
from tvmodel.support.document import Table


def history_table(result: Result, limit: int) -> Table:
    """One row for each iterate."""
    rows = [
        (
            each.iteration,
            each.phase,
            each.objective,
            *map(rounded, (each.violation, each.residual, each.step)),
        )
        for each in result.history
    ]
    return Table(("iteration", "phase", "objective", "violation", "residual", "step"), rows, limit)
