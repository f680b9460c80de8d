"""Inequalities and bounds that leave no room between them, and so imply equalities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tvmodel.problem import EPSILON, Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.support.reductions import count, joined, sum_by, where

_TIGHT = 1e-5  # the distance, in units of the scale, within which a limit is looked at
_CANCELLED = 1e-13  # slopes that cancel less well than this make a wedge, which has an inside
_NO_ROOM = 8 * EPSILON


class Combination(NamedTuple):
    """Multipliers of the bounds and then the rows, under which they add up to zero at every point.

    Attributes:
        implied: The bounds and inequalities that have a part in it.
    """

    weights: Vector
    implied: Mask

    def repaid(self, form: Form, point: Point, slopes: Vector, y: Vector) -> Vector:
        """The multipliers, with enough of the combination added to give the implied ones their own signs."""
        have = joined((-slopes, y))
        needed = np.fmax.reduce(-have[self.implied] / self.weights[self.implied], initial=0.0)
        return y + needed * self.weights[form.n :]


def implied_equalities(form: Form, point: Point, seconds: float) -> Combination | None:
    """Those among the limits that are tight at a linearised point, if there are any."""
    tight = form.inequality & (abs(point.values) <= _TIGHT * point.norms) & (point.norms > 0)
    weights = _linear(form, point, tight & ~form.nonlinear, seconds)
    weights[form.n :] += _opposed(form, point, tight & form.nonlinear)
    implied = (weights != 0) & ~form.held
    return Combination(weights, implied) if count(implied) else None


def _linear(form: Form, point: Point, tight: Mask, seconds: float) -> Vector:
    """The weights that show which tight linear limits no direction can leave.

    They are the multipliers of: maximise sum(t) subject to a.d + t <= 0 and 0 <= t <= 1, with a for each
    limit.
    """
    below, above = point.x - form.lower, form.upper - point.x
    sides, gaps = where(above < below, 1.0, -1.0), np.minimum(below, above)
    loose = np.flatnonzero(joined((form.free & (gaps <= _TIGHT * point.scale), tight)))
    level = form.n + np.flatnonzero(form.equality & ~form.nonlinear & (point.norms > 0))
    weights, number = np.zeros(form.n + form.m), len(loose)
    if not number or not (count(tight) or len(level)):
        return weights
    norms = point.norms + (point.norms == 0)
    slopes = point.jacobian * (point.scale * form.free)[form.columns] / norms[form.rows]
    normals = scipy.sparse.vstack(
        (scipy.sparse.diags_array(sides), form.structure.jacobian.matrix(slopes)), format="csr"
    )
    answer = scipy.optimize.linprog(
        np.append(np.zeros(form.n), -np.ones(number)),
        A_ub=scipy.sparse.hstack((normals[loose], scipy.sparse.eye_array(number))),
        b_ub=np.zeros(number),
        A_eq=scipy.sparse.hstack((normals[level], scipy.sparse.csr_array((len(level), number)))),
        b_eq=np.zeros(len(level)),
        bounds=[(None, None)] * form.n + [(0, 1)] * number,
        options={"time_limit": seconds},
    )
    if answer.status != 0:
        return weights
    weights[loose], weights[level] = (
        -answer.ineqlin.marginals * (answer.x[form.n :] < 0.5),
        -answer.eqlin.marginals,
    )
    weights *= abs(weights) > _CANCELLED * abs(weights).max()
    weights *= joined((sides / point.scale, 1 / norms))
    return weights * _closed(form, point, weights, gaps)


def _closed(form: Form, point: Point, weights: Vector, gaps: Vector) -> Mask:
    """The limits of those groups whose weighted sum is zero to rounding, in its slope and in its value.

    A linear program cannot tell them from a thin wedge or strip, on which the promise must hold exactly.
    """
    n, size, z, y = form.n, len(weights), weights[: form.n], weights[form.n :]
    pulls = point.jacobian * y[form.rows] * form.free[form.columns]
    used = pulls != 0
    links = scipy.sparse.coo_array(
        (np.ones(count(used)), (n + form.rows[used], form.columns[used])), (size, size)
    )
    groups, labels = connected_components(links)
    slopes, terms = z + sum_by(form.columns, pulls, n), abs(z) + sum_by(form.columns, abs(pulls), n)
    tilted = sum_by(labels[:n], abs(slopes) > _CANCELLED * terms, groups) > 0
    room = sum_by(labels, joined((abs(z) * where(z != 0, gaps, 0.0), -y * point.values * (y != 0))), groups)
    rounding = sum_by(labels, joined((abs(z * point.x), where(y != 0, abs(y) * point.terms, 0.0))), groups)
    return (~tilted & (abs(room) <= _NO_ROOM * rounding))[labels]


def _opposed(form: Form, point: Point, tight: Mask) -> Vector:
    """Weights for the tight nonlinear rows that are a negative multiple of another at every probe."""
    rows, weights, random = np.flatnonzero(tight), np.zeros(form.m), np.random.default_rng(0)
    if len(rows) < 2:
        return weights
    probes = point.x + 0.1 * point.scale * random.uniform(-1, 1, (4, form.n))
    samples = np.nan_to_num([form.point(probe).values[rows] for probe in probes], posinf=0, neginf=0)
    lengths = np.linalg.norm(samples, axis=0)
    marks = random.normal(size=len(probes)) @ samples / where(lengths > 0, lengths, np.nan)
    order = np.argsort(marks)
    partners = order[np.minimum(np.searchsorted(marks[order], -marks - 1e-11), len(rows) - 1)]
    room = (-point.values[rows] - _NO_ROOM * point.terms[rows]) / lengths
    opposed = (abs(marks + marks[partners]) <= 1e-11) & (room + room[partners] <= 0)
    weights[rows[opposed]] = 1 / lengths[opposed]
    # The probes overlook a variable whose scale is guessed too small beside the others. Its slopes do not.
    left = abs(form.combination(point.jacobian, weights)) > _TIGHT * form.combination(point.slopes, weights)
    tilted = form.product(point.slopes, left & form.free)[rows] > 0
    weights[rows[tilted | tilted[partners]]] = 0.0
    return weights
