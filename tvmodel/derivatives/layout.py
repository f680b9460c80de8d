"""Splits the blocks of a program into terms, and gives every input of a term a slot.

There are two vectors of slots. The *state* holds the variables, and then all that is computed from them.
The *data* holds numbers, parameters, and all that is computed from those alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy as sp

from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Slots, trace
from tvmodel.derivatives.templates import Template, template_for
from tvmodel.expressions.arrays import Data
from tvmodel.expressions.graph import bottom_up, symbols_in
from tvmodel.expressions.numbers import as_float
from tvmodel.expressions.patterns import (
    Block,
    Computed,
    Constant,
    Parameter,
    Product,
    Read,
    Terms,
    Variables,
    blocks_in_order,
)
from tvmodel.expressions.program import Program
from tvmodel.problem import Indices, Vector

_SMALLEST_DENSE = 2048  # Cells. A smaller matrix product is quicker as ordinary terms.
_MOST_DENSE = 16  # The chain rule's work grows with the square of the number of dense products.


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
    """

    first: int
    size: int
    varies: bool
    terms: list[Term] = field(default_factory=list)
    recurring: list[Term] = field(default_factory=list)
    products: list[Dense] = field(default_factory=list)
    reads: dict[Unit, None] = field(default_factory=dict)


def stacked(formulas: Sequence[sp.Expr], sizes: Sequence[int]) -> Computed:
    """A block that holds the passes of some formulas, end to end."""
    block = Computed(0)
    for formula, size in zip(formulas, sizes, strict=True):
        block.terms.append(Terms(formula, block.size if size == 1 else np.arange(size) + block.size))
        block.size += size
    return block


