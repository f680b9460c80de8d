"""Solves a .nl file, and gives the result in AMPL's terms: its codes and its signs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tvmodel.api import solve
from tvmodel.formats.nl import NlFile
from tvmodel.formats.nl.sol import sol_text
from tvmodel.interfaces.ampl.options import SOLVE_ARGUMENTS
from tvmodel.problem import Vector
from tvmodel.result import PointKind, Result, Status, display

BOUND_DUAL = "bound_dual"
"""The suffix that holds the dual value of each variable's bounds."""

# AMPL's ranges: 0 solved, 200 infeasible, 300 unbounded, 400 stopped by a limit, 500 failure. The range
# from 100, "solved?", is never used, because Pyomo reports it as optimal.
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
_SOLVED_WITHOUT_DUALS = 1


def solve_file(file: NlFile, options: Mapping[str, Any]) -> Result:
    """Solve from the file's starting values and duals."""
    arguments = {name: options[name] for name in SOLVE_ARGUMENTS if name in options}
    given = np.setdiff1d(np.flatnonzero(~np.isnan(file.duals)), file.pairs.rows)
    known = {
        file.model.constraint_names[file.pairs.places[row]]: _sign(file) * file.duals[row] for row in given
    }
    return solve(file.model, multipliers=known or None, **arguments)


def message_of(file: NlFile, result: Result, advised: bool) -> str:
    """What a modelling system shows to its user, with or without the advice on what to try next."""
    value = f", objective {result.objective:.12g}" if math.isfinite(result.objective) else ""
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    lines = [f"{result.status}{value}, {count}", display.message(result, advised=advised).text()]
    if result.point_kind is PointKind.FRITZ_JOHN:
        lines.append("No duals are returned, since the point is Fritz-John but not KKT.")
    elif file.pairs.two_sided.any():
        lines.append("No duals are returned for a model with a two-sided complementarity.")
    return "\n".join(lines)


def answer_text(file: NlFile, result: Result, message: str) -> str:
    """The .sol file."""
    duals = _duals(file, result)
    return sol_text(
        file.header,
        message,
        _SOLVED_WITHOUT_DUALS if result.success and duals is None else _CODES[result.status],
        x=result.x,
        duals=None if duals is None else duals[0],
        objective=file.objective or 0,
        suffixes={} if duals is None else {BOUND_DUAL: duals[1]},
    )


def _duals(file: NlFile, result: Result) -> tuple[Vector, Vector] | None:
    """For the constraints and the bounds: the rate at which the objective changes as the limit is raised."""
    multipliers, names = result.multipliers, file.model.constraint_names
    if result.point_kind is PointKind.FRITZ_JOHN or not multipliers.tau > 0:
        return None
    own = file.pairs.file_multipliers(
        _in_order(result.constraint_values, names),
        _in_order(multipliers.constraints, names),
        _in_order(multipliers.bounds, result.variable_names),
    )
    factor = _sign(file) / multipliers.tau
    return (
        None if own is None else (factor * own[0] + 0.0, factor * own[1] + 0.0)
    )  # + 0.0 turns -0.0 into 0.0


def _sign(file: NlFile) -> float:
    """Turns a multiplier into a dual, and back."""
    return 1.0 if file.model.maximize else -1.0


def _in_order(values: Mapping[str, float], names: Iterable[str]) -> Vector:
    return np.array([values[name] for name in names], dtype=float)
