"""Recognising constraints that leave no interior, the case of Corollary 5.1."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from tvmodel.analysis.kernel.expressions import is_small
from tvmodel.analysis.kernel.program import Program, Row
from tvmodel.support.document import first_few


def is_nowhere_negative(program: Program, rows: Sequence[Row], weights: Sequence[sp.Expr]) -> bool:
    """Whether the formula of sum(ui * fi) shows that it is never negative, given the variables' signs."""
    if not program.is_written or not all(is_small(row.body) for row in rows):
        return False
    terms = zip(weights, rows, strict=True)
    total = sp.Add(*(weight * (row.orientation * (row.body - row.limit)) for weight, row in terms))
    signs = (row for row in program.rows if row.body.is_Symbol and row.limit == 0 and not row.equality)
    signed = {row.body: -row.orientation * sp.Dummy(nonnegative=True) for row in signs}
    return bool(total.xreplace({**program.parameters, **signed}).is_nonnegative)


def no_interior_note(rows: Sequence[Row]) -> str:
    names = first_few([row.name for row in rows])
    consequence = "every feasible point is a Fritz-John point (Corollary 5.1), which is no sign of optimality"
    if all(row.equality for row in rows):
        return f"The gradients of {names} are dependent wherever these equalities hold, so {consequence}."
    return (
        f"No point satisfies {names} strictly, so {consequence}. "
        "If two inequalities stand for an equality, write the equality."
    )
