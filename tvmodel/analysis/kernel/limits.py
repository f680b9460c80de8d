"""The time limit, the working precision, and the ways in which an analysis gives up."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import flint
import mpmath

from tvmodel.errors import OptionError, TVModelError
from tvmodel.expressions.numbers import SYMPY_LOCK

DEFAULT_SECONDS = 60.0
PRECISION_BITS = 1024

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class Undecidable(TVModelError):
    """A question of the analysis cannot be settled. The message says why."""


class OutOfTime(Undecidable):
    """The time limit has passed."""


class NotSmooth(Undecidable):
    """A function has no value or no derivative where one is needed."""


class Violated(Undecidable):
    """The solution of some constraints is sure to violate another, if only slightly."""


def checked_limit(time_limit: float | None, default: float = DEFAULT_SECONDS) -> float:
    """A user's time limit in seconds."""
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit >= 0):
        raise OptionError(f"time_limit must be a number of seconds, or None, not {time_limit!r}")
    return default if time_limit is None else float(time_limit)


def tick() -> None:
    """Raise if the time is up. Every long loop calls this, so that no signal is needed."""
    if time.monotonic() >= _deadline.get():
        raise OutOfTime("the time limit was reached")


def seconds_left() -> float:
    """The time until the innermost limit."""
    return max(_deadline.get() - time.monotonic(), 0.0)


class _Precision:
    """FLINT's precision is global: raise it for the first thread to enter, restore it after the last.

    mpmath's is restored too, since SymPy changes it in ways that threads can leave half undone.
    """

    def __init__(self) -> None:
        self._users = 0
        self._saved = 0, 0

    def __enter__(self) -> None:
        with SYMPY_LOCK:
            if self._users == 0:
                self._saved, flint.ctx.prec = (flint.ctx.prec, mpmath.mp.prec), PRECISION_BITS
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with SYMPY_LOCK:
            self._users -= 1
            if self._users == 0:
                flint.ctx.prec = self._saved[0]
                if mpmath.mp.prec != self._saved[1]:
                    mpmath.mp.prec = self._saved[1]


_precision = _Precision()


@contextmanager
def working(seconds: float = DEFAULT_SECONDS) -> Iterator[None]:
    """Work at full precision for at most this long, and within any enclosing limit."""
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        with _precision:
            yield
    except RecursionError:
        raise Undecidable("an expression is nested too deeply") from None
    finally:
        _deadline.reset(token)
