"""The table's entries for exponentials, trigonometric and hyperbolic functions, and their inverses."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from sympy import Ne, oo, pi, sqrt

from tvmodel.expressions.functions.facts import CONCAVE, CONVEX, FALLING, RISING, Facts, Formula, Stretch

_QUARTER_TURN = pi / 2


def power_stretches(exponent: Fraction | int) -> tuple[Stretch, ...]:
    """The shape of x**exponent. As in floating point, a negative x needs a whole exponent."""
    if exponent in (0, 1):
        return tuple(Stretch(-oo, oo, RISING, curvature) for curvature in (CONVEX, CONCAVE))
    right = Stretch(0, oo, RISING if exponent > 0 else FALLING, CONCAVE if 0 < exponent < 1 else CONVEX)
    if exponent.denominator != 1:
        return (right,)
    parity = -1 if exponent % 2 else 1
    left = Stretch(-oo, 0, -parity * right.direction, parity * right.curvature)
    if exponent < 0:
        return left, right
    return left, right, Stretch(-oo, oo, 0, CONVEX) if parity == 1 else Stretch(-oo, oo, RISING, 0)


def odd(direction: int, curvature: int, reach: sp.Expr | int = oo) -> tuple[Stretch, ...]:
    """The stretches of an odd function that is continuous at 0, from its shape on the right of 0."""
    return (*_odd_apart(direction, curvature, 0, reach), Stretch(-reach, reach, direction, 0))


def _odd_apart(direction: int, curvature: int, near: int = 0, far: sp.Expr | int = oo) -> tuple[Stretch, ...]:
    """The stretches of an odd function with two branches, from the shape of the right one."""
    return Stretch(-far, -near, direction, -curvature), Stretch(near, far, direction, curvature)


def _plain(name: str, slope: Formula, **facts: Any) -> Facts:
    """A function that SymPy, NumPy and `math` all know by one name."""
    head, on_floats = getattr(sp, name), getattr(math, name)
    return Facts(head, getattr(np, name), lambda x: (slope(x),), on_floats=on_floats, **facts)


def _reciprocal(name: str, of: str, slope: Formula, **facts: Any) -> Facts:
    """The function 1 / of(x)."""
    on_arrays, on_floats = getattr(np, of), getattr(math, of)
    facts = {"rewrite": lambda x: 1 / getattr(sp, of)(x), "on_floats": lambda x: 1 / on_floats(x)} | facts
    return Facts(getattr(sp, name), lambda x: 1 / on_arrays(x), lambda x: (slope(x),), **facts)


def _of_reciprocal(name: str, of: str, slope: Formula, **facts: Any) -> Facts:
    """The function of(1 / x). Adding 0 makes a negative zero count as zero."""
    on_arrays: Callable[..., Any] = getattr(np, of)
    return Facts(
        getattr(sp, name),
        lambda x: on_arrays(np.divide(1.0, x + 0.0)),
        lambda x: (slope(x),),
        rewrite=lambda x: getattr(sp, of)(1 / x),
        **facts,
    )


_INSIDE_ONE: dict[str, Any] = {"analytic": lambda x: 1 - x**2 > 0, "edge": lambda x: sp.Eq(x**2, 1)}
_OUTSIDE_ONE: dict[str, Any] = {"analytic": lambda x: x**2 - 1 > 0, "edge": lambda x: sp.Eq(x**2, 1)}

# fmt: off
ELEMENTARY = (
    _plain("exp", sp.exp, stretches=(Stretch(-oo, oo, RISING, CONVEX),), bounds=(0, oo)),
    _plain("log", lambda x: 1 / x, analytic=lambda x: x > 0, stretches=(Stretch(0, oo, RISING, CONCAVE),)),

    _plain("sin", sp.cos, bounds=(-1, 1), stretches=(
        *odd(RISING, CONCAVE, _QUARTER_TURN), Stretch(0, pi, 0, CONCAVE), Stretch(-pi, 0, 0, CONVEX))),
    _plain("cos", lambda x: -sp.sin(x), bounds=(-1, 1), stretches=(
        Stretch(-_QUARTER_TURN, _QUARTER_TURN, 0, CONCAVE), Stretch(-pi, 0, RISING, 0),
        Stretch(0, pi, FALLING, 0))),
    _plain("tan", lambda x: 1 + sp.tan(x) ** 2, analytic=lambda x: Ne(sp.cos(x), 0),
           stretches=odd(RISING, CONVEX, _QUARTER_TURN), rewrite=lambda x: sp.sin(x) / sp.cos(x)),
    _reciprocal("cot", "tan", lambda x: -1 - sp.cot(x) ** 2, analytic=lambda x: Ne(sp.sin(x), 0),
                stretches=(*_odd_apart(FALLING, CONVEX, 0, _QUARTER_TURN), Stretch(0, pi, FALLING, 0)),
                rewrite=lambda x: sp.cos(x) / sp.sin(x)),
    _reciprocal("sec", "cos", lambda x: sp.sec(x) * sp.tan(x), analytic=lambda x: Ne(sp.cos(x), 0),
                stretches=(Stretch(-_QUARTER_TURN, _QUARTER_TURN, 0, CONVEX),)),
    _reciprocal("csc", "sin", lambda x: -sp.csc(x) * sp.cot(x), analytic=lambda x: Ne(sp.sin(x), 0),
                stretches=_odd_apart(0, CONVEX, 0, pi)),

    _plain("asin", lambda x: 1 / sqrt((1 - x) * (1 + x)), **_INSIDE_ONE, stretches=odd(RISING, CONVEX, 1),
           bounds=(-_QUARTER_TURN, _QUARTER_TURN)),
    _plain("acos", lambda x: -1 / sqrt((1 - x) * (1 + x)), **_INSIDE_ONE, stretches=odd(FALLING, CONCAVE, 1),
           bounds=(0, pi), rewrite=lambda x: _QUARTER_TURN - sp.asin(x)),
    _plain("atan", lambda x: 1 / (1 + x**2), stretches=odd(RISING, CONCAVE),
           bounds=(-_QUARTER_TURN, _QUARTER_TURN)),
    # SymPy's acot is odd, so it jumps at 0, where it is pi/2.
    _of_reciprocal("acot", "atan", lambda x: -1 / (1 + x**2), analytic=lambda x: Ne(x, 0),
                   stretches=_odd_apart(FALLING, CONVEX), bounds=(-_QUARTER_TURN, _QUARTER_TURN)),
    _of_reciprocal("asec", "acos", lambda x: 1 / (x**2 * sqrt(1 - x**-2)), **_OUTSIDE_ONE,
                   stretches=_odd_apart(RISING, CONCAVE, 1), bounds=(0, pi)),
    _of_reciprocal("acsc", "asin", lambda x: -1 / (x**2 * sqrt(1 - x**-2)), **_OUTSIDE_ONE,
                   stretches=_odd_apart(FALLING, CONVEX, 1), bounds=(-_QUARTER_TURN, _QUARTER_TURN)),
    # It jumps across the negative x axis, where it is pi, and is undefined at the origin.
    Facts(sp.atan2, lambda y, x: np.where((x == 0) & (y == 0), np.nan, np.arctan2(y + 0.0, x)),
          lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)), lambda y, x: (x > 0) | Ne(y, 0), arity=2,
          on_floats=lambda y, x: math.atan2(y + 0.0, x) if x or y else math.nan, bounds=(-pi, pi),
          rewrite=lambda y, x: 2 * sp.atan(y / (sqrt(x**2 + y**2) + x))),

    _plain("sinh", sp.cosh, stretches=odd(RISING, CONVEX), rewrite=lambda x: (sp.exp(x) - sp.exp(-x)) / 2),
    _plain("cosh", sp.sinh, bounds=(1, oo), rewrite=lambda x: (sp.exp(x) + sp.exp(-x)) / 2, stretches=(
        Stretch(-oo, 0, FALLING, CONVEX), Stretch(0, oo, RISING, CONVEX), Stretch(-oo, oo, 0, CONVEX))),
    _plain("tanh", lambda x: sp.sech(x) ** 2, stretches=odd(RISING, CONCAVE), bounds=(-1, 1),
           rewrite=lambda x: 1 - 2 / (sp.exp(2 * x) + 1)),
    _reciprocal("coth", "tanh", lambda x: -sp.csch(x) ** 2, analytic=lambda x: Ne(x, 0),
                stretches=_odd_apart(FALLING, CONVEX), rewrite=lambda x: 1 + 2 / (sp.exp(2 * x) - 1)),
    _reciprocal("sech", "cosh", lambda x: -sp.sech(x) * sp.tanh(x), bounds=(0, 1),
                stretches=(Stretch(-oo, 0, RISING, 0), Stretch(0, oo, FALLING, 0))),
    _reciprocal("csch", "sinh", lambda x: -sp.csch(x) * sp.coth(x), analytic=lambda x: Ne(x, 0),
                stretches=_odd_apart(FALLING, CONVEX)),

    _plain("asinh", lambda x: 1 / sqrt(1 + x**2), stretches=odd(RISING, CONCAVE)),
    _plain("acosh", lambda x: 1 / sqrt((x - 1) * (x + 1)), analytic=lambda x: x - 1 > 0,
           edge=lambda x: sp.Eq(x, 1), stretches=(Stretch(1, oo, RISING, CONCAVE),), bounds=(0, oo)),
    _plain("atanh", lambda x: 1 / ((1 - x) * (1 + x)), analytic=lambda x: 1 - x**2 > 0,
           stretches=odd(RISING, CONVEX, 1)),
    _of_reciprocal("acoth", "atanh", lambda x: 1 / ((1 - x) * (1 + x)), analytic=lambda x: x**2 - 1 > 0,
                   stretches=_odd_apart(FALLING, CONVEX, 1)),
    _of_reciprocal("asech", "acosh", lambda x: -1 / (x * sqrt((1 - x) * (1 + x))), edge=lambda x: sp.Eq(x, 1),
                   analytic=lambda x: (x > 0) & (1 - x > 0), stretches=(Stretch(0, 1, FALLING, 0),),
                   bounds=(0, oo)),
    _of_reciprocal("acsch", "asinh", lambda x: -1 / (x**2 * sqrt(1 + x**-2)), analytic=lambda x: Ne(x, 0),
                   stretches=_odd_apart(FALLING, CONVEX)),
)
# fmt: on
