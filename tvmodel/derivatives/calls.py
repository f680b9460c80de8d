"""What generated code calls, on floats and on arrays."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.derivatives.sparse import quietly
from tvmodel.expressions.functions import TABLE, Facts, facts_of
from tvmodel.expressions.functions.numeric import real_or_nan
from tvmodel.expressions.numbers import SYMPY_LOCK

_ORDERS = frozenset(range(-100, 101))  # passed as integers, which SymPy wants for a degree or an order
_SWITCHES = {
    "abs": TABLE[sp.Abs, 1],
    "sign": TABLE[sp.sign, 1],
    "max": TABLE[sp.Max, None],
    "min": TABLE[sp.Min, None],
}


def _overlap(a: Any, b: Any) -> Any:
    """How much cancels in a + b."""
    return abs(a) + abs(b) - abs(a + b)


#: The operations of a graph on floats. They are fast, but raise outside a function's domain.
ON_FLOATS: dict[str, Any] = {name: facts.on_floats for name, facts in _SWITCHES.items()} | {
    "sqrt": math.sqrt,
    "pow": math.pow,
    "select": lambda condition, a, b: a if condition else b,
    "times": lambda a, b: a * b if a else 0.0,
    "overlap": _overlap,
}

#: The same on arrays, with IEEE semantics.
ON_ARRAYS: dict[str, Any] = {name: facts.on_arrays for name, facts in _SWITCHES.items()} | {
    "sqrt": np.sqrt,
    "pow": np.pow,
    "select": np.where,
    "times": lambda a, b: np.where(a == 0, 0.0, a * b),
    "overlap": _overlap,
}


class Tabled:
    """A function of the table.

    Attributes:
        steps: For floor and ceiling, what to add to an argument so that they give its nearest whole number.
        branch_cut: Whether it jumps where its first argument passes 0 while its second is negative.
    """

    def __init__(self, facts: Facts, arity: int) -> None:
        self._facts = facts
        self.arguments = tuple(sp.Dummy(real=True) for _ in range(arity))
        self.name = facts.head.__name__
        self.steps = {sp.floor: 0.5, sp.ceiling: -0.5}.get(facts.head, 0.0)
        self.branch_cut = facts.head is sp.atan2
        self.on_arrays = facts.on_arrays
        self.on_floats = facts.on_floats or self._through_arrays

    def slope(self, position: int) -> sp.Expr | None:
        """The derivative in one argument, or None if none is known."""
        if self.steps:
            return sp.S.Zero
        with SYMPY_LOCK:
            slope = self._facts.slopes(*self.arguments)[position] if self._facts.slopes else None
            return (
                _by_sympy(self._facts.head(*self.arguments), self.arguments[position])
                if slope is None
                else slope
            )

    @quietly
    def _through_arrays(self, *values: float) -> float:
        return float(self.on_arrays(*map(np.float64, values)))


class Foreign:
    """Any other function, as a SymPy expression in its arguments.

    It is evaluated by the user's `_imp_` if it has one, and else by SymPy's `evalf`.
    """

    name = ""  # A user's name never gets into code.

    def __init__(self, arguments: tuple[sp.Symbol, ...], body: sp.Expr) -> None:
        self.arguments = arguments
        self._body = body
        own = getattr(body.func, "_imp_", None) if body.args == arguments else None
        self._evaluate = own or self._evalf
        self.on_arrays = np.vectorize(self.on_floats, otypes=[float])

    def slope(self, position: int) -> sp.Expr | None:
        """The derivative in one argument, or None if SymPy knows of none."""
        return _by_sympy(self._body, self.arguments[position])

    @quietly
    def on_floats(self, *values: float) -> float:
        """The value at one point, or NaN outside the domain."""
        try:
            return real_or_nan(self._evaluate(*values))
        except (ArithmeticError, ValueError):
            return math.nan

    def _evalf(self, *values: float) -> float:
        exact = [sp.Integer(int(each)) if each in _ORDERS else sp.Float(each, 30) for each in values]
        with SYMPY_LOCK, suppress(NotImplementedError, TypeError):
            return real_or_nan(self._body.xreplace(dict(zip(self.arguments, exact, strict=True))).evalf(17))
        return math.nan


Call = Tabled | Foreign


def _by_sympy(function: sp.Expr, argument: sp.Symbol) -> sp.Expr | None:
    with SYMPY_LOCK:
        slope = function.diff(argument)
        return None if slope.has(sp.Derivative) else without_impulses(slope)


def without_impulses(slope: sp.Expr) -> sp.Expr:
    """A derivative in which jumps are ignored."""
    return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero) if slope.has(sp.DiracDelta) else slope


@lru_cache(maxsize=1024)
def call_of(head: type, arity: int) -> Call:
    """A SymPy function, or a user's, with this many arguments."""
    if facts := facts_of(head, arity):
        return Tabled(facts, arity)
    arguments = tuple(sp.Dummy(real=True) for _ in range(arity))
    return Foreign(arguments, head(*arguments))


def foreign_expression(expression: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Foreign:
    """An expression that cannot be taken apart, such as an integral, as a function of its symbols."""
    arguments = tuple(sp.Dummy(real=True) for _ in symbols)
    return Foreign(arguments, expression.xreplace(dict(zip(symbols, arguments, strict=True))))
