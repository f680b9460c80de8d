"""What may be claimed when no feasible point has been found: a proof, local evidence, or nothing."""

from __future__ import annotations

from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import scipy.sparse

from tvmodel.problem import EPSILON, TINY, Indices, Problem, Vector
from tvmodel.result import Status
from tvmodel.solver.ending import Ending
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.restoration import Restored
from tvmodel.solver.sizes import guess_sizes
from tvmodel.support.document import first_few
from tvmodel.support.reductions import count, finite, greatest, joined, where

_CANCELLED = 1e-9  # slopes that cancel to this share of their terms are taken to be zero, and then checked
_STATIONARY = 1e-6  # the share of the squared violation that Newton's step may still promise
_ALMOST = 1e-7  # a violation below this share of a row's terms suggests a set that is thin, and not empty
_LARGEST_PROOF = 2000  # rows


def on_linear_rows(problem: Problem, x: Vector, seconds: float) -> Ending | Vector:
    """The contradiction that a linear program finds in the linear rows and bounds, or its best point."""
    if not isinstance(found := _contradiction(problem, x, seconds), tuple):
        return found
    names, proved = found
    reason = f"These linear constraints conflict in floating point, which is no proof: {first_few(names)}"
    if proved:
        reason = (
            f"The model is proved infeasible, since these linear constraints conflict: {first_few(names)}"
        )
    return Ending(Status.INFEASIBLE, reason, "relax one of them", names, final=True)


def is_proved_linear(problem: Problem, x: Vector, seconds: float) -> bool:
    """Whether there is such a contradiction, and it has been checked exactly."""
    found = _contradiction(problem, x, seconds)
    return isinstance(found, tuple) and found[1]


def _contradiction(problem: Problem, x: Vector, seconds: float) -> tuple[tuple[str, ...], bool] | Vector:
    """The names in it, and whether it is proved. If there is none, the point that misses the rows least."""
    form = Form(problem, Counter())
    form.linearise(point := form.point(x))
    guess_sizes(form, point)
    norms = where(point.norms > 0, point.norms, abs(point.values) + TINY)
    linear = np.flatnonzero(~form.nonlinear)
    rows = joined((linear, np.flatnonzero(~form.nonlinear & form.equality)))
    signs = where(np.arange(len(rows)) < len(linear), 1.0, -1.0)
    moving = point.jacobian * (point.scale * form.free)[form.columns]
    matrix = form.structure.jacobian.matrix(moving / norms[form.rows])
    values = signs * (point.values / norms)[rows]
    if not (worst := greatest(values)) > 0:
        return x
    limits = np.column_stack((form.lower - point.x, form.upper - point.x)) / (worst * point.scale[:, None])
    answer = scipy.optimize.linprog(
        np.append(np.zeros(form.n), 1.0),
        A_ub=scipy.sparse.hstack((scipy.sparse.diags_array(signs) @ matrix[rows], -np.ones((len(rows), 1)))),
        b_ub=-values / worst,
        bounds=np.vstack((limits, [0.0, np.inf])),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "time_limit": seconds},
    )
    if answer.status != 0:
        return x
    weights = np.bincount(rows, signs * np.maximum(-answer.ineqlin.marginals, 0.0), form.m) / norms
    slopes = form.combination(point.jacobian, weights)
    slopes *= abs(slopes) > _CANCELLED * form.combination(abs(point.jacobian), abs(weights))
    if not weights.any() or (proved := _proves(form, point, weights, slopes)) is None:
        return point.x + answer.x[:-1] * worst * point.scale
    return form.names(weights != 0, -slopes), proved


def _proves(form: Form, point: Point, weights: Vector, slopes: Vector) -> bool | None:
    """Whether the rows, combined with about these weights, exceed 0 everywhere within the bounds.

    False if they do in floating point, but are too many to check exactly. None if they do not.
    """
    rows = np.flatnonzero(weights)
    matrix = form.structure.jacobian.matrix(point.jacobian)[rows].tocoo()
    room = where(slopes > 0, form.lower - point.x, where(slopes < 0, form.upper - point.x, 0.0))
    margin = 4 * EPSILON * (abs(weights[rows]) @ point.terms[rows] + abs(slopes) @ abs(room))
    if not weights[rows] @ point.values[rows] + slopes @ room > 2 * margin:
        return None
    entries = [
        (int(i), int(j), _as_written(v)) for i, j, v in zip(*matrix.coords, matrix.data, strict=True) if v
    ]
    unbounded = (slopes == 0) & (form.width == np.inf)
    if (exact := _cancelling([entry for entry in entries if unbounded[entry[1]]], weights[rows])) is None:
        left, terms = (
            form.combination(*each)
            for each in ((point.jacobian, weights), (abs(point.jacobian), abs(weights)))
        )
        return None if count(unbounded & (abs(left) > ROUNDING * terms)) else False
    if any(y < 0 for y, one_sided in zip(exact, form.inequality[rows], strict=True) if one_sided):
        return None
    totals: dict[int, Fraction] = defaultdict(Fraction)
    for row, column, entry in entries:
        totals[column] += exact[row] * entry
    least = sum(y * Fraction(value) for y, value in zip(exact, point.values[rows], strict=True))
    for column, slope in totals.items():
        bound = form.lower[column] if slope > 0 else form.upper[column]
        if slope and not np.isfinite(bound):
            return None
        least += slope and slope * (Fraction(bound) - Fraction(point.x[column]))
    return True if least > float(margin) else None


