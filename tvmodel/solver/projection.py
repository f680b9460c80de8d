"""Taking the error of a linear solve out of the equalities that must hold to rounding."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import EPSILON, TINY
from tvmodel.solver.form import Form, Point
from tvmodel.support.reductions import count, joined, where


def onto_exact_rows(form: Form, trial: Point, near: Point) -> Point:
    """The trial point, moved as little as can be until it meets them. `near` must be linearised.

    Each variable and linear inequality moves in proportion to its room, so that none crosses its limit. With
    no Hessian and no nonlinear rows, this system is far better conditioned than the one that gave the step.
    """
    if not count(form.broken(trial, near) & form.exact):
        return trial
    room = np.minimum(
        np.minimum(trial.x - form.lower, form.upper - trial.x), np.maximum(near.scale, abs(trial.x))
    )
    rows = form.exact | (form.inequality & ~form.nonlinear)
    metric = 1 / (room * room + TINY)
    diagonal = joined((metric, -(trial.values**2) * (rows & form.inequality)))
    factors = form.matrix(near).factor(joined((room > 1e-100, rows)), diagonal, metric)
    if factors is None:
        return trial
    for _ in range(4):
        noise = 2 * EPSILON * (form.product(near.slopes, abs(trial.x)) + abs(form.limit))
        misses = where(form.exact & (abs(trial.values) > noise), trial.values, 0.0)
        trial = form.point(trial.x - factors.solve(joined((np.zeros(form.n), misses)), 1e-6)[: form.n])
        if not count(form.broken(trial, near) & form.exact):
            break
    return trial
