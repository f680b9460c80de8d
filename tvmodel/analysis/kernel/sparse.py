"""Sparse floating-point tests of rank and definiteness, for rows of unit length."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse
import scipy.sparse.linalg

from tvmodel.analysis.kernel.floats import ROUNDING, Sparse, diagonal, row_sums
from tvmodel.analysis.kernel.limits import Undecidable, tick
from tvmodel.problem import Mask, Vector

_LONG_ROW = 200

Solve = Callable[[Vector, Vector], tuple[Vector, Vector]]


def saddle_solver(top: Sparse, rows: Sparse, regularisation: float) -> Solve:
    """Factorise [[top, J'], [J, -regularisation]], for solves with one step of refinement."""
    tick()
    size, count = top.shape[0], rows.shape[0]
    corner = diagonal(np.full(count, -regularisation))
    matrix = scipy.sparse.csc_array(
        scipy.sparse.block_array([[top, rows.T], [rows, corner]]) if count else top
    )
    try:
        factors = scipy.sparse.linalg.splu(matrix)
    except RuntimeError:
        raise Undecidable("the KKT matrix is singular") from None

    def solve(upper: Vector, lower: Vector) -> tuple[Vector, Vector]:
        right = np.append(upper, lower)
        solution = factors.solve(right)
        solution += factors.solve(right - matrix @ solution)
        return solution[:size], solution[size:]

    return solve


def least_squares_solver(rows: Sparse) -> Solve:
    """The second part of its solution for (v, 0) is the y that brings J'y nearest to v."""
    return saddle_solver(diagonal(np.full(rows.shape[1], 1e-4)), rows, 1e-12)


def cone_edges(form: Sparse, rows: Sparse, weak: Mask) -> Vector | None:
    """For each weak row, the direction of least curvature with a unit slack there and none on the others.

    The form must be definite on the rows' null space. None if the rows are too nearly dependent.
    """
    solve = saddle_solver(form, rows, ROUNDING)
    slacks = -np.eye(rows.shape[0])[weak]
    edges = np.array([solve(np.zeros(form.shape[0]), slack)[0] for slack in slacks])
    return edges if np.abs(rows @ edges.T - slacks.T).max() <= 1e-8 else None


def weakest_combination(rows: Sparse) -> tuple[float, Vector]:
    """The least singular value of J' and its unit vector, by inverse iteration."""
    count, size = rows.shape
    if not count:
        return np.inf, np.zeros(0)
    solve = least_squares_solver(rows)
    weights = np.random.default_rng(0).normal(size=count)
    for _ in range(20):
        weights = solve(np.zeros(size), weights)[1]
        weights /= np.linalg.norm(weights)
    return float(np.linalg.norm(rows.T @ weights)), weights


def is_definite(form: Sparse, rows: Sparse, penalty: float) -> bool:
    """Whether W + penalty * J'J is positive definite beyond rounding, and so W on the null space of J.

    Long rows would fill the matrix, so they are brought in afterwards by the inertia of a Schur complement.
    """
    tick()
    long = np.diff(rows.indptr) > _LONG_ROW
    short, border = rows[np.flatnonzero(~long)], rows[np.flatnonzero(long)].toarray()
    noise = ROUNDING * (row_sums(form) + penalty * (abs(rows).T @ row_sums(rows)))
    try:
        factors = qdldl.Solver(scipy.sparse.csc_matrix(form + penalty * (short.T @ short) - diagonal(noise)))
    except (RuntimeError, ValueError):  # a zero pivot
        return False
    pivots = factors.factors()[1]
    shortfall = np.count_nonzero(~(pivots > 0))
    if shortfall == 0 or shortfall > len(border) or not np.isfinite(pivots).all():
        return bool(shortfall == 0)
    complement = border @ np.transpose([factors.solve(row) for row in border]) + np.eye(len(border)) / penalty
    return bool(np.count_nonzero(np.linalg.eigvalsh(complement) < 0) == shortfall)
