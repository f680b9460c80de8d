"""Questions about expressions that stay cheap when parts are shared, and the tree would be vast."""

from __future__ import annotations

import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.language.printing import abridged

_MOST_NODES = 2000
_DEEPEST = 30


def brief(expression: sp.Basic, width: int = 120) -> str:
    """An expression, cut to a length that fits in a message."""
    return abridged(expression, width)


def contains(expression: sp.Basic, heads: tuple[type, ...]) -> bool:
    return any(isinstance(node, heads) for node in bottom_up([expression]))


def is_nonnegative(expression: sp.Expr) -> bool:
    """Whether the form of an expression shows that it is negative nowhere."""
    return is_small(expression) and bool(expression.is_nonnegative)


def is_small(expression: sp.Basic) -> bool:
    """Whether SymPy's own routines, which walk whole trees and cannot be interrupted, may be given it."""
    level, count = [expression], 0
    for _ in range(_DEEPEST):
        level = [part for node in level for part in arguments_of(node)]
        count += len(level)
        if not level or count > _MOST_NODES:
            break
    return not level
