"""Users' numbers in bulk: lists, dictionaries, NumPy arrays, sparse matrices, Series and DataFrames."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from tvmodel.expressions.arrays import WHOLE, Numbers
from tvmodel.expressions.families import Indices
from tvmodel.support.labels import Label
from tvmodel.support.mistakes import Mistake, shorten, suggest

Labels = tuple[tuple[Label, ...] | None, ...]
"""For each axis of an array, its labels if it has any."""


class Table(NamedTuple):
    """An array of numbers, or of objects that are still to be read, and the labels that came with it."""

    array: Any
    labels: Labels

    def arranged(self, axis: int, wanted: Sequence[Label], owner: str) -> Table:
        """The table with the labels of one axis in the order wanted."""
        labels = self.labels[axis]
        assert labels is not None
        array = self.array.take(matching(labels, wanted, owner), axis)
        return Table(array, (*self.labels[:axis], tuple(wanted), *self.labels[axis + 1 :]))

    def numbers(self, read: Callable[[Any, int], sp.Expr]) -> Numbers:
        """The entries, row by row. `read` is given each object, and what is not finite, with its position."""
        if self.array.dtype == object:
            return Numbers.exactly(map(read, self.array.ravel().tolist(), range(self.array.size)))
        numbers = Numbers.of(self.array)
        for position in np.flatnonzero(~np.isfinite(numbers.floats))[:1].tolist():
            read(float(numbers.floats[position]), position)
        return numbers


def is_pandas(value: object, *kinds: str) -> bool:
    """Whether a value is one of these pandas classes, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def is_sparse(value: object) -> bool:
    """Whether a value is a SciPy sparse matrix."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def is_text(labels: Sequence[Label] | None) -> bool:
    """Whether labels are names, which unlike numbers never stand for positions."""
    return labels is not None and len(labels) > 0 and isinstance(labels[0], str)


def as_lists(value: Any) -> Any:
    """Arrays, matrices and other collections as nested lists; anything else as it is."""
    if isinstance(value, sp.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, sp.MatrixBase | sp.NDimArray):
        return value.tolist()
    if isinstance(value, np.ndarray) and not value.ndim:
        return value[()]
    if isinstance(value, str | bytes | Mapping | sp.Basic) or not hasattr(value, "__iter__"):
        return value
    if isinstance(value, np.matrix) or is_pandas(value, "DataFrame"):
        value = np.asarray(value)
    return [as_lists(item) for item in value]


def table_of(value: Any) -> Table:
    """Any value as an array. A single one has no axes, and uneven lists have lists as entries."""
    if isinstance(value, Table):
        return value
    if is_pandas(value, "Series", "DataFrame"):
        array = value.to_numpy()
        if array.dtype == object and value.isna().to_numpy().any():
            array = np.where(value.isna().to_numpy(), math.nan, array)
        return Table(_plain(array), tuple(map(_labels, value.axes)))
    if isinstance(value, Mapping):
        return _from_mapping(value)
    if is_sparse(value):
        value = value.toarray()
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), math.nan) if np.ma.is_masked(value) else value.data
    if not isinstance(value, np.ndarray):
        value = _from_lists(value if _is_flat(value) else as_lists(value))
    return Table(_plain(np.asarray(value)), (None,) * value.ndim)


def unstacked(value: Any) -> tuple[Table, str | None]:
    """Like `table_of`, but with an axis for each part of keys such as (plant, market).

    If some pair is missing, the table stays a list, and that pair is given too.
    """
    table = table_of(value)
    if table.array.ndim != 1 or not is_text(table.labels[0]):
        return table, None
    keys = list(value.keys())
    if not all(isinstance(key, tuple) and len(key) == len(keys[0]) for key in keys):
        return table, None
    columns = [list(map(key_label, column)) for column in zip(*keys, strict=True)]
    axes = [tuple(dict.fromkeys(each) if is_text(each) else sorted(set(each))) for each in columns]
    if math.prod(map(len, axes)) != len(keys):
        given = set(zip(*columns, strict=True))
        return table, next((str(key_label(key)) for key in product(*axes) if key not in given), None)
    ordered = table.arranged(0, [key_label(key) for key in product(*axes)], "this table")
    return Table(ordered.array.reshape([len(axis) for axis in axes]), tuple(axes)), None


def sparse_entries(matrix: Any) -> tuple[Indices, Any]:
    """The row-major positions of a sparse matrix's stored entries, in order, and their values."""
    entries = matrix.tocsr(copy=True)
    entries.sum_duplicates()
    rows = np.repeat(np.arange(len(entries.indptr) - 1), np.diff(entries.indptr))
    return rows * entries.shape[-1] + entries.indices, entries.data


def matching(labels: Sequence[Label], wanted: Sequence[Label], owner: str) -> Indices:
    """Where each wanted label is among the given ones, which must be the same but for their order."""
    given, names = list(map(str, labels)), list(map(str, wanted))
    places = {label: place for place, label in enumerate(given)}
    if len(places) < len(given):
        raise Mistake(f"the label '{shorten(Counter(given).most_common(1)[0][0])}' occurs twice.")
    known = set(names)
    missing = [name for name in names if name not in places]
    for label in (label for label in given if label not in known):
        advice = suggest(label, missing, f"'{shorten(missing[0])}' is missing." if missing else "")
        raise Mistake(f"'{shorten(label)}' is not a label of {owner}.{advice}")
    if missing:
        raise Mistake(f"there is no value for '{shorten(missing[0])}', which is a label of {owner}.")
    return np.array([places[name] for name in names], dtype=np.intp)


def _labels(index: Any) -> tuple[Label, ...] | None:
    if is_pandas(index, "MultiIndex"):
        return tuple([",".join(map(str, key)) for key in index])
    if index.dtype.kind in "iu":
        return tuple(index.tolist())
    if is_pandas(index, "DatetimeIndex", "PeriodIndex"):
        return tuple(index.asi8.tolist())
    return tuple(map(key_label, index.tolist())) if index.dtype.kind == "O" else None


def key_label(key: object) -> Label:
    """A key as a whole number or as text."""
    if isinstance(key, tuple):
        return ",".join(map(str, key))
    return int(key) if isinstance(key, int | np.integer | sp.Integer) else str(key)


def _from_mapping(value: Mapping[Any, Any]) -> Table:
    labels, rows = tuple(map(key_label, value)), list(value.values())
    if not rows or not all(isinstance(row, Mapping) or is_pandas(row, "Series") for row in rows):
        table = table_of(rows)
        return Table(table.array, (labels, *table.labels[1:]))
    first, *tables = map(table_of, rows)
    for axis, wanted in enumerate(first.labels):
        if wanted is not None:
            tables = [table.arranged(axis, wanted, f"'{shorten(labels[0])}'") for table in tables]
    return Table(np.stack([table.array for table in (first, *tables)]), (labels, *first.labels))


def _is_flat(value: object) -> bool:
    return isinstance(value, list | tuple) and set(map(type, value)) <= {float, int}


def _from_lists(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        array = np.empty((), dtype=object)
        array[()] = value
        return array
    if _is_flat(value) and all(abs(item) < WHOLE for item in value if type(item) is int):
        return np.array(value, dtype=float)
    rows = [_from_lists(item) for item in value] if all(isinstance(item, list) for item in value) else []
    if len({row.shape for row in rows}) == 1:
        return np.stack(rows)
    return np.fromiter(value, dtype=object, count=len(value))


def _plain(array: Any) -> Any:
    return array if array.dtype.kind in "iuf" else array.astype(int if array.dtype == bool else object)
