"""Project many points at once, each onto its own face of one polyhedron.

With H = LL' and u = L'y, the second-stage maximiser is the projection of L^-1 z onto {u : Au <= b}.
Points that share an active set share one factorisation. In every array the last axis runs over the
points (or the distinct sets), which keeps NumPy's inner loops long.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Indices, Mask, Vector

INDEPENDENT = 1e-11  # the least distance of a unit normal from the span of the others in an active set
_TINY = 1e-300
_WORD = 52  # so many bits add up exactly in a double


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The set {u : normals @ u <= limits}, with normals of length 1."""

    normals: Vector
    limits: Vector

    @property
    def capacity(self) -> int:
        """The most rows that an active set can hold."""
        return min(self.normals.shape)

    def excess(self, points: Vector) -> Vector:
        """Au - b for each row and point, relative to the size of its terms."""
        limits = self.limits[:, None]
        return (self.normals @ points - limits) / (lengths(points) + (np.abs(limits) + _TINY))


@dataclass(frozen=True, eq=False)
class Fit:
    """Projections for given active sets, and how well they meet the KKT conditions.

    Attributes:
        strength: The multipliers, relative to the size of the point.
        error: The largest relative KKT residual; infinite for dependent rows.
    """

    projections: Vector
    multipliers: Vector
    excess: Vector
    strength: Vector
    error: Vector


def distinct_sets(active: Mask) -> tuple[Mask, Indices]:
    """The distinct columns of `active`, in an order that depends on them alone, and the place of each."""
    labels = np.zeros(active.shape[1], dtype=np.intp)
    for first in range(0, len(active), _WORD):
        bits = active[first : first + _WORD]
        word = np.unique(2.0 ** np.arange(len(bits)) @ bits, return_inverse=True)[1]
        labels = np.unique(labels * len(labels) + word, return_inverse=True)[1] if first else word
    examples = np.empty(labels.max(initial=-1) + 1, dtype=np.intp)
    examples[labels] = np.arange(len(labels))
    return active.take(examples, axis=1), labels


def lengths(vectors: Vector) -> Vector:
    """The length of each column."""
    return np.sqrt(np.einsum("in,in->n", vectors, vectors))


class Faces:
    """One active set for each point of a batch, with a QR factorisation of each distinct set."""

    def __init__(self, polyhedron: Polyhedron, active: Mask) -> None:
        self.polyhedron, self.active = polyhedron, active
        sets, self._labels = distinct_sets(active)
        width = polyhedron.capacity
        # Sets are padded with zero rows to one width, so that all are factorised in one call.
        self._rows = np.argsort(~sets, axis=0, kind="stable")[:width]
        self._used = np.arange(width)[:, None] < sets.sum(axis=0)
        normals = polyhedron.normals[self._rows] * self._used[:, :, None]
        axes, triangle = np.linalg.qr(normals.transpose(1, 2, 0), mode="complete")
        self._axes, self._triangle = (
            axes.transpose(1, 2, 0).copy(),
            triangle[:, :width].transpose(1, 2, 0).copy(),
        )
        diagonal = np.einsum("iin->in", self._triangle)
        singular = np.abs(diagonal) < INDEPENDENT
        self._diagonal, self._dependent = diagonal + singular, singular & self._used
        self._anchors = polyhedron.limits[self._rows] * self._used
        for i in range(width):
            self._anchors[i] /= self._diagonal[i]
            self._anchors[i + 1 :] -= self._triangle[i, i + 1 :] * self._anchors[i]

    def project(self, points: Vector) -> Vector:
        """Project each point onto the plane of its active set."""
        return self._split(points, self._each(self._anchors))[0]

    def fit(self, points: Vector) -> Fit:
        """Project as `project` does, and check the KKT conditions of the whole polyhedron there."""
        projections, offsets = self._split(points, self._each(self._anchors))
        multipliers = self._combination(offsets)
        reach = lengths(points) + lengths(projections) + _TINY
        excess, strength = self.polyhedron.excess(projections), multipliers / reach
        imbalance = lengths(points - projections - self.polyhedron.normals.T @ multipliers)
        residuals = (
            imbalance / (reach + lengths(multipliers)),
            excess.max(axis=0, initial=0),
            -(excess * self.active).min(axis=0, initial=0),
            -strength.min(axis=0, initial=0),
        )
        error = np.max(residuals, axis=0)
        error[self._each(self._dependent.any(axis=0)) | np.isnan(error)] = np.inf
        return Fit(projections, multipliers, excess, strength, error)

    def neighbours(self, fit: Fit) -> Mask:
        """The active sets after one pivot of a dual active-set method."""
        polyhedron, points = self.polyhedron, np.arange(len(self._labels))
        entering = np.where(self.active, -np.inf, fit.excess).argmax(axis=0)
        normals = polyhedron.normals.T.take(entering, axis=1)
        tangents, offsets = self._split(normals, 0.0)
        shares, freedom = self._combination(offsets), lengths(tangents)
        violation = np.einsum("in,in->n", normals, fit.projections) - polyhedron.limits[entering]
        ratios = np.where(shares > INDEPENDENT, fit.multipliers / shares.clip(INDEPENDENT), np.inf)
        independent = freedom > INDEPENDENT
        swaps = ratios.min(axis=0) < np.where(independent, violation / freedom.clip(INDEPENDENT) ** 2, np.inf)

        dependent = self._spread(self._each(self._dependent))
        regular = ~dependent.any(axis=0)
        releases = regular & (fit.strength.min(axis=0) < -1e-13)
        enters = regular & ~releases & (violation > 0) & (independent | swaps)
        leaving = np.where(releases, fit.strength, ratios).argmin(axis=0)
        active = self.active & ~dependent
        active[leaving, points] &= ~(releases | (enters & swaps))
        active[entering, points] |= enters
        return active

    def curvature(self, weights: Vector) -> Vector:
        """The weighted sum of the projectors onto the faces' directions."""
        free = np.arange(len(self._axes))[:, None] >= self._used.sum(axis=0)
        return np.einsum("ijn,kjn->ik", self._axes * (free * np.bincount(self._labels, weights)), self._axes)

    def _each(self, by_set: np.ndarray) -> np.ndarray:
        return by_set.take(self._labels, axis=-1)

    def _split(self, vectors: Vector, anchors: Vector | float) -> tuple[Vector, Vector]:
        """The nearest point of each vector's plane, and the offsets from it along the plane's axes."""
        axes, used = self._each(self._axes), self._each(self._used)
        coordinates = np.einsum("ijn,in->jn", axes, vectors)
        across = coordinates[: len(used)]
        offsets = (across - anchors) * used
        # Setting the coordinates, where subtracting the offsets would cancel, keeps far points accurate.
        across[:] = across * ~used + anchors
        return np.einsum("ijn,jn->in", axes, coordinates), offsets

    def _combination(self, offsets: Vector) -> Vector:
        """The offsets as a combination of the active normals, by back substitution in place."""
        for i in reversed(range(len(offsets))):
            offsets[i] /= self._each(self._diagonal[i])
            offsets[:i] -= self._each(self._triangle[:i, i]) * offsets[i]
        return self._spread(offsets)

    def _spread(self, packed: np.ndarray) -> np.ndarray:
        count = len(self._labels)
        spread = np.zeros(self.active.size, dtype=packed.dtype)
        spread[self._each(self._rows * count) + np.arange(count)] = packed
        return spread.reshape(self.active.shape)
