"""Index arrays, and the patterns of sparse matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvmodel.problem import Indices, Sparsity, Vector
from tvmodel.support.reductions import sum_by

_MARKS_PER_VALUE = 8  # Up to this many possible values for each one given, marking is quicker than sorting.
_FEW_MARKS = 4096

#: A decorator under which NumPy gives infinities and NaN without a warning.
quietly = np.errstate(all="ignore")

NO_INDICES = np.zeros(0, dtype=np.intp)


def totals(targets: Indices, amounts: Vector, size: int) -> Vector:
    """A vector in which each amount is added at its target."""
    if size == 1:  # Summed pairwise, a long objective has far less rounding noise.
        return np.add.reduce(amounts, keepdims=True)
    return sum_by(targets, amounts, size) if len(amounts) else np.zeros(size)


def distinct(values: Indices, bound: int) -> tuple[Indices, Indices]:
    """The distinct values in order, all of which are below a bound, and where each value is among them."""
    if (values[1:] > values[:-1]).all():
        return values, np.arange(len(values))
    if bound > _MARKS_PER_VALUE * len(values) + _FEW_MARKS:
        order = values.argsort(kind="stable")  # It merges sorted runs, which is what patterns are made of.
        ordered, places = values[order], np.empty(len(values), dtype=np.intp)
        fresh = np.concatenate([[True], ordered[1:] != ordered[:-1]])
        places[order] = fresh.cumsum() - 1
        return ordered[fresh], places
    marked, ranks = np.zeros(bound, dtype=bool), np.empty(bound, dtype=np.intp)
    marked[values] = True
    found = marked.nonzero()[0]
    ranks[found] = np.arange(len(found))
    return found, ranks[values]


def covering(shape: tuple[int, int], rows: Indices, columns: Indices) -> tuple[Sparsity, Indices]:
    """The pattern of entries given in any order and with repeats, and the place of each in it."""
    width = max(shape[1], 1)
    keys = rows * width + columns
    cells, places = distinct(keys, shape[0] * width)
    if cells is keys:
        return Sparsity(shape, rows, columns), places
    rows = cells // width
    return Sparsity(shape, rows, cells - rows * width), places


def union(shape: tuple[int, int], parts: Sequence[tuple[Indices, Indices]]) -> tuple[Sparsity, Indices]:
    """The pattern that covers some lists of rows and columns, and the place of all of them, end to end."""
    parts = [part for part in parts if len(part[0])] or [(NO_INDICES, NO_INDICES)]
    return covering(shape, *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))))


def weighted(weights: Vector, amounts: Vector) -> Vector:
    """The products, in which a zero weight cancels even an infinity or NaN."""
    products = weights * amounts
    products[weights == 0] = 0.0
    return products


def row_lengths(pattern: Sparsity) -> Indices:
    """The number of entries in each row."""
    return np.bincount(pattern.rows, minlength=pattern.shape[0])


def runs(starts: Indices, lengths: Indices) -> Indices:
    """The ranges with these starts and lengths, end to end."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


def as_slice(indices: Indices) -> slice | Indices:
    """The same indices as a slice, if they rise in equal steps. Reading a slice copies nothing."""
    if len(indices) > 1:
        first, step, last = int(indices[0]), int(indices[1] - indices[0]), int(indices[-1])
        if step > 0 and last - first == step * (len(indices) - 1) and (np.diff(indices) == step).all():
            return slice(first, last + 1, step)
    return indices
