"""How near a point is to a solution: by its scaled Fritz-John residual, never by the length of a step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.result import PointKind
from tvmodel.solver.form import EPSILON, Form
from tvmodel.solver.steps.local import Direction, Local
from tvmodel.support.reductions import largest, magnitude, sum_by


class Optimality(NamedTuple):
    """How near a point is to satisfying the first-order conditions. All but `decrease` are relative.

    Attributes:
        kkt: The residual of stationarity and complementarity with tau = 1.
        rounded_kkt: The same, where a slack at the level of rounding counts as none.
        fritz_john: The residual with multipliers of unit size and tau = 0.
        violation: Of the nonlinear equalities.
        decrease: What the subproblem expects the step to gain.
        size: The size of the objective, which `decrease` is judged against.
    """

    kkt: float
    rounded_kkt: float
    fritz_john: float
    violation: float
    decrease: float
    size: float

    @property
    def residual(self) -> float:
        return max(min(self.kkt, self.fritz_john), self.violation)

    @property
    def kind(self) -> PointKind:
        """What to call a stationary point. Multipliers that dwarf the objective come of rounding."""
        return PointKind.FRITZ_JOHN if self.fritz_john <= 1e-7 else PointKind.KKT


class Gauge:
    """Measures optimality in a way that rescaling the objective, a constraint or a variable cannot flatter.

    `exact` says that the curvature at each point is the true one, and so tells how the objective varies.
    """

    def __init__(self, form: Form, tolerance: float, *, exact: bool) -> None:
        self._form, self.tolerance, self._exact = form, tolerance, exact
        self._variation = 0.0
        self._row_sizes = np.zeros(form.height)
        self._excuse: Vector | None = None

    @property
    def unit(self) -> float:
        """The largest variation of the objective seen over a step of ordinary length, at most 1."""
        return min(1.0, self._variation) or 1.0

    @property
    def variation(self) -> float:
        """The largest slope or true curvature seen, or 0 if the curvature is only estimated."""
        return self._variation if self._exact else 0.0

    def violation(self, local: Local) -> float:
        """The nonlinear equalities' largest violation: absolute, or relative where the gradient is small.

        Rounding is excused, but only on the scale of the first point: iterates that run off to where
        nothing can be computed accurately do not converge there.
        """
        form, point = self._form, local.point
        if not form.has_soft:
            return 0.0
        if self._excuse is None:
            self._excuse = np.maximum(5e-7, 1e2 * local.allowance + 1e-13 * point.violations)
            self._excuse[~form.soft] = np.inf
        self._row_sizes = np.maximum(self._row_sizes, np.minimum(local.norms, 1.0))
        missed = point.violations - np.minimum(local.allowance, self._excuse)
        return largest(missed * form.soft / (self._row_sizes + (self._row_sizes == 0))) + 0.0

    def _lost_on_edge(self, local: Local, edges: Mask, slopes: Vector, unit: float) -> Mask:
        """The variables, such as x near 0 in x log x, that Newton's step would hardly move, for no gain."""
        distance = np.where(edges, [-local.lower, local.upper], np.inf).min(axis=0)
        near = slopes <= 0.1 * local.curvature[self._form.layout.diagonal] * distance
        return near & (slopes * distance <= 1e-3 * self.tolerance * unit) & (distance * local.scale < 1e-8)

    def measure(self, direction: Direction, violation: float, least_unit: float = 0.0) -> Optimality:
        """Slopes are judged against the objective's variation, at most 1, or `least_unit` if that is more."""
        form, local = self._form, direction.local
        point, multipliers, tau = local.point, direction.multipliers, direction.multipliers[0]
        if not self._exact and not self._variation and form.problem.hessian_pattern is not None:
            self._variation = 1e4 * magnitude(form.hessian(point, form.objective_row()))
        variation = max(local.norms[0], local.steepest) if self._exact else local.norms[0]
        self._variation = max(self._variation, variation)
        unit = max(min(1.0, max(variation, 1e-4 * self._variation)), least_unit) or 1.0
        size = max(abs(point.objective), unit)

        bounds = direction.bound_multipliers * local.scale
        pulls = local.gradients * multipliers[form.pattern.rows]
        terms = sum_by(form.pattern.columns, abs(pulls)) + abs(bounds)
        residual = abs(sum_by(form.pattern.columns, pulls) + bounds)
        reach, most = abs(point.x), largest(terms)
        if self._exact and direction.stride < 1e-6:  # the nearest float to a solution has a gradient too
            noise = form.layout.hessian_product(abs(local.curvature), reach / local.scale)
            convex = local.curvature[form.layout.diagonal] >= 0
            residual = np.maximum(residual - 8 * EPSILON * tau * noise * convex, 0.0)
        if self._exact and form.edges is not None:
            residual *= ~self._lost_on_edge(local, form.edges, residual / (tau + 1e-300), unit)
        shrinkage = local.scale / np.maximum(reach, np.minimum(form.width, 1.0))
        stationarity = largest(residual / (tau * unit * shrinkage + terms + (1e-6 * most + 1e-300)))

        price, least, bound_gap = abs(multipliers), tau * unit + 1e-300, 0.0
        force, slack = price * local.norms, abs(point.values)
        worth, rest = price / (least + np.minimum(tau * size, force)), stationarity
        if len(held := bounds.nonzero()[0]):
            signed = bounds[held]
            gaps = signed * np.where(signed > 0, local.upper[held], local.lower[held])
            rest = max(rest, largest(gaps / (least + np.minimum(tau * size, abs(signed)))))
            bound_gap = largest(gaps)
        gap = largest(worth * slack)
        slack -= 64 * local.rounding + local.allowance
        # The objective's share of the multipliers counts against an abnormal point.
        total = float(force.dot(form.nonlinear))  # dependent linear rows excuse nothing
        # Multipliers so large that the objective is lost in their rounding show nothing about it.
        normal = tau > 0 and most <= 1e10 * (tau * unit + force[0])
        error = max(largest(residual) + force[0], largest(price * slack), bound_gap)
        return Optimality(
            kkt=max(rest, gap) if normal else math.inf,
            rounded_kkt=max(rest, largest(worth * slack)) if normal else math.inf,
            fritz_john=error / total if total > 0 else math.inf,
            violation=violation,
            decrease=abs(direction.slope),
            size=size,
        )
