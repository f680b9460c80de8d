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

from tvmodel.problem import TINY, Matrix, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.support.reductions import count, greatest, where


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
    rounds: int = 8


_SETTINGS = ValleySettings()


class Measurement(NamedTuple):
    """What measuring has shown.

    Attributes:
        floors: Ever better estimates of the lowest point.
        gain: What is left to gain. It is infinite if L falls along an axis whose curvature is not known, and
            NaN if such an axis is level.
    """

    floors: list[Vector]
    gain: float


def measured(
    form: Form, point: Point, y: Vector, hessian: Vector, slopes: Vector, doubt: Vector
) -> Measurement | None:
    """The valley along the tight limits, if H has one. `slopes` are L's, and `doubt` their errors."""
    if (axes := flat_axes(form, point, y, hessian)) is None:
        return None
    noise = form.objective_noise(point, thorough=True)
    rise, floors = max(_SETTINGS.rise * abs(point.objective), 1e4 * noise), []
    sloped = abs(slopes @ axes[:, 0]) > 2 * doubt @ abs(axes[:, :1])

    def change(step: Vector) -> float:
        trial = form.point(x := point.x + step)
        if count(form.broken(trial, point)) or count(trial.x != x) or not form.evaluate(trial):
            return math.nan
        return trial.objective - point.objective + y.dot(trial.values - point.values)

    axes = axes * math.sqrt(rise)
    for _ in range(_SETTINGS.rounds if rise else 0):
        falls, curvature = _quadratic(change, axes)
        if not np.isfinite(curvature).all():  # some trial point was out of bounds
            axes, rise = axes / 10, rise / 100
            continue
        bends, turn = np.linalg.eigh(curvature)
        falls, axes, sizes = turn.T @ falls, axes @ turn, np.maximum(abs(bends), rise / _SETTINGS.stretch**2)
        floors.append(point.x - axes @ (falls / sizes))
        if not count(unknown := (bends < rise / _SETTINGS.stretch) | (bends > rise * _SETTINGS.stretch)):
            return Measurement(floors, falls.dot(falls / sizes))
        sloped = unknown & (abs(falls) > 100 * noise)
        axes = axes * np.sqrt(rise / sizes)
    return Measurement(floors, math.inf if count(sloped) else math.nan)


def flat_axes(form: Form, point: Point, y: Vector, hessian: Vector) -> Matrix | None:
    """The flattest directions as columns, each with a curvature of at most 1. None if all is resolved."""
    n, bends = form.n, hessian[: form.n]
    moving = (np.minimum(point.x - form.lower, form.upper - point.x) > 0).nonzero()[0]
    if n > _SETTINGS.largest or count(bends[moving] > 0) < 2 or not count(hessian[n:]):
        return None
    upper = form.structure.kkt.hessian.array(hessian[n:])
    typical = greatest((bends * point.scale**2)[moving]) / point.scale**2
    units = where(bends > 0, bends, typical)[moving] ** -0.5
    scaled = (upper + upper.T + np.diag(where(bends > 0, bends, typical)))[np.ix_(moving, moving)]
    rows = form.structure.jacobian.array(point.jacobian)[form.equality | (y != 0)][:, moving] * units
    basis = (
        scipy.linalg.null_space(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)) * units[:, None]
    )
    values, vectors = np.linalg.eigh(basis.T @ scaled @ basis)
    unresolved = _SETTINGS.unresolved[form.inexact is not None]
    if not count(abs(values) < unresolved):
        return None
    flattest = abs(values).argsort()[: _SETTINGS.axes]
    axes = np.zeros((n, len(flattest)))
    axes[moving] = basis @ vectors[:, flattest] / np.sqrt(np.maximum(abs(values[flattest]), unresolved))
    return axes


def _quadratic(change: Callable[[Vector], float], axes: Matrix) -> tuple[Vector, Matrix]:
    """A function's slopes and curvature over the length of some axes, by central differences."""
    ahead, behind = (np.array([change(sign * axis) for axis in axes.T]) for sign in (1, -1))
    curvature = np.diag(own := ahead + behind)
    for i, j in itertools.combinations(range(len(own) * np.isfinite(own).all()), 2):
        both = axes[:, i] + axes[:, j]
        curvature[i, j] = curvature[j, i] = (change(both) + change(-both) - own[i] - own[j]) / 2
    return (ahead - behind) / 2, curvature
