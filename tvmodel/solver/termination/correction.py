"""Newton's correction of a nearly stationary point and its multipliers, with the binding rows held."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import lapack

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.termination.measures import TINY
from tvmodel.solver.tolerances.audit import DEPENDENT_ROWS, RELEASES
from tvmodel.support.reductions import count, largest, magnitude, sum_by


class Correction(NamedTuple):
    """The step's largest entry beside its variable's size, what it would gain, and the new multipliers."""

    level: float
    gain: float
    step_sizes: Vector
    multipliers: Vector
    bound_multipliers: Vector


def newton_correction(
    form: Form,
    point: Point,
    multipliers: Vector,
    hessian: Vector,
    sizes: Vector,
    terms: Vector,
    curvature: Vector,
    held: Mask,
    pinned: Mask,
    tolerance: float,
) -> Correction:
    """Solve (H + diag(terms / sizes)) d + A' e = -grad L and A d = 0, for the `held` rows A.

    Where there is no curvature, d / size is then the share of its terms that an entry fails to cancel.
    Rows and bounds whose multipliers would change sign are released.
    """
    pattern, layout = form.pattern, form.layout
    sides, totals = np.sign(form.combination(point.gradients, multipliers)), terms + curvature
    idle = totals == 0  # nothing depends on these, so they move freely and are not measured
    sizes = np.where(sizes > 0, sizes, np.where(idle, 1.0, 1e-100))
    least = 1e-20 * (largest(totals * sizes) or 1.0)
    weights = np.where(idle, least, totals * sizes)
    least_push = tolerance * form.combination(abs(point.gradients), abs(multipliers))
    for _ in range(RELEASES):
        units = sizes / np.sqrt(weights) * ~pinned
        gradient = form.combination(point.gradients, multipliers)
        normals = point.gradients * units[pattern.columns] * held[pattern.rows]
        lengths = layout.row_norms(normals)
        matrix = layout.scaled_hessian(hessian, units)
        matrix[layout.diagonal] += np.where(pinned | idle, 1.0, terms / (totals + TINY))
        scaled, change = _solve(
            form, matrix, normals / (lengths + TINY)[pattern.rows], lengths > 0, -gradient * units
        )
        step, moved = scaled * units, multipliers + change / (lengths + TINY)
        balance = form.combination(point.gradients, moved) + layout.hessian_product(hessian, step)
        pushes = abs(point.gradients) * (np.maximum(-moved, 0.0) * form.inequality)[pattern.rows]
        wrong_rows = sum_by(pattern.rows, pushes > least_push[pattern.columns], form.height) > 0
        wrong_bounds = pinned & ~form.fixed & (-sides * balance > least_push)
        if not count(wrong_rows) and not count(wrong_bounds):
            level = magnitude(np.where(idle, 0.0, step / sizes))
            moved = np.where(form.inequality, np.maximum(moved, 0.0), moved)
            gain = abs(float(scaled.dot(gradient * units)))
            return Correction(level if level >= 0 else math.inf, gain, abs(step), moved, -balance * pinned)
        held, pinned, multipliers = held & ~wrong_rows, pinned & ~wrong_bounds, multipliers * ~wrong_rows
    return Correction(math.inf, math.inf, np.zeros(form.size), multipliers, np.zeros(form.size))


def _solve(form: Form, hessian: Vector, normals: Vector, rows: Mask, right: Vector) -> tuple[Vector, Vector]:
    """The step, and the change in each row's multiplier. They are NaN if the system is singular."""
    layout, size, chosen = form.layout, form.size, np.flatnonzero(rows)
    right = np.concatenate((right, np.zeros(len(chosen))))
    if layout.dense:
        matrix = np.zeros((len(right), len(right)))
        matrix[:size, :size] = layout.symmetric(hessian)
        matrix[size:, :size] = block = form.pattern.array(normals)[chosen]
        matrix[:size, size:] = block.T
        np.fill_diagonal(matrix[size:, size:], -DEPENDENT_ROWS)
        *_, pair, singular = lapack.dgesv(matrix, right)
        pair = pair * np.nan if singular else pair
    else:
        pair = _solve_sparse(layout.hessian.symmetric(hessian), form.pattern.matrix(normals)[chosen], right)
    change = np.zeros(form.height)
    change[chosen] = pair[size:]
    return pair[:size], change


def _solve_sparse(hessian: scipy.sparse.csr_array, normals: scipy.sparse.csr_array, right: Vector) -> Vector:
    """LDL without pivoting, which needs more regularisation; refinement takes most of that back."""
    corner = scipy.sparse.eye_array(normals.shape[0])
    matrix = scipy.sparse.block_array([[hessian, normals.T], [normals, -1e-8 * corner]], format="csc")
    try:
        factors = qdldl.Solver(scipy.sparse.csc_matrix(matrix))
    except (RuntimeError, ValueError):  # a zero pivot
        return right * np.nan
    pair, size = np.zeros(len(right)), hessian.shape[0]
    for _ in range(4):
        error = right - matrix @ pair
        error[size:] -= (1e-8 - DEPENDENT_ROWS) * pair[size:]
        pair += factors.solve(error)
    accurate = magnitude((right - matrix @ pair)[:size]) <= 1e-3 * magnitude(right)
    return pair if accurate else right * np.nan
