"""Solving the KKT system of a quadratic program with a chosen set of rows held tight."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import lapack

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Form, Quadratic

ROUNDING = 4 * np.finfo(float).eps
_DEPENDENT = 2e-14  # a unit row closer than this to the span of the others adds nothing to them
_EQUALITIES_FIRST = 1024.0
_REGULARISATION = 1e-9


class Stationary(NamedTuple):
    """The minimiser z with the chosen rows tight, and its multipliers y.

    If the rows contradict each other, `conflict` is by how much, and `ray` is a direction for y
    that leaves stationarity alone and raises the dual objective without limit.
    """

    z: Vector
    y: Vector
    conflict: float
    ray: Vector | None


class System(Protocol):
    """A factorised KKT system, reusable for other limits."""

    suspect: float  # see Corrector.suspect

    def factor(self, qp: Quadratic, active: Mask) -> None:
        """Factorise for these matrices and tight rows."""

    def definite(self) -> bool:
        """Whether P is positive definite on the null space of the tight rows."""

    def solve(self, qp: Quadratic, prior: Vector) -> Stationary:
        """Solve. Where dependent rows leave the multipliers open, they stay near `prior`."""


class DenseSystem:
    """The null-space method. Its rank-revealing QR copes with nearly dependent rows, as at a cusp."""

    suspect = np.inf

    def factor(self, qp: Quadratic, active: Mask) -> None:
        chosen = active.nonzero()[0]
        size = qp.rows.shape[1]
        priority = np.where(qp.form.equality[chosen], _EQUALITIES_FIRST, 1.0)
        packed, pivots, reflectors, _, _ = lapack.dgeqp3(qp.rows[chosen].T * priority)
        pivots -= 1
        count = len(reflectors)
        priority, chosen = priority[pivots], chosen[pivots]
        weak = abs(packed.diagonal()) <= _DEPENDENT * priority[:count]
        rank = int(weak.argmax()) if weak.any() else count
        square = np.zeros((size, size), order="F")
        square[:, :count] = packed[:, :count]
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


class SparseSystem:
    """A regularised LDL' with iterative refinement. Slack rows are zeroed, so the ordering is found once."""

    suspect = 1e4

    def __init__(self, form: Form) -> None:
        upper, rows = form.upper_curvature, form.rows
        self._size = size = rows.shape[1]
        total = size + rows.shape[0]
        diagonal = np.arange(total)
        row_index = np.concatenate((upper.rows, rows.columns, diagonal))
        column_index = np.concatenate((upper.columns, size + rows.rows, diagonal))
        keys, self._slots = np.unique(column_index * total + row_index, return_inverse=True)
        starts = np.searchsorted(keys // total, np.arange(total + 1))
        self._matrix = scipy.sparse.csc_matrix((np.ones(len(keys)), keys % total, starts), (total, total))
        self._factors: qdldl.Solver | None = None

    def factor(self, qp: Quadratic, active: Mask) -> None:
        form = qp.form
        self._active, self._transposed = active.copy(), qp.rows.T
        entries = (
            form.upper_curvature.entries(qp.flat),
            qp.rows.data * active[form.rows.rows],
            np.full(self._size, _REGULARISATION),
            np.where(active, -_REGULARISATION, -1.0),
        )
        self._matrix.data = np.bincount(self._slots, np.concatenate(entries))
        if self._factors is None:
            self._factors = qdldl.Solver(self._matrix, upper=True)
        else:
            self._factors.update(self._matrix, upper=True)

    def definite(self) -> bool:
        assert self._factors is not None
        return bool(np.count_nonzero(self._factors.factors()[1] > 0) == self._size)

    def _apply(self, qp: Quadratic, pair: Vector) -> Vector:
        z, y = pair[: self._size], pair[self._size :]
        return np.concatenate((qp.curvature @ z + self._transposed @ y, (qp.rows @ z) * self._active))

    def solve(self, qp: Quadratic, prior: Vector) -> Stationary:
        assert self._factors is not None
        size = self._size
        right = np.concatenate((-qp.form.cost, qp.limits * self._active))
        pair = np.concatenate((np.zeros(size), prior * self._active))
        error, last = right - self._apply(qp, pair), np.inf
        for _ in range(25):
            change = self._factors.solve(error)
            pair += change
            error = right - self._apply(qp, pair)
            missed = (abs(error[size:]) - qp.slack / 4).max() / max(abs(pair[:size]).max(), 1e-300)
            worst = max(missed, abs(error[:size]).max() / max(abs(pair[size:]).max(), 1.0))
            if not 2 * ROUNDING < worst < 0.7 * last:
                break
            last = worst
        z, y = pair[:size], pair[size:]
        conflict = (abs(error[size:]) - qp.slack).max()
        if conflict > 1e3 * ROUNDING * max(abs(z).max(), 1e-6):
            return Stationary(z, y, conflict, change[size:])
        return Stationary(z, y, 0.0, None)
