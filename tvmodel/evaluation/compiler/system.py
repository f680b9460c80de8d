"""A block compiled: its values, their Jacobian, and the Hessian of their weighted sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from tvmodel.evaluation.compiler.calls import CallLevel
from tvmodel.evaluation.compiler.chain import JacobianChain
from tvmodel.evaluation.compiler.hessian import HessianChain, TooManyEntries
from tvmodel.evaluation.compiler.layout import Layout
from tvmodel.evaluation.compiler.level import Level, matrix_of
from tvmodel.evaluation.compiler.panels import Carried
from tvmodel.evaluation.compiler.recurrence import Feedback, TooDense
from tvmodel.evaluation.compiler.sparse import quietly, totals, union, weighted
from tvmodel.evaluation.compiler.tally import Bound
from tvmodel.expressions.arrays import Data
from tvmodel.expressions.patterns import Block, Computed
from tvmodel.expressions.program import Program
from tvmodel.problem import Indices, Mask, Sparsity, Vector


@dataclass(slots=True)
class _Visit:
    """The last point evaluated. It is kept, since a value and its derivatives are asked for in turn."""

    key: bytes
    state: Vector
    slopes: list[Vector] | None = None


class CompiledBlock:
    """The entries of a block, as functions of x. Each kind of derivative is planned when first asked for.

    Evaluations take what `bind` returned, so threads and parameter values can share a system.

    Args:
        variables: The length of x.
        freed: Other blocks whose entries are in x too, each with the place at which it starts.

    Attributes:
        levels: Those that depend on the variables, in order. The last is the block itself.
        width: The length of the state.
        direct: Whether the block is made of terms that read x itself, so that no chain rule is needed.
    """

    def __init__(
        self, block: Computed, program: Program, variables: int, freed: Mapping[Block, int] | None = None
    ) -> None:
        layout = Layout(block, program, variables, freed or {})
        self._data, self.variables, self.width = layout.data, variables, layout.slots
        groups, inner = [*layout.levels(), [layout.output]], layout.slots > variables
        self._fixed: list[Level] = []
        self.levels: list[Level] = []
        for units in groups:
            level = (
                CallLevel(units[0], self.width, inner) if units[0].call else Level(units, self.width, inner)
            )
            (self.levels if units[0].varies else self._fixed).append(level)
        self._last = self.levels[-1]
        self.direct = len(self.levels) == 1 and not self._last.products
        self._latest: tuple[Mapping[str, Data], Bound | None] = {}, None

    def bind(self, parameters: Mapping[str, Data]) -> Bound:
        """All that does not depend on the variables. It is the last one, if the block reads nothing new."""
        earlier, bound = self._latest
        changed = [each for each in self._data.parameters if parameters[each[0]] is not earlier.get(each[0])]
        if changed or bound is None:
            data = self._data.constants() if bound is None else bound.data.copy()
            for name, slots in changed:
                data[slots] = parameters[name].numbers.floats
            for level in self._fixed:
                level.fill(data, data, Bound(data))
            bound = Bound(data)
        self._latest = parameters, bound
        return bound

    def state(self, x: Vector, bound: Bound) -> Vector:
        """The whole state at x, for reading only."""
        return x if self.direct else self._visit(x, bound).state

    def slopes(self, x: Vector, bound: Bound) -> list[Vector]:
        """Each level's derivatives in the state, for reading only."""
        visit = self._visit(x, bound)
        if visit.slopes is None:
            slopes = [level.slopes.at(visit.state, bound) for level in self.levels]
            if not all(np.isfinite(each).all() for each in slopes[1:]):
                moving = self._moving(x, bound)
                slopes = [
                    np.where(moving[level.slopes.pattern.columns], each, 0.0)
                    for level, each in zip(self.levels, slopes, strict=True)
                ]
            visit.slopes = slopes
        return visit.slopes

    @cached_property
    def values(self) -> Callable[[Vector, Bound], Vector]:
        """The value of each entry."""
        if self.direct:
            return self._last.terms.at
        return lambda x, bound: self._last.values(self.state(x, bound), bound)

    @cached_property
    def jacobian(self) -> Callable[[Vector, Bound], Vector]:
        """The entries on `jacobian_pattern`."""
        if self.direct:
            return self._last.slopes.at
        return lambda x, bound: self.chain.jacobian(self.carried(x, bound, len(self.levels)))

    @cached_property
    def gradient(self) -> Callable[[Vector, Bound], Vector]:
        """The dense gradient of a block that has one entry."""
        return self.dense(self.jacobian) if self.direct else self._backwards

    @cached_property
    def hessian(self) -> Callable[[Vector, Bound, Vector], Vector]:
        """The entries on `hessian_pattern`, given the weights. A weight of zero cancels its entry."""
        return self._last.curvatures.at if self.direct else self._hessian_by_chain

    def dense(self, slopes: Callable[[Vector, Bound], Vector]) -> Callable[[Vector, Bound], Vector]:
        """A function that gives the Jacobian of one entry, as one that gives a number for each variable."""
        columns, size = self.jacobian_pattern.columns, self.variables

        def spread(x: Vector, bound: Bound) -> Vector:
            found = np.zeros(size)
            found[columns] = slopes(x, bound)
            return found

        return slopes if len(columns) == size else spread

    def factors(self, x: Vector, bound: Bound, weights: Vector) -> tuple[scipy.sparse.csr_array, ...]:
        """The matrices S and W, of which the Hessian is S' W S."""
        slopes = self.chain.matrix(self.carried(x, bound, len(self.levels) - 1), self.width)
        return slopes, self._curved[0].symmetric(self._in_state(x, bound, weights))

    def switching(self, x: Vector, bound: Bound) -> Mask:
        """Which entries may be about to change piece. A switch in an inner sum counts for them all."""
        state = self.state(x, bound)
        *inner, last = (level.switches.at(state, bound) != 0 for level in self.levels)
        return last | any(near.any() for near in inner)

    def carried(self, x: Vector, bound: Bound, levels: int) -> Carried:
        """The Jacobian of the first levels."""
        return self.chain.carry(self.slopes(x, bound)[:levels], partial(matrix_of, bound=bound))

    @cached_property
    def chain(self) -> JacobianChain:
        """The plan of the forward chain rule."""
        return JacobianChain(self.levels, self._feedbacks, self.variables)

    @cached_property
    def has_jacobian(self) -> bool:
        """Whether the Jacobian is small enough to hold. A gradient does not need it."""
        try:
            return self.jacobian_pattern is not None
        except TooDense:
            return False

    @cached_property
    def jacobian_pattern(self) -> Sparsity:
        """Where the Jacobian may be nonzero."""
        return self._last.slopes.pattern if self.direct else self.chain.pattern

    @cached_property
    def hessian_pattern(self) -> Sparsity | None:
        """The upper triangle; None if second derivatives are unknown or too many."""
        if not all(level.twice_differentiable for level in self.levels):
            return None
        try:
            return self._last.curvatures.pattern if self.direct else self._hessian_chain.pattern
        except (TooDense, TooManyEntries):
            return None

    @cached_property
    def linear(self) -> Mask:
        """Which entries are affine in the variables. A recurrence is judged as a whole."""
        curved = np.zeros(self.width + self._last.size, dtype=bool)
        for level in self.levels:
            rows, pattern = level.curved_rows, level.slopes.pattern
            rows[pattern.rows[curved[pattern.columns]]] = True
            for product in level.products:
                rows[product.rows] |= curved[product.slots].any()
            curved[level.slots] = rows.any() if level.recurrence else rows
        return ~rows

    @cached_property
    def quadratic(self) -> bool:
        """Whether every entry's Hessian is the same at all x, because it is a quadratic in affine sums."""
        affine = not any(level.curved_rows.any() for level in self.levels[:-1])
        return affine and self._last.has_constant_curvature

    def _backwards(self, x: Vector, bound: Bound) -> Vector:
        gradient = self._adjoints(x, bound, np.ones(1), forgiving=False)[1][: self.variables]
        if np.isfinite(gradient).all() or not self.has_jacobian:
            return gradient
        return self.dense(self.jacobian)(
            x, bound
        )  # Only the forward chain rule knows which branches are dead.

    def _hessian_by_chain(self, x: Vector, bound: Bound, weights: Vector) -> Vector:
        carried = self.carried(x, bound, len(self.levels) - 1)
        return self._hessian_chain.hessian(self._in_state(x, bound, weights), carried)

    def _moving(self, x: Vector, bound: Bound) -> Mask:
        """The slots of the state that may move with x. The others are held still by a 0 in the data."""
        state, moving = self.state(x, bound), np.arange(self.width) < self.variables
        for level in self.levels[:-1]:
            rows, pattern = np.full(level.size, bool(level.recurrence)), level.slopes.pattern
            rows[pattern.rows[level.dependence(state, bound) & moving[pattern.columns]]] = True
            for product in level.products:
                rows[product.rows] |= (matrix_of(product, bound) != 0) @ moving[product.slots]
            moving[level.slots] = rows
        return moving

    def _visit(self, x: Vector, bound: Bound) -> _Visit:
        key, visit = x.tobytes(), bound.kept.get(_Visit)
        if visit is None or visit.key != key:
            state = np.zeros(self.width)
            state[: self.variables] = x
            for level in self.levels[:-1]:
                level.fill(state, state, bound)
            visit = bound.kept[_Visit] = _Visit(key, state)
        return visit

    @cached_property
    def _feedbacks(self) -> dict[Level, Feedback]:
        return {
            level: Feedback(level.slopes.pattern, level.slots) for level in self.levels if level.recurrence
        }

    @cached_property
    def _curved(self) -> tuple[Sparsity, Indices]:
        """The pattern of the Hessian in the state, and the place in it of each level's entries."""
        patterns = [level.curvatures.pattern for level in self.levels]
        return union((self.width, self.width), [(each.rows, each.columns) for each in patterns])

    @cached_property
    def _hessian_chain(self) -> HessianChain:
        return HessianChain(self._curved[0], self.chain)

    @quietly
    def _in_state(self, x: Vector, bound: Bound, weights: Vector) -> Vector:
        state, adjoints = self.state(x, bound), self._adjoints(x, bound, weights, forgiving=True)[0]
        amounts = [level.curvatures.at(state, bound, adjoints[level]) for level in self.levels]
        pattern = self._curved[0]
        entries = totals(self._curved[1], np.concatenate(amounts), len(pattern))
        if not math.isfinite(entries.sum()):
            moving = self._moving(x, bound)
            entries[~(moving[pattern.rows] & moving[pattern.columns])] = 0.0
        return entries

    @quietly
    def _adjoints(
        self, x: Vector, bound: Bound, weights: Vector, *, forgiving: bool
    ) -> tuple[dict[Level, Vector], Vector]:
        """The derivative of the weighted total in each level's rows, and in the state, found backwards.

        If `forgiving`, a zero cancels even an infinity or NaN.
        """
        adjoints, in_state, times = {}, np.zeros(self.width), weighted if forgiving else np.multiply
        for level, slopes in zip(self.levels[::-1], self.slopes(x, bound)[::-1], strict=True):
            own, pattern = weights if level is self._last else in_state[level.slots], level.slopes.pattern
            if level.recurrence:
                own = self._feedbacks[level].solve(slopes, own, transposed=True)
            adjoints[level] = own
            np.add.at(in_state, pattern.columns, times(own[pattern.rows], slopes))
            for product in level.products:
                in_state[product.slots] += own[product.rows] @ matrix_of(product, bound)
        return adjoints, in_state
