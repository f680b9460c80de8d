"""Settings that every method shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

from tvmodel.errors import OptionError
from tvmodel.result import Iterate
from tvmodel.subproblem import Route

_REAL, _WHOLE = (float, int, Real), (int, Integral)  # The built-in types are far quicker to test for.


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    """Raise an OptionError unless the value is a number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, _REAL) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise OptionError(f"{name} must be a finite number {wanted}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    """The tolerance, the limits, the callback and the subproblem's route, if not the method's own.

    Without `restarts`, phase 1 gives up at the first minimum of the violation.
    """

    tolerance: float = 1e-8
    max_iterations: int = 1000
    time_limit: float | None = None
    callback: Callable[[Iterate], object] | None = None
    route: str | None = None
    restarts: bool = True

    def __post_init__(self) -> None:
        require_between("tolerance", self.tolerance, 0, 1)
        if self.route is not None and self.route not in tuple(Route):
            names = ", ".join(repr(route.value) for route in Route)
            raise OptionError(f"subproblem must be one of {names}, not {self.route!r}")
        count, limit = self.max_iterations, self.time_limit
        if isinstance(count, bool) or not isinstance(count, _WHOLE) or count < 0:
            raise OptionError(f"max_iterations must be a whole number, 0 or more, not {count!r}")
        if limit is not None and not (isinstance(limit, _REAL) and limit >= 0):
            raise OptionError(f"time_limit must be a number of seconds, 0 or more, not {limit!r}")
        if self.callback is not None and not callable(self.callback):
            raise OptionError(f"callback must be a function of one iterate, not {self.callback!r}")
