"""What the table says of a function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import sympy as sp

Formula = Callable[..., Any]
"""Makes a SymPy expression or condition of a function's arguments. Call it with real symbols."""

RISING, FALLING = 1, -1
CONVEX, CONCAVE = 1, -1


class Stretch(NamedTuple):
    """An open interval on which a function is real and continuous, and what its shape is there.

    The facts extend to an end at which the function is continuous. They say nothing across two stretches.
    With several arguments they hold jointly, when every argument is in the interval.

    Attributes:
        direction: RISING if it never falls, FALLING if it never rises, and 0 if neither is claimed.
        curvature: CONVEX or CONCAVE, not always strictly, and 0 if neither is claimed.
    """

    lower: sp.Expr | int
    upper: sp.Expr | int
    direction: int
    curvature: int


def everywhere(*_: sp.Expr) -> sp.Basic:
    """The condition that always holds."""
    return sp.true


def nowhere(*_: sp.Expr) -> sp.Basic:
    """The condition that never holds."""
    return sp.false


@dataclass(frozen=True, eq=False)
class Facts:
    """A function of real arguments, with SymPy's meaning. Where that is not real, it is undefined.

    Attributes:
        head: The SymPy function.
        on_arrays: Its value on NumPy arrays or floats: NaN or an infinity where it is undefined.
        slopes: Its derivative in each argument, in terms of functions of the table and free of removable
            singularities; None for an argument in which none is known. It holds where `analytic` does.
        analytic: A condition, made of strict inequalities and `Ne`, under which the function is real and
            analytic in every argument that has a slope. It is sufficient, and may not be necessary.
        edge: A condition for the points outside `analytic` at which it has a finite value and is
            continuous within its domain, such as the ends of the domain of `asin` and the kink of `Abs`.
        stretches: Where it is known to be monotone, convex or concave.
        bounds: Limits, attained or not, that its values never pass.
        on_floats: A quicker version for one point, which may raise where the function is undefined.
        rewrite: The same function in more basic ones, wherever `analytic` holds.
        switch: "kink" or "jump", if it is made of pieces whose slopes or values may differ where they meet.
        arity: The number of arguments; None for any number, which the numeric versions take two at a time.
        in_mpmath: Its value from an mpmath context and the arguments, unless mpmath has the same name for it.
    """

    head: type
    on_arrays: Callable[..., Any]
    slopes: Formula | None = None
    analytic: Formula = everywhere
    edge: Formula = nowhere
    stretches: tuple[Stretch, ...] = ()
    bounds: tuple[sp.Expr | int, sp.Expr | int] = (-sp.oo, sp.oo)
    on_floats: Callable[..., float] | None = None
    rewrite: Formula | None = None
    switch: Literal["kink", "jump"] | None = None
    arity: int | None = 1
    in_mpmath: Callable[..., Any] | None = None

    def precise(self, context: Any, *arguments: Any) -> Any:
        """The value in an mpmath context. Where the function is undefined it is complex, or it raises."""
        if self.in_mpmath:
            return self.in_mpmath(context, *arguments)
        return getattr(context, self.head.__name__.lower())(*arguments)
