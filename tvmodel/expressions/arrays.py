"""Arrays of exact numbers, held as doubles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvmodel.expressions.balls import as_float
from tvmodel.expressions.families import Family
from tvmodel.expressions.numbers import read_decimal
from tvmodel.expressions.tape import Node, number

Floats = NDArray[np.float64]
WHOLE = 2**53  # every whole number up to this is a double, and is its own shortest decimal


@dataclass(frozen=True, eq=False, slots=True)
class Numbers:
    """A flat, read-only array of exact numbers.

    Attributes:
        floats: The double nearest to each. It stands for its shortest decimal, so 0.1 is 1/10.
        others: The entries that are something else, such as 1/3 or pi, by position.
    """

    floats: Floats
    others: Mapping[int, Node] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.floats.setflags(write=False)

    @classmethod
    def of(cls, array: NDArray[Any]) -> Numbers:
        """A copy of an array of whole numbers or floats, row by row."""
        array = np.asarray(array)
        if array.dtype.kind == "f" and array.dtype.itemsize < 8:
            array = array.astype(str)  # a short float stands for its own shortest decimal too
        floats = np.array(array, dtype=np.float64, order="C").reshape(-1)
        large = np.flatnonzero(np.abs(floats) >= WHOLE).tolist() if array.dtype.kind in "iu" else []
        return cls(floats, {position: number(int(array.flat[position])) for position in large})

    @classmethod
    def exactly(cls, constants: Iterable[Node]) -> Numbers:
        """The array of some constants."""
        floats, others = [], {}
        for position, constant in enumerate(constants):
            floats.append(double := as_float(constant))
            if not _is_shortest(constant, double):
                others[position] = constant
        return cls(np.array(floats, dtype=np.float64), others)

    def __len__(self) -> int:
        return len(self.floats)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Numbers):
            return NotImplemented
        return self is other or (np.array_equal(self.floats, other.floats) and self.others == other.others)

    def exact(self, position: int) -> Node:
        """One entry."""
        if position in self.others:
            return self.others[position]
        double = float(self.floats[position])
        return number(double if math.isinf(double) else read_decimal(repr(double)))

    def take(self, positions: NDArray[np.intp]) -> Numbers:
        """The entries at some positions."""
        hits = np.flatnonzero(np.isin(positions, list(self.others))).tolist() if self.others else []
        return Numbers(self.floats[positions], {hit: self.others[int(positions[hit])] for hit in hits})

    def replaced(self, positions: Iterable[int], new: Numbers) -> Numbers:
        """A copy with new entries at some positions."""
        places, floats = list(positions), self.floats.copy()
        floats[places] = new.floats
        gone = set(places)
        others = {position: value for position, value in self.others.items() if position not in gone}
        return Numbers(floats, others | {places[position]: value for position, value in new.others.items()})


@dataclass(frozen=True, eq=False, slots=True)
class Data:
    """The value of a parameter: a number for each entry of a family.

    Attributes:
        sparse: Whether the cells that are not members of the family are zeros, rather than missing.
    """

    family: Family
    numbers: Numbers
    sparse: bool = False


def _is_shortest(constant: Node, double: float) -> bool:
    if not constant.is_rational:
        return constant.is_number
    if constant.is_integer and abs(constant.value) <= WHOLE:
        return True
    return math.isfinite(double) and read_decimal(repr(double)) == constant.value
