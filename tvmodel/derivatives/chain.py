"""The chain rule, which turns derivatives in the state into derivatives in the variables.

With S the Jacobian of the state in the variables, a Jacobian D in the state becomes D S, and a Hessian W
becomes S' W S.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvmodel.derivatives.sparse import Product, row_lengths, runs
from tvmodel.derivatives.stage import Stage
from tvmodel.problem import Indices, Pattern, Vector


class JacobianChain:
    """Carries first derivatives through stages, of which all but the last compute parts of the state.

    The entries of S are kept in a *pool*: a one for each variable, then the Jacobian of each stage.

    Attributes:
        pattern: That of the last stage's Jacobian in the variables.
    """

    def __init__(self, stages: Sequence[Stage], slots: Sequence[Indices], variables: int) -> None:
        self._variables = variables
        self._starts = np.arange(stages[0].pattern.shape[1])
        self.lengths = (self._starts < variables).astype(np.intp)
        self._columns = np.arange(variables)
        self._links: list[tuple[Stage, Product, Indices, slice]] = []
        for stage, written in zip(stages, [*slots, None], strict=True):
            right, sources = self.state_rows(stage.pattern.columns)
            product = Product(stage.pattern, right)
            self.pattern = product.pattern
            start = len(self._columns)
            self._links.append((stage, product, sources, slice(start, start + len(self.pattern))))
            if written is not None:
                self.lengths[written] = row_lengths(self.pattern)
                self._starts[written] = start + np.searchsorted(self.pattern.rows, np.arange(stage.size))
                self._columns = np.concatenate([self._columns, self.pattern.columns])

    def state_rows(self, slots: Indices) -> tuple[Pattern, Indices]:
        """The pattern of S with only these rows filled in, and where in the pool its entries are."""
        slots = np.unique(slots)
        sources = runs(self._starts[slots], self.lengths[slots])
        shape = (len(self.lengths), self._variables)
        return Pattern(shape, slots.repeat(self.lengths[slots]), self._columns[sources]), sources

    def pool(self, slopes: Sequence[Vector]) -> Vector:
        """The pool, from the derivatives in the state of the stages that compute parts."""
        pool = np.ones(len(self._columns))
        for index, entries in enumerate(slopes):
            pool[self._links[index][3]] = self._through(index, entries, pool)
        return pool

    def jacobian(self, slopes: Sequence[Vector]) -> Vector:
        """The entries on `pattern`, from every stage's derivatives in the state."""
        return self._through(-1, slopes[-1], self.pool(slopes[:-1]))

    def _through(self, index: int, entries: Vector, pool: Vector) -> Vector:
        """Zero times infinity stays NaN, since the true slope is unknown, unless a branch is the cause."""
        stage, product, sources, _ = self._links[index]
        dead = (entries == 0) & stage.branches[stage.pattern.rows] if stage.has_branches else None
        return product(entries, pool[sources], dead)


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
