"""The unit in which each variable's step is measured."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point
from tvmodel.support.reductions import largest, magnitude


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


class Narrowing:
    """One unit for all variables: 1, halved while steps cover under a sixteenth of it, and doubled back."""

    def __init__(self) -> None:
        self._unit = 1.0
        self._last: Point | None = None

    def scale(self, form: Form, point: Point, curvature: Vector) -> Vector:
        if self._last is not None and self._last is not point:
            covered = magnitude(point.x - self._last.x) / self._unit
            if covered < 0.06:
                self._unit = max(self._unit / 2, 1e-9)
            elif covered > 0.9:
                self._unit = min(self._unit * 2, 1.0)
        self._last = point
        return np.full(form.size, self._unit)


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
