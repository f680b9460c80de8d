"""A guess at how large each variable is. It steers the steps, and no claim rests on it.

A start is weak evidence: it may be a token such as 0.001, or a leftover of 1e-42 that stands for zero. So
each variable is also asked how far it must move to change some function by the size of that function's terms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.support.reductions import ZERO, count, finite, greatest, uneven, where


@dataclass(frozen=True)
class SizeSettings:
    """What a start is trusted to tell.

    Attributes:
        leftover: A start below this tells nothing, unless the functions agree with it.
        token: A start this many times below what the functions suggest only keeps off zero.
        links: How far sizes spread along a chain of rows, since they drift on the way.
        many: With more variables than this, a guess near 1 gives way to the user's own unit.
    """

    leftover: float = 1e-6
    token: float = 100.0
    links: int = 4
    many: int = 80


_SETTINGS = SizeSettings()


def guess_sizes(form: Form, point: Point, *, other: bool = False) -> None:
    """Set `form.sizes` from a linearised point, which need not have its objective."""
    problem, own, slopes = form.problem, abs(point.x), abs(point.jacobian)
    stated = np.zeros(form.n) if problem.scale is None else finite(problem.scale)
    starts = abs(problem.start)
    sizes = where(stated > 0, stated, np.minimum(starts * (starts >= _SETTINGS.leftover), form.width))
    constants, level, pulls, bends = _constants(form, point), 0.0, np.zeros(form.n), np.zeros(form.n)
    if len(point.gradient):
        pulls, bends = abs(point.gradient), abs(form.hessian(point, np.zeros(form.m))[: form.n])
        level = abs(point.objective) * (abs(point.objective) > 10 * pulls.dot(own))

    bounds = np.maximum(finite(abs(form.lower)), finite(abs(form.upper)))
    # A slope may be tiny only because another variable is, or be noise, and would then suggest any size.
    faint = form.n > _SETTINGS.many or count((own > 0) & (own < _SETTINGS.leftover))
    faint = faint or (form.is_differenced and form.has_nonlinear)
    most = np.minimum(form.width, max(1.0, greatest(sizes), greatest(abs(point.x))) if faint else np.inf)

    def reach(sizes: Vector) -> Vector:
        terms = constants + form.product(slopes, sizes)
        variation = max(level, greatest(sizes * (pulls + bends * sizes)))
        rates = np.maximum(pulls / variation, np.sqrt(bends / variation)) if variation else np.zeros(form.n)
        weights = finite(1 / terms) * ~form.dropped
        np.maximum.at(rates, form.columns, slopes * weights[form.rows])
        if count(form.nonlinear) and count(sizes) < form.n:
            rates = np.maximum(rates, np.sqrt(abs(form.hessian(point, weights, 0.0)[: form.n])))
        return np.minimum(finite(1 / rates), most)

    if count(flat := form.nonlinear & (point.norms == 0) & (point.values != 0)) and form.inexact is None:
        sizes = where(sizes > 0, sizes, _scanned(form, point, flat, sizes == 0))
    for fallback in (where(bounds >= _SETTINGS.leftover, np.minimum(bounds, form.width), 0.0), 1.0):
        for _ in range(_SETTINGS.links):
            if count(sizes) == form.n or not count(found := reach(sizes) * (sizes == 0)):
                break
            sizes = sizes + where(starts * _SETTINGS.token > found, starts * (found > 0), found)
        sizes = where(sizes > 0, sizes, fallback)
    found = reach(sizes)
    sizes = np.maximum(sizes, found / _SETTINGS.token)
    if (form.n > _SETTINGS.many) != other:  # the user's own unit stays wherever nothing speaks against it
        sizes = where(
            (starts < _SETTINGS.leftover) | ((sizes < 30) & (np.maximum(found, sizes) > 0.1)), 1.0, sizes
        )
        sizes = np.maximum(sizes, reach(sizes) / _SETTINGS.token)
    form.sizes = where(stated > 0, stated, sizes)
    form.measure(point)


def _constants(form: Form, point: Point) -> Vector:
    """The size of each row's terms that do not vanish with its variables, as far as that can be told."""
    moving = form.product(abs(point.jacobian), abs(point.x))
    rest = abs(point.values - form.product(point.jacobian, point.x))
    return finite(abs(form.limit) + rest * (rest > where(form.nonlinear, 10.0, ROUNDING) * moving))


def _scanned(form: Form, point: Point, flat: Mask, unknown: Mask) -> Vector:
    """The least move that changes a flat row, for variables with no slope, as in x y z = 1e-27 at 0."""
    sizes, heading = (
        np.full(form.n, np.inf),
        unknown * where(form.upper - point.x >= point.x - form.lower, 1.0, -1.0),
    )
    flat = flat & (form.product(np.ones(len(form.rows)), unknown) > 0)
    for length in np.logspace(-30, 30, 61):
        if not count(flat):
            break
        changed = flat & ~(
            abs(form.point(point.x + length * heading).values - point.values) < abs(point.values) / 2
        )
        np.minimum.at(sizes, form.columns[changed[form.rows]], length)
        flat = flat & ~changed
    return np.minimum(finite(sizes), form.width)


def follow_small(form: Form, point: Point, every_row: bool) -> None:
    """Lower the sizes of variables that have become small, as far as nonlinear equalities need it.

    A row with no constant, such as x y = 0, would drag x down for ever. It counts only if `every_row` does.
    """
    if not (every_row or count(form.limit)) or not count(small := _SETTINGS.token * point.size < form.sizes):
        return
    rows = form.nonlinear_equality if every_row else form.nonlinear_equality & (form.limit != ZERO)
    _lower(form, point, rows, small & (point.size > ZERO))


def fit_inside(form: Form, point: Point) -> None:
    """Lower the sizes to the room that the rows leave, which may be far less than the start suggests."""
    _lower(form, point, (abs(form.limit) > form.inset) > form.dropped, form.free)


def _lower(form: Form, point: Point, rows: Mask, among: Mask) -> None:
    """Cap some sizes at `token` times the move that changes one of these rows by the size of its terms."""
    rates = np.zeros(form.n)
    np.maximum.at(rates, form.columns, finite(point.slopes * (rows / point.terms)[form.rows]))
    sizes = _SETTINGS.token * (1 / rates)
    if count(among := among & (sizes < form.sizes)):
        form.sizes = where(among, sizes, form.sizes)
        form.measure(point)


@lru_cache(maxsize=8)
def uneven_metric(size: int) -> Vector:
    """Weights near 1 for the damping of each variable. They differ, to lead away from symmetric saddles."""
    return 1 + 0.02 * abs(uneven(size))
