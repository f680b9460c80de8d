"""The values of formulas in floating point, with nothing compiled: for bounds, starts and definitions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from tvmodel.expressions.arrays import Data, Floats
from tvmodel.expressions.functions import facts_of
from tvmodel.expressions.functions.numeric import real_or_nan
from tvmodel.expressions.graph import COMPARISONS, arguments_of, bottom_up
from tvmodel.expressions.numbers import SYMPY_LOCK, as_float
from tvmodel.expressions.patterns import (
    Block,
    Computed,
    Constant,
    Parameter,
    Read,
    Variables,
    blocks_in_order,
    reads_in,
)

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: np.power,
    sp.And: np.logical_and,
    sp.Or: np.logical_or,
    **COMPARISONS,
}


def evaluate(
    formula: sp.Basic, places: Mapping[str, tuple[Block, int]], data: Mapping[str, Data], x: Any = None
) -> Any:
    """The value of a formula in each pass; a single number if it is the same in all."""
    return Evaluation(places, data, x).value(formula)


class Evaluation:
    """Values at one point. Each block is computed once. What is undefined is NaN or an infinity.

    Attributes:
        underflowed: Whether some value so far was too small for a float.
    """

    def __init__(self, places: Mapping[str, tuple[Block, int]], data: Mapping[str, Data], x: Any = None):
        self._places, self._data = places, data
        self._x: Any = None if x is None else np.asarray(x, dtype=float)
        self._blocks: dict[Block, Floats] = {}
        self.underflowed = False

    def value(self, formula: sp.Basic) -> Any:
        """The value of a formula in each pass."""
        for read in reads_in(formula):
            self.entries(read.block)
        with self._quietly():
            return self._run(list(bottom_up([formula])))

    def entries(self, block: Block) -> Floats:
        """The values of a block."""
        if isinstance(block, Variables):
            return self._x[block.first : block.first + block.family.size]
        if isinstance(block, Parameter):
            return self._data[block.family.name].numbers.floats
        if isinstance(block, Constant):
            return block.numbers.floats
        if block not in self._blocks:
            with self._quietly():
                for needed in blocks_in_order([block], self._blocks):
                    self._compute(needed)
        return self._blocks[block]

    def _quietly(self) -> np.errstate:
        return np.errstate(all="ignore", under="call", call=lambda *_: setattr(self, "underflowed", True))

    def _compute(self, block: Computed) -> None:
        total = self._blocks[block] = np.zeros(block.size)
        steps = []
        for matrix, vector, rows in block.products:
            right = self._run([vector])
            left = np.broadcast_to(self._run(list(bottom_up([matrix]))), len(rows) * len(right))
            np.add.at(total, rows, left.reshape(len(rows), -1) @ right)
        for formula, targets in block.terms:
            nodes = list(bottom_up([formula]))
            if block.recurrent and any(type(node) is Read and node.block is block for node in nodes):
                steps += [(target, each, nodes) for each, target in enumerate(np.ravel(targets).tolist())]
            elif type(targets) is int:
                total[targets] += self._run(nodes)
            else:
                total += np.bincount(targets, np.broadcast_to(self._run(nodes), np.size(targets)), block.size)
        for target, each, nodes in sorted(steps, key=operator.itemgetter(0)):
            total[target] += self._run(nodes, each)

    def _run(self, nodes: list[sp.Basic], only: int | None = None) -> Any:
        values: dict[int, Any] = {}
        for node in nodes:
            if parts := arguments_of(node):
                value = applied(node.func, [values[id(part)] for part in parts])
            elif type(node) is Read:
                whole = only is None or type(node.positions) is int
                value = self.entries(node.block)[node.positions if whole else node.positions[only]]
            elif node.is_Symbol:
                block, position = self._places[node.name]
                value = self.entries(block)[position]
            else:
                value = np.float64(as_float(node)) if isinstance(node, sp.Expr) else np.bool_(node)
            values[id(node)] = value
        return value


def applied(head: type, arguments: list[Any]) -> Any:
    """A function or an operator on arrays."""
    if head in _OPERATORS:
        return reduce(_OPERATORS[head], arguments)
    if head is ExprCondPair:
        return arguments
    if head is sp.Piecewise:
        return np.select([holds for _, holds in arguments], [value for value, _ in arguments], np.nan)
    facts = facts_of(head, len(arguments))
    if facts is None:
        return _by_sympy(head)(*arguments)
    return reduce(facts.on_arrays, arguments) if facts.arity is None else facts.on_arrays(*arguments)


@lru_cache(maxsize=64)
def _by_sympy(head: type) -> Callable[..., Any]:
    def value(*arguments: float) -> float:
        try:
            with SYMPY_LOCK:
                exact = [sp.Integer(each) if float(each).is_integer() else each for each in arguments]
                return real_or_nan(head(*exact).evalf())
        except (ArithmeticError, ValueError, TypeError):
            return np.nan

    return np.vectorize(value, otypes=[float])
