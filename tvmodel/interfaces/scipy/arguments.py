"""The start, bounds, options and callback, in the forms that `scipy.optimize.minimize` passes on."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from tvmodel.errors import ModelError, OptionError
from tvmodel.problem import Vector

Observer = Callable[[OptimizeResult], bool]
"""Shows an iterate to the user, and says whether they want to stop."""

_TOLERANCES = ("gtol", "ftol", "tol")  # as in SciPy, an explicit option outranks `tol`
_KNOWN = (*_TOLERANCES, "maxiter", "disp", "time_limit", "finite_diff_rel_step")


@dataclass(frozen=True)
class Options:
    """What `options` and `tol` ask for. `step` has the relative steps that differences begin with."""

    tolerance: float
    max_iterations: int
    time_limit: float
    step: Vector | None
    display: bool


def read_options(options: Mapping[str, Any], size: int) -> Options:
    """An option set to None has its default, and an unknown one gets SciPy's own warning."""
    given = {name: value for name, value in options.items() if value is not None}
    if unknown := [name for name in given if name not in _KNOWN]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)

    def number(name: str, default: float) -> float:
        value = given.get(name, default)
        if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
            raise OptionError(f"{name} must be a number, 0 or more, not {value!r:.60}")
        return float(value)

    tolerance = number(next((name for name in _TOLERANCES if name in given), "tol"), 1e-8)
    return Options(
        tolerance=min(max(tolerance, 1e-12), 0.1),
        max_iterations=int(min(number("maxiter", 1000), 2**62)),
        time_limit=number("time_limit", np.inf),
        step=_read_step(given.get("finite_diff_rel_step"), size),
        display=bool(given.get("disp")),
    )


def _read_step(given: Any, size: int) -> Vector | None:
    """One relative step, or one for each variable. As in SciPy, their signs do not matter."""
    if given is None:
        return None
    try:
        steps = abs(np.broadcast_to(np.asarray(given, dtype=float), size))
    except (TypeError, ValueError):
        steps = np.full(size, np.nan)
    if isinstance(given, bool | str) or not (steps <= 0.1).all():
        wanted = f"a number between 0 and 0.1, or {size} of them"
        raise OptionError(f"finite_diff_rel_step must be {wanted}, not {given!r:.60}")
    return steps.astype(float)


def read_start(x0: Any) -> Vector:
    start = np.atleast_1d(real_numbers("x0", x0))
    if start.ndim != 1 or not start.size:
        raise ModelError(f"x0 must be a list of one or more numbers, not of shape {start.shape}")
    if not np.isfinite(start).all():
        position = int(np.isfinite(start).argmin())
        raise ModelError(f"x0[{position}] must be a finite number, not {start[position]}")
    return start


def read_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """From `Bounds`, or from pairs in which None is no limit. A single pair applies to every variable."""
    if isinstance(bounds, Bounds):
        return read_limits("bounds", bounds.lb, bounds.ub, size)
    try:
        pairs = [(low, high) for low, high in (() if bounds is None else bounds)] or [(None, None)]
        lower = [-np.inf if low is None else np.asarray(low).item() for low, _ in pairs]
        upper = [np.inf if high is None else np.asarray(high).item() for _, high in pairs]
    except (TypeError, ValueError):
        raise ModelError(f"bounds must be Bounds or a list of (min, max) pairs, not {bounds!r:.60}") from None
    return read_limits("bounds", lower, upper, size)


def read_limits(name: str, lower: Any, upper: Any, size: int) -> tuple[Vector, Vector]:
    """Lower and upper limits for `size` values."""
    sides = [real_numbers(f"the limits of {name}", side).ravel() for side in (lower, upper)]
    for side in sides:
        if side.size not in (1, size):
            raise ModelError(f"{name} has {side.size} limits for {size} values")
    low, high = (np.broadcast_to(side, size).copy() for side in sides)
    if (wrong := ~(low <= high) | (low == np.inf) | (high == -np.inf)).any():
        at = int(wrong.argmax())
        raise ModelError(f"{name}[{at}] allows no value: its limits are {low[at]:g} and {high[at]:g}")
    return low, high


def real_numbers(name: str, given: Any) -> Vector:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        return np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be real numbers, not {given!r:.60}") from None


def read_callback(callback: Callable[..., object] | None) -> Observer:
    """Tell `callback(intermediate_result)`, `callback(xk)` and trust-constr's `callback(xk, state)` apart."""
    if callback is None:
        return lambda state: False
    if not callable(callback):
        raise OptionError(f"callback must be a function, not {callback!r:.60}")
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = inspect.Signature().parameters
    required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]

    def observe(state: OptimizeResult) -> bool:
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state)
        elif len(required) == 2:
            return bool(callback(state.x.copy(), state))
        else:
            callback(state.x)
        return False

    return observe
