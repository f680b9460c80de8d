"""A list of expressions compiled together, with their Jacobian and the Hessian of their weighted sum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from tvmodel.derivatives.chain import HessianChain, JacobianChain
from tvmodel.derivatives.sparse import quietly, totals, union, weighted
from tvmodel.derivatives.stage import Stage
from tvmodel.derivatives.terms import Splitter
from tvmodel.problem import Mask, Pattern, Vector

#: A Hessian with more entries than this is not offered. It arises from a function of a very long sum.
MOST_HESSIAN_ENTRIES = 10_000_000


class System:
    """Expressions in variables and parameters.

    Each evaluation works on a state of its own, which `state` makes from what `bind` returned, so threads
    and parameter values can share a system.

    Attributes:
        linear: Which expressions are affine in the variables.
        hessian_pattern: The upper triangle; None if second derivatives are unknown or too many.
    """

    def __init__(
        self, expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]
    ) -> None:
        splitter = Splitter(variables, parameters)
        sums = [splitter.split(expression) for expression in expressions]
        groups = list(splitter.parts())
        self._variables = len(variables)
        self._blank = splitter.state()
        slots = len(self._blank)
        self._parts = [(Stage(list(group.values()), slots), np.array(list(group))) for group in groups]
        self._last = Stage(sums, slots)
        self._stages = [*(stage for stage, _ in self._parts), self._last]
        self._curvatures = [stage.curvatures for stage in self._stages if stage.curvatures is not None]
        self._chain = JacobianChain(self._parts, self._last, len(variables)) if self._parts else None
        direct = self._chain.pattern if self._chain else self._last.slopes.pattern
        self.jacobian_pattern = Pattern((len(sums), len(variables)), direct.rows, direct.columns)
        self.linear = ~self._nonlinear()
        self.hessian_pattern = self._plan_hessian() if len(self._curvatures) == len(self._stages) else None

    def bind(self, parameters: Sequence[float]) -> Vector:
        """The state with these parameter values and nothing that depends on the variables."""
        bound = self._blank.copy()
        bound[self._variables : self._variables + len(parameters)] = parameters
        return bound

    def state(self, bound: Vector, x: Vector) -> Vector:
        """The whole state at x."""
        state = bound.copy()
        state[: self._variables] = x
        for stage, slots in self._parts:
            state[slots] = stage.values.at(state)
        return state

    def values(self, state: Vector) -> Vector:
        """The value of each expression."""
        return self._last.values.at(state)

    def jacobian(self, state: Vector) -> Vector:
        """The entries on `jacobian_pattern`."""
        if self._chain is None:
            return self._last.slopes.at(state)
        return self._chain.jacobian([stage.slopes.at(state) for stage in self._stages])

    def value_sizes(self, state: Vector) -> Vector:
        """The size of the terms of each expression."""
        return self._last.sizes(0, bool(self._parts)).at(self._with_cancelled(state))

    def jacobian_sizes(self, state: Vector) -> Vector:
        """The size of the terms of each entry on `jacobian_pattern`."""
        both = self._with_cancelled(state)
        sizes = [stage.sizes(1, bool(self._parts)).at(both) for stage in self._stages]
        if self._chain is None:
            return sizes[0]
        return self._chain.sizes([stage.slopes.at(state) for stage in self._stages], sizes)

    @quietly
    def _with_cancelled(self, state: Vector) -> Vector:
        both = np.concatenate([state, np.zeros(len(state))])
        for stage, slots in self._parts:
            both[len(state) + slots] = stage.sizes(0, True).at(both) - abs(state[slots])
        return both

    def hessian(self, state: Vector, weights: Vector) -> Vector:
        """The entries on `hessian_pattern`. An expression of weight zero contributes nothing."""
        if self._chain is None:
            return self._curvatures[0].at(state, weights)
        return self._chained_hessian(self._chain, state, weights)

    @quietly
    def _chained_hessian(self, chain: JacobianChain, state: Vector, weights: Vector) -> Vector:
        slopes = [stage.slopes.at(state) for stage in self._stages]
        adjoints = self._adjoints(slopes, weights)
        amounts = [tally.at(state, each) for tally, each in zip(self._curvatures, adjoints, strict=True)]
        in_state = totals(self._targets, np.concatenate(amounts), len(self._in_state))
        return self._hessian_chain.hessian(in_state, chain.pool(slopes[:-1]))

    def _adjoints(self, slopes: Sequence[Vector], weights: Vector) -> list[Vector]:
        """For each stage, the derivative of the weighted total in each of its sums."""
        adjoints = [weights]
        in_state = np.zeros(len(self._blank))
        for index in range(len(self._parts), 0, -1):
            pattern = self._stages[index].slopes.pattern
            np.add.at(in_state, pattern.columns, weighted(adjoints[-1][pattern.rows], slopes[index]))
            adjoints.append(in_state[self._parts[index - 1][1]])
        return adjoints[::-1]

    def _nonlinear(self) -> Mask:
        in_state = np.zeros(len(self._blank), dtype=bool)

        def rows_of(stage: Stage) -> Mask:
            rows, pattern = stage.curved.copy(), stage.slopes.pattern
            rows[pattern.rows[in_state[pattern.columns]]] = True
            return rows

        for stage, slots in self._parts:
            in_state[slots] = rows_of(stage)
        return rows_of(self._last)

    def _plan_hessian(self) -> Pattern | None:
        if self._chain is None:
            upper = self._curvatures[0].pattern
            return Pattern((self._variables, self._variables), upper.rows, upper.columns)
        self._in_state, self._targets = union([tally.pattern for tally in self._curvatures])
        rows, columns, lengths = self._in_state.rows, self._in_state.columns, self._chain.lengths
        at_most = (lengths[rows] * lengths[columns]) @ np.where(rows == columns, 0.5, 1.0)
        if min(at_most, self._variables**2 / 2) > MOST_HESSIAN_ENTRIES:
            return None
        self._hessian_chain = HessianChain(self._in_state, self._chain)
        return self._hessian_chain.pattern
