"""The names of a family's entries, such as x[3] or ship[Seattle,Topeka], made only when asked for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvmodel.support.labels import Label

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False, slots=True)
class Family:
    """Variables, parameters, constraints or definitions that share a name. With no axes, a single one.

    Attributes:
        axes: For each index, its labels: a range, or a tuple of whole numbers or of text.
        members: Which cells of the grid of the axes exist, as row-major positions, in the entries' order.
            None if all do.
        parts: If above 1, each member stands for this many entries in a row: name[i][0], name[i][1], ...
        listed: The entries' full names, where they follow no rule. The other fields then mean nothing.
    """

    name: str
    axes: tuple[Sequence[Label], ...] = ()
    members: Indices | None = None
    parts: int = 1
    listed: tuple[str, ...] | None = None

    @classmethod
    def grid(cls, name: str, shape: Sequence[int]) -> Family:
        """A full array, counted from 0."""
        return cls(name, tuple(map(range, shape)))

    @classmethod
    def keyed(cls, name: str, keys: Sequence[NDArray[Any]]) -> Family:
        """The entries name[keys[0][k], keys[1][k], ...] for each k. The keys are whole numbers or text."""
        axes, places = [], []
        for column in keys:
            labels, first, place = np.unique(column, return_index=True, return_inverse=True)
            if labels.dtype.kind not in "iu":  # text keeps the order in which it first occurs
                order = first.argsort()
                labels, place = labels[order], order.argsort()[place]
            run = labels.dtype.kind in "iu" and len(labels) and labels[-1] - labels[0] == len(labels) - 1
            axes.append(range(labels[0], labels[-1] + 1) if run else tuple(labels.tolist()))
            places.append(place)
        shape = tuple(map(len, axes))
        if not math.prod(shape):
            return cls(name, tuple(axes))
        members = np.ravel_multi_index(places, shape)
        whole = len(members) == math.prod(shape) and (members == np.arange(len(members))).all()
        return cls(name, tuple(axes), None if whole else members)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        """The number of entries."""
        if self.listed is not None:
            return len(self.listed)
        if self.members is not None:
            return len(self.members) * self.parts
        return math.prod(map(len, self.axes)) * self.parts if self.axes else self.parts

    def keys(self) -> list[tuple[Label, ...]]:
        """The labels of each member."""
        if self.members is None:
            return list(itertools.product(*self.axes))
        places = np.unravel_index(self.members, self.shape)
        columns = [[axis[k] for k in place.tolist()] for axis, place in zip(self.axes, places, strict=True)]
        return list(zip(*columns, strict=True))

    def names(self) -> Sequence[str]:
        """The name of each entry."""
        if self.listed is not None:
            return self.listed
        if not self.axes:
            names = [self.name]
        elif len(self.axes) == 1 and self.members is None:
            names = [f"{self.name}[{label}]" for label in self.axes[0]]
        else:
            names = [f"{self.name}[{','.join(map(str, key))}]" for key in self.keys()]
        if self.parts > 1:
            return [f"{name}[{part}]" for name in names for part in range(self.parts)]
        return names

    def name_at(self, position: int) -> str:
        """The name of one entry."""
        if self.listed is not None:
            return self.listed[position]
        member, part = divmod(position, self.parts)
        cell, labels = member if self.members is None else int(self.members[member]), []
        for axis in reversed(self.axes):
            cell, place = divmod(cell, len(axis))
            labels.append(str(axis[place]))
        name = f"{self.name}[{','.join(reversed(labels))}]" if labels else self.name
        return f"{name}[{part}]" if self.parts > 1 else name

    def position_of(self, name: str) -> int | None:
        """Where the entry with this name is, if there is one."""
        if self.listed is not None or self.parts > 1 or not self.axes:
            names = self.names()
            return names.index(name) if name in names else None
        if not (name.startswith(self.name + "[") and name.endswith("]")):
            return None
        cell = _cell(self.axes, name[len(self.name) + 1 : -1])
        if cell is None or self.members is None:
            return cell
        found = np.flatnonzero(self.members == cell)
        return int(found[0]) if len(found) else None


def _cell(axes: Sequence[Sequence[Label]], text: str) -> int | None:
    """The row-major position of labels joined by commas. A label may hold commas itself."""
    cuts = [place for place, sign in enumerate(text) if sign == ","] if len(axes) > 1 else [len(text)]
    for cut in cuts:
        label: Label = text[:cut]
        if text[:cut].removeprefix("-").isdecimal() and (type(axes[0]) is range or label not in axes[0]):
            label = int(label)
        if (type(axes[0]) is range and type(label) is str) or label not in axes[0]:
            continue
        rest = _cell(axes[1:], text[cut + 1 :]) if len(axes) > 1 else 0
        if rest is not None:
            return axes[0].index(label) * math.prod(map(len, axes[1:])) + rest
    return None
