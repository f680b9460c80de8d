"""The values of a model as it is stated, in balls, by a route of its own.

It shares no rule with the evaluator that proofs are built on: no table, no rewriting and no derivative.
Where a function has no real value, or none is known here, the result is not finite.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import sympy as sp
from flint import arb, fmpq

from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.program import Program
from tvmodel.expressions.graph import arguments_of, bottom_up

Truth = bool | None  # None where the balls do not tell

_ORDINARY_SPREAD = 1e30  # constants further apart than this can hide features from any fixed step


def _power(base: arb, exponent: arb) -> arb:
    if exponent.is_integer() and 0 < exponent < 64:
        return reduce(operator.mul, [base] * round(float(exponent)))
    return base if base.is_zero() and exponent > 0 else base**exponent


def _heaviside(x: arb, at_zero: arb) -> arb:
    if x > 0 or x < 0:
        return arb(int(x > 0))
    return at_zero if x.is_zero() else at_zero.union(arb(0.5, 0.5)) + 0 * x


def _piecewise(*pairs: tuple[arb, Truth]) -> arb:
    possible = []
    for value, truth in pairs:
        if truth is not False:
            possible.append(value)
        if truth:
            return reduce(arb.union, possible)
    return arb.nan()


def _comparison(holds: Callable[[arb, arb], bool], fails: Callable[[arb, arb], bool]) -> Callable[..., Truth]:
    return lambda a, b: True if holds(a, b) else False if fails(a, b) else None


def _connective(decisive: bool) -> Callable[..., Truth]:
    return lambda *parts: decisive if decisive in parts else None if None in parts else not decisive


def _of_reciprocal(function: Callable[[arb], arb]) -> Callable[[arb], arb]:
    return lambda x: function(1 / x)


_NAMED = "exp log sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh"
_NAMED += " atan2 sinc erf erfc erfi erfinv erfcinv gamma floor"
_OPPOSITES = [(sp.Lt, sp.Ge, "lt", "ge"), (sp.Gt, sp.Le, "gt", "le"), (sp.Eq, sp.Ne, "eq", "ne")]
_RECIPROCALS = {"acot": "atan", "asec": "acos", "acsc": "asin", "acoth": "atanh", "asech": "acosh"}
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(arb, name) for name in _NAMED.split()},
    **{getattr(sp, name): _of_reciprocal(getattr(arb, of)) for name, of in _RECIPROCALS.items()},
    **{a: _comparison(getattr(operator, x), getattr(operator, y)) for a, _, x, y in _OPPOSITES},
    **{b: _comparison(getattr(operator, y), getattr(operator, x)) for _, b, x, y in _OPPOSITES},
    sp.acsch: _of_reciprocal(arb.asinh),
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: _power,
    sp.Abs: abs,
    sp.Max: lambda *values: reduce(arb.max, values),
    sp.Min: lambda *values: reduce(arb.min, values),
    sp.sign: arb.sgn,
    sp.ceiling: arb.ceil,
    sp.loggamma: arb.lgamma,
    sp.factorial: arb.fac,
    sp.LambertW: lambda x, *branch: arb.nan() if branch else x.lambertw(),
    sp.Heaviside: _heaviside,
    sp.Piecewise: _piecewise,
    sp.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
    sp.And: _connective(False),
    sp.Or: _connective(True),
    sp.Not: lambda truth: None if truth is None else not truth,
}
_ATOMS: dict[Any, Callable[[], Any]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.Catalan: arb.const_catalan,
    sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
    sp.true: lambda: True,
    sp.false: lambda: False,
}


class StatedFunctions:
    """Some expressions of a program, to be evaluated at many points.

    Attributes:
        size: The number of operations in one evaluation.
        spread: The ratio of the largest constant to the least, if it is extreme; otherwise 1.
    """

    def __init__(self, program: Program, functions: Sequence[sp.Expr]) -> None:
        slots: dict[int, int] = {}
        columns = {symbol: j for j, symbol in enumerate(program.variables)}
        self._values: list[Any] = [None] * len(columns)
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        varying = set(range(len(columns)))

        def parts(node: sp.Basic) -> Sequence[sp.Basic]:
            return (
                (program.parameters[node],) if node.is_Symbol and node not in columns else arguments_of(node)
            )

        for node in bottom_up(functions, parts):
            inputs = [slots[id(part)] for part in parts(node)]
            if node.is_Symbol:
                slots[id(node)] = inputs[0] if inputs else columns[node]
                continue
            slots[id(node)] = slot = len(self._values)
            operation = _OPERATIONS.get(node.func, lambda *_: arb.nan())
            if varying.isdisjoint(inputs):
                self._values.append(operation(*(self._values[k] for k in inputs)) if inputs else _atom(node))
            else:
                tick()
                varying.add(slot)
                self._values.append(None)
                self._steps.append((slot, operation, inputs))
        self._results = [slots[id(function)] for function in functions]
        self.size = sum(len(inputs) for _, _, inputs in self._steps) + len(columns)
        sizes = [abs(float(v)) for v in self._values if isinstance(v, arb) and v != 0]
        spread = arb(min(max([1.0, *sizes]), 1e308)) / max(min([1.0, *sizes]), 1e-308)
        self.spread = spread.mid() if spread > _ORDINARY_SPREAD else arb(1)

    def __call__(self, point: Sequence[arb]) -> list[arb]:
        tick()
        values = [*point, *self._values[len(point) :]]
        for slot, operation, inputs in self._steps:
            values[slot] = operation(*[values[k] for k in inputs])
        return [values[k] for k in self._results]


def _atom(node: sp.Basic) -> Any:
    return arb(fmpq(node.p, node.q)) if node.is_Rational else _ATOMS.get(node, arb.nan)()
