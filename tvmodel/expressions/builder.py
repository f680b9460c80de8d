"""Builds the structured form of `patterns`: blocks, sums and matrix products of the formulas of `reads`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from tvmodel.expressions.families import Indices
from tvmodel.expressions.graph import bottom_up
from tvmodel.expressions.patterns import (
    Computed,
    Positions,
    Product,
    Read,
    Reduction,
    Terms,
    Variables,
    reads_in,
)
from tvmodel.expressions.reads import Reads, Shape

_FEW_PASSES = 8  # a sum this short is quicker written out than as a block of its own
_MANY_PASSES = 256  # from here on a matrix product pays
_MOST_COMPARED = 12  # reads of one formula
_SMALL_FORMULA = 24  # nodes that are quicker computed again than read from a block


class Builder(Reads):
    """A store of formulas that also adds them up in blocks."""

    def __init__(self, limited: bool = False) -> None:
        super().__init__(limited)
        self._reduced: dict[tuple[type, int, Shape], sp.Expr] = {}

    def accumulate(self, block: Computed, formula: sp.Expr, targets: Positions) -> None:
        """Add each pass of a formula to the entry of the block that is its target."""
        formula, targets = self.flat(self.finished(formula), targets)
        if formula is sp.S.Zero or (type(targets) is not int and not np.size(targets)):
            return
        block.varies = block.varies or self.varies(formula)
        if self.has_reads(formula):
            block.recurrent = block.recurrent or any(read.block is block for read in reads_in(formula))
            terms = sp.Add.make_args(formula)
            kept = [term for term in terms if not self._inline(block, term, targets)]
            formula = formula if len(kept) == len(terms) else self.add(kept)
        if formula is sp.S.Zero:
            return
        if type(targets) is not int and (coinciding := _coinciding(formula)) is not None:
            for passes in (np.flatnonzero(coinciding), np.flatnonzero(~coinciding)):
                self.accumulate(
                    block, self.take(formula, coinciding.shape, passes), np.asarray(targets)[passes]
                )
        else:
            block.terms.append(Terms(formula, targets))

    def share(self, formula: sp.Expr, name: str = "") -> sp.Expr:
        """The same values, computed once however often they are used."""
        if self.facts[id(formula)].size <= _SMALL_FORMULA or self.is_constant(formula):
            for read in reads_in(formula):
                if type(read.block) is Computed:
                    read.block.name = read.block.name or name
            return formula
        return self.stored(formula, name or "shared")

    def stored(self, formula: sp.Expr, name: str = "") -> Read:
        """A read of a new block that holds each pass of the formula."""
        shape = self.shape(formula)
        block, entries = Computed(math.prod(shape), name), _numbered(shape)
        self.accumulate(block, formula, entries)
        return self.read(block, entries)

    def reduce(self, head: type, formula: sp.Expr, shape: Shape) -> sp.Expr:
        """The Add, Mul, Max or Min of a formula along the leading axis of passes that have this shape."""
        own = (shape[0], *_padded(self.shape(formula), shape)[1:])
        if (key := (head, id(formula), own)) not in self._reduced:
            self._reduced[key] = self._reduce(head, formula, own)
        return self._reduced[key]

    def _reduce(self, head: type, formula: sp.Expr, own: Shape) -> sp.Expr:
        if math.prod(own) <= _FEW_PASSES and math.prod(own[1:]) == 1:
            return self.apply(head, [self.take(formula, own, each) for each in range(own[0])])
        pulled, terms = [], sp.Add.make_args(formula)
        if head is sp.Add and math.prod(own) >= _MANY_PASSES and math.prod(own[1:]) > 1:
            factored = [(term, self._factored(term, own)) for term in terms]
            pulled = [total for _, total in factored if total is not None]
            formula = self.add([term for term, total in factored if total is None])
        entries = _numbered(own[1:])
        if formula is not sp.S.Zero or head is not sp.Add:
            block = self.collect(head, formula, np.broadcast_to(entries, own), entries.size)
            pulled.append(self.read(block, entries))
        return self.add(pulled)

    def collect(self, head: type, formula: sp.Expr, targets: Indices, size: int) -> Computed:
        """The block whose entry k is the Add, Mul, Max or Min of the passes whose target is k.

        For Max and Min, every entry must be the target of some pass.
        """
        block = Computed(size)
        if head is sp.Add:
            self.accumulate(block, formula, targets)
            return block
        formula, flat = self.flat(formula, targets)
        targets = np.atleast_1d(flat)
        block.reduction = Reduction(head, formula, targets)
        self.accumulate(block, self.number(1), np.setdiff1d(np.arange(size), targets))
        order = targets.argsort(kind="stable")
        formula, targets = self.take(formula, targets.shape, order), targets[order]
        while len(targets) and (np.diff(targets) == 0).any():
            formula, targets = self._reduce_pairs(head, formula, targets)
        self.accumulate(block, formula, targets)
        return block

    def _reduce_pairs(self, head: type, formula: sp.Expr, targets: Indices) -> tuple[sp.Expr, Indices]:
        """One round of a reduction, in which neighbours that have one target are combined."""
        leaders = np.flatnonzero((np.arange(len(targets)) - np.searchsorted(targets, targets)) % 2 == 0)
        paired = np.append(targets, -1)[leaders + 1] == targets[leaders]
        block, first = Computed(len(leaders)), leaders[paired]
        pairs = self.apply(head, [self.take(formula, targets.shape, first + side) for side in (0, 1)])
        self.accumulate(block, pairs, np.flatnonzero(paired))
        self.accumulate(block, self.take(formula, targets.shape, leaders[~paired]), np.flatnonzero(~paired))
        return self.read(block, np.arange(len(leaders))), targets[leaders]

    def _factored(self, term: sp.Expr, shape: Shape) -> sp.Expr | None:
        """The sum of a term along the leading axis, where a matrix product or a common factor saves work."""
        outside: list[sp.Expr] = []
        fixed: list[sp.Expr] = []
        moving: list[sp.Expr] = []
        for factor in sp.Mul.make_args(term):
            along = _padded(self.shape(factor), shape)[0] > 1
            (outside if not along else moving if self.varies(factor) else fixed).append(factor)
        rows = _padded(self.shape(*fixed), shape)[1:]
        if moving and math.prod(self.shape(*moving)) == shape[0] and math.prod(rows) > 1:
            inner = self._matrix_product(self.multiply(fixed), self.multiply(moving), (shape[0], *rows))
        elif self.shape(*outside):
            inner = self.reduce(sp.Add, self.multiply(fixed + moving), shape)
        else:
            return None
        return self.multiply([*outside, inner])

    def _matrix_product(self, matrix: sp.Expr, vector: sp.Expr, shape: Shape) -> sp.Expr:
        matrix = self.rearranged(matrix, shape, lambda positions: np.moveaxis(positions, 0, -1).reshape(-1))
        vector, _ = self.flat(vector, 0)
        entries = _numbered(shape[1:])
        product = Product(matrix, vector if type(vector) is Read else self.stored(vector), entries.ravel())
        return self.read(Computed(entries.size, products=[product], varies=True), entries)

    def _inline(self, block: Computed, term: sp.Expr, targets: Positions) -> bool:
        """Add the terms of a sum that is read once, as a whole, to the block itself. Whether it was one."""
        factors: Sequence[sp.Expr] = sp.Mul.make_args(term)
        read, scale = factors[-1], factors[:-1]
        if type(read) is not Read or len(scale) > 1 or (scale and not scale[0].is_Rational):
            return False
        inner = read.block
        if type(inner) is not Computed or inner is block or inner.name or inner.recurrent or inner.reduction:
            return False
        positions = np.atleast_1d(read.positions)
        if not (len(positions) == np.size(targets) == inner.size == np.count_nonzero(np.bincount(positions))):
            return False
        moved = np.empty(inner.size, dtype=np.intp)
        moved[positions] = targets
        for formula, places in inner.terms:
            new = int(moved[places]) if type(places) is int else moved[places]
            block.terms.append(Terms(self.multiply([*scale, formula]), new))
        for matrix, vector, places in inner.products:
            block.products.append(Product(self.multiply([*scale, matrix]), vector, moved[places]))
        return True


def _coinciding(formula: sp.Expr) -> NDArray[np.bool_] | None:
    """The passes in which two reads under a root or a quotient are one variable, if there are some.

    They are stated apart, so that x[i] - x[j] is simplified to 0 there, which has a slope under any root.
    """
    singular = (
        node for node in bottom_up([formula]) if node.is_Pow and not (node.exp.is_Integer and node.exp > 0)
    )
    reads = [read for read in reads_in(*singular) if type(read.block) is Variables]
    for first, second in combinations(reads if len(reads) <= _MOST_COMPARED else (), 2):
        if first.block is second.block and (same := first.positions == second.positions).any():
            return same
    return None


def _numbered(shape: Shape) -> Indices:
    return np.arange(math.prod(shape)).reshape(shape)


def _padded(shape: Shape, like: Shape) -> Shape:
    return (1,) * (len(like) - len(shape)) + shape
