"""The KKT system of a small program."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Quadratic
from tvmodel.subproblem.kkt import ROUNDING, Stationary
from tvmodel.support.reductions import count

_WELL_CONDITIONED = 1e-10  # the least reciprocal condition number at which LU is trusted
_DEPENDENT = 2e-14  # a unit row closer than this to the span of the others adds nothing to them
_EQUALITIES_FIRST = 1024.0


class DenseSystem:
    """LU of the whole matrix where that is well conditioned, and the slower null-space method elsewhere."""

    def __init__(self) -> None:
        self._careful: NullSpaceSystem | None = None

    @property
    def suspect(self) -> float:
        return np.inf if self._careful is None else self._careful.suspect

    def factor(self, qp: Quadratic, active: Mask) -> None:
        self._chosen = chosen = active.nonzero()[0]
        self._size = size = len(qp.form.cost)
        if len(chosen) <= size:
            self._matrix = matrix = np.zeros((size + len(chosen), size + len(chosen)))
            matrix[:size, :size] = qp.curvature
            matrix[size:, :size] = rows = qp.rows.take(chosen, 0)
            matrix[:size, size:] = rows.T
            self._factors, self._pivots, singular = lapack.dgetrf(matrix.T)
            if not singular and lapack.dgecon(self._factors, 1.0)[0] > _WELL_CONDITIONED:
                self._careful = None
                return
        self._careful = NullSpaceSystem()
        self._careful.factor(qp, active)

    def definite(self) -> bool:
        if self._careful is not None:
            return self._careful.definite()
        # By the inertia: one negative eigenvalue for each row. A 2 by 2 pivot has one of either sign.
        factors, pivots, _ = lapack.dsytrf(self._matrix.T)
        negative = count(pivots < 0) // 2 + count((factors.diagonal() < 0) & (pivots > 0))
        return negative == len(self._chosen)

    def solve(self, qp: Quadratic, prior: Vector) -> Stationary:
        if self._careful is not None:
            return self._careful.solve(qp, prior)
        right = np.concatenate((qp.form.pull, qp.limits[self._chosen]))
        pair = lapack.dgetrs(self._factors, self._pivots, right)[0]
        pair += lapack.dgetrs(self._factors, self._pivots, right - self._matrix.dot(pair))[0]
        y = np.zeros(len(prior))
        y[self._chosen] = pair[self._size :]
        return Stationary(pair[: self._size], y, 0.0, None)


class NullSpaceSystem:
    """The null-space method. Its rank-revealing QR copes with nearly dependent rows, as at a cusp."""

    suspect = np.inf

    def factor(self, qp: Quadratic, active: Mask) -> None:
        chosen = active.nonzero()[0]
        size = qp.rows.shape[1]
        priority = np.where(qp.form.equality[chosen], _EQUALITIES_FIRST, 1.0)
        packed, pivots, reflectors, _, _ = lapack.dgeqp3(qp.rows[chosen].T * priority)
        pivots -= 1
        steps = len(reflectors)
        priority, chosen = priority[pivots], chosen[pivots]
        weak = abs(packed.diagonal()) <= _DEPENDENT * priority[:steps]
        rank = int(weak.argmax()) if weak.any() else steps
        square = np.zeros((size, size), order="F")
        square[:, :steps] = packed[:, :steps]
        orthogonal = lapack.dorgqr(square, reflectors, overwrite_a=True)[0]
        self._basis, self._dependent = chosen[:rank], chosen[rank:]
        self.suspect = 30.0 if rank < len(chosen) else np.inf
        self._rows = qp.rows[self._basis]
        triangle = packed[:rank, :rank] / priority[:rank]
        # A right inverse of the independent rows.
        self._inverse = lapack.dtrtrs(triangle, orthogonal[:, :rank].T)[0].T if rank else square[:, :0]
        self._null = null = orthogonal[:, rank:]
        self._reduced, self._definite = None, True
        if rank < size:
            reduced = null.T @ qp.curvature @ null
            self._reduced, failed = lapack.dpotrf(reduced)
            self._definite = not failed and self._reduced.diagonal().min() > 1e-14
            if not self._definite:
                self._reduced = lapack.dpotrf(reduced + 1e-14 * np.eye(size - rank))[0]

    def definite(self) -> bool:
        return self._definite

    def _minimiser(self, qp: Quadratic, limits: Vector, cost: Vector) -> Vector:
        z = self._inverse @ limits
        if self._reduced is not None:
            z -= self._null @ lapack.dpotrs(self._reduced, (cost + qp.curvature @ z) @ self._null)[0]
        return z

    def solve(self, qp: Quadratic, prior: Vector) -> Stationary:
        basis, dependent, cost = self._basis, self._dependent, qp.form.cost
        limits = qp.limits[basis]
        y = np.zeros(len(prior))
        if dependent.size:
            y[dependent] = prior[dependent]
            cost = cost + y[dependent] @ qp.rows[dependent]
        z = self._minimiser(qp, limits, cost)
        gradient = cost + qp.curvature @ z
        force = -gradient @ self._inverse
        # One round of refinement makes small entries accurate beside large ones.
        gradient += force @ self._rows
        change = self._minimiser(qp, limits - self._rows @ z, gradient)
        z += change
        y[basis] = force - (gradient + qp.curvature @ change) @ self._inverse
        if dependent.size:
            excess = qp.rows[dependent] @ z - qp.limits[dependent]
            excess[abs(excess) <= qp.slack[dependent] + 8 * ROUNDING * abs(z).max()] = 0.0
            if excess.any():
                ray = np.zeros(len(prior))
                ray[dependent] = excess
                ray[basis] = -(excess @ qp.rows[dependent]) @ self._inverse
                return Stationary(z, y, abs(excess).max(), ray)
        return Stationary(z, y, 0.0, None)
