"""Intervals that hold the values of formulas, pass by pass, while the variables keep within their bounds."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.expressions.arrays import Data
from tvmodel.expressions.evaluation import Evaluation, applied
from tvmodel.expressions.functions import facts_of
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.patterns import Computed, Variables, blocks_in_order
from tvmodel.expressions.program import Program
from tvmodel.model.vectors import Vectors

Range = tuple[Any, Any]
"""The lower and upper ends. They are one object if the value is fixed."""

ANY: Range = (-np.inf, np.inf)


class Ranges:
    """The ends are computed in floating point, so they may be out by a rounding error.

    Args:
        relaxed: Let Abs and Max be larger than their values, and Min smaller, as their epigraphs may.
    """

    def __init__(self, program: Program, data: Mapping[str, Data], vectors: Vectors, relaxed: bool = False):
        self._program, self._vectors, self._relaxed = program, vectors, relaxed
        self._data = Evaluation(program.places, data)
        self._known: dict[int, Range] = {}
        self._alive: list[sp.Basic] = []
        self._blocks: dict[Any, Range] = {}

    def of(self, formula: sp.Basic) -> Range:
        """The range of a formula. That of a condition is from False to True, or one of these."""
        if id(formula) not in self._known:
            self._alive.append(formula)
            with np.errstate(all="ignore"):
                for node in bottom_up([formula], skip=self._known):
                    self._known[id(node)] = self.narrowed(node, self._range(node))
        return self._known[id(formula)]

    def narrowed(self, node: sp.Basic, found: Range) -> Range:
        """The range of a node, given what more is known of it."""
        return found

    def sign(self, formula: sp.Basic) -> int:
        """The sign that a factor keeps, or 0 if it keeps none. A fixed one may also be zero."""
        low, high = self.of(formula)
        if low is high:
            return 1 if np.all(low >= 0) else -1 if np.all(high <= 0) else 0
        return 1 if np.all(low > 0) else -1 if np.all(high < 0) else 0

    def may_switch(self, switch: sp.Expr) -> Any:
        """For each pass, whether more than one piece can hold."""
        if switch.func is sp.Piecewise:
            parts = [pair.cond for pair in arguments_of(switch)]
            return reduce(np.logical_or, [np.not_equal(*self.of(part)) for part in parts])
        parts = [self.of(part) for part in arguments_of(switch)]
        if all(low is high for low, high in parts):
            return np.False_
        if switch.func not in (sp.Max, sp.Min):
            return (parts[0][0] < 0) & (parts[0][1] > 0)
        if switch.func is sp.Min:
            parts = [(-high, -low) for low, high in parts]
        least = reduce(np.maximum, [low for low, _ in parts])
        return sum((high > least) | (low == least) for low, high in parts) > 1

    def entries(self, block: Computed) -> Range:
        """The range of each entry of a block."""
        for needed in blocks_in_order([block], self._blocks) if block not in self._blocks else ():
            self._blocks[needed] = np.full(needed.size, -np.inf), np.full(needed.size, np.inf)
            if not needed.varies:
                self._blocks[needed] = (self._data.entries(needed),) * 2
            elif not needed.recurrent:
                with np.errstate(all="ignore"):
                    self._blocks[needed] = self._totals(needed)
        return self._blocks[block]

    def _totals(self, block: Computed) -> Range:
        totals = np.zeros(block.size), np.zeros(block.size)
        parts = [(self.of(formula), targets) for formula, targets in block.terms]
        for matrix, vector, rows in block.products:
            left = np.broadcast_to(self.of(matrix)[0], len(rows) * len(vector.positions)).reshape(
                len(rows), -1
            )
            parts.append((tuple(end.sum(axis=1) for end in _product((left, left), self.of(vector))), rows))  # type: ignore[arg-type]
        for ends, targets in parts:
            for total, end in zip(totals, ends, strict=True):
                np.add.at(total, targets, end)
        return _defined(*totals)

    def _range(self, node: sp.Basic) -> Range:
        if not arguments_of(node):
            block, positions = self._program.place(node) if node.is_Symbol else (None, 0)
            if isinstance(block, Variables):
                return self._vectors.lower[block.first + positions], self._vectors.upper[
                    block.first + positions
                ]
            if isinstance(block, Computed) and block.varies:
                low, high = self.entries(block)
                return low[positions], high[positions]
            return (self._data.value(node),) * 2
        parts = [self._known[id(part)] for part in arguments_of(node)]
        if all(low is high for low, high in parts):
            return (applied(node.func, [low for low, _ in parts]),) * 2
        if not isinstance(node, sp.Expr):
            return _truth(node, parts)
        low, high = _defined(*_combined(node, parts))
        if self._relaxed and node.func in (sp.Abs, sp.Max, sp.Min):
            return (-np.inf, high) if node.func is sp.Min else (low, np.inf)
        return low, high


def direction(head: type, low: Any, high: Any) -> int:
    """1 or -1 if a function of one argument rises or falls, smoothly, throughout a range; otherwise 0."""
    facts = facts_of(head)
    for stretch in facts.stretches if facts else ():
        first, last = float(stretch.lower), float(stretch.upper)
        if stretch.direction and np.all(
            ((low > first) | (first == -np.inf)) & ((high < last) | (last == np.inf))
        ):
            return stretch.direction
    return 0


def _defined(low: Any, high: Any) -> Range:
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _product(first: Range, second: Range) -> Range:
    corners = [np.where((left == 0) | (right == 0), 0.0, left * right) for left in first for right in second]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _size(low: Any, high: Any) -> Range:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _combined(node: sp.Expr, parts: list[Range]) -> Range:
    if node.func is sp.Piecewise:
        return ANY
    lows, highs = zip(*parts, strict=True)
    if node.is_Add or node.func in (sp.Max, sp.Min):
        return applied(node.func, list(lows)), applied(node.func, list(highs))
    if node.is_Mul:
        return reduce(_product, parts)
    if node.is_Pow:
        return _power(parts[0], parts[1])
    if node.func is sp.Abs:
        return _size(*parts[0])
    if len(parts) == 1 and (rising := direction(node.func, *parts[0])):
        return tuple(applied(node.func, [end]) for end in parts[0][::rising])  # type: ignore[return-value]
    facts = facts_of(node.func, len(parts))
    return (float(facts.bounds[0]), float(facts.bounds[1])) if facts else ANY


def _power(base: Range, exponent: Range) -> Range:
    (low, high), degree = base, exponent[0]
    if degree is not exponent[1]:
        return np.where(low >= 0, 0.0, -np.inf), np.inf
    odd = degree % 2 == 1
    ends = [
        np.power(np.where(odd, own, size), degree) for own, size in zip(base, _size(low, high), strict=True)
    ]
    pole = odd & (degree < 0) & (low < 0) & (high >= 0)
    return np.where(pole, -np.inf, np.minimum(*ends)), np.where(pole, np.inf, np.maximum(*ends))


def _truth(node: sp.Basic, parts: list[Range]) -> Range:
    if node.func in (sp.And, sp.Or):
        return tuple(applied(node.func, list(ends)) for ends in zip(*parts, strict=True))  # type: ignore[return-value]
    if not node.is_Relational or node.rel_op in ("==", "!="):
        return np.False_, np.True_
    (low, high), (least, most) = parts if node.rel_op[0] == "<" else parts[::-1]
    return high <= least, low < most
