"""A list of expressions compiled together, with their Jacobian and the Hessian of their weighted sum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from tvmodel.derivatives.chain import HessianChain, JacobianChain
from tvmodel.derivatives.sparse import totals, weighted
from tvmodel.derivatives.stage import Stage
from tvmodel.derivatives.terms import Splitter
from tvmodel.problem import Mask, Pattern, Vector

#: A Hessian with more entries than this is not offered. It arises from a function of a very long sum.
MOST_HESSIAN_ENTRIES = 10_000_000


class System:
    """Expressions in variables and parameters.

    A system is never changed once built. Each evaluation works on a state of its own, made by `state`
    from what `bind` returned. Callers turn NumPy's floating-point warnings off.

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
        self._parts = [
            (Stage(list(group.values()), len(self._blank)), np.array(list(group))) for group in groups
        ]
        self._last = Stage(sums, len(self._blank))
        self._stages = [*(stage for stage, _ in self._parts), self._last]
        self._chain = None
        if self._parts:
            self._chain = JacobianChain(self._stages, [slots for _, slots in self._parts], len(variables))
        direct = self._chain.pattern if self._chain else self._last.pattern
        self.jacobian_pattern = Pattern((len(sums), len(variables)), direct.rows, direct.columns)
        self.linear = ~self._nonlinear()
        self.hessian_pattern = self._plan_hessian()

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
            state[slots] = stage.values(state)
        return state

    def values(self, state: Vector) -> Vector:
        """The value of each expression."""
        return self._last.values(state)

    def jacobian(self, state: Vector) -> Vector:
        """The entries on `jacobian_pattern`."""
        if self._chain is None:
            return self._last.slopes(state)
        return self._chain.jacobian([stage.slopes(state) for stage in self._stages])

    def hessian(self, state: Vector, weights: Vector) -> Vector:
        """The entries on `hessian_pattern`. An expression of weight zero contributes nothing."""
        if self._chain is None:
            (terms,) = self._curvatures
            return totals(self._targets, weighted(weights[terms.rows], terms.at(state)), self._entries)
        slopes = [stage.slopes(state) for stage in self._stages]
        amounts = [
            weighted(stage_weights[terms.rows], terms.at(state))
            for terms, stage_weights in zip(self._curvatures, self._adjoints(slopes, weights), strict=True)
        ]
        upper = totals(self._targets, np.concatenate(amounts), self._entries)
        return self._hessian_chain.hessian(upper, self._chain.pool(slopes[:-1]))

    def _adjoints(self, slopes: Sequence[Vector], weights: Vector) -> list[Vector]:
        """For each stage, the derivative of the weighted total in each of its sums."""
        adjoints = [weights]
        in_state = np.zeros(len(self._blank))
        for index in range(len(self._parts), 0, -1):
            pattern = self._stages[index].pattern
            np.add.at(in_state, pattern.columns, weighted(adjoints[-1][pattern.rows], slopes[index]))
            adjoints.append(in_state[self._parts[index - 1][1]])
        return adjoints[::-1]

    def _nonlinear(self) -> Mask:
        in_state = np.zeros(len(self._blank), dtype=bool)

        def rows_of(stage: Stage) -> Mask:
            rows = stage.curved.copy()
            rows[stage.pattern.rows[in_state[stage.pattern.columns]]] = True
            return rows

        for stage, slots in self._parts:
            in_state[slots] = rows_of(stage)
        return rows_of(self._last)

    def _plan_hessian(self) -> Pattern | None:
        self._curvatures = [stage.curvatures for stage in self._stages if stage.curvatures is not None]
        if len(self._curvatures) < len(self._stages):
            return None
        first, second = np.concatenate([terms.slots for terms in self._curvatures]).T
        size = len(self._blank) if self._chain else self._variables
        rows, columns = np.minimum(first, second), np.maximum(first, second)
        upper, self._targets = Pattern.covering((size, size), rows, columns)
        self._entries = len(upper)
        if self._chain is None:
            return upper
        lengths = self._chain.lengths.astype(float)
        at_most = (lengths[upper.rows] * lengths[upper.columns]) @ np.where(
            upper.rows == upper.columns, 0.5, 1
        )
        if min(at_most, self._variables**2 / 2) > MOST_HESSIAN_ENTRIES:
            return None
        self._hessian_chain = HessianChain(upper, self._chain)
        return self._hessian_chain.pattern
