"""The chain rule, which turns derivatives in the state into derivatives in the variables.

With S the Jacobian of the state in the variables, a Jacobian D in the state becomes D S, and a Hessian W
becomes S' W S.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvmodel.derivatives.sparse import Product, quietly, row_lengths, runs
from tvmodel.derivatives.stage import Stage
from tvmodel.problem import Indices, Mask, Pattern, Vector


class _Link(NamedTuple):
    """The product D S for one stage, where in the pool it reads and writes, and D's rows with branches."""

    product: Product
    sources: Indices
    span: slice
    branches: Mask | None

    def carry(self, entries: Vector, pool: Vector) -> Vector:
        """Zero times infinity stays NaN, since the true slope is unknown, unless a branch is the cause."""
        dead = None if self.branches is None else self.branches & (entries == 0)
        return self.product(entries, pool[self.sources], dead)


class JacobianChain:
    """Carries first derivatives through stages, of which all but the last compute parts of the state.

    The entries of S are kept in a *pool*: a one for each variable, then the Jacobian of each stage.

    Attributes:
        pattern: That of the last stage's Jacobian in the variables.
        lengths: The number of entries in each row of S.
    """

    def __init__(self, parts: Sequence[tuple[Stage, Indices]], last: Stage, variables: int) -> None:
        self._variables = variables
        self._starts = np.arange(last.slopes.pattern.shape[1])
        self.lengths = (self._starts < variables).astype(np.intp)
        self._columns = np.arange(variables)
        self._links: list[_Link] = []
        for stage, slots in parts:
            pattern = self._link(stage)
            self.lengths[slots] = row_lengths(pattern)
            self._starts[slots] = len(self._columns) + np.searchsorted(pattern.rows, np.arange(len(slots)))
            self._columns = np.concatenate([self._columns, pattern.columns])
        self.pattern = self._link(last)

    def state_rows(self, slots: Indices) -> tuple[Pattern, Indices]:
        """The pattern of S with only these rows filled in, and where in the pool its entries are."""
        slots = np.unique(slots)
        sources = runs(self._starts[slots], self.lengths[slots])
        shape = (len(self.lengths), self._variables)
        return Pattern(shape, slots.repeat(self.lengths[slots]), self._columns[sources]), sources

    def pool(self, slopes: Sequence[Vector]) -> Vector:
        """The pool, from the derivatives in the state of the stages that compute parts."""
        pool = np.ones(len(self._columns))
        for link, entries in zip(self._links, slopes, strict=False):
            pool[link.span] = link.carry(entries, pool)
        return pool

    @quietly
    def jacobian(self, slopes: Sequence[Vector]) -> Vector:
        """The entries on `pattern`, from every stage's derivatives in the state."""
        return self._links[-1].carry(slopes[-1], self.pool(slopes[:-1]))

    @quietly
    def sizes(self, slopes: Sequence[Vector], sizes: Sequence[Vector]) -> Vector:
        """The term sizes on `pattern`, from every stage's derivatives in the state and their sizes."""
        magnitudes = self.pool([abs(entries) for entries in slopes[:-1]])
        lost = np.zeros(len(magnitudes))
        for link, entries, size in zip(self._links, slopes, sizes, strict=True):
            found = link.carry(size, magnitudes) + link.carry(abs(entries), lost)
            if link is not self._links[-1]:
                lost[link.span] = found - magnitudes[link.span]
        return found

    def _link(self, stage: Stage) -> Pattern:
        left = stage.slopes.pattern
        right, sources = self.state_rows(left.columns)
        product, start = Product(left, right), len(self._columns)
        branches = stage.branches[left.rows] if stage.branches.any() else None
        self._links.append(_Link(product, sources, slice(start, start + len(product.pattern)), branches))
        return product.pattern


class HessianChain:
    """Forms the upper triangle of S' W S from that of W.

    Attributes:
        pattern: That of the result.
    """

    def __init__(self, upper: Pattern, chain: JacobianChain) -> None:
        mirrored = np.flatnonzero(upper.rows != upper.columns)
        rows = np.concatenate([upper.rows, upper.columns[mirrored]])
        columns = np.concatenate([upper.columns, upper.rows[mirrored]])
        whole, targets = Pattern.covering(upper.shape, rows, columns)
        self._whole = np.concatenate([np.arange(len(upper)), mirrored])[targets.argsort()]
        right, self._sources = chain.state_rows(columns)
        self._inner = Product(whole, right)
        # S' (W S) is formed as (W S)' S, so that the zeros of W are on the left both times.
        inner = self._inner.pattern
        self._transposed = np.lexsort((inner.rows, inner.columns))
        left = Pattern(inner.shape[::-1], inner.columns[self._transposed], inner.rows[self._transposed])
        self._outer = Product(left, right, upper=True)
        self.pattern = self._outer.pattern

    def hessian(self, upper: Vector, pool: Vector) -> Vector:
        """The entries on `pattern`."""
        whole, right = upper[self._whole], pool[self._sources]
        if np.isfinite(right).all():
            return self._outer(self._inner(whole, right)[self._transposed], right)
        left = self._inner(whole, right, whole == 0)[self._transposed]
        return self._outer(left, right, left == 0)
