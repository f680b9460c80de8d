"""The unit in which each variable's step is measured."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.tolerances import scales as limits
from tvmodel.solver.tolerances.common import NEARLY_WHOLE
from tvmodel.support.reductions import count, finite, largest, magnitude, sum_by
from tvmodel.units import MANY_VARIABLES, bound_sizes, spread_sizes, stated_sizes


def natural_scale(form: Form, x: Vector) -> Vector:
    """A variable's own size, at least its floor and at most the width of its bounds."""
    return np.minimum(np.maximum(abs(x), form.floor), form.width)


def find_floor(form: Form, point: Point) -> None:
    """Set `form.floor` from the start, the bounds and the derivatives at a point.

    A floor found before stays unless the evidence contradicts it. So do the user's units in a large
    model, if they mostly agree with it, since sizes that spread along long chains of rows drift.
    """
    problem, floor = form.problem, np.minimum(form.floor, form.width)
    own = stated_sizes(problem)
    inferred, reach = _evidence(form, point, own)
    stated = own > 0
    size = np.where(stated, np.maximum(own, reach / limits.TOKEN_START), inferred)
    low = size / np.where(stated, limits.STATED[0], limits.INFERRED)
    high = np.where(stated, reach * limits.STATED[1], size * limits.INFERRED)
    known = (size > 0) & ~form.fixed
    wrong = known & ((floor < np.minimum(low, form.width)) | ((floor > high) & (stated | ~form.sized)))
    if form.size <= MANY_VARIABLES or 2 * count(wrong) > count(known):
        wrong |= known & ~form.sized
    form.sized |= known
    form.floor = np.where(wrong, size * np.where(stated, limits.BOLD, 1 / limits.CAUTION), floor)
    if problem.scale is not None:
        form.floor = np.where(problem.scale > 0, problem.scale, form.floor)


def _evidence(form: Form, point: Point, own: Vector) -> tuple[Vector, Vector]:
    """A size for each variable that has none of its `own`; and each one's reach.

    The reach is how far it must move to change some function by the size of that function's terms.
    """
    pattern, layout = form.pattern, form.layout
    slopes, constants = finite(abs(point.gradients)), abs(point.values)
    constants[0] = abs(point.objective)
    constants[1:] += abs(form.limit)
    constants = finite(constants)
    if form.size > MANY_VARIABLES:
        constants *= constants > limits.ROUNDING_DUST * form.product(slopes, form.floor)
    sizes = spread_sizes(pattern, slopes, constants, own, form.width)
    if count(sizes) < form.size:
        sizes = np.where(sizes > 0, sizes, np.minimum(bound_sizes(form.problem), form.width))
    weights = finite(1 / (constants + form.product(slopes, sizes)))
    weights[0] *= not math.isnan(point.objective)
    rate = np.zeros(form.size)
    np.maximum.at(rate, pattern.columns, slopes * weights[pattern.rows])
    if form.problem.hessian_pattern is not None:
        bends = abs(form.hessian(point, weights))
        curved = np.sqrt(bends[layout.diagonal])
        # On an exponential's tail no power explains the curvature, and the reach would be absurd.
        exponential = (curved**2 * own > limits.HIGHEST_POWER * rate) & (rate > 0)
        rate = np.where(exponential, np.maximum(finite(1 / own), curved), np.maximum(rate, curved))
        sizes = np.where(own > 0, own, finite(1 / np.maximum(finite(1 / sizes), curved)))
        if count(sizes) < form.size:  # in products, as with x * y
            with_known, with_unknown = (
                layout.hessian_product(bends, each) for each in (sizes, 1.0 * (sizes == 0))
            )
            sizes = np.where(
                sizes > 0, sizes, finite(1 / np.where(with_known > 0, with_known, np.sqrt(with_unknown)))
            )
    if count(sizes) < form.size:
        sizes = np.where(sizes > 0, sizes, _scanned(form, point, (sizes == 0) & ~form.sized & ~form.fixed))
        sizes = spread_sizes(pattern, slopes, constants, sizes, form.width)
    return sizes, np.minimum(np.maximum(finite(1 / rate), own), form.width)


def _scanned(form: Form, point: Point, unknown: Mask) -> Vector:
    """For variables that no derivative tells of, as in x y z = 1e-27 at 0: the move that changes a row."""
    pattern, sizes = form.pattern, np.full(form.size, np.inf)
    waiting = form.nonlinear & (point.values != 0) & (sum_by(pattern.rows, unknown[pattern.columns]) > 0)
    if form.inexact is None and count(waiting):  # a user's own function may not bear such moves
        for length, x in far_moves(form, point.x, unknown):
            changed = waiting & ~(abs(form.point(x).values - point.values) < abs(point.values) / 2)
            np.minimum.at(sizes, pattern.columns[changed[pattern.rows]], length)
            if not count(waiting := waiting & ~changed):
                break
    return finite(sizes)


def far_moves(form: Form, x: Vector, chosen: Mask) -> Iterator[tuple[float, Vector]]:
    """Moves of some variables by every power of ten, shortest first, towards the side with more room."""
    heading = chosen * np.where(form.problem.upper - x >= x - form.problem.lower, 1.0, -1.0)
    for length in 10.0 ** np.arange(-limits.DECADES, limits.DECADES + 1):
        yield length, x + length * heading


def follow_floor(form: Form, point: Point) -> None:
    """Lower the floors of variables that have become small beside their part in a nonlinear equality.

    A row counts if it has a limit or its terms cancel. One such as x * y = 0 would drag x down for ever.
    """
    size, columns, rows = abs(point.x), form.pattern.columns, form.pattern.rows
    if not count(small := limits.DOMINANT * size < form.floor):
        return
    terms, limit = form.terms(point), np.append(0.0, abs(form.limit))
    balanced = form.soft & (limits.BALANCED * point.violations < terms)
    followed = (size > limits.DUST * form.floor)[columns] & balanced[rows] | (form.soft & (limit > 0))[rows]
    rate = np.zeros(form.size)
    np.maximum.at(rate, columns, followed * finite(abs(point.gradients) / (terms + limit)[rows]))
    form.floor = np.where(small, np.minimum(form.floor, limits.DOMINANT / rate), form.floor)


def raise_floor(form: Form, scale: Vector, stakes: Vector, faded: Mask) -> None:
    """Enlarge the units of the `faded` variables, whose `stakes` are too small for the subproblem to see."""
    factors = np.minimum(np.sqrt(limits.FADED * largest(stakes) / stakes), limits.MOST_GROWTH)
    form.floor = np.where(faded & (factors > 1), scale * factors, form.floor)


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
            if covered < limits.NARROW_STEP:
                self._unit = max(self._unit / 2, limits.NARROWEST)
            elif covered > NEARLY_WHOLE:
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
        if form.has_soft:
            follow_floor(form, point)
        natural = natural_scale(form, point.x)
        if largest(stiffness) <= limits.STIFFEST * self._variation or self._variation == 0:
            return natural
        return np.minimum(natural, np.maximum(size, np.sqrt(limits.STIFFEST * self._variation / stiffness)))