class Layout:
    """The units that a block needs.

    Args:
        columns: The number of variables.
        freed: Blocks that count as variables too, each with its first column, which is below `columns`.

    Attributes:
        output: The unit of the block itself. Its slots follow the state.
        slots: The length of the state.
    """

    def __init__(self, root: Computed, program: Program, columns: int, freed: Mapping[Block, int]) -> None:
        self._program, self._freed = program, freed
        self.slots, self._data_slots, self._dense = columns, 0, 0
        self._numbers: dict[float, int] = {}
        self._given: dict[Block, int] = {}
        self._units: dict[Block, Unit] = {}
        self._places: dict[sp.Expr, tuple[Slots, bool, Unit | None]] = {}
        self._traced: dict[tuple[sp.Expr, ...], tuple[Template, list[Slots], list[Slots], list[Unit]]] = {}
        self._met: list[Unit] = []
        self._plain = {True: template_for((VARIABLE,)), False: template_for((CONSTANT,))}
        self._woken: set[Block] = set(freed)
        for block in blocks_in_order([root]) if any(type(each) is Parameter for each in freed) else ():
            if any(program.place(symbol)[0] in self._woken for symbol in symbols_in(*block.formulas())):
                self._woken.add(block)
        self.output = Unit(0, root.size, True)
        self._unsplit = [(self.output, root)]
        while self._unsplit:
            self._split(*self._unsplit.pop())
        self.output.first = self.slots

    def levels(self) -> list[list[Unit]]:
        """The units but the output, in groups of one kind that need only earlier groups."""
        depths: dict[Unit, int] = {}
        groups: dict[tuple[bool, int, bool], list[Unit]] = {}
        for unit in bottom_up(self.output.reads, lambda unit: list(unit.reads)):
            alike = [depths[other] for other in unit.reads if other.varies == unit.varies]
            depths[unit] = 1 + max(alike, default=0)
            groups.setdefault((unit.varies, depths[unit], bool(unit.recurring)), []).append(unit)
        return [groups[key] for key in sorted(groups)]

    def data(self, parameters: Mapping[str, Data]) -> Vector:
        """The data, with nothing computed yet."""
        data = np.zeros(self._data_slots)
        data[list(self._numbers.values())] = list(self._numbers)
        for block, first in self._given.items():
            source = block if isinstance(block, Constant) else parameters[block.family.name]  # type: ignore[union-attr]
            data[first : first + len(source.numbers)] = source.numbers.floats
        return data

    def number(self, value: float) -> int:
        """The slot of a number."""
        slot = self._numbers.get(value)
        if slot is None:
            slot = self._numbers[value] = self._reserve(1, False)
        return slot

    def place(self, expression: sp.Expr) -> tuple[Slots, bool]:
        """The slots of a symbol or of a part, and whether they are in the state."""
        place = self._places.get(expression)
        if place is None:
            place = self._places[expression] = (self._symbol if expression.is_Symbol else self._part)(
                expression
            )
        if place[2] is not None:
            self._met.append(place[2])
        return place[:2]

    def _reserve(self, size: int, varies: bool) -> int:
        if varies:
            self.slots += size
            return self.slots - size
        self._data_slots += size
        return self._data_slots - size

    def _varies(self, block: Block) -> bool:
        return type(block) is Variables or (type(block) is Computed and block.varies) or block in self._woken

    def _unit(self, block: Computed, varies: bool) -> Unit:
        unit = Unit(self._reserve(block.size, varies), block.size, varies)
        self._unsplit.append((unit, block))
        return unit

    def _symbol(self, symbol: sp.Symbol) -> tuple[Slots, bool, Unit | None]:
        block, positions = self._program.place(symbol)
        if isinstance(block, Variables):
            return positions + block.first, True, None
        if block in self._freed:
            return positions + self._freed[block], True, None
        if isinstance(block, Computed):
            if (unit := self._units.get(block)) is None:
                unit = self._units[block] = self._unit(block, self._varies(block))
            return positions + unit.first, unit.varies, unit
        if block not in self._given:
            size = len(block.numbers) if isinstance(block, Constant) else block.family.size
            self._given[block] = self._reserve(size, False)
        return positions + self._given[block], False, None

    def _part(self, expression: sp.Expr) -> tuple[Slots, bool, Unit]:
        symbols = list(symbols_in(expression))
        size = max((np.size(symbol.positions) for symbol in symbols if type(symbol) is Read), default=1)
        entries = np.arange(size) if size > 1 else 0
        varies = any(self._varies(self._program.place(symbol)[0]) for symbol in symbols)
        unit = self._unit(Computed(size, terms=[Terms(expression, entries)]), varies)
        return entries + unit.first, varies, unit

    def _split(self, unit: Unit, block: Computed) -> None:
        """Nothing is expanded, so values are computed as they were written."""
        for formula, rows in block.terms:
            for term in formula.args if formula.is_Add else (formula,):
                self._met = []
                self._keep(unit, Term(rows, *self._term(term, cut=not block.recurrent)))
        for product in block.products:
            self._met = []
            self._product(unit, product, block.recurrent)

    def _keep(self, unit: Unit, term: Term | Dense) -> None:
        if isinstance(term, Dense):
            unit.products.append(term)
        else:
            (unit.recurring if unit in self._met else unit.terms).append(term)
        for other in self._met:
            if other is not unit:
                unit.reads[other] = None

    def _term(self, term: sp.Expr, cut: bool) -> tuple[float, Template, Sequence[Slots], Sequence[Slots]]:
        if term.is_Number:
            return as_float(term), self._plain[False], (), (self.number(1.0),)
        coefficient, factors = 1.0, term.args if term.is_Mul else (term,)
        if factors[0].is_Number:
            coefficient, factors = as_float(factors[0]), factors[1:]
        if len(factors) == 1 and (factors[0].is_Symbol or (cut and factors[0].is_Add)):
            slot, varies = self.place(factors[0])
            return coefficient, self._plain[varies], (slot,) * varies, (slot,) * (not varies)
        traced = self._traced.get(factors) if cut else None
        if traced is None:
            shape, slots, constants = trace(factors, self, cut=cut)
            traced = self._traced[factors] = template_for(shape), slots, constants, self._met
        self._met = traced[3]
        return coefficient, *traced[:3]

    def _product(self, unit: Unit, product: Product, recurrent: bool) -> None:
        rows, width = product.targets, np.size(product.vector.positions)
        (cells, moving_matrix), (slots, moving_vector) = (
            self.place(product.matrix),
            self.place(product.vector),
        )
        slots = np.atleast_1d(slots)
        worthwhile = len(rows) * width >= _SMALLEST_DENSE and self._dense < _MOST_DENSE
        plain = moving_vector and not (moving_matrix or recurrent)
        if worthwhile and plain and all(np.bincount(each).max() == 1 for each in (rows, slots)):
            self._dense += 1
            self._keep(unit, Dense(rows, cells, slots))
            return
        inputs = [(cells, moving_matrix), (np.tile(slots, len(rows)), moving_vector)]
        shape = (*(VARIABLE if moving else CONSTANT for _, moving in inputs), ("multiply", 0, 1))
        sorted_inputs = ([at for at, moving in inputs if moving == kind] for kind in (True, False))
        self._keep(unit, Term(rows.repeat(width), 1.0, template_for(shape), *sorted_inputs))
