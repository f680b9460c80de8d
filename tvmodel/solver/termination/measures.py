"""What the parts of the audit share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector


class Measure(NamedTuple):
    """The relative error in a condition; whether that will do; and whether it meets the tolerance itself."""

    level: float
    passed: bool
    sharp: bool


def finite(sizes: Vector) -> Vector:
    """The sizes, with zero for any that is infinite or undefined: that one excuses nothing."""
    return np.where(sizes < np.inf, sizes, 0.0)
