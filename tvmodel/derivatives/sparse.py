"""Arithmetic on sparse matrices whose patterns never change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvmodel.problem import Indices, Mask, Pattern, Vector

_LONGEST_PLAN = 200_000  # Multiplications. A longer product is left to SciPy, which needs no plan.

#: A decorator under which NumPy gives infinities and NaN without a warning.
quietly = np.errstate(all="ignore")


def totals(targets: Indices, amounts: Vector, size: int) -> Vector:
    """A vector in which each amount is added at its target."""
    if size == 1:  # Summed pairwise, a long objective has far less rounding noise.
        return amounts.sum(keepdims=True)
    return np.bincount(targets, amounts, size).astype(np.float64, copy=False)


def union(patterns: Sequence[Pattern]) -> tuple[Pattern, Indices]:
    """The pattern that covers some others, and the slot in it of all their entries, end to end."""
    rows = np.concatenate([pattern.rows for pattern in patterns])
    return Pattern.covering(
        patterns[0].shape, rows, np.concatenate([pattern.columns for pattern in patterns])
    )


def weighted(weights: Vector, amounts: Vector) -> Vector:
    """The products, in which a zero weight cancels even an infinity or NaN."""
    products = weights * amounts
    products[weights == 0] = 0.0
    return products


def row_lengths(pattern: Pattern) -> Indices:
    """The number of entries in each row."""
    return np.bincount(pattern.rows, minlength=pattern.shape[0])


def runs(starts: Indices, lengths: Indices) -> Indices:
    """The ranges with these starts and lengths, end to end."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


class Product:
    """The product of two sparse matrices, or its upper triangle.

    Attributes:
        pattern: Where the product may be nonzero.
    """

    def __init__(self, left: Pattern, right: Pattern, *, upper: bool = False) -> None:
        self._left, self._right, self._upper = left, right, upper
        shape = (left.shape[0], right.shape[1])
        lengths = row_lengths(right)[left.columns]
        self._plan: tuple[Indices, Indices, Indices] | None = None
        if lengths.sum() > _LONGEST_PLAN:
            rows, columns, _ = self._by_scipy(np.ones(len(left)), np.ones(len(right)), None)
            self.pattern = Pattern(shape, rows, columns)
            return
        first = np.arange(len(left)).repeat(lengths)
        second = runs(np.searchsorted(right.rows, left.columns), lengths)
        if upper:
            kept = left.rows[first] <= right.columns[second]
            first, second = first[kept], second[kept]
        self.pattern, targets = Pattern.covering(shape, left.rows[first], right.columns[second])
        self._plan = first, second, targets

    def __call__(self, left: Vector, right: Vector, absent: Mask | None = None) -> Vector:
        """The product's entries. Entries of `left` marked `absent` cancel even an infinity or NaN."""
        if self._plan is None:
            rows, columns, found = self._by_scipy(left, right, absent)
            if len(found) == len(self.pattern):
                return found
            width = self.pattern.shape[1]
            keys = self.pattern.rows * width + self.pattern.columns
            return totals(np.searchsorted(keys, rows * width + columns), found, len(keys))
        first, second, targets = self._plan
        products = left[first] * right[second]
        if absent is not None:
            products[absent[first]] = 0.0
        return totals(targets, products, len(self.pattern))

    def _by_scipy(self, left: Vector, right: Vector, absent: Mask | None) -> tuple[Indices, Indices, Vector]:
        """The sorted entries of the product, without those that come to zero."""
        pattern = self._left
        if absent is not None:
            pattern, left = (
                Pattern(pattern.shape, pattern.rows[~absent], pattern.columns[~absent]),
                left[~absent],
            )
        product = (pattern.matrix(left) @ self._right.matrix(right)).tocsc().tocsr().tocoo()
        kept = product.row <= product.col if self._upper else slice(None)
        return product.row[kept].astype(np.intp), product.col[kept].astype(np.intp), product.data[kept]
