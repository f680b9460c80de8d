"""What merging terms, as in sqrt(x)^2 = x or x/x = 1, has taken out of a model's domain of definition."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from tvmodel.expressions.functions import SWITCHES, facts_of
from tvmodel.expressions.functions.facts import everywhere
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.language.printing import abridged
from tvmodel.expressions.patterns import Computed, Read
from tvmodel.expressions.program import Lost
from tvmodel.support.mistakes import Place, shorten


def lost_restrictions(merged: Iterable[tuple[Place, sp.Basic]], kept: Iterable[sp.Basic]) -> Iterator[Lost]:
    """The parts of what was merged away that are not defined everywhere, unless what is kept says as much."""
    seen: set[int] = set()
    found: dict[tuple[object, ...], Lost] = {}
    for place, whole in merged:
        for node in bottom_up([whole], _with_blocks, seen):
            seen.add(id(node))
            found.update((key, found.get(key, Lost(place, node))) for key in restrictions(node))
    if found:
        always = bottom_up(kept, lambda node: () if node.func is sp.Piecewise else arguments_of(node))
        for key in (key for node in always for key in restrictions(node)):
            found.pop(key, None)
    yield from {id(lost.formula): lost for lost in found.values()}.values()


def widening(place: Place, term: sp.Expr) -> str:
    """A sentence on a lost term."""
    where = f"{shorten('.'.join(place))}: " if place else ""
    return f"{where}{abridged(term, 60)} was merged away, so the model may be defined where that is not."


def _with_blocks(node: sp.Basic) -> list[sp.Basic]:
    if type(node) is Read and isinstance(node.block, Computed):
        return node.block.formulas()
    return list(arguments_of(node))


def restrictions(node: sp.Basic) -> list[tuple[str, int]]:
    """What a node asks of its arguments, as keys that nodes which ask the same have in common."""
    if not (node.is_Pow or node.is_Function) or node.func in SWITCHES:
        return []
    if not any(part.is_Symbol for part in bottom_up([node])):
        return []
    if not node.is_Pow:
        facts = facts_of(node.func, len(node.args))
        return [] if facts and facts.analytic is everywhere else [("call", id(node))]
    base, exponent = node.args
    if not exponent.is_Rational:
        return [] if base.is_Rational and base > 0 else [("call", id(node))]
    return [("root", id(base))] * (exponent.q > 1) + [("pole", id(base))] * (exponent.p < 0)
