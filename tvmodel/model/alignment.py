"""Puts a table of values in the order of the family that it is given for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from tvmodel.expressions.families import Family
from tvmodel.model.tables import Labels, Table, is_text
from tvmodel.support.labels import Label
from tvmodel.support.mistakes import shorten


def in_order_of(table: Table, family: Family, labels: Labels | None) -> Table:
    """A table in the order of a family's entries, wherever both have labels. Otherwise it is left as it is.

    Args:
        labels: Those of a family whose entries are named by number.
    """
    if all(axis is None for axis in table.labels):
        return table
    owner = f"'{shorten(family.name)}'"
    own = _own_labels(family, labels)
    first = table.labels[0]
    if table.array.ndim == 1 and first and is_text(first):
        if family.position_of(str(first[0])) is not None:
            return table.arranged(0, family.names(), owner)
        if family.members is not None or sum(len(axis) > 1 for axis in family.axes) > 1:
            named = [axis or known for axis, known in zip_longest(own, family.axes)]
            keys = [",".join(map(str, key)) for key in replace(family, axes=tuple(named)).keys()]  # noqa: SIM118
            return table.arranged(0, keys, owner) if any(map(is_text, named)) else table
    if table.array.ndim == len(own) == 2 and first and own[1] and own[0] and first[0] not in own[0]:
        table = Table(table.array.T, table.labels[::-1]) if first[0] in own[1] else table
    if table.array.ndim == 1 and family.shape[:1] == (1,):
        own = own[-1:]
    for axis, (given, wanted) in enumerate(zip(table.labels, own, strict=False)):
        if given is None or wanted is None:
            continue
        if (is_text(given) and is_text(wanted)) or set(map(str, given)) == set(map(str, wanted)):
            table = table.arranged(axis, wanted, owner)
    if family.members is not None and table.array.shape == family.shape:
        return Table(table.array.ravel()[family.members], (None,))
    return table


def in_known_order(table: Table, known: Iterable[Labels]) -> Table:
    """A table in which each axis that has the labels of some array of the model has their order too."""
    for number, given in enumerate(table.labels):
        if given and is_text(given):
            same = (axis for labels in known for axis in labels if axis and set(axis) == set(given))
            if (order := next(same, None)) is not None:
                table = table.arranged(number, order, "")
    return table


def spread_over(table: Table, family: Family, labels: Labels | None) -> Table:
    """A list for a family with several indices, repeated if it fits just one: by its labels, or the last."""
    given, shape = table.labels[0], family.shape
    if table.array.ndim != 1 or family.members is not None or table.array.size in (1, family.size):
        return table
    if given and is_text(given):
        own = _own_labels(family, labels)
        fitting = [number for number, axis in enumerate(own) if axis and set(axis) == set(given)]
        if len(fitting) != 1:
            return table
        number = fitting[0]
        table = table.arranged(0, own[number] or (), "")
    elif shape[-1:] == table.array.shape and shape.count(shape[-1]) == 1:
        number = len(shape) - 1
    else:
        return table
    column = table.array.reshape(-1, *[1] * (len(shape) - 1 - number))
    return Table(np.broadcast_to(column, shape), (None,) * len(shape))


def _own_labels(family: Family, labels: Labels | None) -> list[Sequence[Label] | None]:
    """For each axis, the labels in the entries' names, or else those that its numbers stand for."""
    own = [None if axis == range(len(axis)) else axis for axis in family.axes]
    return [axis if axis is not None else known for axis, known in zip(own, labels or own, strict=False)]
