"""What linear programming can settle: conflicts, and inequalities that leave no room."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Form
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.steps.local import Local
from tvmodel.support.reductions import count


def _unit_rows(local: Local) -> tuple[scipy.sparse.csr_array, Vector]:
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


def linear_conflict(local: Local) -> tuple[str, ...]:
    """Linear constraints and bounds that a checked Farkas combination proves inconsistent; or none."""
    form = local.form
    matrix, values = _unit_rows(local)
    linear = ~form.nonlinear & (form.inequality | form.equality)
    rows = np.concatenate((np.flatnonzero(linear), np.flatnonzero(linear & form.equality)))
    signs = np.where(np.arange(len(rows)) < linear.sum(), 1.0, -1.0)
    matrix, values = scipy.sparse.diags_array(signs) @ matrix[rows], signs * values[rows]
    answer = linprog(
        np.append(np.zeros(form.size), 1.0),
        A_ub=scipy.sparse.hstack((matrix, -np.ones((len(rows), 1)))),
        b_ub=-values,
        bounds=np.column_stack((np.append(local.lower, 0.0), np.append(local.upper, np.inf))),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if answer.status != 0:
        return ()
    combination = np.maximum(-answer.ineqlin.marginals, 0.0)
    slopes = matrix.T @ combination
    rounding = 4 * EPSILON * (abs(matrix).T @ combination) * (1 + count(combination))
    slopes[abs(slopes) <= rounding] = 0.0
    best = np.where(slopes > 0, local.lower, np.where(slopes < 0, local.upper, 0.0))
    if not combination @ values + slopes @ best > 1e-12 * (
        combination @ abs(values) + abs(slopes) @ abs(best) + 1
    ):
        return ()
    involved = np.zeros(form.height, dtype=bool)
    involved[rows[combination > 0]] = True
    return form.names(involved) + bound_names(form, -slopes)


def find_thin_rows(local: Local) -> bool:
    """Mark the tight inequalities that are really equalities, and say whether there were new ones."""
    form = local.form
    tight = form.inequality & (abs(local.point.values) <= 1e-9 * local.norms) & (local.norms > 0)
    found = _implied(local, tight & ~form.nonlinear) | _opposed(local, tight & form.nonlinear)
    constant = form.inequality & ~form.nonlinear & (local.norms == 0)  # all its variables are fixed
    found |= constant & (abs(local.point.values) <= 64 * local.rounding)
    found &= ~form.thin
    form.mark_thin(found)
    return bool(found.any())


def _implied(local: Local, tight: Mask) -> Mask:
    """Those of the tight linear rows that no direction can leave."""
    form, rows = local.form, np.flatnonzero(tight)
    implied = np.zeros(form.height, dtype=bool)
    if not rows.size:
        return implied
    matrix, number = _unit_rows(local)[0], len(rows)
    equalities = matrix[np.flatnonzero(form.equality & ~form.nonlinear)]
    lower, upper = np.where(local.lower > -1e-9, 0.0, -np.inf), np.where(local.upper < 1e-9, 0.0, np.inf)
    answer = linprog(
        np.append(np.zeros(form.size), -np.ones(number)),
        A_ub=scipy.sparse.hstack((matrix[rows], scipy.sparse.eye_array(number))),
        b_ub=np.zeros(number),
        A_eq=scipy.sparse.hstack((equalities, scipy.sparse.csr_array((equalities.shape[0], number)))),
        b_eq=np.zeros(equalities.shape[0]),
        bounds=np.column_stack((np.append(lower, np.zeros(number)), np.append(upper, np.ones(number)))),
    )
    if answer.status == 0:
        implied[rows] = answer.x[form.size :] < 0.5
    return implied


def _opposed(local: Local, tight: Mask) -> Mask:
    """Those of the tight nonlinear rows that are a negative multiple of another, wherever they are probed."""
    form, rows = local.form, np.flatnonzero(tight)
    opposed = np.zeros(form.height, dtype=bool)
    if len(rows) < 2:
        return opposed
    x, random = local.point.x, np.random.default_rng(0)
    probes = [x + 0.1 * natural_scale(form, x) * random.uniform(-1, 1, form.size) for _ in range(8)]
    samples = np.nan_to_num([form.point(probe).values[rows] for probe in probes], posinf=0, neginf=0)
    lengths = np.linalg.norm(samples, axis=0)
    marks = random.normal(size=len(probes)) @ samples / np.where(lengths > 0, lengths, np.nan)
    ordered = np.append(np.sort(marks), np.nan)
    opposed[rows] = ordered[np.searchsorted(ordered, -marks - 1e-11)] <= -marks + 1e-11
    return opposed
