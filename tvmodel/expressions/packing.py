"""A program as flat tables, which can be compared and pickled at any depth."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up, construct
from tvmodel.expressions.patterns import Computed, Product, Read, Reduction, Terms, blocks_in_order
from tvmodel.expressions.program import Definition, Lost, Program, Setting

_Row: TypeAlias = tuple[type, tuple[int, ...]] | sp.Basic
"""An atom, or a head and the rows of its arguments."""


class _Numbering:
    """Numbers the nodes of formulas. Equal ones get one number, however their parts are shared."""

    def __init__(self) -> None:
        self.rows: dict[_Row, int] = {}
        self._numbers: dict[int, int] = {}

    def number(self, formula: sp.Basic) -> int:
        """The row of a formula, which must stay alive as long as the table is added to."""
        numbers, rows = self._numbers, self.rows
        for node in () if id(formula) in numbers else bottom_up([formula], skip=numbers):
            parts = arguments_of(node)
            row = (node.func, tuple([numbers[id(part)] for part in parts])) if parts else node
            numbers[id(node)] = rows.setdefault(row, len(rows))
        return numbers[id(formula)]


class _PackedRead(NamedTuple):
    name: str
    block: Any  # the number of a computed block, or any other block itself
    positions: Any


class Packed(NamedTuple):
    """A program whose formulas are row numbers, and whose computed blocks are numbers in `blocks`."""

    rows: list[Any]
    blocks: list[Computed]
    fields: dict[str, Any]


def pack(program: Program) -> Packed:
    """The tables of a program."""
    table = _Numbering()
    blocks = blocks_in_order(program.roots())
    numbers = {block: number for number, block in enumerate(blocks)}
    copies = [Computed(0) for _ in blocks]
    for block, copy in zip(blocks, copies, strict=True):
        _fill(copy, block, table.number)
    fields = {field.name: getattr(program, field.name) for field in dataclasses.fields(program)}
    fields = _converted(fields, table.number, numbers.__getitem__)
    rows = [
        _PackedRead(row.name, numbers.get(row.block, row.block), row.positions) if type(row) is Read else row  # type: ignore[arg-type]
        for row in table.rows
    ]
    return Packed(rows, copies, fields)


def unpack(packed: Packed) -> Program:
    """The program again, without SymPy's simplifications."""
    blocks = [Computed(0) for _ in packed.blocks]
    nodes: list[sp.Basic] = []
    for row in packed.rows:
        if type(row) is _PackedRead:
            row = Read.of(row.name, blocks[row.block] if type(row.block) is int else row.block, row.positions)
        elif type(row) is tuple:
            row = construct(row[0], [nodes[part] for part in row[1]])
        nodes.append(row)
    for block, copy in zip(blocks, packed.blocks, strict=True):
        _fill(block, copy, nodes.__getitem__)
    return Program(**_converted(packed.fields, nodes.__getitem__, blocks.__getitem__))


def same_structure(first: Program, second: Program) -> bool:
    """Whether two programs have the very same formulas, blocks and names."""
    return first is second or alike(pack(first), pack(second))


def alike(first: Any, second: Any) -> bool:
    """Whether two values are equal, looking into containers, arrays and dataclasses."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(
            alike(value, second[key]) for key, value in first.items()
        )
    if names := getattr(first, "__dataclass_fields__", None):
        return all(alike(getattr(first, name), getattr(second, name)) for name in names)
    return bool(first == second)


def expression_rows(expressions: Iterable[sp.Basic]) -> tuple[list[int], list[_Row]]:
    """A key that equal lists of scalar expressions share, in time linear in their size."""
    table = _Numbering()
    return [table.number(expression) for expression in list(expressions)], list(table.rows)


def _fill(copy: Computed, block: Computed, convert: Callable[[Any], Any]) -> None:
    copy.size, copy.name, copy.varies, copy.recurrent = block.size, block.name, block.varies, block.recurrent
    copy.terms = [Terms(convert(formula), targets) for formula, targets in block.terms]
    copy.products = [Product(convert(left), convert(right), rows) for left, right, rows in block.products]
    if reduction := block.reduction:
        copy.reduction = Reduction(reduction.head, convert(reduction.items), reduction.targets)


def _converted(
    fields: dict[str, Any], formula: Callable[[Any], Any], block: Callable[[Any], Any]
) -> dict[str, Any]:
    return fields | {
        "objective": block(fields["objective"]),
        "bodies": block(fields["bodies"]),
        "settings": {
            kind: tuple([Setting(formula(value), positions) for value, positions in settings])
            for kind, settings in fields["settings"].items()
        },
        "lost": tuple([Lost(place, formula(value)) for place, value in fields["lost"]]),
        "definitions": tuple([Definition(family, formula(value)) for family, value in fields["definitions"]]),
    }
