"""What the blocks of a program are split into.

There are two vectors of slots. The *state* holds the variables, and then all that is computed from them.
The *data* holds numbers, parameters, and all that is computed from those alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tvmodel.evaluation.compiler.shapes import Slots
from tvmodel.evaluation.compiler.templates import Template
from tvmodel.expressions.functions.matrices import ArrayFunction
from tvmodel.expressions.patterns import Constant, Parameter
from tvmodel.problem import Indices, Vector


class Term(NamedTuple):
    """Adds a coefficient times a template to the entry `rows[k]` of a unit, in pass k."""

    rows: Slots
    coefficient: float
    template: Template
    slots: Sequence[Slots]
    constants: Sequence[Slots]


@dataclass(frozen=True, eq=False)
class Dense:
    """Adds a matrix, whose cells are in the data, times some distinct slots to some distinct rows."""

    rows: Indices
    cells: Slots
    slots: Indices


@dataclass(eq=False, slots=True)
class Unit:
    """Sums that are computed together: a block, or a part that was cut off from a wide or deep formula.

    Attributes:
        first: Its first slot, in the state if it varies and in the data if not.
        recurring: The terms that read the unit itself.
        reads: The other units that it needs.
        call: The function of some slots that gives its entries, if terms do not.
    """

    first: int
    size: int
    varies: bool
    terms: list[Term] = field(default_factory=list)
    recurring: list[Term] = field(default_factory=list)
    products: list[Dense] = field(default_factory=list)
    reads: dict[Unit, None] = field(default_factory=dict)
    call: tuple[ArrayFunction, Indices] | None = None


class DataSlots:
    """Where each number and each given block lies in the data.

    Attributes:
        parameters: The name of each that is read, and its slots.
    """

    def __init__(self) -> None:
        self._size = 0
        self._numbers: dict[float, int] = {}
        self._blocks: dict[Constant | Parameter, int] = {}
        self.parameters: list[tuple[str, slice]] = []

    def reserve(self, size: int) -> int:
        """The first of some new slots."""
        self._size += size
        return self._size - size

    def number(self, value: float) -> int:
        """The slot of a number."""
        slot = self._numbers.get(value)
        if slot is None:
            slot = self._numbers[value] = self.reserve(1)
        return slot

    def block(self, block: Constant | Parameter) -> int:
        """The first slot of a block."""
        if block not in self._blocks:
            size = len(block.numbers) if isinstance(block, Constant) else block.family.size
            first = self._blocks[block] = self.reserve(size)
            if isinstance(block, Parameter):
                self.parameters.append((block.family.name, slice(first, first + size)))
        return self._blocks[block]

    def constants(self) -> Vector:
        """The data, without the parameters and with nothing computed yet."""
        data = np.zeros(self._size)
        data[list(self._numbers.values())] = list(self._numbers)
        for block, first in self._blocks.items():
            if isinstance(block, Constant):
                data[first : first + len(block.numbers)] = block.numbers.floats
        return data
