"""Project many points at once, each onto its own face of one polyhedron.

With H = LL' and u = L'y, the second-stage maximiser is the projection of L^-1 z onto {u : Au <= b}.
Points that share an active set share one factorisation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Indices, Mask, Vector

INDEPENDENT = 1e-11  # the least distance of a unit normal from the span of the others in an active set
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The set {u : normals @ u <= limits}, with normals of length 1."""

    normals: Vector
    limits: Vector

    @property
    def capacity(self) -> int:
        """The most rows that an active set can hold."""
        return min(self.normals.shape)


@dataclass(frozen=True, eq=False)
class Fit:
    """Projections for given active sets, and how well they meet the KKT conditions. A row is a point.

    Attributes:
        excess: The value of Au - b, relative to the size of its terms.
        strength: The multipliers, relative to the size of the point.
        error: The largest relative KKT residual; infinite for dependent rows.
    """

    projections: Vector
    multipliers: Vector
    excess: Vector
    strength: Vector
    error: Vector


def distinct_sets(active: Mask) -> tuple[Mask, Indices]:
    """The distinct rows of `active`, in an order that depends on them alone, and the place of each row."""
    packed = np.packbits(active, axis=1)
    words = np.zeros((len(active), max(8, -(-packed.shape[1] // 8) * 8)), dtype=np.uint8)
    words[:, : packed.shape[1]] = packed
    keys = words.view("<u8" if words.shape[1] == 8 else f"V{words.shape[1]}")[:, 0]
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return active[first], labels


def lengths(vectors: Vector) -> Vector:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


class Faces:
    """One active set for each point of a batch, with a QR factorisation of each distinct set."""

    def __init__(self, polyhedron: Polyhedron, active: Mask) -> None:
        self.polyhedron = polyhedron
        self.active = active
        sets, self._labels = distinct_sets(active)
        width = polyhedron.capacity
        # Sets are padded with zero rows to one width, so that all are factorised in one call.
        self._rows = np.argsort(~sets, axis=1, kind="stable")[:, :width]
        self._used = np.take_along_axis(sets, self._rows, axis=1)
        normals = polyhedron.normals[self._rows] * self._used[:, :, None]
        self._axes, triangle = np.linalg.qr(normals.mT, mode="complete")
        triangle, diagonal = triangle[:, :width], np.arange(width)
        singular = np.abs(triangle[:, diagonal, diagonal]) < INDEPENDENT
        triangle[:, diagonal, diagonal] += singular
        self._dependent = singular & self._used
        self._inverse = np.linalg.inv(triangle)
        limits = polyhedron.limits[self._rows] * self._used
        self._anchor = np.linalg.solve(triangle.mT, limits[:, :, None])[:, :, 0]

    def fit(self, points: Vector) -> Fit:
        """Project each point onto the plane of its active set, and check the KKT conditions there."""
        normals, limits = self.polyhedron.normals, self.polyhedron.limits
        projections, multipliers = self._split(points, self._anchor[self._labels])
        size = lengths(projections)[:, None] + _TINY
        reach = size + lengths(points)[:, None]
        excess = (projections @ normals.T - limits) / (size + np.abs(limits))
        strength = multipliers / reach
        rows = np.maximum(np.where(self.active, np.abs(excess), excess), -strength)
        imbalance = lengths(points - projections - multipliers @ normals)
        stationarity = imbalance / (reach[:, 0] + lengths(multipliers))
        error = np.maximum(rows.max(axis=1, initial=0), stationarity)
        error[self._dependent.any(axis=1)[self._labels] | np.isnan(error)] = np.inf
        return Fit(projections, multipliers, excess, strength, error)

    def neighbours(self, fit: Fit) -> Mask:
        """The active sets after one pivot of a dual active-set method."""
        polyhedron, points = self.polyhedron, np.arange(len(self.active))
        entering = np.where(self.active, -np.inf, fit.excess).argmax(axis=1)
        normals = polyhedron.normals[entering]
        tangents, shares = self._split(normals, np.zeros(polyhedron.capacity))
        violation = np.einsum("ij,ij->i", normals, fit.projections) - polyhedron.limits[entering]
        ratios = np.where(shares > INDEPENDENT, fit.multipliers / shares.clip(INDEPENDENT), np.inf)
        freedom = lengths(tangents)
        independent = freedom > INDEPENDENT
        swaps = ratios.min(axis=1) < np.where(independent, violation / freedom.clip(INDEPENDENT) ** 2, np.inf)

        dependent = self._spread(self._dependent[self._labels])
        regular = ~dependent.any(axis=1)
        releases = regular & (fit.strength.min(axis=1) < -1e-13)
        enters = regular & ~releases & (violation > 0) & (independent | swaps)
        leaving = np.where(releases, fit.strength.argmin(axis=1), ratios.argmin(axis=1))
        active = self.active & ~dependent
        active[points, leaving] &= ~(releases | (enters & swaps))
        active[points, entering] |= enters
        return active

    def curvature(self, weights: Vector) -> Vector:
        """The weighted sum of the projectors onto the faces' directions."""
        free = np.ones(self._axes.shape[:2])
        free[:, : self.polyhedron.capacity] = ~self._used
        scale = free * np.bincount(self._labels, weights)[:, None]
        return (self._axes * scale[:, None, :] @ self._axes.mT).sum(axis=0)

    def _split(self, vectors: Vector, anchors: Vector) -> tuple[Vector, Vector]:
        """Each vector as a point of its plane, plus a combination of the plane's normals."""
        axes, used = self._axes[self._labels], self._used[self._labels]
        coordinates = np.einsum("nji,nj->ni", axes, vectors)
        across = coordinates[:, : self.polyhedron.capacity]
        combination = np.einsum("nij,nj->ni", self._inverse[self._labels], (across - anchors) * used)
        # Setting the coordinates, where subtracting would cancel, keeps far points accurate.
        np.copyto(across, anchors, where=used)
        return np.einsum("nij,nj->ni", axes, coordinates), self._spread(combination * used)

    def _spread(self, packed: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.active.shape, dtype=packed.dtype)
        np.put_along_axis(spread, self._rows[self._labels], packed, axis=1)
        return spread
