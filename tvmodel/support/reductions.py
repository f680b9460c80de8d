"""NumPy for inner loops. On short vectors, its dispatch and its checks take longer than the arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from inspect import unwrap

import numpy as np
from numpy._core.multiarray import count_nonzero  # type: ignore[attr-defined]
from numpy.typing import NDArray
from scipy.linalg.blas import dasum, idamax

Vector = NDArray[np.float64]

count: Callable[..., int] = count_nonzero
sum_by: Callable[..., Vector] = unwrap(np.bincount)  # with weights, it gives floats unless there are none
where: Callable[..., Vector] = unwrap(np.where)
joined: Callable[..., NDArray] = unwrap(np.concatenate)

ZERO, ONE, INFINITY = np.array(0.0), np.array(1.0), np.array(np.inf)
"""A Python number is made into such an array anew in every operation."""


def greatest(sizes: Vector) -> float:
    """The largest of some sizes: NaN if one is, and 0 if there are none."""
    return sizes[sizes.argmax()] if len(sizes) else 0.0


def magnitude(vector: Vector) -> float:
    """The largest absolute entry, or 0 if there are none. It may overlook a NaN."""
    return abs(vector[idamax(vector)]) if len(vector) else 0.0


def total(vector: Vector) -> float:
    """The sum of the absolute entries, which is finite only if they all are."""
    return dasum(vector) if len(vector) else 0.0


def finite(sizes: Vector) -> Vector:
    """The sizes, with zero for any that is infinite or undefined: that one excuses nothing."""
    return sizes if total(sizes) < np.inf else where(sizes < INFINITY, sizes, ZERO)


def finite_signed(numbers: Vector) -> Vector:
    """The same for numbers of either sign."""
    return numbers if total(numbers) < np.inf else where(np.isfinite(numbers), numbers, ZERO)


@lru_cache(maxsize=8)
def uneven(size: int) -> Vector:
    """Fixed numbers of alternating sign and sizes from 1/2 to 1, which share no symmetry with a model."""
    places = np.arange(size)
    numbers = (1 - places * 0.618034 % 1 / 2) * (1 - 2 * (places % 2))
    numbers.flags.writeable = False
    return numbers
