"""Walks over expressions that visit each shared part once and never recurse."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from operator import attrgetter

import sympy as sp

Parts = Callable[[sp.Basic], Sequence[sp.Basic]]

arguments_of: Parts = attrgetter("_args")
"""A node's arguments as it was given them. The `args` of And and Or are sorted anew, as whole trees."""


def bottom_up(
    roots: Iterable[sp.Basic], parts: Parts = arguments_of, skip: Container[int] = ()
) -> Iterator[sp.Basic]:
    """Every distinct node after its parts, leaving out the nodes whose `id` is in `skip`."""
    seen: set[int] = set()
    stack: list[tuple[sp.Basic, Iterator[sp.Basic]]] = [(None, iter(roots))]
    while stack:
        for node in stack[-1][1]:
            if id(node) in seen or id(node) in skip:
                continue
            seen.add(id(node))
            if inner := parts(node):
                stack.append((node, iter(inner)))
                break
            yield node
        else:
            node = stack.pop()[0]
            if stack:
                yield node


def symbols_in(*roots: sp.Basic) -> Iterator[sp.Symbol]:
    """The symbols of some expressions, lazily."""
    return (node for node in bottom_up(roots) if node.is_Symbol)


def mentions(expression: sp.Basic, symbols: Container[sp.Symbol]) -> bool:
    """Whether any of the symbols occurs in the expression."""
    if expression.is_Atom:
        return bool(expression.is_Symbol) and expression in symbols
    return any(symbol in symbols for symbol in symbols_in(expression))
