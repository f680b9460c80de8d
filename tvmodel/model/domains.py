"""What merging terms, as in sqrt(x)^2 = x or x/x = 1, has taken out of a model's domain of definition."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from tvmodel.expressions.functions import SWITCHES, facts_of
from tvmodel.expressions.functions.facts import everywhere
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.language.printing import abridged
from tvmodel.expressions.numbers import as_float
from tvmodel.expressions.patterns import Computed, Read, blocks_in_order
from tvmodel.expressions.program import Lost, Program
from tvmodel.model.kinks.sites import Sites
from tvmodel.model.ranges import Range, Ranges
from tvmodel.support.mistakes import Place, shorten

if TYPE_CHECKING:
    from tvmodel.model.model import Model


def lost_restrictions(merged: Iterable[tuple[Place, sp.Basic]], kept: Iterable[sp.Basic]) -> Iterator[Lost]:
    """The parts of what was merged away that are not defined everywhere, unless what is kept says as much."""
    seen: set[int] = set()
    found: dict[tuple[object, ...], Lost] = {}
    for place, whole in merged:
        for node in bottom_up([whole], _with_blocks, seen):
            seen.add(id(node))
            found.update((key, found.get(key, Lost(place, node))) for key in _restrictions(node))
    if found:
        always = bottom_up(kept, lambda node: () if node.func is sp.Piecewise else arguments_of(node))
        for key in (key for node in always for key in _restrictions(node)):
            found.pop(key, None)
    yield from {id(lost.formula): lost for lost in found.values()}.values()


def formulas_of(program: Program) -> Iterator[sp.Expr]:
    """All that the objective and the constraints evaluate."""
    for block in blocks_in_order([program.objective, program.bodies]):
        yield from block.formulas()


def widening(place: Place, term: sp.Expr) -> str:
    """A sentence on a lost term."""
    where = f"{shorten('.'.join(place))}: " if place else ""
    return f"{where}{abridged(term, 60)} was merged away, so the model may be defined where that is not."


def root_warnings(model: Model) -> Iterator[str]:
    """Warnings of the roots that were merged away, unless their arguments are seen not to be negative."""
    roots = [
        lost
        for lost in model.program.lost
        if ("root", id(lost.formula.args[0])) in _restrictions(lost.formula)
    ]
    ranges = _Constrained(model) if roots else None
    for place, root in roots:
        assert ranges is not None
        for each in np.flatnonzero(ranges.of(root.base)[0] < 0)[:1].tolist():
            shown = abridged(Sites(model).written(root.base, each), 60)
            yield (
                f"{shorten('.'.join(place))}: a root of {shown} cancels against a power, so the model is "
                f"defined where {shown} is negative too. To exclude those points, require {shown} >= 0."
            )


class _Constrained(Ranges):
    """Ranges that heed the constraints on a node itself, plus a constant."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.program, model.data, vectors := model.vectors)
        bodies = model.program.bodies
        alone = bodies.single()
        self._stated: dict[tuple[int, ...], list[Range]] = {}
        for formula, rows in bodies.terms:
            shift, terms = _split(formula)
            if np.all(alone[rows]):
                limits = vectors.row_lower[rows] - shift, vectors.row_upper[rows] - shift
                self._stated.setdefault(terms, []).append(limits)

    def narrowed(self, node: sp.Basic, found: Range) -> Range:
        shift, terms = _split(node)
        for lower, upper in self._stated.get(terms, ()):
            if np.size(lower) in (1, np.size(found[0])):
                found = np.maximum(found[0], lower + shift), np.minimum(found[1], upper + shift)
        return found


def _split(node: sp.Basic) -> tuple[float, tuple[int, ...]]:
    """The constant term of a node, and the identities of its other terms."""
    terms = arguments_of(node) if node.is_Add else (node,)
    if terms[0].is_Rational:
        return as_float(terms[0]), tuple(map(id, terms[1:]))
    return 0.0, tuple(map(id, terms))


def _with_blocks(node: sp.Basic) -> list[sp.Basic]:
    if type(node) is Read and isinstance(node.block, Computed):
        return node.block.formulas()
    return list(arguments_of(node))


def _restrictions(node: sp.Basic) -> list[tuple[str, int]]:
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
