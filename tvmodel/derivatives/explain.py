"""Finding the smallest subexpression that has no finite value or slope at a point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from tvmodel.derivatives.system import System
from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.nodes import construct
from tvmodel.formats.toml.printing import abridged
from tvmodel.problem import Mask, Vector

_LONGEST_EXPRESSION = 120
_MOST_SYMBOLS = 6


@dataclass(frozen=True)
class Point:
    """The values of the variables and the parameters."""

    variables: Mapping[sp.Symbol, float]
    parameters: Mapping[sp.Symbol, float]

    def measure(self, expressions: Sequence[sp.Expr]) -> tuple[Vector, Mask]:
        """The value of each expression, and whether its slope is not finite."""
        system = System(expressions, list(self.variables), list(self.parameters))
        x = np.array(list(self.variables.values()))
        state = system.state(system.bind(list(self.parameters.values())), x)
        steep = np.zeros(len(expressions), dtype=bool)
        steep[system.jacobian_pattern.rows[~np.isfinite(system.jacobian(state))]] = True
        return system.values(state), steep


def explain(expression: sp.Expr, point: Point) -> str:
    """A phrase such as `log(x - 1) is undefined at x = 0.5`."""
    (value,), (steep,) = point.measure([expression])
    if math.isfinite(value) and not steep:
        return _describe(expression, "has a finite value and slope", point)
    by_value = not math.isfinite(value)
    while operands := _live_operands(expression, point, by_value):
        values, slopes = point.measure(operands)
        faulty = np.flatnonzero(~np.isfinite(values) if by_value else slopes)
        if not len(faulty):
            break
        expression, value = operands[faulty[0]], values[faulty[0]]
    if not by_value:
        return _describe(expression, "has no finite slope", point)
    return _describe(expression, "is undefined" if math.isnan(value) else "is infinite", point)


def _live_operands(expression: sp.Expr, point: Point, by_value: bool) -> list[sp.Expr]:
    """The operands that have a say in the expression's value, or in its slope."""
    if isinstance(expression, sp.Piecewise):
        numbered = [sp.Tuple(index, pair.cond) for index, pair in enumerate(expression.args)]
        (live,), _ = point.measure([construct(sp.Piecewise, numbered)])
        return [] if math.isnan(live) else [expression.args[int(live)].expr]
    if not all(isinstance(operand, sp.Expr) for operand in expression.args):
        return []
    if isinstance(expression, sp.Max | sp.Min) and not by_value:
        values, _ = point.measure([expression, *expression.args])
        return [expression.args[index] for index in np.flatnonzero(values[1:] == values[0])]
    return list(expression.args)


def _describe(expression: sp.Expr, fault: str, point: Point) -> str:
    symbols = set(symbols_in(expression))
    known = {**point.variables, **point.parameters}
    values = [f"{symbol} = {value:.6g}" for symbol, value in known.items() if symbol in symbols]
    if len(values) > _MOST_SYMBOLS:
        values[_MOST_SYMBOLS:] = ["..."]
    text = abridged(expression, _LONGEST_EXPRESSION)
    return f"{text} {fault} at {', '.join(values)}" if values else f"{text} {fault}"
