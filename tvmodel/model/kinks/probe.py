"""Looks for a kink or a jump where an Abs, Max, Min or Piecewise changes from one piece to another.

Whether a switch harms smoothness depends on what surrounds it: Abs(x) does, x*Abs(x) does not. So
we find a point within the bounds where the piece changes, and compare the two sides in high precision.
"""

from __future__ import annotations

import math
import operator
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy as sp

from tvmodel.expressions.constants import context
from tvmodel.expressions.functions import facts_of
from tvmodel.expressions.graph import COMPARISONS, arguments_of, bottom_up, symbols_in

Point = dict[sp.Symbol, Any]

_DIGITS = 55
_BUDGET = 200_000  # nodes evaluated for one switch, and for all the large terms of one model
_RADII = (1, 1, 1, 10, 10, 10, 0.1, 0.1, 1e3, 1e3, 1e3, 1e6, 1e6, 1e9)
_CROSSINGS = 3
_BISECTIONS = 84
_NEAR, _NEARER = 2.0**-56, 2.0**-80
_ROUNDING = 1e-9  # pieces joined with rounded constants still count as meeting
_RULES: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: math.prod(factors),
    sp.Pow: operator.pow,
    sp.And: lambda *conditions: all(conditions),
    sp.Or: lambda *conditions: any(conditions),
    **COMPARISONS,
}


class Probe:
    """Examines the switches of one model, within a fixed budget of work.

    Args:
        variable: The bounds and the start of a variable; None for any other symbol.
        number: The value of a parameter or a constant.
    """

    def __init__(
        self,
        variable: Callable[[sp.Symbol], tuple[float, float, float] | None],
        number: Callable[[sp.Expr], sp.Expr],
    ) -> None:
        self._variable = variable
        self._mp = context(_DIGITS)
        self._number = number
        self._random = random.Random(0)
        self._work = 0

    @property
    def spent(self) -> float:
        """How many times the budget has been spent."""
        return self._work / _BUDGET

    def fault(self, switch: sp.Expr, terms: Sequence[sp.Expr]) -> str | None:
        """What the sum of the terms has where the switch changes piece: "kink", "jump" or None."""
        own, nodes = list(bottom_up([switch])), list(bottom_up(terms))
        variables = [symbol for symbol in symbols_in(*terms) if self._variable(symbol)]
        seen: dict[object, Point] = {}
        crossings, limit = 0, self._work + _BUDGET
        for radius in _RADII:
            for point in self._opposite_points(variables, radius):
                if self._work > limit or (piece := self._piece(own, point)) is None:
                    continue
                for other in [other for kind, other in seen.items() if kind != piece][-1:]:
                    if fault := self._cross(own, nodes, terms, point, other):
                        return fault
                    if (crossings := crossings + 1) == _CROSSINGS:
                        return None
                seen[piece] = point
        return None

    def _opposite_points(self, variables: Sequence[sp.Symbol], radius: float) -> tuple[Point, Point]:
        first, second = {}, {}
        for variable in variables:
            low, high, centre = self._variable(variable) or (0.0, 0.0, 0.0)
            reach = radius * max(1.0, 2 * abs(centre))
            low, high = (
                self._mp.mpf(max(low, centre - reach, -1e300)),
                self._mp.mpf(min(high, centre + reach, 1e300)),
            )
            share = self._random.random()
            first[variable], second[variable] = low + share * (high - low), high - share * (high - low)
        return first, second

    def _cross(
        self,
        own: Sequence[sp.Basic],
        nodes: Sequence[sp.Basic],
        terms: Sequence[sp.Expr],
        first: Point,
        last: Point,
    ) -> str | None:
        def along(share: Any) -> Point:
            return {variable: value + share * (last[variable] - value) for variable, value in first.items()}

        def total(share: Any) -> Any:
            values = self._values(nodes, along(share))
            return self._mp.fsum(
                self._mp.nan if values[id(term)] is None else values[id(term)] for term in terms
            )

        def change_of_slope(step: Any) -> Any:
            return (
                abs(total(high + 2 * step) - total(high + step) - total(low - step) + total(low - 2 * step))
                / step
            )

        low, high, piece = self._mp.zero, self._mp.one, self._piece(own, first)
        if len(own) * _BISECTIONS > 2 * _BUDGET:
            return None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._piece(own, along(middle)) == piece else (low, middle)
        before, after = total(low - _NEARER), total(high + _NEARER)
        scale = abs(before) + abs(total(low + 1e-3) - before) + abs(total(low - 1e-3) - before)
        gap = abs(after - before)
        if gap > _ROUNDING * scale and gap > 0.9 * abs(total(high + _NEAR) - total(low - _NEAR)):
            return "jump"
        change = change_of_slope(_NEARER)
        return "kink" if change > _ROUNDING * scale and change > 0.9 * change_of_slope(_NEAR) else None

    def _piece(self, nodes: Sequence[sp.Basic], point: Point) -> object:
        """Which piece of the switch, the last of the nodes, is in force at a point."""
        switch, values = nodes[-1], self._values(nodes, point)
        if values[id(switch)] is None:
            return None
        if switch.func is sp.Piecewise:
            return next(position for position, pair in enumerate(switch.args) if values[id(pair.cond)])
        arguments = [values[id(argument)] for argument in switch.args]
        return arguments.index(values[id(switch)]) if switch.func in (sp.Max, sp.Min) else arguments[0] > 0

    def _values(self, nodes: Sequence[sp.Basic], point: Point) -> dict[int, Any]:
        """The value of each node at a point, or None where it has no real value."""
        self._work += len(nodes)
        values: dict[int, Any] = {}
        for node in nodes:
            arguments = [values[id(argument)] for argument in arguments_of(node)]
            values[id(node)] = (
                _apply(self._mp, node.func, arguments) if arguments else self._atom(node, point)
            )
        return values

    def _atom(self, atom: sp.Basic, point: Point) -> Any:
        if atom is sp.true or atom is sp.false:
            return bool(atom)
        if atom.is_Symbol and atom in point:
            return point[atom]
        number = self._number(atom)
        return self._mp.mpf(number.p) / number.q if number.is_Rational else self._mp.mpf(str(number))


def _apply(mp: Any, head: type, arguments: list[Any]) -> Any:
    if head.__name__ == "ExprCondPair":
        return arguments
    if head is sp.Piecewise:
        return next((value for value, condition in arguments if condition), None)
    facts = facts_of(head, len(arguments))
    rule = (
        partial(facts.precise, mp) if facts else _RULES.get(head) or getattr(mp, head.__name__.lower(), None)
    )
    if rule is None or any(argument is None for argument in arguments):
        return None
    try:
        value = rule(*arguments)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if isinstance(value, bool) or (isinstance(value, mp.mpf) and mp.mag(value) < 1024) else None
