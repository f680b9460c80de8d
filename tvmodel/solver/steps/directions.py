"""From a linearisation to a direction, also when the linearised equalities are out of reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.feasibility.elastic import Elastic
from tvmodel.solver.form import Form
from tvmodel.solver.steps.local import Direction, Local
from tvmodel.solver.steps.merit import Merit
from tvmodel.solver.steps.metric import Hessian
from tvmodel.solver.tolerances import steps as limits
from tvmodel.solver.tolerances.common import ROUNDING_ERRORS
from tvmodel.subproblem import Clock, Program, Route, Solution, Subproblem
from tvmodel.support.reductions import count, largest, magnitude


class Directions:
    """Solves (2.1). With `box`, each entry of d lies within 1, as in the Topkis-Veinott linear program."""

    def __init__(self, form: Form, route: Route, clock: Clock, *, box: bool = False) -> None:
        self._form, self._route, self._clock, self._box = form, route, clock, box
        layout = form.layout
        if box:
            layout = replace(layout, below=np.arange(form.size), above=np.arange(form.size))
        self.subproblem, self.merit = Subproblem(layout, route, clock), Merit(form)

    @cached_property
    def elastic(self) -> Elastic:
        return Elastic(self._form, self._route, self._clock)

    @property
    def solves(self) -> int:
        return self.subproblem.solves + (self.elastic.subproblem.solves if "elastic" in vars(self) else 0)

    def boxed(self, program: Program) -> Program:
        if not self._box:
            return program
        return program._replace(lower=np.maximum(program.lower, -1.0), upper=np.minimum(program.upper, 1.0))

    def find(
        self, local: Local, hessians: Iterator[Hessian], weights: Vector, radius: float
    ) -> Direction | None:
        """The direction, asking of the equalities only what a step of about `radius` can give."""
        form, hessian = self._form, next(hessians)
        program = self.boxed(local.program(hessian.entries, weights, local.point.values))
        # Restoring the equalities may cost some objective, and the level v must stay negative all the same.
        program.values[0] = -self.merit.penalty(local.point)
        solution = None
        while not hessian.definite and (solution := self._newton(local, program, radius)) is None:
            hessian = next(hessians)
            program = program._replace(hessian=hessian.entries)
        solution = solution or self.subproblem.solve(program)
        missed = form.has_soft and count((local.point.violations > local.allowance) & form.soft)
        if missed and (solution is None or magnitude(solution.step) > limits.OVERRUN * radius):
            program, solution = self._relaxed(local, program, radius) or (program, solution)
        if solution is None:
            # Rounding can close a narrow gap. Standing still is always feasible.
            still = np.where(form.equality, 0.0, np.minimum(program.values, 0.0))
            program = program._replace(values=still, slack=program.slack + limits.HAIR * local.norms)
            solution = self.subproblem.solve(program)
        elif missed and solution.level > 0 and count(weights[1:]):
            program.values[0] -= (
                2
                * solution.level
                * weights[0]
                / max(solution.multipliers[0] * weights[0], limits.LEAST_OBJECTIVE_SHARE)
            )
            solution = self.subproblem.solve_shifted(program.values) or solution
        return None if solution is None else self._direction(local, hessian, program, solution)

    def _newton(self, local: Local, program: Program, radius: float) -> Solution | None:
        """The step for an indefinite H near the last active set, if it is of a sane length and descends."""
        solution = self.subproblem.solve_nearby(program)
        if solution is None or magnitude(step := solution.step) > limits.OVERRUN * radius:
            return None
        gain = program.values[0] + local.gradient.dot(step)
        bend = self._form.layout.curvature_along(program.hessian, step)
        return solution if max(gain, gain + bend / 2) <= ROUNDING_ERRORS * local.rounding[0] else None

    def _relaxed(
        self, local: Local, program: Program, radius: float
    ) -> tuple[Program, Solution | None] | None:
        """The program with the equalities' targets cut to what a least-squares step reaches."""
        form, values = self._form, local.point.values
        units = np.maximum(local.norms, limits.LEAST_UNIT * abs(values)) + (local.norms == 0)
        normal = self.elastic.step(
            local, values, units, form.soft, min(radius, 1.0 if self._box else limits.NORMAL_RADIUS)
        )
        if normal is None:
            return None
        reached = form.product(local.gradients, normal.step[: form.size])
        program = program._replace(values=np.where(form.soft, -reached, program.values))
        return program, self.subproblem.solve(program)

    def _direction(self, local: Local, hessian: Hessian, program: Program, solution: Solution) -> Direction:
        form, step = self._form, solution.step
        rows, bounds = solution.multipliers, solution.bound_multipliers
        bend = form.layout.curvature_along(hessian.entries, step) if form.has_soft else 0.0
        if hessian.row_stiffness is not None and hessian.variable_stiffness is not None:
            moves = form.product(local.gradients, step)
            bend -= float(hessian.row_stiffness @ moves**2 + hessian.variable_stiffness @ step**2)
            rows = rows + hessian.row_stiffness * moves * ((rows != 0) | form.equality)
            rows = np.where(form.equality, rows, np.maximum(rows, 0.0))
        if (
            form.has_soft
            and largest(local.point.violations - limits.NEARLY_MET / limits.WELL_MET * local.norms) > 0
        ):
            rows = self._calmed(local, program, rows)
        if count(bounds):  # as large as stationarity asks, whatever share of that H took
            balance = -form.combination(local.gradients, rows)
            bounds = balance * (balance * bounds > 0)
        if self._box:
            bounds = bounds * (np.where(bounds > 0, local.upper, -local.lower) <= 1.0)
        slope = float(local.gradient.dot(step))
        tau = max(rows[0], limits.LEAST_TAU / program.weights[0])
        if form.has_soft:
            slope = self.merit.slope(local, step, rows / tau, slope, bend)
        noise = self.merit.noise(local)
        blur = noise + float(abs(rows).dot(local.rounding + local.margin)) / tau
        return Direction(
            local, program, solution, step, magnitude(step), rows, bounds / local.scale, slope, noise, blur
        )

    def _calmed(self, local: Local, program: Program, rows: Vector) -> Vector:
        """Limit the part of the multipliers that pays for restoring the equalities.

        That part grows with H, and H grows with the multipliers, so unchecked the two run away together.
        """
        form = self._form
        calm = self.subproblem.multipliers_for(np.where(form.soft, 0.0, program.values))
        calm = np.where(form.equality, calm, np.maximum(calm, 0.0) * (rows != 0))
        calm[0] = rows[0]
        allowed, extra = magnitude(calm * local.norms), magnitude((rows - calm) * local.norms)
        return calm + (rows - calm) * (allowed / extra) if extra > allowed else rows
