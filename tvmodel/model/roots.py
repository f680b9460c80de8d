"""Warns where merging powers, as in sqrt(x)^2 = x, makes a model defined at points where it was not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.language.printing import abridged
from tvmodel.expressions.numbers import as_float
from tvmodel.expressions.patterns import reads_in
from tvmodel.model.draft import Draft
from tvmodel.model.vectors import Valuation
from tvmodel.support.mistakes import shorten

_Range = tuple[float, float]
_ANY = (-math.inf, math.inf)
_RANGES = {sp.Abs: (0.0, math.inf), sp.exp: (0.0, math.inf), sp.cosh: (1.0, math.inf)}
_RANGES |= dict.fromkeys((sp.sin, sp.cos, sp.tanh, sp.erf), (-1.0, 1.0))


def check_roots(draft: Draft, model: Any) -> list[str]:
    """A warning for the first root that was merged away, unless its argument is seen not to be negative."""
    if not draft.merged or model.written_size > 100_000:
        return []
    functions = [model.objective, *(row.body for row in model.constraints)]
    always = bottom_up(functions, lambda node: () if node.func is sp.Piecewise else arguments_of(node))
    kept = {id(node.base) for node in always if node.is_Pow and node.exp.is_Rational and node.exp.q > 1}
    lost = [
        (place, base) for place, base in draft.merged if id(base) not in kept and not list(reads_in(base))
    ]
    ranges = _ranges(model, [base for _, base in lost])
    for place, base in lost:
        if ranges[id(base)][0] < 0:
            shown = abridged(base, 60)
            return [
                f"{shorten('.'.join(place))}: a root of {shown} cancels against a power, so the model is "
                f"defined where {shown} is negative too. To exclude those points, require {shown} >= 0."
            ]
    return []


def _ranges(draft: Any, roots: Sequence[sp.Expr]) -> dict[int, _Range]:
    """A range for each node, from the bounds and from constraints on that very node, plus a constant."""
    valuation = Valuation(draft.parameters)
    stated: dict[tuple[int, ...], list[_Range]] = {}
    for row in draft.constraints:
        shift, terms = _split(row.body)
        low, high = valuation.interval(row.lower, row.upper)
        stated.setdefault(terms, []).append((low - shift, high - shift))
    ranges: dict[int, _Range] = {}
    for node in bottom_up(roots):
        if parts := arguments_of(node):
            low, high = _combine(node, [ranges[id(part)] for part in parts])
        elif node in draft.bounds:
            low, high = valuation.interval(*draft.bounds[node])
        elif isinstance(node, sp.Expr):
            low = high = as_float(valuation.number(node))
        else:
            low, high = _ANY
        shift, terms = _split(node)
        for lower, upper in stated.get(terms, ()):
            low, high = max(low, lower + shift), min(high, upper + shift)
        ranges[id(node)] = (low, high) if low <= high else _ANY
    return ranges


def _split(node: sp.Basic) -> tuple[float, tuple[int, ...]]:
    """The constant term of a node, and the identities of its other terms."""
    terms = arguments_of(node) if node.is_Add else (node,)
    if terms[0].is_Rational:
        return as_float(terms[0]), tuple(map(id, terms[1:]))
    return 0.0, tuple(map(id, terms))


def _combine(node: sp.Basic, parts: list[_Range]) -> _Range:
    lows, highs = zip(*parts, strict=True)
    if node.is_Add:
        return sum(lows), sum(highs)
    if node.func in (sp.Max, sp.Min):
        extreme = max if node.func is sp.Max else min
        return extreme(lows), extreme(highs)
    if node.is_Mul:
        product = parts[0]
        for factor in parts[1:]:
            corners = [left * right if left and right else 0.0 for left in product for right in factor]
            product = min(corners), max(corners)
        return product
    return _power(*parts) if node.is_Pow else _RANGES.get(node.func, _ANY)


def _power(base: _Range, exponent: _Range) -> _Range:
    (low, high), degree = base, exponent[0]
    fixed = degree == exponent[1]
    if low < 0 and (not fixed or degree % 2 == 1):
        return _ANY
    if not fixed or degree <= 0:
        return 0.0, math.inf
    try:
        return max(low, -high, 0.0) ** degree, max(-low, high) ** degree
    except OverflowError:
        return 0.0, math.inf