def _as_written(number: float) -> Fraction:
    """The simple fraction, or else the shortest decimal, that rounds to a float."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(repr(float(number)))


def _cancelling(entries: list[tuple[int, int, Fraction]], weights: Vector) -> list[Fraction] | None:
    """Weights near the given ones, with which the entries of each column add up to exactly zero."""
    exact = [Fraction(weight) for weight in weights]
    if not entries:
        return exact
    if len(weights) > _LARGEST_PROOF:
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


def almost_feasible(form: Form, end: Restored) -> bool:
    """Whether a descent has come so near that the set may be thin rather than empty."""
    return not count(end.misses(form) > _ALMOST * (end.point.norms + end.point.terms))


def no_feasible_point(form: Form, presolve: Presolve, end: Restored) -> Ending:
    """`infeasible` only where the violation is at a local minimum, and otherwise `stalled`."""
    point = end.point
    forces = abs(end.multipliers[form.n :]) * (point.norms + abs(point.values))
    pulling = end.multipliers[form.n :] * (forces > 1e-4 * greatest(forces))
    y, z = presolve.multipliers(point, 0.0, pulling)
    z *= abs(z) > 1e-4 * form.combination(abs(point.jacobian), abs(y))
    missed = end.misses(form) / end.units
    blame = form.names((y != 0) | (missed > 1e-4 * greatest(missed)), np.nan_to_num(z))
    names = first_few(blame)
    if almost_feasible(form, end):
        advice = "raise tolerance, or look for equalities that nearly repeat each other"
        if count((point.values > 0) & form.inequality):
            advice = "loosen the inequalities, or write those that pinch as an equality"
        reason = f"These constraints can be met almost, but not in floating point: {names}"
        return Ending(Status.STALLED, reason if blame else "No point with room to move was found", advice)
    if not _is_stationary(form, point, pulling):
        reason = f"No feasible point was found, though the violation is not at a minimum, in: {names}"
        advice = "solve again from this point, try another start, or give scales"
        return Ending(Status.STALLED, reason, advice, blame)
    reason = (
        f"No feasible point was found, and near the point returned these constraints conflict: {names}; "
        "that is local evidence and no proof"
    )
    return Ending(Status.INFEASIBLE, reason, "try another start, or relax them", blame)


def _is_stationary(form: Form, point: Point, y: Vector) -> bool:
    """Whether y'c is positive, and Newton's method sees no way to lower it. No size of a variable enters.

    Each slope must cancel beside its terms, or meet a bound, or be too slight for its own curvature to let it
    gain anything. A missed row that is flat to second order, as one that has underflowed is, shows nothing.
    """
    y = form.signed(y)
    total, slopes = y.dot(point.values), form.combination(point.jacobian, y)
    hessian = form.hessian(point, y, 0.0)
    bends = hessian[: form.n]
    distance = where(slopes > 0, point.x - form.lower, form.upper - point.x)
    cancelled = abs(slopes) <= 1e-4 * form.combination(abs(point.jacobian), abs(y))
    # Curvature that fades within the step, as that of x log x does beside 0, is not counted on.
    reach = where(bends > 0, abs(slopes) / bends, np.inf)
    gains = abs(slopes) * np.minimum(distance, reach) * ~cancelled
    movable = form.product(np.ones(len(form.rows)), form.free) > 0
    flat = (y != 0) & form.nonlinear & movable & (point.norms == 0)
    if count(flat) and not count(form.hessian(point, y * flat, 0.0)):
        return False
    if not total > 0 or not np.nansum(gains) <= _STATIONARY * total:
        return False
    metric = (
        _STATIONARY
        * greatest(point.scale * (form.matrix(point, abs(hessian)) @ np.append(point.scale, 0 * y))[: form.n])
        / point.scale**2
        + TINY**0.5
    )
    kept = np.append(form.free & (cancelled | (distance > 0)), y != 0)
    if form.matrix(point, hessian).factor(kept, np.append(metric, np.zeros(form.m)), metric) is None:
        return False  # a saddle
    x = point.x - np.sign(slopes) * finite(np.minimum(distance, 1e-2 * total / abs(slopes))) * ~cancelled
    return not y.dot(form.point(x).values) < (1 - 1e-3) * total
