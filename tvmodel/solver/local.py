"""The problem linearised at a point, in scaled variables, and a direction found there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.subproblem import Program, Solution


class Local:
    """First-order information at a point. A step d here moves x by `scale * d`.

    Attributes:
        rounding: The size of the rounding error in each row's value.
        margin: How far inside each inequality steps aim, so that rounding cannot carry them out.
    """

    def __init__(self, form: Form, point: Point, scale: Vector, *, tight: bool = False) -> None:
        self.form, self.point, self.scale = form, point, scale
        self.gradients = point.gradients * scale[form.pattern.columns]
        self.gradient = self.gradients[: form.size]
        self.norms = form.layout.row_norms(self.gradients)
        self.lower = (form.problem.lower - point.x) / scale
        self.upper = (form.problem.upper - point.x) / scale
        size = form.product(abs(point.gradients), abs(point.x))
        size[0] += 0.0 if np.isnan(point.objective) else abs(point.objective)
        size[1:] += abs(point.bodies[form.source])
        self.rounding = EPSILON * size
        self.margin = (0.0 if tight else 16.0) * self.rounding * (form.inequality & ~form.thin)
        self.allowance = np.where(form.thin | form.soft, 64 * (self.rounding + EPSILON * self.norms), 0.0)

    def program(self, hessian: Vector, weights: Vector, values: Vector) -> Program:
        """(2.1) at this point."""
        slack = 4 * self.rounding * (self.margin > 0) + self.allowance / 16
        return Program(hessian, self.gradients, values + self.margin, weights, self.lower, self.upper, slack)

    def moved(self, step: Vector) -> Point:
        """The point after a step, exactly on each bound that the step reaches to rounding."""
        problem, near = self.form.problem, 1 - 64 * EPSILON
        x = self.point.x + self.scale * step
        x = np.where(step <= self.lower * near + 1e-17 * abs(step).max(), problem.lower, x)
        return self.form.point(np.where(step >= self.upper * near - 1e-17 * abs(step).max(), problem.upper, x))

    def broken(self, trial: Point, stride: float = 0.0) -> Mask:
        """The rows that forbid evaluating the objective at a trial point, `stride` away from here."""
        form = self.form
        room = self.allowance + 16 * EPSILON * stride * self.norms * form.thin
        return ~(form.violations(trial.values) <= np.where(form.soft, 1e300, room))


@dataclass(frozen=True, eq=False)
class Direction:
    """A solved subproblem.

    Attributes:
        multipliers: The paper's (tau, u) for the rows, in the user's units.
        bound_multipliers: In the user's units too.
        slope: The derivative of the merit function along the step: of f0, if no equality is nonlinear.
    """

    local: Local
    program: Program
    solution: Solution
    multipliers: Vector
    bound_multipliers: Vector
    slope: float

    @property
    def step(self) -> Vector:
        """The paper's d, in scaled variables."""
        return self.solution.step


@dataclass(frozen=True, eq=False)
class Step:
    """The outcome of a search along a direction.

    Attributes:
        point: The point accepted, if any.
        failed: The rows whose test failed at the unit step; row 0 is the test for decrease.
        undefined: A trial point at which some function had no finite value or slope.
    """

    point: Point | None
    length: float
    failed: Mask
    undefined: Point | None = None
    rise: float = np.nan
