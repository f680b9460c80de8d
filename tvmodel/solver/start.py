"""The starting point, in the forms that a user may give it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvmodel.errors import OptionError
from tvmodel.problem import Problem, Vector
from tvmodel.result import Multipliers, Result
from tvmodel.solver.form import Form
from tvmodel.solver.steps.local import Estimates


def started_at(problem: Problem, start: Any) -> Problem:
    """The problem with another start. Variables that `start` leaves out keep their own."""
    if start is None:
        return problem
    names = problem.variable_names
    if isinstance(start, Result) and start.variable_names == names:
        x = start.x
    elif isinstance(start, Result):
        earlier = dict(zip(start.variable_names, start.x.tolist(), strict=True))
        if earlier.keys().isdisjoint(names):
            raise OptionError("start is the result of a model that has none of this model's variables")
        x = np.array([earlier.get(name, own) for name, own in zip(names, problem.start, strict=True)])
    elif isinstance(start, Mapping):
        x = _by_name(problem, start)
    else:
        x = _numbers("start", start, (len(names),))
    if not np.isfinite(x).all():
        position = int(np.isfinite(x).argmin())
        raise OptionError(f"the start of {names[position]} must be a finite number, not {x[position]}")
    return replace(problem, start=np.minimum(np.maximum(x, problem.lower), problem.upper))


def warm_estimates(form: Form, known: Multipliers) -> Estimates:
    """An earlier solution's multipliers, matched by name."""
    problem = form.problem
    rows = _in_order(known.constraints, problem.constraint_names)
    bounds = _in_order(known.bounds, problem.variable_names)
    usable = np.isfinite(np.where(bounds > 0, problem.upper, problem.lower) + bounds) & ~form.fixed
    return Estimates(form.by_row(np.where(np.isfinite(rows), rows, 0.0)), np.where(usable, bounds, 0.0))


def _in_order(values: Mapping[str, float], names: tuple[str, ...]) -> Vector:
    ordered = values.values() if tuple(values) == names else (values.get(name, 0.0) for name in names)
    return np.fromiter(ordered, float, len(names))


def _by_name(problem: Problem, values: Mapping[Any, Any]) -> Vector:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(problem.variable_names):
        for key in {name, name.partition("[")[0]}:
            positions.setdefault(key, []).append(position)
    x = problem.start.copy()
    for variable, value in values.items():
        name = str(getattr(variable, "name", variable))
        if name not in positions:
            raise OptionError(f"start names {name!r}, which is not a variable of the model")
        x[positions[name]] = _numbers(f"the start of {name}", value, (1, len(positions[name])))
    return x


def _numbers(what: str, given: Any, sizes: tuple[int, ...]) -> Vector:
    try:
        numbers = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise OptionError(f"{what} must be given as real numbers, not {given!r:.60}") from None
    if numbers.size not in sizes:
        raise OptionError(f"{what} has {numbers.size} values where {sizes[-1]} are needed")
    return numbers
