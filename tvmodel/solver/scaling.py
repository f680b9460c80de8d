"""The unit in which each variable's step is measured."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.reductions import largest
from tvmodel.solver.form import Form, Point


def natural_scale(form: Form, x: Vector) -> Vector:
    """A variable's own size, at least 1 and at most the width of its bounds."""
    return np.minimum(np.maximum(abs(x), 1.0), form.width)


class Scaling(Protocol):
    """A rule for the units."""

    def scale(self, form: Form, point: Point, curvature: Vector) -> Vector:
        """The unit of each variable's step."""


class Unscaled:
    """The user's own units, as in the paper."""

    def scale(self, form: Form, point: Point, curvature: Vector) -> Vector:
        return np.ones(form.size)


class Relative:
    """The natural scale, made smaller for a small variable whose curvature shows that it is meant to be."""

    def __init__(self) -> None:
        self._variation = 0.0

    def scale(self, form: Form, point: Point, curvature: Vector) -> Vector:
        size, stiffness = abs(point.x), abs(curvature[form.layout.diagonal])
        variation = largest(size * (abs(point.gradients[: form.size]) + size * stiffness))
        self._variation = max(self._variation, variation, abs(point.objective))
        natural = np.minimum(np.maximum(size, 1.0), form.width)
        if largest(stiffness) <= 1e2 * self._variation or self._variation == 0:
            return natural
        return np.minimum(natural, np.maximum(size, np.sqrt(1e2 * self._variation / stiffness)))
