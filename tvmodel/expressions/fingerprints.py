"""Tells whether two large programs have the same functions, however their sums are arranged.

The functions are evaluated modulo a prime at scrambled values of the variables and parameters. Sums and
products keep their meaning, and any other function scrambles its arguments. Equal functions then always
agree, and different ones agree by chance about once in a billion times.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.expressions.arrays import WHOLE, Data, Numbers
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.patterns import Block, Computed, Constant, Variables, blocks_in_order, reads_in
from tvmodel.expressions.program import Program

_PRIME = 2**31 - 1  # a product of two residues fits in 64 bits


class Fingerprints:
    """The residues of one program's formulas."""

    def __init__(self, program: Program, data: Mapping[str, Data]) -> None:
        self._program, self._data = program, data
        self._blocks: dict[Block, Any] = {}

    def of_functions(self) -> list[int]:
        """A residue for the objective, and one for the body of each row."""
        return [
            *self._entries(self._program.objective).tolist(),
            *self._entries(self._program.bodies).tolist(),
        ]

    def of_definitions(self) -> dict[str, int]:
        """A residue for each entry of each definition, by name."""
        residues: dict[str, int] = {}
        for family, formula in self._program.definitions:
            values = np.broadcast_to(self._value(formula), family.size).tolist()
            residues.update(zip(family.names(), values, strict=True))
        return residues

    def _entries(self, block: Block) -> Any:
        if isinstance(block, Computed):
            for needed in () if block in self._blocks else blocks_in_order([block], self._blocks):
                self._compute(needed)
        elif block not in self._blocks:
            if isinstance(block, Variables):
                values = _scrambled(block.first + np.arange(block.family.size), "variable")
            elif isinstance(block, Constant):
                values = self._constants(block.numbers)
            else:
                floats = self._data[block.family.name].numbers.floats + 0.0
                values = _scrambled(floats.view(np.int64) % _PRIME, block.family.name.partition("[")[0])
            self._blocks[block] = values
        return self._blocks[block]

    def _compute(self, block: Computed) -> None:
        total = self._blocks[block] = np.zeros(block.size, dtype=np.int64)
        steps = []
        for matrix, vector, rows in block.products:
            left = np.broadcast_to(self._value(matrix), len(rows) * len(vector.positions))
            np.add.at(total, rows, (left.reshape(len(rows), -1) * self._value(vector) % _PRIME).sum(axis=1))
        for formula, targets in block.terms:
            if block.recurrent and any(read.block is block for read in reads_in(formula)):
                steps += [(target, each, formula) for each, target in enumerate(np.ravel(targets).tolist())]
            else:
                np.add.at(total, targets, self._value(formula))
        total %= _PRIME
        for target, each, formula in sorted(steps, key=lambda step: step[0]):
            total[target] = (total[target] + self._value(formula, each)) % _PRIME

    def _constants(self, numbers: Numbers) -> Any:
        distinct, first, places = np.unique(numbers.floats, return_index=True, return_inverse=True)
        if np.all(np.abs(distinct) < WHOLE) and np.all(distinct == np.floor(distinct)):
            values = numbers.floats.astype(np.int64) % _PRIME
        else:
            plain = Numbers(numbers.floats)
            values = np.array([self._value(plain.exact(position)) for position in first.tolist()])[places]
        for position, constant in numbers.others.items():
            values[position] = self._value(constant)
        return values

    def _value(self, formula: sp.Basic, only: int | None = None) -> Any:
        values: dict[int, Any] = {}
        for node in bottom_up([formula]):
            if parts := arguments_of(node):
                value = _applied(node, [values[id(part)] for part in parts])
            elif node.is_Symbol:
                block, positions = self._program.place(node)
                whole = only is None or type(positions) is int
                value = self._entries(block)[positions if whole else np.asarray(positions)[only]]
            elif node.is_Rational:
                value = node.p * pow(node.q, _PRIME - 2, _PRIME) % _PRIME
            else:
                value = _scrambled(0, str(node))
            values[id(node)] = value
        return values[id(formula)]


def _applied(node: sp.Basic, parts: list[Any]) -> Any:
    if node.is_Add:
        return sum(parts) % _PRIME
    if node.is_Mul:
        return reduce(lambda left, right: left * right % _PRIME, parts)
    if node.is_Pow and node.exp.is_Integer:
        power, square = 1, parts[0]
        for bit in reversed(bin(node.exp.p % (_PRIME - 1))[2:]):
            power, square = power * square % _PRIME if bit == "1" else power, square * square % _PRIME
        return power
    if node.func in (sp.Max, sp.And, sp.Min, sp.Or):
        return reduce(np.maximum if node.func in (sp.Max, sp.And) else np.minimum, parts)
    return reduce(lambda done, part: _scrambled((done + part) % _PRIME, node.func.__name__), parts, 0)


def _scrambled(values: Any, salt: str) -> Any:
    values = (values + zlib.crc32(salt.encode(errors="replace"))) % _PRIME
    for _ in range(3):
        values = ((values ^ (values >> 13)) * 1_583_458_089 + 12_345) % _PRIME
    return values
