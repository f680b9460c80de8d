"""Writes single entries of the structured form out as plain scalar expressions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.patterns import Block, Computed, Constant, Read, blocks_in_order

Factor = tuple[sp.Expr, int]
"""A formula and one of its passes."""
Entry = tuple[Computed, int]


class Scalars:
    """Writes entries out on demand, each once, as nodes of one store. Nothing recurses."""

    def __init__(self, algebra: Algebra | None = None) -> None:
        self.algebra = algebra or Algebra()
        self._entries: dict[tuple[Block, int], sp.Expr] = {}
        self._alike: dict[int, sp.Basic] = {}  # the nodes that are the same in every pass
        self._plans: dict[int, tuple[sp.Basic, list[sp.Basic], list[Read]]] = {}
        self._sums: dict[Computed, Contributions] = {}

    def of(self, formula: sp.Basic, each: int = 0) -> sp.Basic:
        """A formula in one pass."""
        self._finish(list(self._needs((formula, each))))
        return self._write(formula, each)

    def entry(self, block: Computed, position: int) -> sp.Expr:
        """One entry of a block."""
        self._finish([(block, position)])
        return self._entries[block, position]

    def shortcut(self, block: Computed, position: int) -> sp.Expr | None:
        """What to write in the place of an entry, if not the entry itself."""
        return None

    def _finish(self, pending: list[Entry]) -> None:
        begun: set[Entry] = set()
        while pending:
            block, position = entry = pending[-1]
            if entry in self._entries:
                pending.pop()
                continue
            if entry not in begun and (value := self.shortcut(block, position)) is not None:
                self._entries[entry] = value
                continue
            begun.add(entry)
            if block not in self._sums:
                self._sums[block] = Contributions(block)
            terms = self._sums[block].to(position)
            if missing := [needed for term in terms for factor in term for needed in self._needs(factor)]:
                pending += missing
                continue
            written = [[self._write(*factor) for factor in term] for term in terms]
            parts = [each[0] if len(each) == 1 else self.algebra.multiply(each) for each in written]
            self._entries[entry] = parts[0] if len(parts) == 1 else self.algebra.add(parts)

    def _needs(self, factor: Factor) -> Iterator[Entry]:
        for read in self._plan(factor[0])[2]:
            if (entry := (read.block, _position(read, factor[1]))) not in self._entries:
                yield entry  # type: ignore[misc]

    def _plan(self, formula: sp.Basic) -> tuple[sp.Basic, list[sp.Basic], list[Read]]:
        """The formula, its nodes that differ between passes, and its reads of computed blocks."""
        if id(formula) not in self._plans:
            moving, alike = [], self._alike
            for node in bottom_up([formula], skip=alike):
                parts = arguments_of(node)
                if type(node) is Read or not all(id(part) in alike for part in parts):
                    moving.append(node)
                elif parts:
                    alike[id(node)] = self.algebra.apply(node.func, [alike[id(part)] for part in parts])
                else:
                    alike[id(node)] = self.algebra.leaf(node)
            reads = [node for node in moving if type(node) is Read and type(node.block) is Computed]
            self._plans[id(formula)] = formula, moving, reads
        return self._plans[id(formula)]

    def _write(self, formula: sp.Basic, each: int) -> sp.Basic:
        made: dict[int, sp.Basic] = {}
        alike = self._alike
        for node in self._plan(formula)[1]:
            if type(node) is Read:
                made[id(node)] = self._read(node.block, _position(node, each))
            else:
                parts = [alike[id(part)] if id(part) in alike else made[id(part)] for part in node._args]
                made[id(node)] = self.algebra.apply(node.func, parts)
        return made[id(formula)] if made else alike[id(formula)]

    def _read(self, block: Block, position: int) -> sp.Expr:
        value = self._entries.get((block, position))
        if value is None:
            if isinstance(block, Constant):
                value = self.algebra.substitute(block.numbers.exact(position), {})
            else:
                assert not isinstance(block, Computed)
                value = self.algebra.symbol(block.family.name_at(position))
            self._entries[block, position] = value
        return value


class Contributions:
    """What is added to each entry of a block."""

    def __init__(self, block: Computed) -> None:
        self._block = block
        self._single: dict[int, list[sp.Expr]] = defaultdict(list)
        self._many = [terms for terms in block.terms if type(terms.targets) is not int]
        for formula, target in block.terms:
            if type(target) is int:
                self._single[target].append(formula)
        arrays = [np.zeros(0, np.intp), *replace(block, terms=self._many).targets()]
        targets = np.concatenate(arrays)
        self._firsts = np.cumsum([len(array) for array in arrays])
        self._order = targets.argsort(kind="stable")
        self._starts = np.searchsorted(targets[self._order], np.arange(block.size + 1))

    def to(self, position: int) -> list[tuple[Factor, ...]]:
        """The terms of one entry, each a product of one or two factors."""
        terms: list[tuple[Factor, ...]] = [((formula, 0),) for formula in self._single.get(position, ())]
        if not len(self._order):
            return terms
        passes = self._order[self._starts[position] : self._starts[position + 1]]
        owners = np.searchsorted(self._firsts, passes, side="right") - 1
        for owner, each in zip(owners.tolist(), (passes - self._firsts[owners]).tolist(), strict=True):
            if owner < len(self._many):
                terms.append(((self._many[owner].formula, each),))
            else:
                matrix, vector, _ = self._block.products[owner - len(self._many)]
                width = len(vector.positions)
                terms += [((matrix, each * width + column), (vector, column)) for column in range(width)]
        return terms


def written_size(roots: Iterable[Computed]) -> int:
    """About how many nodes it takes to write some blocks out."""
    seen: set[int] = set()
    total = 0
    for block in blocks_in_order(roots):
        for formula, targets in block.terms:
            nodes = list(bottom_up([formula], skip=seen if type(targets) is int else ()))
            seen.update(map(id, nodes))
            total += max(len(nodes), 1) * np.size(targets)
        total += sum(3 * len(rows) * len(vector.positions) for _, vector, rows in block.products)
    return int(total)


def _position(read: Read, each: int) -> int:
    return read.positions if type(read.positions) is int else int(read.positions[each])
