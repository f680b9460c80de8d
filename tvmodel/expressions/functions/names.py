"""The functions and constants that a model file may use without declaring them."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

if TYPE_CHECKING:
    from tvmodel.expressions.algebra import Algebra

QUALIFIER = "sympy."
"""Before a built-in name, reaches it even where the model declares the same name."""

CONSTANTS = {"pi": sp.pi, "π": sp.pi, "E": sp.E, "True": sp.true, "true": sp.true}
CONSTANTS |= {name: getattr(sp, name) for name in ("EulerGamma", "Catalan", "TribonacciConstant")}
CONSTANTS |= {"False": sp.false, "false": sp.false}
CONSTANTS |= dict.fromkeys(("oo", "inf", "Inf", "INF", "infinity", "Infinity"), sp.oo)

COMPARISONS = {"<=": sp.Le, ">=": sp.Ge, "==": sp.Eq, "<": sp.Lt, ">": sp.Gt, "!=": sp.Ne}
NAMED_COMPARISONS = {"Le": "<=", "Ge": ">=", "Eq": "==", "Lt": "<", "Gt": ">", "Ne": "!="}


class Function(NamedTuple):
    """A function of numbers, and how many arguments it takes."""

    build: Callable[..., sp.Expr]
    counts: tuple[int, ...] = (1,)


def _plain(head: type) -> Callable[..., sp.Expr]:
    return lambda algebra, *arguments: algebra.apply(head, arguments)


def _root(algebra: Algebra, value: sp.Expr, degree: sp.Expr) -> sp.Expr:
    return algebra.power(value, algebra.power(degree, algebra.number(-1)))


def _log(algebra: Algebra, value: sp.Expr, base: sp.Expr | None = None) -> sp.Expr:
    natural = algebra.apply(sp.log, [value])
    if base is None:
        return natural
    unit = algebra.apply(sp.log, [base])
    quotient = algebra.multiply((natural, algebra.power(unit, algebra.number(-1))))
    if value.is_Rational and base.is_Rational:
        whole = round(algebra.value(quotient))
        if abs(whole) <= 1024 and base**whole == value:
            return algebra.number(int(whole))
    return quotient


def _heaviside(algebra: Algebra, value: sp.Expr, at_zero: sp.Expr | None = None) -> sp.Expr:
    return algebra.apply(
        sp.Heaviside, [value, algebra.number(Fraction(1, 2)) if at_zero is None else at_zero]
    )


_TRIGONOMETRIC = [name + h for name in ("sin", "cos", "tan", "cot", "sec", "csc") for h in ("", "h")]
_UNARY = [*_TRIGONOMETRIC, *("a" + name for name in _TRIGONOMETRIC), "exp", "Abs", "sign", "sinc"]
_UNARY += ["erf", "erfc", "erfinv", "gamma", "loggamma", "LambertW", "floor", "ceiling", "factorial"]

FUNCTIONS = {name: Function(_plain(getattr(sp, name))) for name in _UNARY} | {
    "log": Function(_log, (1, 2)),
    "log2": Function(lambda algebra, value: _log(algebra, value, algebra.number(2))),
    "log10": Function(lambda algebra, value: _log(algebra, value, algebra.number(10))),
    "sqrt": Function(lambda algebra, value: _root(algebra, value, algebra.number(2))),
    "cbrt": Function(lambda algebra, value: _root(algebra, value, algebra.number(3))),
    "root": Function(_root, (2,)),
    "Pow": Function(_plain(sp.Pow), (2,)),
    "Rational": Function(
        lambda algebra, top, bottom: algebra.multiply((top, algebra.power(bottom, algebra.number(-1)))), (2,)
    ),
    "atan2": Function(_plain(sp.atan2), (2,)),
    "Heaviside": Function(_heaviside, (1, 2)),
}
_ALIASES = {"abs": "Abs", "ln": "log", "pow": "Pow", "ceil": "ceiling", "arctan2": "atan2"}
_ALIASES |= {"arc" + name: "a" + name for name in _TRIGONOMETRIC}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}

REDUCTIONS = {"sum": sp.Add, "prod": sp.Mul, "Max": sp.Max, "max": sp.Max, "Min": sp.Min, "min": sp.Min}
"""Functions of any number of arguments, or of one list or generator."""

CONNECTIVES = {"And": sp.And, "Or": sp.Or, "Not": sp.Not}
CALLABLE = (
    *FUNCTIONS,
    *REDUCTIONS,
    *CONNECTIVES,
    *NAMED_COMPARISONS,
    "Piecewise",
    "range",
    "len",
    "zip",
    "enumerate",
)
