"""Finds the kinks that can be replaced by a variable.

A place in a model is under *pressure* 1 if a smaller value there is never worse: the objective is no worse
and no constraint is lost. It is under pressure -1 if a larger value is never worse, and otherwise under 0.
Where the pressure is 1, a variable t with t >= a and t >= b can stand for Max(a, b), since t = Max(a, b) is
then as good as any other t. The same holds for Abs, and for Min where the pressure is -1.
"""

from __future__ import annotations

from collections.abc import Container, Iterator

import numpy as np
import sympy as sp

from tvmodel.expressions.functions import SWITCHES, facts_of
from tvmodel.expressions.graph import arguments_of, bottom_up, rebuilt
from tvmodel.expressions.patterns import Computed, Read, Terms, blocks_in_order
from tvmodel.expressions.program import Program
from tvmodel.model.ranges import Ranges, direction
from tvmodel.model.vectors import Vectors

NEEDS = {sp.Abs: 1, sp.Max: 1, sp.Min: -1}
"""The pressure under which each kink can be replaced."""

_PRODUCT_ROW = 2  # in place of a pressure: p * q = 0, where t >= p >= 0 and t * q = 0 say the same


class Pressures:
    """The pressure on every switch of a program.

    Args:
        kept: The ids of kinks that must stay, whatever the pressure.

    Attributes:
        order: The blocks, each after those that it reads.
        roots: For each block, each `Terms` and the pressure on it.
        blocks: The pressure on all the entries of each inner block.
        inner: For a node's id and a pressure on it, the pressures on its arguments.
        replaced: By id, the kinks that are replaced wherever they are under the pressure they need.
        reduced: The blocks, each the Max or Min of many terms, that are replaced.
        remaining: By id, the switches that stay somewhere.
    """

    def __init__(self, program: Program, vectors: Vectors, ranges: Ranges, kept: Container[int] = ()) -> None:
        self._ranges, self._kept = ranges, kept
        self.roots: dict[Computed, list[tuple[Terms, int]]] = {}
        self.blocks: dict[Computed, int] = {program.objective: -1 if program.maximize else 1}
        self.inner: dict[tuple[int, int], list[int]] = {}
        self.replaced: dict[int, sp.Expr] = {}
        self.reduced: list[Computed] = []
        self.remaining: dict[int, sp.Expr] = {}
        self._complements: set[int] = set()
        self.order = order = blocks_in_order([program.objective, program.bodies])
        self._live = _live_nodes(order)
        on_rows = np.isinf(vectors.row_lower).astype(int) - np.isinf(vectors.row_upper)
        for block in reversed(order):
            if block is program.bodies:
                self.roots[block] = list(self._rows(program, on_rows.copy()))
            elif block not in self.blocks or self._reduces(block):
                continue
            else:
                pressure = 0 if block.recurrent else self.blocks[block]
                self.roots[block] = [(terms, pressure) for terms in block.terms]
            for terms, pressure in self.roots[block]:
                self._press(terms.formula, pressure)
            for matrix, vector, rows in block.products:
                if id(vector) in self._live:
                    found = set(on_rows[rows].tolist()) if block is program.bodies else {self.blocks[block]}
                    self._press(vector, found.pop() * ranges.sign(matrix) if len(found) == 1 else 0)

    def _reduces(self, block: Computed) -> bool:
        reduction = block.reduction
        if not (reduction and block.varies and NEEDS.get(reduction.head) == self.blocks[block]):
            return False
        self.reduced.append(block)
        self._press(reduction.items, self.blocks[block])
        return True

    def _rows(self, program: Program, pressures: np.ndarray) -> Iterator[tuple[Terms, int]]:
        if program.complementary is not None:
            self._free_complements(program, pressures)
        for terms in program.bodies.terms:
            found = np.unique(pressures[terms.targets]).tolist() if id(terms.formula) in self._live else [0]
            for pressure in found:
                passes = np.flatnonzero(pressures[terms.targets] == pressure) if len(found) > 1 else None
                yield terms if passes is None else _some(terms, passes), pressure

    def _free_complements(self, program: Program, pressures: np.ndarray) -> None:
        """Put pressure on a side of a complementarity that is a kink and cannot be negative."""
        assert program.complementary is not None
        bodies, products = program.bodies, np.full(program.bodies.size, -1)
        products[program.complementary[:, :2]] = program.complementary[:, 2:]
        alone = bodies.single()
        formulas = {np.ravel(targets).tobytes(): formula for formula, targets in bodies.terms}
        for side, rows in bodies.terms:
            if side.func is sp.Abs or (side.func is sp.Max and sp.S.Zero in arguments_of(side)):
                product = formulas.get(np.ravel(products[rows]).tobytes(), sp.S.Zero)
                factor = product.is_Mul and any(part is side for part in arguments_of(product))
                if factor and np.all(alone[rows] & alone[products[rows]]) and self._can_replace(side):
                    pressures[rows], pressures[products[rows]] = 1, _PRODUCT_ROW
                    self._complements.add(id(side))

    def _press(self, formula: sp.Basic, pressure: int) -> None:
        pending = [(formula, pressure)]
        while pending:
            node, pressure = pending.pop()
            if id(node) not in self._live or (id(node), pressure) in self.inner:
                continue
            self.inner[id(node), pressure] = inner = self._passed_on(node, pressure)
            pending += reversed(list(zip(arguments_of(node), inner, strict=True)))

    def _passed_on(self, node: sp.Basic, pressure: int) -> list[int]:
        parts = arguments_of(node)
        if type(node) is Read:
            assert isinstance(node.block, Computed)
            self.blocks[node.block] = pressure if self.blocks.get(node.block, pressure) == pressure else 0
            return []
        if pressure == _PRODUCT_ROW:
            return [int(id(part) in self._complements) for part in parts]
        if node.func in SWITCHES:
            if NEEDS.get(node.func) == pressure and self._can_replace(node):
                self.replaced[id(node)] = node
                return [0 if node.func is sp.Abs else pressure] * len(parts)
            if np.any(self._ranges.may_switch(node)):
                self.remaining[id(node)] = node
            return [0] * len(parts)
        if not pressure or node.is_Add:
            return [pressure] * len(parts)
        return [
            pressure * self._slope(node, k) if id(part) in self._live else 0 for k, part in enumerate(parts)
        ]

    def _can_replace(self, kink: sp.Expr) -> bool:
        """A function of the user's own stays where it is, since constraints are evaluated anywhere."""
        calls = (node for node in bottom_up([kink]) if node.is_Function)
        known = all(facts_of(call.func, len(call.args)) for call in calls)
        return known and id(kink) not in self._kept and bool(np.any(self._ranges.may_switch(kink)))

    def _slope(self, node: sp.Expr, position: int) -> int:
        """The sign of a node's slope in one argument, if it keeps one and leaves a kink there a kink."""
        ranges, parts = self._ranges, arguments_of(node)
        if node.is_Mul:
            return int(np.prod([ranges.sign(part) for k, part in enumerate(parts) if k != position]))
        if not node.is_Pow:
            return direction(node.func, *ranges.of(parts[0])) if len(parts) == 1 else 0
        (low, high), (least, most) = map(ranges.of, parts)
        if position:
            if low is not high:
                return 0
            return 1 if np.all(low >= 1) else -1 if np.all((low > 0) & (low <= 1)) else 0
        if least is not most:
            return 0
        if np.all(low > 0):
            return ranges.sign(parts[1])
        return int(np.all((low >= 0) & (least >= 1)) and (np.all(least == 1) or not _is_hinge(parts[0])))


