"""The functions that the analysis can evaluate: domains, derivatives, and the branches of kinks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import sympy as sp
from flint import fmpq

from tvmodel.analysis.kernel.expressions import brief, is_small
from tvmodel.analysis.kernel.limits import Undecidable
from tvmodel.analysis.kernel.reals import Number


class Numbers(Protocol):
    """A number system: exact, or balls."""

    exact: bool

    def rational(self, value: fmpq) -> Number: ...

    def pi(self) -> Number: ...

    def sign(self, value: Number) -> int: ...

    def power(self, base: Number, exponent: fmpq) -> Number: ...

    def apply(self, function: type[sp.Function], argument: Number) -> Number: ...


@dataclass(frozen=True)
class Rule:
    """A function of one variable.

    Attributes:
        first: Its derivative, from the number system, the argument x and the value v.
        second: Its second derivative, from x, v and the first derivative s.
        inside: Positive exactly where the function is analytic.
        closed: Whether it still has a value where `inside` is zero.
    """

    first: Callable[[Numbers, Number, Number], Number]
    second: Callable[[Number, Number, Number], Number]
    inside: Callable[[Number], Number] | None = None
    closed: bool = False


_HALF = fmpq(1, 2)

RULES: dict[type[sp.Function], Rule] = {
    sp.exp: Rule(lambda n, x, v: v, lambda x, v, s: v),
    sp.log: Rule(lambda n, x, v: 1 / x, lambda x, v, s: -s * s, lambda x: x),
    sp.sin: Rule(lambda n, x, v: n.apply(sp.cos, x), lambda x, v, s: -v),
    sp.cos: Rule(lambda n, x, v: -n.apply(sp.sin, x), lambda x, v, s: -v),
    sp.atan: Rule(lambda n, x, v: 1 / (1 + x * x), lambda x, v, s: -2 * x * s * s),
    sp.asinh: Rule(lambda n, x, v: n.power(1 + x * x, -_HALF), lambda x, v, s: -x * s * s * s),
    sp.atanh: Rule(lambda n, x, v: 1 / (1 - x * x), lambda x, v, s: 2 * x * s * s, lambda x: 1 - x * x),
    sp.asin: Rule(
        lambda n, x, v: n.power(1 - x * x, -_HALF), lambda x, v, s: x * s * s * s, lambda x: 1 - x * x, True
    ),
    sp.acosh: Rule(
        lambda n, x, v: n.power(x * x - 1, -_HALF), lambda x, v, s: -x * s * s * s, lambda x: x - 1, True
    ),
    sp.erf: Rule(
        lambda n, x, v: 2 * n.apply(sp.exp, -x * x) * n.power(n.pi(), -_HALF), lambda x, v, s: -2 * x * s
    ),
}


ARGUMENTS = _x, _y = sp.Dummy(), sp.Dummy()

REWRITES: dict[type[sp.Function], sp.Expr] = {
    sp.tan: sp.sin(_x) / sp.cos(_x),
    sp.cot: sp.cos(_x) / sp.sin(_x),
    sp.sec: 1 / sp.cos(_x),
    sp.csc: 1 / sp.sin(_x),
    sp.sinh: (sp.exp(_x) - sp.exp(-_x)) / 2,
    sp.cosh: (sp.exp(_x) + sp.exp(-_x)) / 2,
    sp.tanh: 1 - 2 / (sp.exp(2 * _x) + 1),
    sp.coth: 1 + 2 / (sp.exp(2 * _x) - 1),
    sp.sech: 1 / sp.cosh(_x),
    sp.csch: 1 / sp.sinh(_x),
    sp.acos: sp.pi / 2 - sp.asin(_x),
    sp.acot: sp.atan(1 / _x),
    sp.asec: sp.acos(1 / _x),
    sp.acsc: sp.asin(1 / _x),
    sp.acoth: sp.atanh(1 / _x),
    sp.asech: sp.acosh(1 / _x),
    sp.acsch: sp.asinh(1 / _x),
    sp.erfc: 1 - sp.erf(_x),
    sp.atan2: 2 * sp.atan(_x / (sp.sqrt(_x**2 + _y**2) + _y)),
}

JUMPS = (sp.Piecewise, sp.sign, sp.Heaviside)
KINKS = (sp.Abs, sp.Max, sp.Min, *JUMPS)

Side = Callable[[sp.Expr], int]

_SATISFIED_BY = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


def branch(kink: sp.Expr, side: Side) -> sp.Expr:
    """The expression that a kink equals, given the sign of each switching function."""
    first = kink.args[0]
    if isinstance(kink, sp.Abs):
        return -first if side(first) < 0 else first
    if isinstance(kink, sp.sign):
        return sp.Integer(side(first))
    if isinstance(kink, sp.Heaviside):
        return (kink.args[1], sp.S.One, sp.S.Zero)[side(first)]
    if isinstance(kink, sp.Piecewise):
        return next((value for value, condition in kink.args if _holds(condition, side)), sp.nan)
    for other in kink.args[1:]:
        if side(other - first) == (1 if isinstance(kink, sp.Max) else -1):
            first = other
    return first


def _holds(condition: sp.Basic, side: Side) -> bool:
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.core.relational.Relational):
        return side(condition.lhs - condition.rhs) in _SATISFIED_BY[condition.rel_op]
    if isinstance(condition, sp.And | sp.Or):
        combine = all if isinstance(condition, sp.And) else any
        return combine(_holds(part, side) for part in condition.args)
    if isinstance(condition, sp.Not):
        return not _holds(condition.args[0], side)
    if isinstance(condition, sp.ITE):
        return _holds(condition.args[1 if _holds(condition.args[0], side) else 2], side)
    raise Undecidable(f"the condition {brief(condition)} cannot be analysed")


def canonical(switch: sp.Expr) -> tuple[sp.Expr, int]:
    """One representative for all rational multiples of a switch, and the sign of this multiple."""
    if not is_small(switch):
        return switch, 1
    key = switch.doit(deep=False).as_content_primitive()[1]
    return (-key, -1) if key.could_extract_minus_sign() else (key, 1)
