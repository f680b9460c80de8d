"""Exact numbers: reading them, keeping them to a workable size, and writing them."""

from __future__ import annotations

import math
import re
import sys
import threading
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import mpmath
import sympy as sp

from tvmodel.expressions import limits
from tvmodel.support.mistakes import Mistake, shorten

Exact: TypeAlias = int | Fraction

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
DECIMAL = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?"
SIGNED_DECIMAL = re.compile(rf"[-+]?{DECIMAL}")
TOO_LARGE = "a number here is too large: the limit is about 1.8e308. Rescale the model."
LARGEST = int(sys.float_info.max)

SYMPY_LOCK = threading.RLock()
"""Held around `evalf`, which sets and restores mpmath's global precision, so that threads restore it too."""

_DENOMINATOR_BITS = 4096  # a computed fraction with a longer denominator is rounded
_NUMERATOR_BITS = 8192
_ROOT_DEGREE = 1000  # SymPy can take hours to simplify a root of a higher degree
_CONTEXT = mpmath.mp.clone()
_CONTEXT.dps = 50


@lru_cache(maxsize=1024)
def read_decimal(text: str) -> Exact:
    """The number that a decimal such as "-2.5e-3" spells, exactly."""
    if len(text) > limits.DIGITS:
        raise Mistake(f"a number may have at most {limits.DIGITS:,} digits.")
    mantissa, _, exponent = text.replace("_", "").lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    if abs(int(exponent or 0)) > limits.DECIMAL_EXPONENT:
        size = "small" if exponent.startswith("-") else "large"
        raise Mistake(f"{shorten(text)} is too {size}: numbers lie between about 1e-308 and 1e308.")
    digits, shift = int(whole + decimals), int(exponent or 0) - len(decimals)
    return digits * 10**shift if shift >= 0 else Fraction(digits, 10**-shift)


def write_decimal(number: sp.Rational) -> str | None:
    """The short decimal that equals a rational exactly, if there is one."""
    if number.q == 1 and abs(number.p) < 10**16:
        return str(number.p)
    text = repr(as_float(number))
    return text if math.isfinite(float(text)) and read_decimal(text) == as_fraction(number) else None


def as_fraction(number: sp.Rational) -> Exact:
    """A SymPy rational as a Python number, whose arithmetic is quicker."""
    return number.p if number.q == 1 else Fraction(number.p, number.q)


def as_float(number: sp.Expr) -> float:
    """The double nearest to a constant."""
    if number.is_Rational and abs(number.p) <= LARGEST * number.q:
        return number.p / number.q
    return float(number)


def floats_by_name(values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, float]:
    """Constants, such as a model's parameters, in the form in which a result records them."""
    return {symbol.name: as_float(value) for symbol, value in values.items()}


def from_float(number: sp.Float) -> Exact:
    """The decimal that a SymPy Float shows: for a double, the shortest that reads back as it."""
    double = float(number)
    return read_decimal(repr(double) if math.isfinite(double) and sp.Float(double) == number else str(number))


def bounded(number: Exact) -> Exact:
    """The number itself, unless its fraction has grown so long that it must be rounded."""
    if number.denominator.bit_length() > _DENOMINATOR_BITS:
        return _rounded(_approximate(number))
    if number.numerator.bit_length() > _NUMERATOR_BITS:
        raise Mistake(TOO_LARGE)
    return number


def rational_power(base: Exact, exponent: Exact) -> Exact | None:
    """A power as a rational, rounded if it is unwieldy; None for a root that should stay symbolic."""
    if base == 0:
        if exponent < 0:
            raise Mistake("this divides by zero.")
        return int(exponent == 0)
    if base < 0 and exponent.denominator != 1:
        raise Mistake("a root or fractional power of a negative number is not real.")
    bits = max(base.numerator.bit_length(), base.denominator.bit_length()) - 1
    workable = bits * abs(exponent.numerator) <= _NUMERATOR_BITS * exponent.denominator
    if exponent == -1 or (workable and exponent.denominator == 1):
        return bounded(Fraction(base) ** int(exponent))
    if workable and exponent.denominator <= _ROOT_DEGREE:
        top, top_exact = sp.integer_nthroot(base.numerator, exponent.denominator)
        bottom, bottom_exact = sp.integer_nthroot(base.denominator, exponent.denominator)
        return bounded(Fraction(top, bottom) ** exponent.numerator) if top_exact and bottom_exact else None
    sign = -1 if base < 0 and exponent % 2 else 1
    size = base if base > 0 else -base
    logarithm = _CONTEXT.log1p(_approximate(size - 1)) if 2 * size > 1 else _CONTEXT.log(_approximate(size))
    return sign * _rounded(_CONTEXT.exp(max(min(logarithm * _approximate(exponent), 3000), -3000)))


def _approximate(number: Exact) -> mpmath.mpf:
    return _CONTEXT.mpf(number.numerator) / number.denominator


def _rounded(value: mpmath.mpf) -> Exact:
    if abs(value) > LARGEST:
        raise Mistake(TOO_LARGE)
    if abs(value) < _CONTEXT.mpf(10) ** -limits.DECIMAL_EXPONENT:
        return 0
    return Fraction(Decimal(_CONTEXT.nstr(value, 40)))
