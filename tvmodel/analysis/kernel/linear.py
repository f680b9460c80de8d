"""Exact linear algebra on lists. FLINT takes the rational cases, which leaves roots and balls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from flint import fmpq, fmpq_mat

from tvmodel.analysis.kernel.calculus import Triangle
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.reals import Number

Vector = list[Number]
Matrix = list[Vector]

ZERO, ONE = fmpq(0), fmpq(1)
_FEW_BITS = 64
_BITS_IN_A_DETERMINANT = 20_000  # beyond which one call to FLINT may outlast a time limit by seconds


def dot(left: Sequence[Number], right: Sequence[Number]) -> Number:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), ZERO)


def times(matrix: Iterable[Vector], vector: Vector) -> Vector:
    tick()
    return [dot(row, vector) for row in matrix]


def unit(index: int, size: int) -> Vector:
    return [ONE if j == index else ZERO for j in range(size)]


def negated(vector: Vector) -> Vector:
    return [-entry for entry in vector]


def plus(vector: Vector, factor: Number, other: Vector) -> Vector:
    """vector + factor * other."""
    tick()
    return [a + factor * b if b else a for a, b in zip(vector, other, strict=True)] if factor else vector


def combination(weights: Iterable[Number], vectors: Iterable[Vector], size: int) -> Vector:
    total = [ZERO] * size
    for weight, vector in zip(weights, vectors, strict=True):
        total = plus(total, weight, vector)
    return total


def from_floats(rows: Iterable[Iterable[float]]) -> Matrix:
    """The exact values of a matrix of floats."""
    return [[fmpq(*value.as_integer_ratio()) for value in row] for row in rows]


def transposed(matrix: Matrix, columns: int) -> Matrix:
    return [[row[j] for row in matrix] for j in range(columns)]


def pivot(matrix: Matrix, row: int, column: int) -> None:
    """One step of Gauss-Jordan elimination, in place."""
    scale = ONE / matrix[row][column]
    matrix[row] = leading = [entry * scale if entry else ZERO for entry in matrix[row]]
    for i, other in enumerate(matrix):
        if i != row and other[column]:
            matrix[i] = plus(other, -other[column], leading)


def echelon(rows: Matrix) -> dict[int, Vector]:
    """The rows of the reduced echelon form, by their pivot columns."""
    tick()
    if rows and rows[0] and all(_is_short(entry) for row in rows for entry in row):
        reduced, count = fmpq_mat(rows).rref()
        return {next(j for j, entry in enumerate(row) if entry): row for row in reduced.tolist()[:count]}
    matrix, pivots = list(rows), {}
    for i in range(len(matrix)):
        column = next((j for j, entry in enumerate(matrix[i]) if entry), None)
        if column is not None:
            pivot(matrix, i, column)
            pivots[column] = i
    return {column: matrix[pivots[column]] for column in sorted(pivots)}


def _is_short(entry: Number) -> bool:
    """Whether FLINT, which is faster but cannot be interrupted, may be given this entry."""
    return isinstance(entry, fmpq) and entry.height_bits() <= _FEW_BITS


def _in_flint(matrix: Matrix) -> fmpq_mat | None:
    """The same matrix, if it is rational, not too sparse, and short enough over one denominator."""
    tick()
    entries = [entry for row in matrix for entry in row]
    if not entries or not all(isinstance(entry, fmpq) for entry in entries):
        return None
    entries, denominator = list(filter(None, entries)), 1
    for entry in entries:
        denominator = math.lcm(denominator, int(entry.q))
        if (denominator.bit_length() + entry.height_bits()) * len(matrix) > _BITS_IN_A_DETERMINANT:
            return None
    return fmpq_mat(matrix) if len(entries) > 3 * len(matrix) else None


def rank(rows: Matrix) -> int:
    return len(echelon(rows))


def null_space(rows: Matrix, size: int) -> Matrix:
    """A basis of the vectors that every row annuls."""
    reduced = echelon(rows)
    return [
        [-reduced[j][free] if j in reduced else ONE if j == free else ZERO for j in range(size)]
        for free in range(size)
        if free not in reduced
    ]


def dense(triangle: Triangle, size: int) -> Matrix:
    matrix = [[ZERO] * size for _ in range(size)]
    for (i, j), entry in triangle.items():
        matrix[i][j] = matrix[j][i] = entry
    return matrix


def curvature(triangle: Triangle, direction: Vector) -> Number:
    """The quadratic form of a sparse symmetric matrix."""
    tick()
    terms = (v * direction[i] * direction[j] * (1 + (i != j)) for (i, j), v in triangle.items())
    return sum(terms, ZERO)


def restricted(matrix: Matrix, basis: Matrix) -> Matrix:
    """The matrix of a quadratic form in the coordinates of some vectors."""
    if (form := _in_flint(matrix)) is not None and (vectors := _in_flint(basis)) is not None:
        return (vectors * form * vectors.transpose()).tolist()
    return [times(basis, times(matrix, vector)) for vector in basis]


def schur_complement(matrix: Matrix, count: int) -> Matrix | None:
    """What is left after eliminating the leading block; None unless that block is positive definite."""
    for _ in range(count):
        (head, *leading), *rest = matrix
        if not head > 0:
            return None
        matrix = [plus(row[1:], -row[0] / head, leading) for row in rest]
    return matrix


def is_definite(matrix: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite. For balls: whether all its members are."""
    if (form := _in_flint(matrix)) is not None:
        return all(coefficient > 0 for coefficient in (-form).charpoly().coeffs())
    return schur_complement(matrix, len(matrix)) is not None


def is_semidefinite(matrix: Matrix) -> bool:
    """Whether a symmetric matrix is positive semidefinite: definite on the span of its rows."""
    if (form := _in_flint(matrix)) is not None:
        return all(coefficient >= 0 for coefficient in (-form).charpoly().coeffs())
    return is_definite(restricted(matrix, list(echelon(matrix).values())))


def without_positive_couplings(matrix: Matrix) -> Matrix:
    """The matrix with positive entries off the diagonal dropped: a lower bound on the orthant."""
    return [[ZERO if i != j and v > 0 else v for j, v in enumerate(row)] for i, row in enumerate(matrix)]


def independent(vectors: Matrix) -> list[int]:
    """The positions of a largest independent subset, preferring early vectors."""
    return list(echelon(transposed(vectors, len(vectors[0])))) if vectors else []
