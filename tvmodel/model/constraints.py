"""Constraints in the one form that the rest of the package sees: lower <= body <= upper."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.graph import arguments_of, mentions
from tvmodel.support.mistakes import Mistake

_Row = tuple[sp.Expr, sp.Expr, sp.Expr]
_ALWAYS_TRUE: _Row = (sp.S.Zero, -sp.oo, sp.S.One)


@dataclass(frozen=True)
class Constraint:
    """lower <= body <= upper.

    The limits hold no variables. They are infinite where absent, and identical for an equality.
    """

    name: str
    body: sp.Expr
    lower: sp.Expr
    upper: sp.Expr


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


def make_constraints(
    name: str, relations: Sequence[sp.Basic], variables: Container[sp.Symbol], algebra: Algebra
) -> list[Constraint]:
    """One constraint for a comparison or a range; otherwise name[0], name[1], ...

    A constraint that always holds becomes 0 <= 1, so that its name stays, with a zero multiplier.
    """
    rows = [_row(relation, variables, algebra) for relation in relations] or [_ALWAYS_TRUE]
    if len(rows) == 2 and rows[0][0] is rows[1][0]:
        for (body, lower, above), (_, below, upper) in (rows, rows[::-1]):
            if above is sp.oo and below is -sp.oo:
                return [Constraint(name, body, lower, upper)]
    if len(rows) == 1:
        return [Constraint(name, *rows[0])]
    return [Constraint(f"{name}[{position}]", *row) for position, row in enumerate(rows)]


def _row(relation: sp.Basic, variables: Container[sp.Symbol], algebra: Algebra) -> _Row:
    body, limit = relation.args
    at_most = relation.rel_op in ("<=", "<")
    on_left, on_right = mentions(body, variables), mentions(limit, variables)
    if on_left == on_right:
        body, limit = algebra.subtract(body, limit), algebra.number(0)
        if algebra.is_constant(body):
            comparisons([algebra.apply(relation.func, (body, limit))])
            return _ALWAYS_TRUE
    elif on_right:
        body, limit, at_most = limit, body, not at_most
    if relation.rel_op == "==":
        return body, limit, limit
    return (body, -sp.oo, limit) if at_most else (body, limit, sp.oo)
