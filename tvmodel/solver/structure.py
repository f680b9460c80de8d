"""How constraints become one-sided rows. It depends on no number, and so serves every solve of a model."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tvmodel.linalg.kkt import KktSparsity
from tvmodel.problem import Problem, Sparsity, Vector
from tvmodel.support.reductions import joined


class Structure:
    """Each row is sign * (body - limit), and must be at most zero, or equal to it.

    A constraint with two different limits gives two rows.

    Attributes:
        source, sign: For each row, its constraint, and -1 if it stands for that one's lower limit.
        entry_source, entry_sign: The same for each entry of the rows' Jacobian.
        limit_source: Where each row's limit is among the upper limits, followed by the lower.
        plain: Whether the rows are the constraints, one for one and with no change of sign.
        hessian_slots: Where the problem's second derivatives lie in the Hessian of a KKT system.
    """

    def __init__(self, problem: Problem, dense_hessian: bool) -> None:
        n, equal = len(problem.start), problem.row_lower == problem.row_upper
        above = np.flatnonzero(np.isfinite(problem.row_upper))
        below = np.flatnonzero(np.isfinite(problem.row_lower) & ~equal)
        self.source = source = joined((above, below))
        self.sign = joined((np.ones(len(above)), -np.ones(len(below))))
        self.limit_source, self.plain = (
            joined((above, len(equal) + below)),
            len(above) == len(equal) == len(source),
        )
        self.equality, self.nonlinear = equal[source], ~problem.linear[source]

        own = problem.jacobian_pattern
        starts = np.searchsorted(own.rows, np.arange(own.shape[0] + 1))
        counts = np.diff(starts)[source]
        rows = np.repeat(np.arange(len(source)), counts)
        self.entry_source = np.arange(len(rows)) + (starts[source] - np.cumsum(counts) + counts)[rows]
        self.entry_sign = self.sign[rows]
        self.jacobian = Sparsity((len(source), n), rows, own.columns[self.entry_source])

        second = problem.hessian_pattern or Sparsity((n, n), *np.zeros((2, 0), dtype=np.intp))
        off = second.rows != second.columns
        if dense_hessian:
            hessian = Sparsity((n, n), *np.triu_indices(n, 1))
            places = np.searchsorted(hessian.cells, second.cells)
        else:
            hessian, places = Sparsity((n, n), second.rows[off], second.columns[off]), np.cumsum(off) - 1
        self.hessian_slots = second.rows + off * (n + places - second.rows)
        self.kkt = KktSparsity(hessian, self.jacobian)

    @cached_property
    def kkt_of_rows(self) -> KktSparsity:
        """That of systems with no Hessian. It needs an ordering of its own, which only a full H repays."""
        kkt, none = self.kkt, np.zeros(0, dtype=np.intp)
        if len(kkt.hessian) <= 10 * (len(kkt.jacobian) + kkt.size):
            return kkt
        return KktSparsity(Sparsity(kkt.hessian.shape, none, none), kkt.jacobian)

    def entries(self, jacobian: Vector) -> Vector:
        """The rows' Jacobian, from that of the constraints."""
        return jacobian if self.plain else jacobian[self.entry_source] * self.entry_sign

    @classmethod
    def of(cls, problem: Problem, dense_hessian: bool) -> Structure:
        """The structure, from the problem's memo unless other limits have changed it."""
        low, high = problem.row_lower, problem.row_upper
        key = (cls, dense_hessian, problem.jacobian_pattern, problem.hessian_pattern)
        mark = joined((np.isfinite(low), np.isfinite(high), low == high, problem.linear)).tobytes()
        known = problem.memo.get(key)
        if known is None or known[0] != mark:
            known = problem.memo[key] = mark, cls(problem, dense_hessian)
        return known[1]
