"""LDL' factors of symmetric matrices that share one pattern, with their inertia."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import lapack

from tvmodel.problem import Matrix, Vector
from tvmodel.support.reductions import ZERO, count, total

_NO_PIVOT = np.array(0, dtype=np.int32)


class SparseLdl:
    """qdldl, which orders the pattern once and never pivots.

    Attributes:
        lower, pivots, order: L below its diagonal, D, and the order of elimination.
        positive: How many eigenvalues are positive.
    """

    def __init__(self) -> None:
        self._factors: qdldl.Solver | None = None

    def factor(self, upper: Matrix) -> int | None:
        """Factorise an upper triangle in CSC form. The number of positive eigenvalues, or None on failure."""
        if not self.update(upper):
            return None
        assert self._factors is not None
        self.lower, self.pivots, self.order = self._factors.factors()
        self.positive = count(self.pivots > ZERO)
        return self.positive if self.positive + count(self.pivots < ZERO) == len(self.pivots) else None

    def update(self, upper: Matrix) -> bool:
        """Factorise without looking at the pivots, for a caller that checks its residuals.

        qdldl raises at a zero pivot only the first time. Later it leaves the factors half new and half old.
        """
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(upper, upper=True)
            else:
                self._factors.update(upper, True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, right: Vector) -> Vector:
        """Solve with factors that did not fail."""
        assert self._factors is not None
        return self._factors.solve(right)


def symmetric_factors(matrix: Matrix) -> SparseLdl | None:
    """The factors of one sparse symmetric matrix, or None if a pivot is zero."""
    factors = SparseLdl()
    return None if factors.factor(scipy.sparse.csc_matrix(scipy.sparse.triu(matrix))) is None else factors


class DenseLdl:
    """LAPACK's Bunch-Kaufman factorisation."""

    def factor(self, lower: Vector) -> int | None:
        """Factorise an array's lower triangle. The number of positive eigenvalues, or None on failure."""
        size = len(lower)
        self._factors, self._pivots, singular = lapack.dsytrf(lower, 1, 32 * size)
        diagonal = self._factors.diagonal()
        if singular or not total(diagonal) < np.inf:
            return None
        # A 2 by 2 pivot, which LAPACK marks as negative, has one eigenvalue of either sign.
        single = diagonal[self._pivots > _NO_PIVOT]
        return (size - len(single)) // 2 + count(single > ZERO)

    def solve(self, right: Vector) -> Vector:
        """Solve with factors that did not fail."""
        return lapack.dsytrs(self._factors, self._pivots, right, 1)[0]
