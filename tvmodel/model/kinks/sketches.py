"""Small scalar expressions that stand for large ones: each long sum becomes a variable with its range."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.expressions.evaluation import Evaluation
from tvmodel.expressions.graph import arguments_of, bottom_up, construct, rebuilt, symbols_in
from tvmodel.expressions.numbers import as_fraction
from tvmodel.expressions.patterns import Computed
from tvmodel.expressions.scalars import Scalars
from tvmodel.model.formulation import Formulation
from tvmodel.model.ranges import Ranges

_LONG = 12  # operands from which a sum is replaced
_PIECES = 4  # that are kept of a long Max or Min


class StandIns:
    """The variables of a model, and those that stand for its long sums."""

    def __init__(self, model: Formulation, ranges: Ranges, at_start: Evaluation) -> None:
        self._model, self._program, self._ranges, self._at_start = model, model.program, ranges, at_start
        self._stand_ins: dict[str, tuple[float, float, float]] = {}

    def variable(self, symbol: sp.Symbol) -> tuple[float, float, float] | None:
        """The bounds and the start of a variable or a stand-in."""
        if symbol.name in self._stand_ins:
            return self._stand_ins[symbol.name]
        vectors, column = self._model.vectors, self._columns.get(symbol.name)
        return (
            None if column is None else (vectors.lower[column], vectors.upper[column], vectors.start[column])
        )

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self._program.variable_names)}

    def of_entry(self, block: Computed, position: int) -> str | float:
        value = float(self._at_start.entries(block)[position])
        low, high = (float(end[position]) for end in self._ranges.entries(block))
        return value if not block.varies and np.isfinite(value) else self._new_variable(low, high, value)

    def _new_variable(self, low: float, high: float, start: float) -> str:
        name = f"long_sum{len(self._stand_ins) + 1}"
        self._stand_ins[name] = low, high, min(max(start if np.isfinite(start) else 0.0, low), high)
        return name

    def thinned(self, switch: sp.Expr, function: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """With the switch's long arguments, and the long sums around it, cut short."""
        holding = {id(switch)}
        for node in bottom_up([function]):
            if any(id(part) in holding for part in arguments_of(node)):
                holding.add(id(node))
        names: dict[object, sp.Symbol] = {}
        made: dict[int, sp.Basic] = {}

        def thin(node: sp.Basic) -> sp.Basic:
            parts = arguments_of(node)
            if len(parts) <= _LONG or not (node.is_Add or node.func in (sp.Max, sp.Min)):
                return node
            kept = [part for part in parts if part.is_Number or id(part) in holding][:_LONG]
            rest = [part for part in parts if not (part.is_Number or id(part) in holding)]
            if not node.is_Add or not rest:
                return construct(node.func, kept + rest[:_PIECES])
            scale = _coefficient(rest[0])
            key = frozenset((_coefficient(part) / scale, *part.as_coeff_mul()[1]) for part in rest)
            if key not in names:
                names[key] = sp.Symbol(self._new_variable(*self._span(rest, scale)), real=True)
            return construct(sp.Add, [*kept, construct(sp.Mul, (sp.Rational(scale), names[key]))])

        return rebuilt(switch, thin, made, holding), rebuilt(function, thin, made, holding)

    def _span(self, terms: list[sp.Expr], scale: Fraction) -> tuple[float, float, float]:
        """The range and the start of a sum of the model's own symbols, divided by a number."""
        total = construct(sp.Add, terms) if len(terms) > 1 else terms[0]
        if not all(symbol.name in self._program.places for symbol in symbols_in(total)):
            return -np.inf, np.inf, 0.0
        low, high = sorted(float(end) / float(scale) for end in self._ranges.of(total))
        return low, high, float(self._at_start.value(total)) / float(scale)


class Sketch(Scalars):
    """Writes entries out, but for long sums and what lies deep within blocks."""

    def __init__(self, stand_in: Callable[[Computed, int], str | float]) -> None:
        super().__init__()
        self._stand_in, self._left = stand_in, _LONG

    def assume(self, block: Computed, position: int, *parts: sp.Expr) -> None:
        self._entries[block, position] = self.algebra.add([parts[0], self.algebra.leaf(parts[1])])

    def shortcut(self, block: Computed, position: int) -> sp.Expr | None:
        passes: Any = sum(np.count_nonzero(np.equal(targets, position)) for _, targets in block.terms)
        passes += sum(
            np.count_nonzero(rows == position) * len(read.positions) for _, read, rows in block.products
        )
        self._left -= 1
        if passes <= _LONG and self._left >= 0:
            return None
        value = self._stand_in(block, position)
        return self.algebra.symbol(value) if isinstance(value, str) else self.algebra.number(Fraction(value))


def _coefficient(term: sp.Expr) -> Fraction:
    return Fraction(as_fraction(term.args[0])) if term.is_Mul and term.args[0].is_Rational else Fraction(1)
