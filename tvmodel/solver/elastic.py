"""Levenberg-Marquardt steps towards rows that may contradict each other once linearised."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Mask, Pattern, Vector
from tvmodel.solver.form import Form
from tvmodel.solver.local import Local
from tvmodel.subproblem import Layout, Program, Route, Solution, Subproblem


class Elastic:
    """(2.1) with no objective, and one more variable for each nonlinear row, by which that row may be missed."""

    def __init__(self, form: Form, route: Route) -> None:
        self._form, self._rows = form, np.flatnonzero(form.nonlinear)
        pattern, layout = form.pattern, form.layout
        size = form.size + len(self._rows)
        entries = slice(form.size, None)
        gradients, self._slots = Pattern.covering(
            (form.height, size),
            np.concatenate((pattern.rows[entries], self._rows)),
            np.concatenate((pattern.columns[entries], np.arange(form.size, size))),
        )
        hessian = Pattern((size, size), np.arange(size), np.arange(size))
        dense = layout.dense and size <= 150
        self.subproblem = Subproblem(
            Layout(hessian, gradients, layout.inequalities, layout.below, layout.above, dense), route
        )

    def step(self, local: Local, values: Vector, units: Vector, yielding: Mask, radius: float, bend: Vector | float = 0.0) -> Solution | None:
        """A step no longer than `radius` that most reduces the sum of (violation / unit)^2 over `yielding`.

        The other rows hold, once linearised. A row with an infinite unit is left out.
        """
        form, rows = self._form, self._rows
        counted = np.isfinite(units)
        distance = np.linalg.norm((form.violations(values) / units)[yielding])
        damping = max(distance / (2 * radius), 1e-9)
        give = np.where(yielding & counted, units * damping, 0.0)
        diagonal = np.ones(form.size + len(rows))
        diagonal[: form.size] += np.minimum(bend / damping**2, 1e9)
        own = (local.gradients * counted[form.pattern.rows])[form.size :]
        gradients = np.empty(len(self._slots))
        gradients[self._slots] = np.concatenate((own, -give[rows]))
        weights, free = np.zeros(form.height), np.full(len(rows), np.inf)
        weights[0] = 1.0
        base = local.program(gradients, weights, values)
        lower, upper = np.concatenate((base.lower, -free)), np.concatenate((base.upper, free))
        program = Program(diagonal, gradients, base.values * counted, weights, lower, upper, base.slack)
        return self.subproblem.solve(program)
