"""Gathers terms into groups, each of which one call of a kernel evaluates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tvmodel.evaluation.compiler.shapes import Slots
from tvmodel.evaluation.compiler.sparse import as_slice
from tvmodel.evaluation.compiler.templates import Template
from tvmodel.evaluation.compiler.units import Term
from tvmodel.expressions.repeats import narrowed
from tvmodel.problem import Indices, Vector

_FEWEST_ALONE = 512  # Passes. Shorter terms join others of their template, to save calls.
_SHORTEST_SLICE = 256  # Passes. For fewer, looking for a slice costs more than it saves.
_MOST_TOGETHER = 12_000  # Passes. With more, a kernel's intermediate arrays fall out of the cache.


@dataclass(eq=False)
class Group:
    """Passes of one template. Each field has an array with an entry for each pass, or one number for all.

    Attributes:
        slots: For each input that is read from the state. `constants` are those read from the data.
    """

    template: Template
    passes: int
    rows: Slots
    coefficients: float | Vector
    slots: Sequence[Slots] | Indices
    constants: Sequence[Slots] | Indices

    @cached_property
    def readers(self) -> list[Any]:
        """The slots and then the constants, as slices where they can be."""
        inputs: list[Any] = [*self.slots, *self.constants]
        return [
            as_slice(each) if self.passes >= _SHORTEST_SLICE and np.ndim(each) else each for each in inputs
        ]

    def listed(self, targets: Iterable[Slots]) -> list[tuple[Any, ...]]:
        """The passes as a kernel on floats takes them, given where each of its outputs goes."""
        fields = (self.coefficients, self.rows, *self.slots, *self.constants, *targets)
        columns = [each.tolist() if type(each) is np.ndarray else [each] * self.passes for each in fields]
        return list(zip(*columns, strict=True))


def grouped(units: Iterable[tuple[int, Sequence[Term]]]) -> list[Group]:
    """The terms of some units, each of which comes with the row at which it starts."""
    groups: list[Group] = []
    singles: dict[Template, tuple[list[float], list[Any]]] = defaultdict(lambda: ([], []))
    short: dict[Template, list[tuple[Vector, Indices]]] = defaultdict(list)
    for first, terms in units:
        for rows, coefficient, template, slots, constants in terms:
            if type(rows) is int:
                coefficients, integers = singles[template]
                coefficients.append(coefficient)
                integers += (first + rows, *slots, *constants)
            elif (passes := np.size(rows)) >= _FEWEST_ALONE:
                groups += _chunks(Group(template, passes, first + rows, coefficient, slots, constants))
            elif passes:
                table = np.empty((1 + len(slots) + len(constants), passes), dtype=np.intp)
                for place, column in enumerate((first + rows, *slots, *constants)):
                    table[place] = column
                short[template].append((np.full(passes, coefficient), table))
    for template, (coefficients, integers) in singles.items():
        table = np.array(integers, dtype=np.intp).reshape(len(coefficients), -1).T
        short[template].append((np.array(coefficients), table))
    for template, parts in short.items():
        factors = np.concatenate([part[0] for part in parts])
        table, split = (
            np.ascontiguousarray(np.hstack([part[1] for part in parts])),
            1 + len(template.variables),
        )
        groups.append(Group(template, len(factors), table[0], factors, table[1:split], table[split:]))
    return groups


def _chunks(whole: Group) -> Iterator[Group]:
    count = -(-whole.passes // _MOST_TOGETHER)
    for index in range(count):
        span = slice(index * whole.passes // count, (index + 1) * whole.passes // count)
        yield replace(
            whole,
            passes=span.stop - span.start,
            rows=_part(whole.rows, span),
            slots=[_part(each, span) for each in whole.slots],
            constants=[_part(each, span) for each in whole.constants],
        )


def _part(slots: Slots, span: slice) -> Slots:
    """The slots of some passes, as one number if they are all the same."""
    return slots if isinstance(slots, int) else narrowed(slots[span])
