"""Newton's step along valleys whose curvature cancels in the Hessian, as when a line is fitted to Unix times.

Forming H squares the condition number, so H says nothing of such a direction but where it is. The function's
own values still do. So a quadratic is fitted to them on axes that are turned and stretched until each shows
its curvature, which gives least squares the digits of a QR factorisation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tvmodel.problem import TINY, Mask, Matrix, Vector
from tvmodel.solver.form import HUGE, Form, Point
from tvmodel.support.reductions import count, finite, greatest, joined, where


@dataclass(frozen=True)
class ValleySettings:
    """Curvatures are beside those that the same variables have singly.

    Attributes:
        unresolved: Less than this may be error: in exact derivatives, and in differences.
        largest: The most variables, since H is taken as dense.
        axes: How many of the flattest directions are measured.
        rise: The share of the objective by which it is made to rise along each.
        stretch, rounds: The most by which an axis grows at once, and how often.
    """

    unresolved: tuple[float, float] = (1e-11, 1e-5)
    largest: int = 500
    axes: int = 12
    rise: float = 0.1
    stretch: float = 100.0
    rounds: int = 10


_SETTINGS = ValleySettings()


class Axes(NamedTuple):
    """Directions as columns, each with a curvature of at most 1.

    Attributes:
        flat: H shows a valley. Otherwise it only fails to rule one out, and a lower point must show it.
    """

    columns: Matrix
    flat: bool


class Measurement(NamedTuple):
    """What measuring has shown.

    Attributes:
        floors: Ever better estimates of the lowest point.
        gain: What is left to gain. It is infinite if L falls along an axis whose curvature is not known, and
            NaN if such an axis is level.
    """

    floors: list[Vector]
    gain: float


def flat_axes(form: Form, point: Point, y: Vector, hessian: Vector, moving: Mask) -> Axes | None:
    """The flattest directions of the `moving` variables, along the rows that have a multiplier.

    None if H shows no valley. One that comes from values alone can never be trusted that far.
    """
    n, bends, inexact = form.n, hessian[: form.n], form.inexact is not None
    if n > _SETTINGS.largest or count(moving) < 2 or not (inexact or count(hessian[n:])):
        return None
    seen, squares, upper = bends > 0, point.scale**2, form.structure.kkt.hessian.array(hessian[n:])
    matrix, typical = upper + upper.T, greatest((bends * squares)[moving]) / squares
    if doubtful := form.is_differenced:
        typical = np.maximum(abs(point.objective) / squares, (matrix**2 * finite(seen / abs(bends))).max(1))
    typical = where(seen, bends, typical)
    if not (typical[moving].min() > 1 / HUGE and max(typical[moving].max(), abs(matrix).max()) < HUGE):
        return None
    units, matrix = typical[moving] ** -0.5, (matrix + np.diag(typical))[np.ix_(moving, moving)]
    rows = form.structure.jacobian.array(point.jacobian)[form.equality | (y != 0)][:, moving] * units
    normals = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    basis = units[:, None] * scipy.linalg.null_space(normals)
    values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
    sizes, unresolved = abs(values), _SETTINGS.unresolved[inexact]
    if not ((flat := count(sizes < unresolved) > 0) or (doubtful and len(sizes))):
        return None
    flattest = sizes.argsort()[: _SETTINGS.axes]
    axes = np.zeros((n, len(flattest)))
    axes[moving] = basis @ vectors[:, flattest] / np.sqrt(np.maximum(sizes[flattest], unresolved))
    return Axes(axes, flat)


def measured(form: Form, point: Point, y: Vector, along: Axes, sloped: bool, enough: float) -> Measurement:
    """The valley that these axes span, within the limits.

    Args:
        sloped: Whether L is known to fall along the first axis.
        enough: A gain above this must show at the floor, or the axes were too long for a quadratic.
    """
    noise, stretch = form.objective_noise(point, thorough=True), _SETTINGS.stretch
    floors: list[Vector] = []
    rise = max(_SETTINGS.rise * abs(point.objective), least := max(1e4 * noise, 100 * enough))
    axes, limits = along.columns * math.sqrt(rise), _Limits(form, point, y)
    axes /= np.maximum(abs(axes / point.scale[:, None]).max(axis=0) / stretch, 1.0)
    gain, blurred = math.inf if sloped else math.nan, False

    def change(step: Vector) -> float:
        nonlocal blurred
        trial = form.point(point.x + step)
        if count(form.broken(trial, point)) or not form.evaluate(trial):
            return math.nan
        blurred |= form.inner_rounding(trial.x) > rise
        return trial.objective - point.objective + y.dot(trial.values - point.values)

    for number in range(_SETTINGS.rounds):
        axes, spans = limits.narrowed(axes)
        falls, curvature = _quadratic(change, axes, centre := limits.centre(axes))
        middle = axes @ centre
        if blurred:  # an axis is level for as far as rounding lets that be seen
            return Measurement(floors, math.nan)
        if np.isfinite(curvature).all():
            bends, turn = np.linalg.eigh(curvature)
            sizes, falls = np.maximum(abs(bends), rise / stretch**2), turn.T @ falls
            units, steep = axes @ turn / np.sqrt(sizes), sizes > rise * stretch
            move = limits.nearest(target := -falls / np.sqrt(sizes), units)
            if not np.isfinite(move).all():
                break
            floors.append(point.x + units @ move)
            gain, axes = abs(move.dot(2 * target - move)), units * math.sqrt(rise)
            if count(unknown := steep | ((bends < rise / stretch) > (spans @ turn**2 > 0.5))):
                gain = math.inf if count(unknown & (move**2 * sizes > (least / 100) ** 2)) else math.nan
                if not (number and count(steep)):
                    continue
            elif gain <= enough or change(0.999 * units @ move + 0.001 * middle) < -gain / 4:
                break
        axes, rise = axes / 10, rise / 100  # they were too long for a quadratic, or for its domain
        if rise < least or not along.flat:
            break
    return Measurement(floors, gain if along.flat or gain <= enough else math.nan)


class _Limits:
    """The bounds, and the inequalities that have no multiplier, as normals @ step <= room."""

    def __init__(self, form: Form, point: Point, y: Vector) -> None:
        loose, identity = form.inequality & (y == 0), np.eye(form.n)
        normals = joined((identity, -identity, form.structure.jacobian.array(point.jacobian)[loose]))
        room = joined((form.upper - point.x, point.x - form.lower, -point.values[loose]))
        self._normals, self._room, self._width = normals[room < np.inf], room[room < np.inf], form.width

    def narrowed(self, axes: Matrix) -> tuple[Matrix, Mask]:
        """The axes, short enough to fit between the bounds; and which of them span that width."""
        excess = (8 * abs(axes) / self._width[:, None]).max(axis=0)
        return axes / np.maximum(excess, 1.0), excess > 1

    def centre(self, axes: Matrix) -> Vector:
        """The nearest place from which any two axes stay within the limits, in their units."""
        reach = 2.1 * abs(self._normals @ axes).max(axis=1, initial=0.0)
        return self.nearest(np.zeros(axes.shape[1]), axes, reach)

    def nearest(self, target: Vector, axes: Matrix, margin: Vector | float = 0.0) -> Vector:
        """The projection of a place on to the limits, or NaN. It is Lawson and Hanson's least distance."""
        normals = self._normals @ axes
        lengths, excess = np.linalg.norm(normals, axis=1), normals @ target + margin - self._room
        if not (unit := greatest(finite(np.maximum(excess, 0.0) / lengths))) > 0:
            return target
        near = excess > -1e3 * unit * lengths
        system = np.vstack((-normals.T, excess / unit))[:, near] / (lengths[near] + TINY)
        goal = np.append(0 * target, 1.0)
        left = system @ scipy.optimize.nnls(system, goal, maxiter=100 * count(near))[0] - goal
        return target - unit * left[:-1] / left[-1] if left[-1] < -1e-6 else target + np.nan


def _quadratic(change: Callable[[Vector], float], axes: Matrix, centre: Vector) -> tuple[Vector, Matrix]:
    """A function's slopes at 0 and its curvature over the length of some axes, by differences at a centre."""
    middle = axes @ centre
    if not (np.isfinite(middle).all() and math.isfinite(base := change(middle) if count(centre) else 0.0)):
        return centre, np.full((1, 1), np.nan)

    def either_way(step: Vector) -> Vector:
        return np.array([change(middle + step), change(middle - step)]) - base

    ahead, behind = np.array([either_way(axis) for axis in axes.T]).T
    curvature = np.diag(own := ahead + behind)
    for i, j in itertools.combinations(range(len(own) * np.isfinite(own).all()), 2):
        curvature[i, j] = curvature[j, i] = (either_way(axes[:, i] + axes[:, j]).sum() - own[i] - own[j]) / 2
    return (ahead - behind) / 2 - curvature @ centre, curvature
