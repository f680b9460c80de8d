"""A floating-point search for directions of low curvature in a polyhedral cone. It proves nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from tvmodel.linalg.ldl import SparseLdl, symmetric_factors
from tvmodel.problem import Vector

_DIRECTIONS = 4


def low_curvature_directions(
    hessian: Any, equalities: Any, inequalities: Any, threshold: float
) -> Iterator[tuple[Vector, float]]:
    """Yield unit d with Ed = 0, Ad <= 0 and d'Hd < threshold, each with d'Hd. Rows are of unit length.

    The least curvature on a cone is the least eigenvalue on one of its faces, and that face is tight on
    a row that the current eigenvector violates. The search branches on those rows, within a budget.
    The matrices are all dense or all sparse.
    """
    dense = not scipy.sparse.issparse(hessian)
    lowest, stack = (_lowest_dense, np.vstack) if dense else (_lowest_sparse, scipy.sparse.vstack)
    faces: list[frozenset[int]] = [frozenset()]
    seen, flat = set(faces), []
    found: list[Vector] = []
    for _ in range(100 if dense else 12):
        if not faces or len(found) >= _DIRECTIONS:
            break
        face = faces.pop()
        vector = lowest(hessian, stack((equalities, inequalities[sorted(face)])), threshold)
        if vector is None:
            continue
        curvature = float(vector @ (hessian @ vector))
        for direction in (vector, -vector):
            excess = inequalities @ direction
            violated = [int(row) for row in np.argsort(excess) if excess[row] > 1e-7]
            if violated:
                singles = [face | {row} for row in violated] if curvature < -threshold else []
                fresh = [other for other in (*singles, face.union(violated)) if other not in seen]
                seen.update(fresh)
                faces.extend(dict.fromkeys(fresh))
            elif curvature < -threshold:
                found.append(direction)
                yield direction, curvature
            else:
                flat.append((direction, curvature))
    yield from (flat := sorted(flat, key=lambda pair: pair[1]))[:2]
    # Where the multipliers are not unique, a second row may block each direction, but not their sum.
    for first, second in itertools.product(found[:1], [*found[1:], *(each for each, _ in flat[:4])]):
        length = float(np.linalg.norm(both := first + second))
        if length > 0.5 and (curvature := float(both @ (hessian @ both)) / length**2) < threshold:
            yield both / length, curvature


def _lowest_dense(hessian: Vector, rows: Vector, threshold: float) -> Vector | None:
    basis = np.eye(len(hessian))
    if len(rows):
        _, singular, right = np.linalg.svd(rows, full_matrices=len(rows) < len(hessian))
        basis = right[np.count_nonzero(singular > 1e-9) :].T
    if not basis.size or not np.isfinite(hessian).all():
        return None
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    if values[0] >= threshold:
        return None
    # A mixture of the eigenvectors that tie for lowest sees more of the higher-order terms than any one.
    tied = np.count_nonzero(values <= values[0] + 1e-3 * threshold)
    mixture = basis @ (vectors[:, :tied] @ (1 + np.arange(tied) * 0.618034 % 1))
    return mixture / np.linalg.norm(mixture)


def _lowest_sparse(hessian: Any, rows: Any, threshold: float) -> Vector | None:
    """Inverse iteration on the KKT matrix, shifted until its inertia shows it definite on the null space."""
    size, count = hessian.shape[0], rows.shape[0]
    scale = max(abs(hessian).sum(axis=1).max(), threshold)

    def factors(shift: float) -> SparseLdl | None:
        top = hessian / scale + scipy.sparse.eye_array(size) * (shift / scale)
        matrix = scipy.sparse.block_array([[top, rows.T], [rows, scipy.sparse.eye_array(count) * -1e-10]])
        solver = symmetric_factors(matrix)
        return solver if solver is not None and solver.positive == size else None

    if factors(-threshold) is not None:
        return None
    shift = max(threshold, 1e-8 * scale)
    while (solver := factors(shift)) is None:
        if (shift := 8 * shift) > 100 * scale:
            return None
    vector = np.random.default_rng(0).normal(size=size)
    for _ in range(60):
        vector = solver.solve(np.concatenate((vector, np.zeros(count))))[:size]
        vector /= np.linalg.norm(vector)
    inside = abs(rows @ vector).max(initial=0.0) < 1e-4
    return vector if inside and vector @ (hessian @ vector) < threshold else None
