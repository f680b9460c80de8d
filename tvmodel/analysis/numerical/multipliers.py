"""Multipliers and directions in floating point, for rows of unit length."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse

from tvmodel.analysis.kernel.floats import ROUNDING, Sparse
from tvmodel.analysis.kernel.limits import Undecidable, seconds_left, tick
from tvmodel.analysis.kernel.sparse import least_squares_solver
from tvmodel.problem import Mask, Vector


def fit(gradient: Vector, normals: Sparse, equality: Mask) -> tuple[Vector, Vector]:
    """The signed multipliers that best balance a gradient, and the descent direction that is left."""
    size = np.abs(gradient).max()
    if size == 0:
        return np.zeros(len(equality)), gradient
    weights = _least_squares(gradient, normals)
    if np.all(equality | (weights >= -ROUNDING * size)):
        weights = np.where(equality, weights, np.maximum(weights, 0.0))
        return weights, -(gradient + normals.T @ weights)
    found = _linear_program(gradient / size, normals, equality, (-1.0, 1.0))
    weights = size * _duals(found, equality)
    support = np.flatnonzero(equality | (weights > 0))
    # Only a correction: with dependent rows, a fit from nothing could lose the signs.
    weights[support] += _least_squares(gradient + normals.T @ weights, normals[support])
    return np.where(equality, weights, np.maximum(weights, 0.0)), found.x


def widest_support(weights: Vector, normals: Sparse, equality: Mask, magnitude: float) -> Vector:
    """Multipliers with the same resultant that are positive on as many inequalities as possible."""
    size, count = max(np.abs(weights).max(), magnitude), len(weights)
    identity = scipy.sparse.eye_array(count, format="csr")
    rows = scipy.sparse.block_array([[normals.T, None], [identity, -identity]], format="csr")
    rows = scipy.sparse.diags_array(np.append(np.ones(normals.shape[1]), equality - 1.0)) @ rows
    floors = np.where(equality, -np.inf, -weights / size)
    bounds = np.column_stack(
        [np.append(np.full(count, -1e2), floors), np.append(np.full(count, 1e2), floors + 1e-2)]
    )
    bounds[count:][equality] = 0.0
    is_equal = np.arange(rows.shape[0]) < normals.shape[1]
    change = _linear_program(np.append(np.zeros(count), -np.ones(count)), rows, is_equal, bounds).x[:count]
    return weights + size * change / 2


def inward_direction(normals: Sparse, equality: Mask) -> tuple[float, Vector, Vector]:
    """How steeply a direction can enter every inequality, that direction, and the weights that stop it."""
    size = normals.shape[1]
    rows = scipy.sparse.hstack(
        [normals, scipy.sparse.csr_array((1.0 - equality)[:, np.newaxis])], format="csr"
    )
    found = _linear_program(np.append(np.zeros(size), -1.0), rows, equality, (-1.0, 1.0))
    return float(found.x[-1]), found.x[:-1], _duals(found, equality)


def _least_squares(gradient: Vector, normals: Sparse) -> Vector:
    solve, weights = least_squares_solver(normals), np.zeros(normals.shape[0])
    for _ in range(3):
        weights -= solve(gradient + normals.T @ weights, np.zeros(len(weights)))[1]
    return weights


def _linear_program(cost: Vector, rows: Sparse, equality: Mask, bounds: Any) -> Any:
    """Minimise cost.x subject to rows.x <= 0, or = 0 for the equalities."""
    equal, below = rows[np.flatnonzero(equality)], rows[np.flatnonzero(~equality)]
    found = scipy.optimize.linprog(
        cost,
        A_ub=below,
        b_ub=np.zeros(below.shape[0]),
        A_eq=equal,
        b_eq=np.zeros(equal.shape[0]),
        bounds=bounds,
        options={
            "time_limit": seconds_left(),
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    tick()
    if not found.success:
        raise Undecidable("the linear program for the multipliers could not be solved")
    return found


def _duals(found: Any, equality: Mask) -> Vector:
    duals = np.zeros(len(equality))
    duals[equality], duals[~equality] = -found.eqlin.marginals, -found.ineqlin.marginals
    return duals
