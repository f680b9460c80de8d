"""The KKT system of a large program."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Form, Quadratic
from tvmodel.subproblem.kkt import ROUNDING, Stationary

_REGULARISATION = 1e-9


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
        right = np.concatenate((qp.form.pull, qp.limits * self._active))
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
