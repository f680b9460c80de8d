"""Outward-rounded arithmetic on Arb's balls."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import arb, fmpq

from tvmodel.analysis.kernel.limits import NotSmooth

_SAME_NAME = "exp log sin cos asin atan asinh acosh atanh erf erfi erfinv erfcinv gamma"
IN_ARB = {getattr(sp, name): getattr(arb, name) for name in _SAME_NAME.split()} | {
    sp.LambertW: arb.lambertw,
    sp.loggamma: arb.lgamma,
    sp.factorial: arb.fac,
}
"""The basic functions that Arb encloses. The table rewrites most others in these."""

CONSTANTS = {sp.pi: arb.pi, sp.EulerGamma: arb.const_euler, sp.Catalan: arb.const_catalan}


class Balls:
    """The number system in which every result encloses the true one."""

    exact = False

    def rational(self, value: fmpq) -> arb:
        return arb(value)

    def constant(self, symbol: sp.Expr) -> arb:
        return CONSTANTS[symbol]()

    def sign(self, value: arb) -> int:
        """1 or -1 if the whole ball has that sign, and 0 if it may be zero."""
        if not value.is_finite():
            raise NotSmooth("a value is not finite")
        return (value > 0) - (value < 0)

    def power(self, base: arb, exponent: fmpq) -> arb:
        """A rational power of a positive ball, or a whole power of any."""
        return whole_power(base, int(exponent)) if exponent.q == 1 else base**exponent

    def apply(self, function: type[sp.Function], argument: arb) -> arb:
        return IN_ARB[function](argument)


def whole_power(base: Any, exponent: int) -> Any:
    """A power by repeated squaring. Arb's own gives NaN for a ball that holds zero."""
    if exponent < 0:
        return whole_power(1 / base, -exponent)
    result: Any = 1
    while exponent:
        if exponent & 1:
            result = result * base
        exponent >>= 1
        if exponent:
            base = base * base
    return result
