"""The operators of .nl expressions, by their codes, and what each one means."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.functions import FUNCTIONS

PLUS, MINUS, TIMES, DIVIDE, POWER, NEGATE, SUM, PIECEWISE_LINEAR = 0, 1, 2, 3, 5, 16, 54, 64
OTHER_POWERS = 76, 78  # with a number for the exponent, and for the base
NUMBER, VARIABLE = 80, 82
"""The codes that stand for the leaves of a tree."""

Build = Callable[..., sp.Basic]


class Operator(NamedTuple):
    """How to build an operator's value from an `Algebra` and its operands.

    Attributes:
        operands: How many it takes; None if the file says.
        conditions: How many of them, from the first, are true or false; None for all.
    """

    build: Build
    operands: int | None
    conditions: int | None = 0

    def apply(self, algebra: Algebra, operands: list[sp.Basic]) -> sp.Basic:
        """Its value. As in AMPL, a true condition is 1 and a nonzero number is true."""
        conditions = len(operands) if self.conditions is None else self.conditions
        return self.build(
            algebra,
            *(_as_condition(algebra, operand) for operand in operands[:conditions]),
            *(as_number(algebra, operand) for operand in operands[conditions:]),
        )


def as_number(algebra: Algebra, value: sp.Basic) -> sp.Expr:
    """A number itself, or 1 and 0 for a condition that holds and fails."""
    return (
        value if isinstance(value, sp.Expr) else _choice(algebra, value, algebra.number(1), algebra.number(0))
    )


def _as_condition(algebra: Algebra, value: sp.Basic) -> Boolean:
    return algebra.apply(sp.Ne, (value, algebra.number(0))) if isinstance(value, sp.Expr) else value


def _head(head: type) -> Build:
    return lambda algebra, *operands: algebra.apply(head, operands)


def _choice(algebra: Algebra, condition: Boolean, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    pairs = [algebra.apply(ExprCondPair, pair) for pair in ((then, condition), (otherwise, sp.true))]
    return algebra.apply(sp.Piecewise, pairs)


def _divide(algebra: Algebra, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return algebra.multiply((top, algebra.power(bottom, algebra.number(-1))))


def _excess(algebra: Algebra, value: sp.Expr, limit: sp.Expr) -> sp.Expr:
    return algebra.apply(sp.Max, (algebra.subtract(value, limit), algebra.number(0)))


def _towards_zero(algebra: Algebra, value: sp.Expr, margin: Fraction = Fraction(0)) -> sp.Expr:
    """The whole part of a value whose size has first been increased by a margin."""
    up = algebra.apply(sp.ceiling, [algebra.subtract(value, algebra.number(margin))])
    down = algebra.apply(sp.floor, [algebra.add((value, algebra.number(margin)))])
    return _choice(algebra, algebra.apply(sp.Lt, (value, algebra.number(0))), up, down)


def _quotient(algebra: Algebra, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return _towards_zero(algebra, _divide(algebra, top, bottom))


def _remainder(algebra: Algebra, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return algebra.subtract(top, algebra.multiply((bottom, _quotient(algebra, top, bottom))))


def _truncate(algebra: Algebra, value: sp.Expr, places: sp.Expr, margin: Fraction = Fraction(0)) -> sp.Expr:
    unit = algebra.power(algebra.number(10), places)
    return _divide(algebra, _towards_zero(algebra, algebra.multiply((value, unit)), margin), unit)


def _round(algebra: Algebra, value: sp.Expr, places: sp.Expr) -> sp.Expr:
    return _truncate(algebra, value, places, Fraction(1, 2))


def _to_digits(algebra: Algebra, value: sp.Expr, digits: sp.Expr) -> sp.Expr:
    zero = algebra.number(0)
    if value is zero:
        return zero
    magnitude = algebra.apply(sp.floor, [FUNCTIONS["log10"].build(algebra, algebra.apply(sp.Abs, [value]))])
    places = algebra.subtract(digits, algebra.add((magnitude, algebra.number(1))))
    return _choice(algebra, algebra.apply(sp.Eq, (value, zero)), zero, _round(algebra, value, places))


def _piecewise_linear(algebra: Algebra, *operands: sp.Expr) -> sp.Expr:
    """Slopes alternate with breakpoints, and the argument comes last. The value at 0 is 0."""
    *table, argument = operands
    slopes, zero = table[::2], algebra.number(0)
    terms = [algebra.multiply((slopes[0], argument))]
    for before, corner, after in zip(slopes, table[1::2], slopes[1:], strict=False):
        hinge = algebra.subtract(_excess(algebra, argument, corner), _excess(algebra, zero, corner))
        terms.append(algebra.multiply((algebra.subtract(after, before), hinge)))
    return algebra.add(terms)


def _count(algebra: Algebra, *conditions: Boolean) -> sp.Expr:
    return algebra.add([as_number(algebra, condition) for condition in conditions])


def _occurrences(algebra: Algebra, value: sp.Expr, *others: sp.Expr) -> sp.Expr:
    return _count(algebra, *(algebra.apply(sp.Eq, (other, value)) for other in others))


def _implies(algebra: Algebra, condition: Boolean, then: Boolean, otherwise: Boolean) -> Boolean:
    cases = (condition, then), (algebra.apply(sp.Not, [condition]), otherwise)
    return algebra.apply(sp.Or, [algebra.apply(sp.And, case) for case in cases])


def _equivalent(algebra: Algebra, left: Boolean, right: Boolean) -> Boolean:
    return _implies(algebra, left, right, algebra.apply(sp.Not, [right]))


_UNARY = {13: "floor", 14: "ceiling", 15: "Abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_UNARY |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_UNARY |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_BINARY = {PLUS: sp.Add, TIMES: sp.Mul, POWER: sp.Pow, 48: sp.atan2}
_BINARY |= {22: sp.Lt, 23: sp.Le, 24: sp.Eq, 28: sp.Ge, 29: sp.Gt, 30: sp.Ne}
_BINARY |= {62: sp.Le, 63: sp.Ge, 66: sp.Eq, 67: sp.Gt, 68: sp.Lt, 69: sp.Ne}  # atleast, atmost, exactly

OPERATORS = {code: Operator(FUNCTIONS[name].build, 1) for code, name in _UNARY.items()}
OPERATORS |= {code: Operator(_head(head), 2) for code, head in _BINARY.items()}
OPERATORS |= {
    MINUS: Operator(Algebra.subtract, 2),
    DIVIDE: Operator(_divide, 2),
    NEGATE: Operator(lambda algebra, value: algebra.scale(-1, value), 1),
    SUM: Operator(_head(sp.Add), None),
    PIECEWISE_LINEAR: Operator(_piecewise_linear, None),
    4: Operator(_remainder, 2),
    6: Operator(_excess, 2),
    11: Operator(_head(sp.Min), None),
    12: Operator(_head(sp.Max), None),
    20: Operator(_head(sp.Or), 2, None),
    21: Operator(_head(sp.And), 2, None),
    34: Operator(_head(sp.Not), 1, None),
    35: Operator(_choice, 3, 1),
    55: Operator(_quotient, 2),
    56: Operator(_to_digits, 2),
    57: Operator(_round, 2),
    58: Operator(_truncate, 2),
    59: Operator(_count, None, None),
    60: Operator(_occurrences, None),
    70: Operator(_head(sp.And), None, None),
    71: Operator(_head(sp.Or), None, None),
    72: Operator(_implies, 3, None),
    73: Operator(_equivalent, 2, None),
    77: Operator(lambda algebra, value: algebra.power(value, algebra.number(2)), 1),
}

REFUSED = {
    61: "strings",
    65: "strings",
    74: "logical constraints (alldiff)",
    75: "logical constraints (alldiff)",
}
"""What the other operators of the format stand for."""

COUNTED = {code for code, operator in OPERATORS.items() if operator.operands is None} | {61, 74, 75}
"""The operators that are followed by a count of their operands."""
