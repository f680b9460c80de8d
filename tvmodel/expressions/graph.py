"""Walks over expressions that visit each shared part once and never recurse."""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

Parts = Callable[[sp.Basic], Sequence[sp.Basic]]

arguments_of: Parts = operator.attrgetter("_args")
"""A node's arguments as it was given them. The `args` of And and Or are sorted anew, as whole trees."""

COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    sp.Le: operator.le,
    sp.Lt: operator.lt,
    sp.Ge: operator.ge,
    sp.Gt: operator.gt,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
}
"""What each kind of comparison node computes, on numbers or on arrays."""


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


def rebuilt(
    root: sp.Basic,
    change: Callable[[sp.Basic], sp.Basic],
    made: dict[int, sp.Basic] | None = None,
    marked: set[int] | None = None,
) -> sp.Basic:
    """An expression with `change` applied to each node, from the leaves up, and nothing simplified.

    Args:
        made: What has been made of each node so far, by its id.
        marked: Ids of nodes, to which those of their copies are added.
    """
    made = {} if made is None else made
    for node in bottom_up([root], skip=made):
        parts = [made[id(part)] for part in arguments_of(node)]
        same = all(new is old for new, old in zip(parts, arguments_of(node), strict=True))
        made[id(node)] = change(node if same else construct(node.func, parts))
        if marked is not None and id(node) in marked:
            marked.add(id(made[id(node)]))
    return made[id(root)]


def symbols_in(*roots: sp.Basic) -> Iterator[sp.Symbol]:
    """The symbols of some expressions, lazily."""
    return (node for node in bottom_up(roots) if node.is_Symbol)


def mentions(expression: sp.Basic, symbols: Container[sp.Symbol]) -> bool:
    """Whether any of the symbols occurs in the expression."""
    if expression.is_Atom:
        return bool(expression.is_Symbol) and expression in symbols
    return any(symbol in symbols for symbol in symbols_in(expression))


def construct(head: type, arguments: Sequence[sp.Basic]) -> sp.Basic:
    """head(*arguments) and nothing more.

    Even with evaluate=False, SymPy's constructors walk their arguments as trees, and may hand back
    an equal node from a cache instead of one that holds these very arguments.
    """
    if not (head.__module__ or "").startswith("sympy.") or issubclass(head, AppliedUndef):
        node = head(*arguments, evaluate=False)
    else:
        node = sp.Basic.__new__(head, *arguments)
        if head in (sp.Add, sp.Mul, sp.Pow):
            node.is_commutative = True
        elif head in (sp.Max, sp.Min, sp.And, sp.Or):
            node._argset = frozenset(arguments)
        elif issubclass(head, sp.Function):
            node.nargs = _argument_counts(head)
    hash(node)  # cached now, from the bottom up, so that hashing never recurses
    return node


@cache
def _argument_counts(head: type[sp.Function]) -> sp.Set:
    return head.nargs
