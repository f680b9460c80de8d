"""Finding the smallest subexpression that has no finite value or slope at a point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from tvmodel.evaluation.compiler.sparse import totals
from tvmodel.evaluation.compiler.system import CompiledBlock
from tvmodel.expressions.arrays import Data
from tvmodel.expressions.functions import MAX, MIN, Lookup
from tvmodel.expressions.patterns import (
    Block,
    Computed,
    Constant,
    Read,
    Variables,
    blocks_in_order,
    reads_in,
    stacked,
)
from tvmodel.expressions.printing import abridged
from tvmodel.expressions.program import Program
from tvmodel.expressions.tape import PIECEWISE, Node, substituted, symbols_in
from tvmodel.problem import Mask, Vector

_LONGEST_EXPRESSION = 120
_MOST_SYMBOLS = 6


def explain(block: Computed, entry: int, program: Program, data: Mapping[str, Data], x: Vector) -> str:
    """A phrase about one entry of a block, such as `log(x - 1) is undefined at x = 0.5`."""
    probe = _Gauge(block, program, data, x)
    expression: Node = _entry(block, entry, program)
    (value,), (steep,) = probe.measure([expression])
    if math.isfinite(value) and not steep:
        return "the function has a finite value and slope"
    by_value = not math.isfinite(value)
    while operands := probe.operands(expression, by_value):
        values, slopes = probe.measure(operands)
        faulty = np.flatnonzero(~np.isfinite(values) if by_value else slopes)
        if not len(faulty):
            break
        expression, value = operands[faulty[0]], values[faulty[0]]
    fault = "has no finite slope" if not by_value else "is undefined" if math.isnan(value) else "is infinite"
    if by_value and isinstance(expression.op, Lookup):
        fault = f"is outside {expression.op.table.extent},"
    return probe.describe(expression, fault)


class _Gauge:
    """Measures formulas at a point. Each block is measured once, and then read like variables."""

    def __init__(self, root: Computed, program: Program, data: Mapping[str, Data], x: Vector) -> None:
        self._program, self._data = program, data
        self._x, self._steep = x, np.zeros(len(x), dtype=bool)
        self._first: dict[Block, int] = {}
        blocks = blocks_in_order([root])
        wholes = [Read("all", block, 0 if block.size == 1 else np.arange(block.size)) for block in blocks]
        values, steep = self.measure(wholes)
        self._first = dict(
            zip(blocks, accumulate((block.size for block in blocks), initial=len(x)), strict=False)
        )
        self._x, self._steep = np.concatenate([x, values]), np.concatenate([self._steep, steep])

    def measure(self, formulas: Sequence[Node]) -> tuple[Vector, Mask]:
        """The value of each pass of each formula, and whether its slope is not finite."""
        passes = [max((np.size(read.positions) for read in reads_in(each)), default=1) for each in formulas]
        block = stacked(formulas, passes)
        system = CompiledBlock(block, self._program, len(self._x), self._first)
        bound = system.bind(self._data)
        if not system.has_jacobian:
            return system.values(self._x, bound), np.zeros(block.size, dtype=bool)
        pattern, slopes = system.jacobian_pattern, system.jacobian(self._x, bound)
        steep = ~np.isfinite(slopes) | self._steep[pattern.columns]
        return system.values(self._x, bound), totals(pattern.rows, steep.astype(float), block.size) > 0

    def operands(self, expression: Node, by_value: bool) -> list[Node]:
        """The operands that have a say in a formula of one pass: in its value, or else in its slope."""
        if type(expression) is Read and isinstance(expression.block, Computed):
            return self._summands(expression.block, expression.positions, by_value)
        if expression.op is PIECEWISE:
            numbered = [part if k % 2 else k for k, part in enumerate(expression.operands)]
            (live,), _ = self.measure([PIECEWISE(*numbered)])
            return [] if math.isnan(live) else [expression.operands[int(live)]]
        if expression.op in (MAX, MIN) and not by_value:
            values, _ = self.measure([expression, *expression.operands])
            return [expression.operands[index] for index in np.flatnonzero(values[1:] == values[0])]
        return list(expression.operands)

    def describe(self, expression: Node, fault: str) -> str:
        """The formula, its fault, and the values of the variables, parameters and sums that it reads."""
        if type(expression) is Read:
            return f"{expression.name} {fault}"
        symbols = sorted(symbols_in(expression), key=self._rank)
        shown = zip(symbols[:_MOST_SYMBOLS], self.measure(symbols[:_MOST_SYMBOLS])[0], strict=True)
        values = [f"{symbol.name} = {value:.6g}" for symbol, value in shown] + ["..."] * (
            len(symbols) > _MOST_SYMBOLS
        )
        text = abridged(expression, _LONGEST_EXPRESSION)
        return f"{text} {fault} at {', '.join(values)}" if values else f"{text} {fault}"

    def _rank(self, symbol: Node) -> tuple[float, str]:
        block, position = self._program.place(symbol)
        return block.first + int(position) if isinstance(block, Variables) else math.inf, symbol.name

    def _summands(self, block: Computed, entry: int, by_value: bool) -> list[Node]:
        """What is added to an entry. Of a formula's many passes, only the first that is at fault."""
        if block.recurrent:  # Its faults all come of the first.
            span = slice(self._first[block], self._first[block] + entry + 1)
            entry = int(np.argmax(~np.isfinite(self._x[span]) if by_value else self._steep[span]))
        found = [formula for formula, targets in block.terms if type(targets) is int and targets == entry]
        many = [(formula, targets == entry) for formula, targets in block.terms if type(targets) is not int]
        many += [(block.call.argument, True)] if block.call else []
        for matrix, vector, targets in block.products:
            many += [
                (matrix, (targets == entry).repeat(np.size(vector.positions))),
                (vector, entry in targets),
            ]
        for formula, chosen in many:
            if np.any(chosen):
                values, steep = self.measure([formula])
                faulty = np.flatnonzero(chosen & (~np.isfinite(values) if by_value else steep))
                found += [_one_pass(formula, int(index), self._program) for index in faulty[:1]]
        return [_one_pass(formula, 0, self._program) for formula in found]


def _entry(block: Block, position: int, program: Program) -> Node:
    """One entry of a block, under the name that the user knows it by."""
    if isinstance(block, Constant):
        return block.numbers.exact(position)
    if not isinstance(block, Computed):
        return Read(block.family.name_at(position), block, position)
    if block.call:
        return Read(f"{getattr(block.call.function, 'name', 'a function')} of a matrix", block, position)
    families = (each.family for each in program.definitions if each.family.name == block.name)
    family = next((family for family in families if family.size == block.size), None)
    return Read(family.name_at(position) if family else "inner_sum", block, position)


def _one_pass(formula: Node, index: int, program: Program) -> Node:
    entries = {read: _entry(read.block, read.position(index), program) for read in reads_in(formula)}
    return substituted(formula, entries)  # type: ignore[arg-type]
