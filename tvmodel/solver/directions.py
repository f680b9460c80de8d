"""From a linearisation to a direction, also when the linearised equalities are out of reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.elastic import Elastic
from tvmodel.solver.form import Form
from tvmodel.solver.local import Direction, Local
from tvmodel.solver.merit import Merit
from tvmodel.solver.metric import Hessian
from tvmodel.subproblem import Program, Route, Solution, Subproblem
from tvmodel import knobs as K


class Directions:
    """Solves (2.1). `box` limits each entry of d, as the Topkis-Veinott linear program does."""

    def __init__(self, form: Form, route: Route, box: float = np.inf) -> None:
        self._form, self._route, self._box = form, route, box
        everything = np.arange(form.size)
        layout = form.layout if box == np.inf else replace(form.layout, below=everything, above=everything)
        self.subproblem, self.merit = Subproblem(layout, route), Merit(form)

    @cached_property
    def elastic(self) -> Elastic:
        return Elastic(self._form, self._route)

    @property
    def solves(self) -> int:
        return self.subproblem.solves + (self.elastic.subproblem.solves if "elastic" in vars(self) else 0)

    def boxed(self, program: Program) -> Program:
        if self._box == np.inf:
            return program
        return replace(program, lower=np.maximum(program.lower, -self._box), upper=np.minimum(program.upper, self._box))

    def find(self, local: Local, hessians: Iterator[Hessian], weights: Vector, radius: float) -> Direction | None:
        """The direction, asking of the equalities only what a step of about `radius` can give."""
        form, values = self._form, local.point.values.copy()
        # Restoring the equalities may cost some objective, and the level v must stay negative all the same.
        values[0] = -self.merit.penalty(local.point)
        hessian = next(hessians)
        program = self.boxed(local.program(hessian.entries, weights, values))
        missed = form.has_soft and (abs(values) > local.allowance)[form.soft].any()
        solution = None
        if not hessian.definite:
            solution = self.subproblem.solve_nearby(program)
            if solution is not None:
                step = solution.step
                bend = step @ form.layout.hessian_product(program.hessian, step)
                gain = values[0] + local.gradient @ step
                if abs(step).max() > K.NORMAL * radius or max(gain, gain + bend / 2) > 10 * local.rounding[0]:
                    solution = None
            if solution is None:
                hessian = next(hessians)
                program = replace(program, hessian=hessian.entries)
        solution = solution or self.subproblem.solve(program)
        if missed and (solution is None or abs(solution.step).max() > K.NORMAL * radius):
            units = np.maximum(local.norms, 1e-3 * abs(values)) + (local.norms == 0)
            normal = self.elastic.step(local, local.point.values, units, form.soft, min(radius, self._box, 10.0))
            if normal is not None:
                reached = form.product(local.gradients, normal.step[: form.size])
                program = replace(program, values=np.where(form.soft, -reached, program.values))
                solution = self.subproblem.solve(program)
        if solution is None:
            # Rounding can close a narrow gap. Standing still is always feasible.
            still = np.where(form.equality, 0.0, np.minimum(program.values, 0.0))
            program = replace(program, values=still, slack=program.slack + 1e-13 * local.norms)
            solution = self.subproblem.solve(program)
        elif missed and solution.level > 0 and weights[1:].any():
            program.values[0] -= 2 * solution.level * weights[0] / max(solution.multipliers[0] * weights[0], 1e-3)
            solution = self.subproblem.solve_shifted(program.values) or solution
        return None if solution is None else self._direction(local, hessian, program, solution)

    def _direction(self, local: Local, hessian: Hessian, program: Program, solution: Solution) -> Direction:
        form, step = self._form, solution.step
        multipliers, bounds = solution.multipliers, solution.bound_multipliers
        bend = float(step @ form.layout.hessian_product(hessian.entries, step)) if form.has_soft else 0.0
        if hessian.row_stiffness is not None and hessian.variable_stiffness is not None:
            moves = form.product(local.gradients, step)
            bend -= hessian.row_stiffness @ moves**2 + hessian.variable_stiffness @ step**2
            multipliers = multipliers + hessian.row_stiffness * moves * ((multipliers != 0) | form.equality)
            multipliers = np.where(form.equality, multipliers, np.maximum(multipliers, 0.0))
            cleared = bounds + hessian.variable_stiffness * step
            bounds = np.where(cleared * bounds > 0, cleared, 0.0)
        if form.has_soft and K.CALM:
            # What it costs to restore the equalities depends on H, which the multipliers feed in turn.
            calm = self.subproblem.multipliers_for(np.where(form.soft, 0.0, program.values))
            calm = np.where(form.equality, calm, np.maximum(calm, 0.0) * (multipliers != 0))
            calm[0] = multipliers[0]
            allowed = K.CALM * (abs(calm) * local.norms).max()
            extra = (abs(multipliers - calm) * local.norms).max()
            if extra > allowed:
                multipliers = calm + (multipliers - calm) * (allowed / extra)
                balance = -form.combination(local.gradients, multipliers)
                bounds = np.where(balance * bounds > 0, balance, 0.0)
        if self._box < np.inf:
            bounds = bounds * (np.where(bounds > 0, local.upper, -local.lower) <= self._box)
        tau = max(multipliers[0], 1e-2 / program.weights[0])
        slope = self.merit.slope(local, step, multipliers / tau, max(bend, 0.0))
        return Direction(local, program, solution, multipliers, bounds / local.scale, slope)
