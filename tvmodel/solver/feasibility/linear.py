"""Inequalities that leave no room between them, and so imply an equality."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import feasibility as limits
from tvmodel.support.reductions import count, sum_by


def unit_rows(local: Local) -> tuple[scipy.sparse.csr_array, Vector]:
    """The rows' gradients and values, each divided by the gradient's length."""
    form = local.form
    norms = np.where(local.norms > 0, local.norms, 1.0)
    return form.pattern.matrix(local.gradients / norms[form.pattern.rows]), local.point.values / norms


def bound_names(form: Form, multipliers: Vector) -> tuple[str, ...]:
    """The bounds that have these multipliers, as text."""
    problem = form.problem
    return tuple(
        f"{problem.variable_names[j]} <= {problem.upper[j]:g}"
        if multipliers[j] > 0
        else f"{problem.variable_names[j]} >= {problem.lower[j]:g}"
        for j in np.flatnonzero(multipliers)
    )


def find_thin_rows(local: Local, seconds: float = np.inf) -> bool:
    """Mark the tight inequalities that are really equalities, and say whether there were new ones."""
    form = local.form
    tight = form.inequality & (abs(local.point.values) <= limits.TIGHT * local.norms) & (local.norms > 0)
    found = _implied(local, tight & ~form.nonlinear, seconds) | _opposed(local, tight & form.nonlinear)
    constant = form.inequality & ~form.nonlinear & (local.norms == 0)  # all its variables are fixed
    found |= constant & (abs(local.point.values) <= limits.CONSTANT_ROUNDING * local.rounding)
    found &= ~form.thin
    form.mark_thin(found)
    return bool(found.any())


def _implied(local: Local, tight: Mask, seconds: float) -> Mask:
    """Those of the tight linear rows that no direction can leave."""
    form, rows = local.form, np.flatnonzero(tight)
    implied = np.zeros(form.height, dtype=bool)
    if not rows.size:
        return implied
    matrix, number = unit_rows(local)[0], len(rows)
    level = np.flatnonzero(form.equality & ~form.nonlinear)
    equalities = matrix[level]
    lower, upper = (
        np.where(local.lower > -limits.TIGHT, 0.0, -np.inf),
        np.where(local.upper < limits.TIGHT, 0.0, np.inf),
    )
    answer = linprog(
        np.append(np.zeros(form.size), -np.ones(number)),
        A_ub=scipy.sparse.hstack((matrix[rows], scipy.sparse.eye_array(number))),
        b_ub=np.zeros(number),
        A_eq=scipy.sparse.hstack((equalities, scipy.sparse.csr_array((equalities.shape[0], number)))),
        b_eq=np.zeros(equalities.shape[0]),
        bounds=np.column_stack((np.append(lower, np.zeros(number)), np.append(upper, np.ones(number)))),
        options={"time_limit": seconds},
    )
    if answer.status != 0:
        return implied
    implied[rows] = answer.x[form.size :] < 0.5
    weights = np.zeros(form.height)
    weights[rows], weights[level] = -answer.ineqlin.marginals * implied[rows], -answer.eqlin.marginals
    return implied & _closed(local, weights / np.where(local.norms > 0, local.norms, 1.0))


def _closed(local: Local, weights: Vector) -> Mask:
    """The rows of those groups whose weighted sum is zero to rounding, in its slope and in its value.

    A linear program cannot tell them from a thin wedge or strip, on which the promise must hold exactly.
    """
    form, pattern = local.form, local.form.pattern
    pulls = local.gradients * weights[pattern.rows]
    used = pulls != 0
    links = (np.ones(count(used)), (pattern.rows[used], form.height + pattern.columns[used]))
    groups, labels = connected_components(scipy.sparse.coo_array(links, shape=(sum(pattern.shape),) * 2))
    by_row, by_column = labels[: form.height], labels[form.height :]
    slopes, terms = sum_by(pattern.columns, pulls), sum_by(pattern.columns, abs(pulls))
    distance = np.where(slopes > 0, -local.lower, local.upper)
    gaps = np.where(abs(slopes) > limits.PARALLEL * terms, abs(slopes) * distance, 0.0)
    room = sum_by(by_column, gaps, groups) - sum_by(by_row, weights * local.point.values, groups)
    return (room <= limits.NO_ROOM * sum_by(by_row, abs(weights) * local.terms, groups))[by_row]


def _opposed(local: Local, tight: Mask) -> Mask:
    """Those of the tight nonlinear rows that are a negative multiple of another, wherever they are probed."""
    form, rows = local.form, np.flatnonzero(tight)
    opposed = np.zeros(form.height, dtype=bool)
    if len(rows) < 2:
        return opposed
    x, random = local.point.x, np.random.default_rng(0)
    probes = [
        x + limits.OPPOSED_RADIUS * natural_scale(form, x) * random.uniform(-1, 1, form.size)
        for _ in range(limits.OPPOSED_PROBES)
    ]
    samples = np.nan_to_num([form.point(probe).values[rows] for probe in probes], posinf=0, neginf=0)
    lengths = np.linalg.norm(samples, axis=0)
    marks = random.normal(size=len(probes)) @ samples / np.where(lengths > 0, lengths, np.nan)
    order = np.argsort(marks)
    places = np.searchsorted(marks[order], -marks - limits.OPPOSED)
    partners = order[np.minimum(places, len(rows) - 1)]
    room = (-local.point.values[rows] - limits.NO_ROOM * local.terms[rows]) / lengths
    opposed[rows] = (abs(marks + marks[partners]) <= limits.OPPOSED) & (room + room[partners] <= 0)
    return opposed
