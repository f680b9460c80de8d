"""The structured form of a model: formulas that are each evaluated for many *passes* at once.

Every value lives in a flat *block*: `Variables`, a `Parameter`, a `Constant`, or a `Computed` block of
sums. A *formula* is an ordinary SymPy node whose leaves are numbers and two kinds of symbol:

- a plain real symbol, such as x or c[2], which is one entry of a variable or a parameter;
- a `Read`, which is a different entry of its block in each pass.

So Sum((a*t[i] - y[i])**2, (i, 0, N - 1)) is a computed block of size 1, with one `Terms`: the formula
(a*T - Y)**2, where T and Y read t and y at 0..N-1, and N targets that are all 0. A scalar expression is
the same thing with one pass.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from tvmodel.expressions.arrays import Numbers
from tvmodel.expressions.families import Family, Indices
from tvmodel.expressions.graph import bottom_up

Positions: TypeAlias = int | Indices
"""One position for every pass, or an array with a position for each."""


class Irregular(Exception):
    """Some passes differ too much to be one pattern, so they must be written out."""


@dataclass(eq=False, slots=True)
class Variables:
    """A family of variables. Its entry k is column `first + k` of x, once the model is finished."""

    family: Family
    first: int = 0


@dataclass(frozen=True, eq=False, slots=True)
class Parameter:
    """A family of parameters. Its values are the model's `data[family.name].numbers`, and may change."""

    family: Family


@dataclass(frozen=True, eq=False, slots=True)
class Constant:
    """Numbers that never change, such as the values of a loop's index."""

    numbers: Numbers


class Terms(NamedTuple):
    """Adds the formula's value in pass k to the entry `targets[k]`. Targets may repeat.

    Each array of positions in the formula is as long as `targets`. If `targets` is an int there is one pass.
    """

    formula: sp.Expr
    targets: Positions


class Product(NamedTuple):
    """Adds a dense matrix times a vector to the entries `targets`, which may repeat.

    The matrix is a formula without variables, with len(targets) * len(vector.positions) passes, row by row.
    """

    matrix: sp.Expr
    vector: Read
    targets: Indices


class Reduction(NamedTuple):
    """Says that entry k of a block is the Max, Min or Mul of the passes of `items` whose target is k."""

    head: type
    items: sp.Expr
    targets: Indices


@dataclass(eq=False, slots=True)
class Computed:
    """A block in which each entry is a sum, and 0 if nothing is added to it.

    Attributes:
        name: That of the definition, if it is one.
        varies: Whether it depends on the variables.
        recurrent: Whether its own terms read it. A pass then reads only entries before its target.
        reduction: What the terms amount to, where they are the last round of a pairwise reduction.
    """

    size: int
    name: str = ""
    terms: list[Terms] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    varies: bool = False
    recurrent: bool = False
    reduction: Reduction | None = None

    def targets(self) -> list[Indices]:
        """Those of each `Terms`, and then of each product."""
        return [np.ravel(terms.targets) for terms in self.terms] + [each.targets for each in self.products]

    def single(self) -> NDArray[np.bool_]:
        """For each entry, whether exactly one pass adds to it."""
        return np.bincount(np.concatenate([np.zeros(0, np.intp), *self.targets()]), minlength=self.size) == 1

    def formulas(self) -> list[sp.Expr]:
        """All that the block evaluates."""
        return [terms.formula for terms in self.terms] + [part for each in self.products for part in each[:2]]


Block: TypeAlias = Variables | Parameter | Constant | Computed


class Read(sp.Dummy):
    """The entry `positions[k]` of a block in pass k. Two reads may meet in one entry in some passes."""

    __slots__ = ("block", "positions")
    block: Block
    positions: Any

    @classmethod
    def of(cls, name: str, block: Block, positions: Positions) -> Read:
        """A new symbol. Use `Builder.read`, which makes equal reads one symbol."""
        read = cls(name, real=True)
        read.block, read.positions = block, positions
        return read


def reads_in(*formulas: sp.Basic) -> Iterator[Read]:
    """The distinct reads of some formulas."""
    return (node for node in bottom_up(formulas) if type(node) is Read)


def passes_in(formula: sp.Basic) -> int:
    """The number of passes in which a flat formula differs."""
    return max([np.size(read.positions) for read in reads_in(formula)], default=1)


def blocks_in_order(roots: Iterable[Computed], done: Container[Block] = ()) -> list[Computed]:
    """These blocks and the computed blocks that they need, each after the others that it reads."""

    def needed(block: Computed) -> list[Computed]:
        items = [block.reduction.items] if block.reduction else []
        inner = [read.block for read in reads_in(*block.formulas(), *items)]
        return [each for each in inner if type(each) is Computed and each not in done]

    return list(bottom_up(roots, needed))
