"""Fixed chunks of scenarios, and what one pass over a chunk gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tvmodel.model.recourse import Recourse
from tvmodel.problem import Mask, Vector
from tvmodel.stochastic.active_sets import ACCEPTABLE, EXACT, project, tight_sets
from tvmodel.stochastic.faces import Faces, Polyhedron, lengths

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
    def of(cls, recourse: Recourse) -> Stage:
        """The shared part of a recourse."""
        factor = np.linalg.cholesky(recourse.H)
        whitening = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        normals = recourse.W @ whitening.T
        sizes = lengths(normals.T)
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
        self._remembered: Mask | None = None

    def __sizeof__(self) -> int:
        """Dask weighs this when it considers moving a chunk to an idle worker."""
        return self.scenarios.nbytes + self.weights.nbytes

    def sums(self, x: Vector) -> Sums:
        """This chunk's share of the expected cost and its derivatives."""
        faces, projections, costs = self._settle(x)
        slope = np.einsum("n,in->i", self.weights, projections)
        return Sums(float(np.sum(self.weights * costs)), slope, faces.curvature(self.weights))

    def solutions(self, x: Vector) -> tuple[Vector, Vector]:
        """The maximiser y and the cost psi of each scenario."""
        _, projections, costs = self._settle(x)
        return projections.T @ self.stage.whitening, costs

    def margins(self, x: Vector, tolerance: float) -> tuple[Vector, Vector]:
        """How far the curvature of the pieces that meet near x can lie below and above that of `sums`.

        A piece is flat across every row with a positive multiplier, and curved in every
        direction that runs along all tight rows.
        """
        points, faces, projections = self._project(x)
        polyhedron, coupling = faces.polyhedron, self.stage.whitening @ self.stage.technology
        radius = tolerance * (lengths(points) + np.linalg.norm(np.abs(coupling) @ np.maximum(1, np.abs(x))))
        least = tight_sets(faces, polyhedron.limits[:, None] - polyhedron.normals @ projections <= radius)
        most = faces.fit(points).multipliers > radius
        tied = least.sum(axis=0) != most.sum(axis=0)
        low, middle, high = (
            Faces(polyhedron, active).curvature(self.weights * tied)
            for active in (least, _canonical_sets(faces, projections), most)
        )
        return middle - low, high - middle

    @np.errstate(all="ignore")
    def _project(self, x: Vector) -> tuple[Vector, Faces, Vector]:
        points = self.stage.whitening @ (self.scenarios - self.stage.technology @ x).T
        self._require(np.isfinite(lengths(points)), "its cost overflows")
        faces, projections, error = project(self.stage.polyhedron, points, self._remembered)
        self._require(error <= ACCEPTABLE, "the set {y : Wy <= q} is empty or too thin for rounding")
        self._remembered = faces.active
        return points, faces, projections

    @np.errstate(all="ignore")
    def _settle(self, x: Vector) -> tuple[Faces, Vector, Vector]:
        """Faces, projections and costs, down to the last bit the same whichever active sets were found."""
        points, faces, projections = self._project(x)
        canonical = _canonical_sets(faces, projections)
        if (canonical != faces.active).any():
            faces = Faces(faces.polyhedron, canonical)
            settled = faces.project(points)
            # Nearly parallel rows can be tight together at a point that is far from where they meet.
            agrees = lengths(settled - projections) <= 1e-10 * (lengths(points) + lengths(projections))
            projections = np.where(agrees, settled, projections)
        return faces, projections, np.einsum("in,in->n", projections, points - projections / 2)

    def _require(self, solved: Mask, reason: str) -> None:
        if not solved.all():
            raise UnsolvedScenario(f"the recourse of scenario {self.first + solved.argmin()}: {reason}")


def _canonical_sets(faces: Faces, projections: Vector) -> Mask:
    return tight_sets(faces, faces.polyhedron.excess(projections) >= -EXACT)
