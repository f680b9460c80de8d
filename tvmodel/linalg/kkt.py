"""KKT systems, with their inertia and iterative refinement.

    [ H + D    J' ] [ dx ]
    [   J     -C  ] [ dy ]        with D and C diagonal

A vector of the system has the n variables first, and then the m rows. Any of them can be left out: a variable
then stays where it is, and a row is ignored. A Hessian is given as its diagonal, followed by the entries
above it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import daxpy, ddot, dnrm2, dscal, dsymv

from tvmodel.linalg.ldl import DenseLdl, SparseLdl
from tvmodel.problem import Indices, Mask, Matrix, Sparsity, Vector, refilled
from tvmodel.support.reductions import ONE, ZERO, count, joined, sum_by, where


@dataclass(frozen=True)
class KktSettings:
    """A regularisation is a pair, for the variables and for the rows of the equilibrated matrix.

    Attributes:
        dense_size, dense_fill: A system this small, or this full, is factorised as a dense one.
        pivoted: That of the rows of a dense matrix, which needs it only where they are dependent.
        unpivoted: Those of a sparse one. The first is the most stable, and the others are tried where
            refinement cannot take it out. The last is for where rounding leaves a pivot of zero.
        refinements: The most steps of refinement.
    """

    dense_size: int = 100
    dense_fill: float = 0.1
    pivoted: float = 1e-13
    unpivoted: tuple[tuple[float, float], ...] = ((1e-7, 1e-12), (1e-9, 1e-13), (1e-4, 1e-13), (1e-7, 1e-7))
    refinements: int = 12


_SETTINGS = KktSettings()

_Packing = tuple[Indices, Indices, Indices, Vector, int]
"""The unknowns that are kept, each one's place, each entry's cell, their regularisation, and how many are
variables. What is left out is given place 0, where its weight of zero does no harm."""


class KktSparsity:
    """Where the entries off the diagonal lie: those of H above its diagonal, and then those of J.

    Attributes:
        left, right: The row and column of each of a `Kkt`'s cells.
        spare: Sparse factors that are not in use. Their ordering serves every later system.
    """

    def __init__(self, hessian: Sparsity, jacobian: Sparsity) -> None:
        self.hessian, self.jacobian = hessian, jacobian
        self.m, self.n = jacobian.shape
        self.size = self.n + self.m
        first, second = (hessian.rows, jacobian.columns), (hessian.columns, self.n + jacobian.rows)
        every, number = np.arange(self.size), len(hessian) + len(jacobian)
        self.left, self.right = (
            joined((*second, *first, every)),
            joined((*first, *second, every)),
        )
        self.first, self.second, self.every = self.right[:number], self.left[:number], self.left[2 * number :]
        self.is_row, self.nothing = every >= self.n, np.zeros(self.size)
        self.nothing.flags.writeable = False
        self.no_variables, self.no_rows, self.row_ones = (
            self.nothing[: self.n],
            self.nothing[self.n :],
            self.is_row.astype(np.float64),
        )
        self._packed: tuple[bytes, Any] = (b"", None)
        self.signs, self._regularisation = 1.0 - 2 * self.is_row, _SETTINGS.pivoted * self.is_row
        filled = number > _SETTINGS.dense_fill * self.size**2
        self.largest_dense = self.size if filled else _SETTINGS.dense_size
        self.spare: list[SparseLdl] = []

    @cached_property
    def compressed(self) -> tuple[Matrix, Indices, Matrix, Indices]:
        """The upper triangle by columns and the whole by rows, each with the places of its cells.

        Those are among the entries off the diagonal, followed by the diagonal.
        """
        rows, columns = joined((self.first, self.every)), joined((self.second, self.every))
        labels, shape = np.arange(1.0, len(rows) + 1), (self.size, self.size)
        upper = scipy.sparse.csc_matrix((labels, (rows, columns)), shape=shape)
        whole = scipy.sparse.csr_array(upper.T.maximum(upper))
        return upper, upper.data.astype(np.intp) - 1, whole, whole.data.astype(np.intp) - 1

    def packing(self, kept: Mask) -> _Packing:
        """The dense matrix of these unknowns alone. The latest is kept, since active sets change seldom."""
        key, (known, packing) = kept.tobytes(), self._packed
        if key != known:
            unknowns = kept.nonzero()[0]
            places, size = np.zeros(self.size, dtype=np.intp), len(unknowns)
            places[unknowns] = self.every[:size]
            cells = places[self.first] * size + places[self.second]
            packing = unknowns, places, cells, self._regularisation[unknowns], count(kept[: self.n])
            self._packed = key, packing
        return packing


class Habit:
    """What the systems of one solve have in common.

    Attributes:
        amounts: The regularisation that has last done best.
        convex: Every H is positive semidefinite.
    """

    amounts: tuple[float, float] | None = None
    convex = False


class Kkt:
    """The matrix [H J'; J 0]. Its cells are the entries below the diagonal, above it, and on it."""

    def __init__(
        self, sparsity: KktSparsity, hessian: Vector, jacobian: Vector, habit: Habit | None = None
    ) -> None:
        self._habit = habit or Habit()
        self.sparsity, self.hessian, self.jacobian = sparsity, hessian, jacobian
        own, mixed, number = hessian[: sparsity.n], hessian[sparsity.n :], len(sparsity.first)
        self._cells = cells = joined((mixed, jacobian, mixed, jacobian, own, sparsity.no_rows))
        self.entries, self.diagonal = cells[:number], cells[2 * number :]

    def __matmul__(self, vector: Vector) -> Vector:
        return sum_by(self.sparsity.left, self._cells * vector[self.sparsity.right])

    def terms(self, vector: Vector) -> Vector:
        """The product, with every term taken as positive."""
        return sum_by(self.sparsity.left, abs(self._cells * vector[self.sparsity.right]))

    def factor(self, kept: Mask, diagonal: Vector, typical: Vector) -> Factors | None:
        """The factors, or None unless H + D + J' C^-1 J is positive definite in the unknowns that are kept.

        Where C is zero, that is to say that H + D is positive definite along the rows.

        Args:
            diagonal: D, and then -C.
            typical: For each variable, a curvature beside which the regularisation is negligible.
        """
        sparsity = self.sparsity
        n, m, diagonal = sparsity.n, sparsity.m, diagonal + self.diagonal
        weights = kept.astype(float)
        own = weights[:n]
        own /= np.sqrt(np.maximum(abs(diagonal[:n]), typical))
        if m:
            rows, columns = sparsity.jacobian.rows, sparsity.jacobian.columns
            slopes = self.jacobian * own[columns]
            squares = sum_by(rows, slopes * slopes, m) - diagonal[n:]
            if count(squares) < m:  # a row with nothing left to move keeps the length that it had
                whole = sum_by(rows, self.jacobian**2 / typical[columns], m)
                squares = where(squares, squares, where(whole, whole, ONE))
            own = weights[n:]
            own /= np.sqrt(squares)
        entries = self.entries * weights[sparsity.first] * weights[sparsity.second]
        dense = 0 < count(kept) <= sparsity.largest_dense
        factors = (_DenseFactors if dense else _SparseFactors)(sparsity, kept, weights, self._habit)
        return factors if factors.factor(entries, diagonal * weights * weights) else None


class Factors:
    """The LDL' factors of a regularised KKT matrix, in units in which its rows have length 1."""

    def __init__(self, sparsity: KktSparsity, kept: Mask, weights: Vector, habit: Habit) -> None:
        self._sparsity, self._kept, self._weights, self._habit = sparsity, kept, weights, habit

    def factor(self, entries: Vector, diagonal: Vector) -> bool:
        """Factorise, and say whether the inertia is that of a minimum."""
        raise NotImplementedError

    def solve(self, right: Vector, accuracy: float = 1e-13) -> Vector:
        """The solution without the regularisation, to a relative residual of `accuracy` if that can be had.

        It is zero in the unknowns that are left out.
        """
        raise NotImplementedError

    def _product(self, vector: Vector) -> Vector:
        raise NotImplementedError

    def _refined(self, ldl: DenseLdl | SparseLdl, right: Vector, accuracy: float) -> tuple[Vector, float]:
        """Generalised conjugate residuals, preconditioned by the factors: the solution and its residual."""
        solution = ldl.solve(right)
        residual = right - self._product(solution)
        first, last = dnrm2(right), dnrm2(residual)
        if not last <= first:
            solution, residual, last = 0.0 * right, right.copy(), first
        earlier: list[tuple[Vector, Vector]] = []
        slow, size = 0, len(right)
        while last > accuracy * first and len(earlier) < _SETTINGS.refinements and slow < 2:
            step = ldl.solve(residual)
            image = self._product(step)
            for old_step, old_image in earlier:
                overlap = -ddot(image, old_image)
                step, image = daxpy(old_step, step, size, overlap), daxpy(old_image, image, size, overlap)
            length = dnrm2(image)
            if not 1e-14 * dnrm2(step) < length < math.inf:
                break  # the matrix is singular in this direction
            step, image = dscal(1 / length, step), dscal(1 / length, image)
            earlier.append((step, image))
            share = ddot(residual, image)
            solution, residual = daxpy(step, solution, size, share), daxpy(image, residual, size, -share)
            before, last = last, dnrm2(residual)
            slow = slow + 1 if last > 0.9 * before else 0
        return solution, last / first if first else 0.0


class _DenseFactors(Factors):
    """Those of the unknowns that are kept, and no others."""

    def factor(self, entries: Vector, diagonal: Vector) -> bool:
        self._unknowns, self._places, places, regularisation, variables = self._sparsity.packing(self._kept)
        size, exact = len(self._unknowns), diagonal[self._unknowns]
        cells = sum_by(places, entries, size * size) if len(places) else np.zeros(size * size)
        own = cells[:: size + 1]
        np.subtract(exact, regularisation, own)
        self._lower, self._ldl = cells.reshape(size, size).T, DenseLdl()
        positive = self._ldl.factor(self._lower)
        own[...] = exact
        return positive == variables

    def solve(self, right: Vector, accuracy: float = 1e-13) -> Vector:
        packed = (right * self._weights)[self._unknowns]
        return self._refined(self._ldl, packed, accuracy)[0][self._places] * self._weights

    def _product(self, vector: Vector) -> Vector:
        return dsymv(1.0, self._lower, vector, 0.0, None, 0, 1, 0, 1, 1)  # the last says "lower"


class _SparseFactors(Factors):
    """An unknown that is left out keeps its place, with 1 on the diagonal, so the ordering is found once."""

    def factor(self, entries: Vector, diagonal: Vector) -> bool:
        sparsity = self._sparsity
        try:
            self._ldl = sparsity.spare.pop()
        except IndexError:
            self._ldl = SparseLdl()
        self._entries, self._diagonal = entries, where(self._kept, diagonal, sparsity.signs)
        (stable, sharp, _, safe), positive = _SETTINGS.unpivoted, None
        # Where H is diagonal or convex, the inertia is known. Elsewhere only stable factors can refute it.
        known = self._habit.convex or not count(entries[: len(sparsity.hessian.rows)])
        known = known and count(self._diagonal[: sparsity.n] > ZERO) == sparsity.n
        for amounts in dict.fromkeys(
            (self._habit.amounts or (sharp if known and not self._habit.convex else stable), stable, safe)
        ):
            if amounts is safe and positive is not None:
                break
            if (positive := self._regularised(amounts, known)) == sparsity.n:
                self._untried = [other for other in _SETTINGS.unpivoted if other != amounts]
                whole, places = sparsity.compressed[2:]
                self._product = refilled(whole, joined((entries, self._diagonal))[places]).__matmul__  # type: ignore[method-assign]
                return True
        return False

    def __del__(self) -> None:
        self._sparsity.spare.append(self._ldl)

    def _regularised(self, amounts: tuple[float, float], known: bool = False) -> int | None:
        """Factorise, and count the positive eigenvalues unless they are `known`."""
        self._amounts, n, (upper, places) = amounts, self._sparsity.n, self._sparsity.compressed[:2]
        cells = joined((self._entries, self._diagonal[:n] + amounts[0], self._diagonal[n:] - amounts[1]))
        upper = refilled(upper, cells[places])
        return (n if self._ldl.update(upper) else None) if known else self._ldl.factor(upper)

    def solve(self, right: Vector, accuracy: float = 1e-13) -> Vector:
        right = where(self._kept, right * self._weights, ZERO)
        solution, residual = self._refined(self._ldl, right, accuracy)
        best = self._amounts
        while residual > max(30 * accuracy, 1e-8) and self._untried:
            if self._regularised(self._untried.pop(0)) is not None:
                other, its_residual = self._refined(self._ldl, right, accuracy)
                if abs(its_residual - residual) < 1e-3 * residual:  # the equations contradict each other
                    break
                if its_residual < residual / 2:
                    solution, residual, best = other, its_residual, self._amounts
                    self._habit.amounts = self._habit.amounts if best is _SETTINGS.unpivoted[-1] else best
        if best != self._amounts:
            self._regularised(best)
        return solution * self._weights


def is_semidefinite(sparsity: KktSparsity, hessian: Vector) -> bool:
    """Whether H is positive semidefinite, to a level of 1e-7 once its diagonal is scaled to 1."""
    n, mixed = sparsity.n, sparsity.hessian
    curved = hessian[:n] > 0
    if count(hessian[:n] < 0) or count(hessian[n:] * ~(curved[mixed.rows] & curved[mixed.columns])):
        return False
    if not count(hessian[n:]):
        return True
    matrix, own = Kkt(sparsity, hessian, np.zeros(len(sparsity.jacobian))), hessian[:n] + ~curved
    kept, diagonal = np.append(curved, sparsity.no_rows != 0), np.append(1e-12 * own, sparsity.no_rows)
    return matrix.factor(kept, diagonal, own) is not None
