"""Numeric versions of special functions, where SciPy's differ from SymPy's or lose their digits."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy import special

Numeric = Callable[..., Any]

_SERIES_TERMS = 12  # With |x| < 1, the next term of sinc's series is below 1e-24.
_WORKING_DIGITS = 30
_NEGLIGIBLE = 1e-25  # An imaginary part this much smaller than the real one is mpmath's rounding.
_threads = threading.local()


class SincDerivative(sp.Function):
    """(order, sign, x): a derivative of sin(x)/x if the sign is -1, and of sinh(x)/x if it is 1."""


class Hypergeometric(sp.Function):
    """(a, b, c, x): Gauss's function 2F1, in which elliptic integrals have slopes that are regular at 0."""


def real_or_nan(number: Any) -> float:
    """A SymPy, mpmath, NumPy or Python number as a float, or NaN if it is not real."""
    try:
        value = complex(number)
    except TypeError:
        return math.nan
    return value.real if abs(value.imag) <= _NEGLIGIBLE * abs(value.real) or not value.imag else math.nan


def trusted(fast: Numeric, where: Numeric, in_mpmath: Numeric) -> Numeric:
    """SciPy's function where a condition holds, and elsewhere a function of an mpmath context."""

    def precise(*point: float) -> float:
        if not hasattr(_threads, "context"):  # mpmath changes a context's precision as it works
            _threads.context = mpmath.mp.clone()
        _threads.context.dps = _WORKING_DIGITS
        try:
            return real_or_nan(in_mpmath(_threads.context, *map(_threads.context.mpf, point)))
        except (ArithmeticError, ValueError, NotImplementedError, mpmath.libmp.NoConvergence):
            return math.nan

    def function(*arguments: Any) -> Any:
        arrays = np.broadcast_arrays(*arguments)
        values = np.array(fast(*arrays), dtype=float)
        doubtful = ~where(*arrays) & np.isfinite(arrays).all(axis=0)
        values[doubtful] = [precise(*point) for point in np.array(arrays)[:, doubtful].T.tolist()]
        return values

    return function


def whole(x: Any) -> Any:
    """Where an array holds whole numbers."""
    return x == np.floor(x)


def lambert_w(x: Any, branch: Any = 0) -> Any:
    """A real branch of Lambert's W. SciPy gives NaN at the branch point itself."""
    values = special.lambertw(x, np.asarray(branch).astype(int))
    real = np.where((values.imag == 0) & whole(branch), values.real, np.nan)
    return np.where((x == -math.exp(-1)) & ((branch == 0) | (branch == -1)), -1.0, real)


def sinc_derivative(order: Any, sign: Any, x: Any) -> Any:
    """See `SincDerivative`. Near 0 it is the Taylor series, since the closed form cancels there."""
    order, sign, x = int(np.ravel(order)[0]), int(np.ravel(sign)[0]), np.asarray(x, dtype=float)
    pair = (np.sinh(x), np.cosh(x)) if sign > 0 else (np.sin(x), np.cos(x))
    closed = pair[0] / x
    for k in range(1, order + 1):  # Leibniz's rule on x * sinc(x) = sin(x)
        closed = (sign ** (k // 2) * pair[k % 2] - k * closed) / x
    return np.where(abs(x) < 1, np.polynomial.polynomial.polyval(x, _sinc_series(order, sign)), closed)


@cache
def _sinc_series(order: int, sign: int) -> Any:
    powers = range(2 * _SERIES_TERMS + order)
    series = [0 if k % 2 else sign ** (k // 2) / math.factorial(k + 1) for k in powers]
    return np.polynomial.polynomial.polyder(series, order)
