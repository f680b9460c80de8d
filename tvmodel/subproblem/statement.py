"""The subproblem (2.1) and its dual (2.4), as CVXPY problems.

The data are CVXPY parameters on the routes that call `Problem.solve`, and tagged constants when
the problem is canonicalised once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from tvmodel.problem import Vector
from tvmodel.subproblem.program import Layout


@dataclass(frozen=True)
class Data:
    """The symbols of (2.1). A block with no rows is None."""

    hessian: Any
    gradients: Any
    values: Any
    weights: Any
    equality_gradients: Any
    equality_values: Any
    lower: Any
    upper: Any

    @classmethod
    def split(cls, layout: Layout, flat: Vector) -> Data:
        """Arrange the numbers of `canonical.flatten` as matrices and vectors."""
        rows, count = layout.gradients.shape[0], layout.inequalities
        sizes = [1, len(layout.hessian), len(layout.gradients), count, rows, len(layout.below)]
        _, hessian, entries, weights, values, lower, upper = np.split(flat, np.cumsum(sizes))
        gradients = layout.gradients.matrix(entries)
        return cls(
            hessian=layout.hessian.symmetric(hessian),
            gradients=gradients[:count],
            values=values[:count],
            weights=weights,
            equality_gradients=gradients[count:] if rows > count else None,
            equality_values=values[count:] if rows > count else None,
            lower=lower if lower.size else None,
            upper=upper if upper.size else None,
        )


class Primal:
    """(2.1)."""

    def __init__(self, layout: Layout, data: Data) -> None:
        self.d = d = cp.Variable(layout.hessian.shape[0])
        self.v = v = cp.Variable()
        constraints = [data.values + data.gradients @ d <= data.weights * v]
        if data.equality_values is not None:
            constraints.append(data.equality_values + data.equality_gradients @ d == 0)
        if data.lower is not None:
            constraints.append(data.lower <= d[layout.below])
        if data.upper is not None:
            constraints.append(d[layout.above] <= data.upper)
        curvature = cp.quad_form(d, data.hessian, assume_PSD=True)
        self.problem = cp.Problem(cp.Minimize(v + curvature / 2), constraints)

    def solution(self) -> tuple[Vector, Vector]:
        """(d, v) and the multipliers, after a solve."""
        multipliers = [np.atleast_1d(constraint.dual_value) for constraint in self.problem.constraints]
        return _joined([self.d, self.v]), np.concatenate(multipliers)


class Dual:
    """(2.4), with H^-1 Py named -d and tied to y by Hd + Py = 0, so that H is never inverted."""

    def __init__(self, layout: Layout, data: Data) -> None:
        size = layout.hessian.shape[0]
        d, y = cp.Variable(size), cp.Variable(layout.inequalities)
        self.multipliers = [y]
        combination, cost, signs = data.gradients.T @ y, -data.values @ y, [y >= 0]
        if data.equality_values is not None:
            free = cp.Variable(data.equality_values.shape[0])
            self.multipliers.append(free)
            combination += data.equality_gradients.T @ free
            cost -= data.equality_values @ free
        for sign, limits, where in ((-1, data.lower, layout.below), (1, data.upper, layout.above)):
            if limits is not None:
                bound = cp.Variable(len(where))
                self.multipliers.append(bound)
                combination += sign * scipy.sparse.eye_array(size, format="csc")[:, where] @ bound
                cost += sign * limits @ bound
                signs.append(bound >= 0)
        curvature = cp.quad_form(d, data.hessian, assume_PSD=True)
        constraints = [data.hessian @ d + combination == 0, data.weights @ y == 1, *signs]
        self.problem = cp.Problem(cp.Minimize(curvature / 2 + cost), constraints)

    def solution(self) -> tuple[Vector, Vector]:
        """(d, v) and the multipliers, after a solve. (d, v) are the dual's own multipliers."""
        stationarity, normalisation = self.problem.constraints[:2]
        primal = np.hstack([-stationarity.dual_value, normalisation.dual_value])
        return primal, _joined(self.multipliers)


def _joined(variables: list[cp.Variable]) -> Vector:
    return np.hstack([np.asarray(variable.value) for variable in variables])
