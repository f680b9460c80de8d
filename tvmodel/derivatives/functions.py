"""Numeric versions of the functions that a term may call, on floats and on arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from tvmodel.derivatives.sparse import quietly

Numeric = Callable[..., Any]

_SHARED_NAMES = (
    *("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)

#: The name in generated code of each SymPy function that is built in.
BUILT_IN: dict[type, str] = {getattr(sp, name): name for name in _SHARED_NAMES} | {
    sp.Abs: "abs",
    sp.sign: "sign",
}

#: What generated code calls on floats. It is fast, but raises outside a function's domain.
ON_FLOATS: dict[str, Any] = {name: getattr(math, name) for name in (*_SHARED_NAMES, "sqrt", "pow")} | {
    "abs": abs,
    "sign": lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a,
    "max": lambda a, b: a if a > b or a != a else b,
    "min": lambda a, b: a if a < b or a != a else b,
    "select": lambda condition, a, b: a if condition else b,
    "times": lambda a, b: a * b if a else 0.0,
    "overlap": lambda a, b: abs(a) + abs(b) - abs(a + b),
}

#: What the same code calls on arrays, with IEEE semantics.
ON_ARRAYS: dict[str, Any] = {name: getattr(np, name) for name in (*_SHARED_NAMES, "sqrt", "pow")} | {
    "abs": np.abs,
    "sign": np.sign,
    "max": np.maximum,
    "min": np.minimum,
    "select": np.where,
    "times": lambda a, b: np.where(a == 0, 0.0, a * b),
    "overlap": lambda a, b: abs(a) + abs(b) - abs(a + b),
}


def real_or_nan(number: Any) -> float:
    """A SymPy, NumPy or Python number as a float, or NaN if it is not real."""
    try:
        value = complex(number)
    except TypeError:
        return math.nan
    return value.real if value.imag == 0 else math.nan


class Foreign:
    """A function that is not built in, given as a SymPy expression in its arguments.

    It is evaluated by the user's `_imp_` if it has one, else by SciPy, else by SymPy's `evalf`.
    """

    def __init__(self, arguments: tuple[sp.Symbol, ...], body: sp.Expr) -> None:
        self.arguments = arguments
        self.body = body

    def slope(self, position: int) -> sp.Expr | None:
        """The derivative in one argument, or None if SymPy knows of none."""
        slope = self.body.diff(self.arguments[position])
        if slope.has(sp.Derivative):
            return None
        return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)

    @quietly
    def on_floats(self, *values: float) -> float:
        """The value at one point, or NaN outside the domain."""
        try:
            return real_or_nan((self._implementation or self._special or self._evalf)(*values))
        except (ArithmeticError, ValueError):
            return math.nan

    def on_arrays(self, *values: Any) -> Any:
        """The values at many points, or NaN outside the domain."""
        if self._special is None:
            return np.vectorize(self.on_floats, otypes=[float])(*values)
        result = self._special(*values)
        return np.where(np.imag(result) == 0, np.real(result), np.nan)

    @cached_property
    def _implementation(self) -> Numeric | None:
        return getattr(self.body.func, "_imp_", None) if self.body.args == self.arguments else None

    @cached_property
    def _special(self) -> Numeric | None:
        """SciPy's version. Users' functions are left out, since `lambdify` would match them by name."""
        for call in self.body.atoms(sp.Function):
            if isinstance(call, AppliedUndef) or not type(call).__module__.startswith("sympy."):
                return None
        try:
            special = sp.lambdify(self.arguments, self.body, ["scipy", "numpy"], dummify=True)
            special(*np.ones((len(self.arguments), 2)))
        except (NameError, NotImplementedError, TypeError, ValueError):
            return None
        return special

    def _evalf(self, *values: float) -> sp.Expr:
        point = dict(zip(self.arguments, map(sp.Float, values), strict=True))
        return self.body.xreplace(point).evalf(17)


@lru_cache(maxsize=1024)
def foreign_call(function: type, arity: int) -> Foreign:
    """A SymPy function applied to arguments of its own."""
    arguments = tuple(sp.Dummy(real=True) for _ in range(arity))
    return Foreign(arguments, function(*arguments))


def foreign_expression(expression: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Foreign:
    """An expression that cannot be taken apart, such as an integral, as a function of its symbols."""
    arguments = tuple(sp.Dummy(real=True) for _ in symbols)
    return Foreign(arguments, expression.xreplace(dict(zip(symbols, arguments, strict=True))))
