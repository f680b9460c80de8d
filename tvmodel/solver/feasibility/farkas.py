"""Linear constraints that contradict each other, and the proof of it in exact arithmetic."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

from tvmodel.problem import Indices, Mask, Vector
from tvmodel.solver.feasibility.linear import bound_names, unit_rows
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import feasibility as limits


class Conflict(NamedTuple):
    """The constraints and bounds in a contradiction, and whether it has been checked exactly."""

    names: tuple[str, ...]
    proved: bool


def linear_conflict(local: Local, seconds: float = np.inf) -> Conflict | None:
    """The conflict that a linear program finds among the linear rows and the bounds, if any."""
    form = local.form
    matrix, values = unit_rows(local)
    linear = ~form.nonlinear & (form.inequality | form.equality)
    rows = np.concatenate((np.flatnonzero(linear), np.flatnonzero(linear & form.equality)))
    signs = np.where(np.arange(len(rows)) < linear.sum(), 1.0, -1.0)
    matrix, values = scipy.sparse.diags_array(signs) @ matrix[rows], signs * values[rows]
    answer = linprog(
        np.append(np.zeros(form.size), 1.0),
        A_ub=scipy.sparse.hstack((matrix, -np.ones((len(rows), 1)))),
        b_ub=-values,
        bounds=np.column_stack((np.append(local.lower, 0.0), np.append(local.upper, np.inf))),
        method="highs-ds",
        options={"primal_feasibility_tolerance": limits.CONFLICT, "time_limit": seconds},
    )
    if answer.status != 0:
        return None
    shares = signs * np.maximum(-answer.ineqlin.marginals, 0.0)
    weights = np.bincount(rows, shares, form.height) / np.where(local.norms > 0, local.norms, 1.0)
    slopes = form.combination(local.point.gradients, weights)
    slopes[abs(slopes) <= limits.FARKAS_ZERO * form.combination(abs(local.point.gradients), abs(weights))] = (
        0.0
    )
    if not weights.any() or (proved := _proves(local, weights, slopes == 0)) is None:
        return None
    return Conflict(form.names(weights != 0) + bound_names(form, -slopes), proved)


def _proves(local: Local, weights: Vector, cancelled: Mask) -> bool | None:
    """Whether the rows, combined with about these weights, exceed 0 everywhere within the bounds.

    False if that could not be checked, and None if the contradiction is no more than rounding.
    """
    form, point, problem = local.form, local.point, local.form.problem
    rows = np.flatnonzero(weights)
    matrix = form.pattern.matrix(point.gradients)[rows].tocoo()
    terms = local.terms + np.append(0.0, abs(form.limit))
    slopes = form.combination(point.gradients, weights) * ~cancelled
    room = np.where(slopes > 0, problem.lower - point.x, np.where(slopes < 0, problem.upper - point.x, 0.0))
    margin = limits.DATA_ROUNDING * (abs(weights) @ terms + abs(slopes) @ abs(room))
    if not weights @ point.values + slopes @ room > 2 * margin:
        return None
    entries = [
        (int(i), int(j), _as_written(v)) for i, j, v in zip(*matrix.coords, matrix.data, strict=True) if v
    ]
    unbounded = cancelled & (form.width == np.inf)
    exact = _cancelling([entry for entry in entries if unbounded[entry[1]]], weights[rows])
    if exact is None or any(
        y < 0 for y, one_sided in zip(exact, form.inequality[rows], strict=True) if one_sided
    ):
        return False
    totals: dict[int, Fraction] = defaultdict(Fraction)
    for row, column, entry in entries:
        totals[column] += exact[row] * entry
    least = sum(y * Fraction(value) for y, value in zip(exact, point.values[rows], strict=True))
    for column, slope in totals.items():
        bound = problem.lower[column] if slope > 0 else problem.upper[column]
        if slope and not np.isfinite(bound):
            return False
        least += slope and slope * (Fraction(bound) - Fraction(point.x[column]))
    return bool(least > margin)


def _as_written(number: float) -> Fraction:
    """The simple fraction, or else the shortest decimal, that rounds to a float."""
    simple = Fraction(number).limit_denominator(limits.LARGEST_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(float(number)))


def _cancelling(entries: list[tuple[int, int, Fraction]], weights: Vector) -> list[Fraction] | None:
    """Weights near the given ones, with which the entries of each column add up to exactly zero."""
    exact = [Fraction(weight) for weight in weights]
    if not entries:
        return exact
    if len(weights) > limits.LARGEST_PROOF:
        return None
    import flint

    columns: Indices = np.unique([column for _, column, _ in entries])
    matrix = flint.fmpq_mat(len(columns), len(weights))
    for row, column, entry in entries:
        matrix[int(np.searchsorted(columns, column)), row] = flint.fmpq(entry.numerator, entry.denominator)
    echelon, rank = matrix.rref()
    for line in echelon.tolist()[:rank]:
        pivot, *rest = (row for row, entry in enumerate(line) if entry != 0)
        exact[pivot] = -sum((Fraction(int(line[r].p), int(line[r].q)) * exact[r] for r in rest), Fraction(0))
    return exact
