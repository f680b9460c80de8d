"""Solving the KKT system of a quadratic program with a chosen set of rows held tight."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.subproblem.canonical import Quadratic

ROUNDING = 4 * np.finfo(float).eps


class ZeroPivot(RuntimeError):
    """The KKT matrix could not be factorised."""


class Stationary(NamedTuple):
    """The minimiser z with the chosen rows tight, and its multipliers y.

    If the rows contradict each other, `conflict` is by how much, and `ray` is a direction for y
    that leaves stationarity alone and raises the dual objective without limit.
    """

    z: Vector
    y: Vector
    conflict: float
    ray: Vector | None


class System(Protocol):
    """A factorised KKT system, reusable for other limits."""

    @property
    def suspect(self) -> float:
        """See `Corrector.suspect`."""

    def factor(self, qp: Quadratic, active: Mask) -> None:
        """Factorise for these matrices and tight rows, or raise `ZeroPivot`."""

    def definite(self) -> bool:
        """Whether P is positive definite on the null space of the tight rows."""

    def solve(self, qp: Quadratic, prior: Vector) -> Stationary:
        """Solve. Where dependent rows leave the multipliers open, they stay near `prior`."""
