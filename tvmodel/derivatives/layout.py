"""Splits the blocks of a program into units and terms, and gives every input of a term a slot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Slots, trace
from tvmodel.derivatives.templates import Template, template_for
from tvmodel.derivatives.units import DataSlots, Dense, Term, Unit
from tvmodel.expressions.graph import bottom_up, symbols_in
from tvmodel.expressions.numbers import as_float
from tvmodel.expressions.patterns import (
    Block,
    Computed,
    Parameter,
    Product,
    Read,
    Terms,
    Variables,
    blocks_in_order,
)
from tvmodel.expressions.program import Program

_SMALLEST_DENSE = 2048  # Cells. A smaller matrix product is quicker as ordinary terms.
_MOST_DENSE = 16  # The chain rule's work grows with the square of the number of dense products.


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
        self.slots, self.data, self._dense = columns, DataSlots(), 0
        self.number = self.data.number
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

    def _varies(self, block: Block) -> bool:
        return type(block) is Variables or (type(block) is Computed and block.varies) or block in self._woken

    def _unit(self, block: Computed, varies: bool) -> Unit:
        unit = Unit(self.slots if varies else self.data.reserve(block.size), block.size, varies)
        self.slots += block.size * varies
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
        return positions + self.data.block(block), False, None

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