def _is_hinge(node: sp.Expr) -> bool:
    """Whether a node has its only kink where it is 0, so that a power above 1 makes it smooth."""
    while type(node) is Read and isinstance(node.block, Computed) and len(node.block.terms) == 1:
        formula, targets = node.block.terms[0]
        if node.block.recurrent or np.size(targets) > node.block.size:
            break
        node = formula
    parts = arguments_of(node)
    if node.is_Mul:
        return any(map(_is_hinge, parts))
    return node.func is sp.Abs or (node.func in NEEDS and len(parts) == 2 and sp.S.Zero in parts)


def _live_nodes(blocks: list[Computed]) -> set[int]:
    """The ids of the nodes that hold a switch, or read a block that does."""
    live: set[int] = set()
    seen: set[int] = set()
    switching: set[object] = set()
    for block in blocks:
        formulas = block.formulas() + ([block.reduction.items] if block.reduction else [])
        for node in bottom_up(formulas, skip=seen):
            seen.add(id(node))
            inside = any(id(part) in live for part in arguments_of(node))
            if inside or node.func in SWITCHES or (type(node) is Read and node.block in switching):
                live.add(id(node))
        if block.varies and any(id(formula) in live for formula in formulas):
            switching.add(block)
    return live


def _some(terms: Terms, passes: np.ndarray) -> Terms:
    def taken(node: sp.Basic) -> sp.Basic:
        many = type(node) is Read and type(node.positions) is not int
        return Read.of(f"{node.name}.{passes[0]}", node.block, node.positions[passes]) if many else node

    return Terms(rebuilt(terms.formula, taken), np.asarray(terms.targets)[passes])
