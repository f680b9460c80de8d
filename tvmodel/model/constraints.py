"""Constraints in the one form that the rest of the package sees: lower <= body <= upper."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from tvmodel.errors import ModelError
from tvmodel.expressions.builder import Builder
from tvmodel.expressions.graph import arguments_of
from tvmodel.support.mistakes import Mistake, shorten

Row = tuple[sp.Expr, sp.Expr, sp.Expr]
ALWAYS_TRUE: Row = (sp.S.Zero, -sp.oo, sp.S.One)


@dataclass(frozen=True)
class Constraint:
    """lower <= body <= upper.

    The limits hold no variables. They are infinite where absent, and identical for an equality.
    """

    name: str
    body: sp.Expr
    lower: sp.Expr
    upper: sp.Expr


@dataclass(frozen=True, init=False)
class ForAll:
    """A family of constraints or definitions: one for each value of some indices.

    Args:
        statement: A comparison, a range `(lower, expression, upper)` or a `Complementary`; for a
            definition, an expression.
        limits: `(index, first, last)` for each index, with both ends included, as in `sympy.Sum`.

    >>> from tvmodel import Model
    >>> x, i = sp.IndexedBase("x"), sp.Symbol("i", integer=True)
    >>> Model(x[0], subject_to={"rise": ForAll(x[i] >= x[i - 1], (i, 1, 2))}).constraint_names
    ('rise[1]', 'rise[2]')
    """

    statement: Any
    limits: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]

    def __init__(self, statement: Any, *limits: Any) -> None:
        if not limits:
            raise ModelError("ForAll needs limits, as in ForAll(x[i] >= 0, (i, 0, n - 1)).")
        checked = tuple(map(_limit, limits))
        if isinstance(statement, ForAll):
            statement, checked = statement.statement, checked + statement.limits
        if len({index for index, _, _ in checked}) < len(checked):
            raise ModelError("ForAll has the same index twice.")
        vars(self).update(statement=statement, limits=checked)


def _limit(limit: Any) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    if isinstance(limit, sp.Idx) and limit.upper is not None:
        return limit, limit.lower, limit.upper
    try:
        index, first, last = limit
        if isinstance(index, sp.Symbol | sp.Idx):
            return index, sp.sympify(first, strict=True), sp.sympify(last, strict=True)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"a limit of ForAll is (index, first, last), not {shorten(repr(limit))}.")


@dataclass(frozen=True)
class Complementary:
    """p >= 0, q >= 0 and p * q = 0, which are the constraint's rows name[0], name[1] and name[2].

    With two vectors, it holds entry by entry.
    """

    p: Any
    q: Any


def comparisons(conditions: Sequence[sp.Basic]) -> list[sp.Basic]:
    """The comparisons that must all hold for the conditions to hold."""
    parts = [
        part for whole in conditions for part in (arguments_of(whole) if whole.func is sp.And else [whole])
    ]
    for part in parts:
        if part is sp.false:
            raise Mistake("this can never hold, whatever the values of the variables.")
        if part.func is sp.Ne:
            raise Mistake("'not equal' cannot be a constraint. Choose a side, with <= or >=.")
        if part.func is sp.Or:
            raise Mistake("'or' cannot join constraints. Solve one model for each alternative.")
    return [part for part in parts if part is not sp.true]


def rows_of(relations: Sequence[sp.Basic], algebra: Builder) -> list[Row]:
    """One row for a comparison or a range; otherwise one for each comparison.

    A constraint that always holds becomes 0 <= 1, so that its name stays, with a zero multiplier.
    """
    rows = [_row(relation, algebra) for relation in relations] or [ALWAYS_TRUE]
    if len(rows) == 2 and rows[0][0] is rows[1][0]:
        for (body, lower, above), (_, below, upper) in (rows, rows[::-1]):
            if above is sp.oo and below is -sp.oo:
                return [(body, lower, upper)]
    return rows


def _row(relation: sp.Basic, algebra: Builder) -> Row:
    body, limit = relation.args
    at_most = relation.rel_op in ("<=", "<")
    on_left, on_right = algebra.varies(body), algebra.varies(limit)
    if on_left == on_right:
        body, limit = algebra.subtract(body, limit), algebra.number(0)
        if algebra.is_constant(body):
            comparisons([algebra.apply(relation.func, (body, limit))])
            return ALWAYS_TRUE
    elif on_right:
        body, limit, at_most = limit, body, not at_most
    if relation.rel_op == "==":
        return body, limit, limit
    return (body, -sp.oo, limit) if at_most else (body, limit, sp.oo)
