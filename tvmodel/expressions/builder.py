"""Builds the structured form of `patterns`.

While a formula is being built, the positions of its reads may have any shapes that broadcast together.
A loop inside others takes a new *leading* axis, so that what was made outside it stays valid inside:
for i in range(N), i has the shape (N,); for j in range(p) within that, j has the shape (p, 1).
What is stored in a block is always flat.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, repeat
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.arrays import Numbers
from tvmodel.expressions.families import Indices
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.patterns import (
    Block,
    Computed,
    Constant,
    Positions,
    Product,
    Read,
    Reduction,
    Terms,
    Variables,
    reads_in,
)
from tvmodel.support.mistakes import Mistake

Shape = tuple[int, ...]

_FEW_PASSES = 8  # a sum this short is quicker written out than as a block of its own
_MANY_PASSES = 256  # from here on a matrix product pays
_MOST_PASSES = 200_000_000  # each takes some tens of bytes
_MOST_COMPARED = 12  # reads of one formula
_SMALL_FORMULA = 24  # nodes that are quicker computed again than read from a block


class Builder(Algebra):
    """An `Algebra` whose formulas may read blocks.

    Attributes:
        places: The block and position of each plain symbol, by name.
    """

    def __init__(self, limited: bool = False) -> None:
        super().__init__(limited)
        self.places: dict[str, tuple[Block, int]] = {}
        self._reads: dict[tuple[Any, ...], list[Read]] = {}
        self._constants: dict[tuple[Any, ...], list[Constant]] = {}
        self._reduced: dict[tuple[type, int, Shape], sp.Expr] = {}
        self._count = 0

    def read(self, block: Block, positions: Positions) -> sp.Expr:
        """The entries of a block at some positions, which must exist and are not copied."""
        if type(positions) is not int:
            array = np.asarray(positions, dtype=np.intp)
            positions = int(array.item()) if array.size == 1 else array
        if type(positions) is int and not isinstance(block, Computed):
            if isinstance(block, Constant):
                return self.substitute(block.numbers.exact(positions), {})
            name = block.family.name_at(positions)
            self.places[name] = block, positions
            return self.symbol(name)
        alike = self._reads.setdefault((id(block), *_fingerprint(positions)), [])
        for read in alike:
            if read.positions is positions or np.array_equal(read.positions, positions):
                return read
        self._count += 1
        alike.append(self.atom(Read.of(f"#{self._count:07}", block, positions)))
        return alike[-1]

    def renumber(self, moves: Mapping[Block, tuple[Block, Callable[[Any], Any]]]) -> None:
        """Point every symbol that reads some blocks at other blocks, with its positions translated."""
        for read in (read for alike in self._reads.values() for read in alike if read.block in moves):
            read.block, translate = moves[read.block]
            read.positions = translate(read.positions)
        names: dict[Block, list[str]] = {}
        for name, (block, _) in self.places.items():
            if block in moves:
                names.setdefault(block, []).append(name)
        for block, moved in names.items():
            new, translate = moves[block]
            positions = translate(np.array([self.places[name][1] for name in moved])).tolist()
            self.places.update(zip(moved, zip(repeat(new), positions), strict=True))

    def constant(self, values: NDArray[Any] | Numbers) -> sp.Expr:
        """A fixed number for each pass. Infinities are for bounds and limits only, and NaN for nothing."""
        numbers = values if isinstance(values, Numbers) else Numbers.of(values)
        shape = (len(values),) if isinstance(values, Numbers) else np.shape(values)
        alike = self._constants.setdefault(_fingerprint(numbers.floats), [])
        block = next((block for block in alike if block.numbers == numbers), None)
        if block is None:
            alike.append(block := Constant(numbers))
        same = len(numbers) and not numbers.others and (numbers.floats == numbers.floats[0]).all()
        return self.read(block, 0 if same else np.arange(len(numbers)).reshape(shape))

    def shape(self, *formulas: sp.Basic) -> Shape:
        """The shape of the passes in which some formulas differ."""
        if not self._reads:
            return ()
        return np.broadcast_shapes(*{np.shape(read.positions) for read in reads_in(*formulas)})

    def varies(self, formula: sp.Basic) -> bool:
        """Whether a formula depends on the variables."""
        for node in bottom_up([formula]) if arguments_of(formula) else (formula,):
            if node.is_Symbol:
                block = node.block if type(node) is Read else self.places[node.name][0]
                if type(block) is Variables or (type(block) is Computed and block.varies):
                    return True
        return False

    def rearranged(self, formula: sp.Basic, shape: Shape, change: Callable[[Indices], Any]) -> sp.Basic:
        """The formula on other passes: `change` is given each read's positions, broadcast to the shape."""
        made: dict[int, sp.Basic] = {}
        for node in bottom_up([formula]) if self._reads else ():
            if type(node) is Read and type(node.positions) is not int:
                made[id(node)] = self.read(node.block, change(np.broadcast_to(node.positions, shape)))
            elif any(id(part) in made for part in arguments_of(node)):
                parts = [made.get(id(part), part) for part in arguments_of(node)]
                made[id(node)] = self.apply(node.func, parts)
        return made.get(id(formula), formula)

    def take(self, formula: sp.Basic, shape: Shape, passes: Positions) -> sp.Basic:
        """The formula in some of the passes of this shape, which are counted row by row."""
        where = np.unravel_index(passes, shape) if shape else ()
        return self.rearranged(formula, shape, lambda positions: positions[where])

    def flat(self, formula: sp.Expr, targets: Positions) -> tuple[sp.Expr, Positions]:
        """A formula and its targets, broadcast together and flattened."""
        if type(targets) is int and not self._reads:
            return formula, targets
        shape = np.broadcast_shapes(self.shape(formula), np.shape(targets))
        require_room(math.prod(shape))
        spread = np.broadcast_to(np.asarray(targets, dtype=np.intp), shape).reshape(-1)
        formula = self.rearranged(formula, shape, lambda positions: positions.reshape(-1))
        return formula, int(spread[0]) if len(spread) == 1 else spread

    def accumulate(self, block: Computed, formula: sp.Expr, targets: Positions) -> None:
        """Add each pass of a formula to the entry of the block that is its target."""
        formula, targets = self.flat(self.finished(formula), targets)
        if formula is sp.S.Zero or (type(targets) is not int and not np.size(targets)):
            return
        block.varies = block.varies or self.varies(formula)
        if self._reads:
            block.recurrent = block.recurrent or any(read.block is block for read in reads_in(formula))
            terms = sp.Add.make_args(formula)
            kept = [term for term in terms if not self._splice(block, term, targets)]
            formula = formula if len(kept) == len(terms) else self.add(kept)
        if formula is sp.S.Zero:
            return
        if type(targets) is not int and (meeting := _meeting(formula)) is not None:
            for passes in (np.flatnonzero(meeting), np.flatnonzero(~meeting)):
                self.accumulate(block, self.take(formula, meeting.shape, passes), np.asarray(targets)[passes])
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
        pulled = []
        if head is sp.Add and math.prod(own) >= _MANY_PASSES and math.prod(own[1:]) > 1:
            factored = [(term, self._factored(term, own)) for term in sp.Add.make_args(formula)]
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
            formula, targets = self._pair_off(head, formula, targets)
        self.accumulate(block, formula, targets)
        return block

    def _pair_off(self, head: type, formula: sp.Expr, targets: Indices) -> tuple[sp.Expr, Indices]:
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

    def _splice(self, block: Computed, term: sp.Expr, targets: Positions) -> bool:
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


def require_room(passes: int) -> None:
    """Refuse more passes than memory can be expected to hold."""
    if passes > _MOST_PASSES:
        raise Mistake(f"this has {passes:,} terms, and the limit is {_MOST_PASSES:,}.")


def _meeting(formula: sp.Expr) -> NDArray[np.bool_] | None:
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


def _fingerprint(array: Any) -> tuple[Any, ...]:
    """A key that equal arrays share, in constant time."""
    if type(array) is int:
        return (array,)
    return array.shape, array.flat[:: max(array.size // 7, 1)].tobytes()


def _numbered(shape: Shape) -> Indices:
    return np.arange(math.prod(shape)).reshape(shape)


def _padded(shape: Shape, like: Shape) -> Shape:
    return (1,) * (len(like) - len(shape)) + shape
