"""Fixed chunks of scenarios, and what one pass over a chunk gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tvmodel.model.recourse import QuadraticRecourse
from tvmodel.problem import Vector
from tvmodel.stochastic.active_sets import ACCEPTABLE, EXACT, project, tight_sets
from tvmodel.stochastic.faces import Faces, Fit, Polyhedron, lengths

_MAX_SCENARIOS = 8192
_MAX_NUMBERS = 2**21


class UnsolvedScenario(ArithmeticError):
    """No active set passes the KKT check for a scenario; the message says which and why."""


@dataclass(frozen=True, eq=False)
class Stage:
    """What all scenarios share, in coordinates where H is the identity.

    Attributes:
        whitening: L^-1, where H = LL'.
        technology: T.
    """

    polyhedron: Polyhedron
    whitening: Vector
    technology: Vector

    @classmethod
    def of(cls, recourse: QuadraticRecourse) -> Stage:
        """The shared part of a recourse."""
        factor = np.linalg.cholesky(recourse.H)
        whitening = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        normals = recourse.W @ whitening.T
        sizes = lengths(normals)
        kept = sizes > 0
        polyhedron = Polyhedron(normals[kept] / sizes[kept, None], recourse.q[kept] / sizes[kept])
        return cls(polyhedron, whitening, recourse.T)

    def split(self, scenarios: Vector, weights: Vector) -> list[Chunk]:
        """Chunks whose size depends on the data alone, so that no sum depends on the number of workers."""
        rows, width = self.polyhedron.normals.shape
        size = max(1, min(_MAX_SCENARIOS, _MAX_NUMBERS // (width * width + rows)))
        starts = range(0, len(scenarios), size)
        return [Chunk(self, first, scenarios[first:][:size], weights[first:][:size]) for first in starts]


@dataclass(frozen=True, eq=False)
class Sums:
    """Weighted sums of psi, and of its gradient and generalised Hessian in the coordinates of `Stage`."""

    value: float
    slope: Vector
    curvature: Vector


class Chunk:
    """Consecutive scenarios, and the active sets that they had in the last pass.

    The remembered sets only save time: a chunk that has lost them gives the same sums.
    """

    def __init__(self, stage: Stage, first: int, scenarios: Vector, weights: Vector) -> None:
        self.stage, self.first, self.scenarios, self.weights = stage, first, scenarios, weights
        self._remembered: np.ndarray | None = None

    def sums(self, x: Vector) -> Sums:
        """This chunk's share of the expected cost and its derivatives."""
        faces, projections, costs = self._settle(x)
        slope = np.einsum("n,ni->i", self.weights, projections)
        return Sums(float(np.sum(self.weights * costs)), slope, faces.curvature(self.weights))

    def solutions(self, x: Vector) -> tuple[Vector, Vector]:
        """The maximiser y and the cost psi of each scenario."""
        _, projections, costs = self._settle(x)
        return projections @ self.stage.whitening, costs

    def margins(self, x: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """How far the curvature of the pieces that meet near x can lie below and above that of `sums`.

        A piece is flat across every row with a positive multiplier, and curved along all tight rows.
        """
        _, faces, fit = self._project(x)
        least = tight_sets(faces, fit, tolerance)
        most = faces.active & (fit.strength > tolerance)
        tied = least.sum(axis=1) != most.sum(axis=1)
        low, middle, high = (
            Faces(faces.polyhedron, active).curvature(self.weights * tied)
            for active in (least, self._settle(x)[0].active, most)
        )
        return middle - low, high - middle

    @np.errstate(all="ignore")
    def _project(self, x: Vector) -> tuple[Vector, Faces, Fit]:
        polyhedron = self.stage.polyhedron
        points = (self.scenarios - self.stage.technology @ x) @ self.stage.whitening.T
        self._require(np.isfinite(lengths(points)), "its cost overflows")
        remembered = self._remembered
        if remembered is None:
            remembered = np.zeros((len(points), len(polyhedron.limits)), dtype=bool)
        faces, fit = project(polyhedron, points, remembered)
        self._require(fit.error <= ACCEPTABLE, "the set {y : Wy <= q} is empty or too thin for rounding")
        self._remembered = faces.active
        return points, faces, fit

    @np.errstate(all="ignore")
    def _settle(self, x: Vector) -> tuple[Faces, Vector, Vector]:
        """Faces, projections and costs, down to the last bit the same whichever active sets were found."""
        points, faces, fit = self._project(x)
        projections = fit.projections
        canonical = tight_sets(faces, fit, EXACT)
        if (canonical != faces.active).any():
            faces = Faces(faces.polyhedron, canonical)
            settled = faces.fit(points).projections
            agrees = lengths(settled - projections) <= 1e-10 * (lengths(points) + lengths(projections))
            projections = np.where(agrees[:, None], settled, projections)
        return faces, projections, np.einsum("ni,ni->n", projections, points - projections / 2)

    def _require(self, solved: np.ndarray, reason: str) -> None:
        if not solved.all():
            raise UnsolvedScenario(f"the recourse of scenario {self.first + solved.argmin()}: {reason}")
