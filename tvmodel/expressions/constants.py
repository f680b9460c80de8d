"""The values of constants in high precision, each with a bound on its error, so that signs are certain."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.numbers import LARGEST, SYMPY_LOCK, TOO_LARGE
from tvmodel.support.mistakes import Mistake

DIGITS = 50
_MOST_DIGITS = 1500  # a constant that is 0 to this many digits cannot be told from 0
_SLACK = 8  # units in the last place that one operation is allowed to be out by
_LARGEST_LOGARITHM = 710
_LOCAL = threading.local()


class Ball(NamedTuple):
    """An mpmath number, and how far the true value may be from it."""

    value: Any
    error: Any = 0

    def sign(self) -> int | None:
        """None if it is in doubt."""
        if abs(self.value) > self.error or not self.error:
            return (self.value > 0) - (self.value < 0)
        return None


def context(digits: int = DIGITS) -> Any:
    """This thread's own mpmath context, since functions change a context's precision as they work."""
    contexts = vars(_LOCAL).setdefault("contexts", {})
    if digits not in contexts:
        contexts[digits] = mpmath.mp.clone()
        contexts[digits].dps = digits + 5
    return contexts[digits]


def ball_of(atom: sp.Expr, digits: int = DIGITS) -> Ball:
    """A rational number, or a constant such as pi."""
    mp = context(digits)
    if atom.is_Rational:
        value = mp.mpf(atom.p) / atom.q
        exact = atom.q & (atom.q - 1) == 0 and atom.p.bit_length() < mp.prec
        return Ball(value, 0 if exact else abs(value) * mp.eps)
    with SYMPY_LOCK:
        value = mp.make_mpf(atom.evalf(digits + 10)._mpf_)
    return Ball(value, abs(value) * mp.eps)


def applied(head: type, arguments: Sequence[Ball], digits: int = DIGITS) -> Ball | None:
    """A function of constants, or None if it has no finite real value."""
    mp = context(digits)
    values = [mp.mpf(ball.value) for ball in arguments]
    if (value := _value(mp, head, values)) is None:
        return None
    if abs(value) > LARGEST:
        raise Mistake(TOO_LARGE)
    error = _SLACK * mp.eps * abs(value)
    if head is sp.Add:
        return Ball(value, error + mp.fsum(ball.error for ball in arguments))
    for position, ball in enumerate(arguments):
        if ball.error:
            step = max(ball.error, _SLACK * mp.eps * abs(values[position]))
            moved = (
                [*values[:position], values[position] + side * step, *values[position + 1 :]]
                for side in (-1, 1)
            )
            near = [each for each in (_value(mp, head, point) for point in moved) if each is not None]
            error += 2 * max((abs(each - value) for each in near), default=mp.inf)
    return Ball(value, error)


def closely(constant: sp.Expr) -> Ball | None:
    """A constant in the highest precision that is ever used."""
    balls: dict[int, Ball | None] = {}
    for node in bottom_up([constant]):
        parts = [balls[id(part)] for part in arguments_of(node)]
        if not isinstance(node, sp.Expr) or None in parts:
            return None
        balls[id(node)] = applied(node.func, parts, _MOST_DIGITS) if parts else ball_of(node, _MOST_DIGITS)  # type: ignore[arg-type]
    return balls[id(constant)]


def _value(mp: Any, head: type, values: list[Any]) -> Any:
    from tvmodel.expressions.functions import facts_of  # late, since the table's spellings build nodes

    try:
        if head is sp.Add or head is sp.Mul:
            value = mp.fsum(values) if head is sp.Add else mp.fprod(values)
        elif head is sp.Pow:
            if values[0] and values[1] * mp.log(abs(values[0])) > _LARGEST_LOGARITHM:
                raise OverflowError
            value = mp.power(*values)
        elif facts := facts_of(head, len(values)):
            value = facts.precise(mp, *values)
        else:
            with SYMPY_LOCK:
                given = [
                    sp.Integer(int(each)) if mp.isint(each) else sp.Float(each, mp.dps) for each in values
                ]
                number = head(*given).evalf(mp.dps)
            value = mp.make_mpf(number._mpf_) if number.is_Float else mp.zero if number.is_zero else mp.nan
        value = mp.convert(value)
    except OverflowError:
        raise Mistake(TOO_LARGE) from None
    except (ValueError, ZeroDivisionError, TypeError, mp.NoConvergence):
        return None
    return mp.re(value) if mp.isfinite(value) and not mp.im(value) else None
