"""Reductions for inner loops. On short vectors they take a fifth of the time of `max` and `any`."""

from __future__ import annotations

from numpy import count_nonzero as count

from tvmodel.problem import Vector

__all__ = ["count", "largest", "magnitude"]


def largest(vector: Vector) -> float:
    """The largest entry, or NaN if there is one."""
    return vector[vector.argmax()]


def magnitude(vector: Vector) -> float:
    """The largest absolute entry, or NaN if there is one."""
    sizes = abs(vector)
    return sizes[sizes.argmax()]
