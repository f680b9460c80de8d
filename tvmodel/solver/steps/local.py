"""The problem linearised at a point, in scaled variables, and what is found there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.tolerances.common import ALLOWANCE_PARTS, ROUNDING_ERRORS
from tvmodel.solver.tolerances.steps import (
    ANY_VIOLATION,
    DUST,
    EDGE_DEPTH,
    EDGE_SHARE,
    SHORT_STEP,
    THIN_DRIFT,
)
from tvmodel.subproblem import Program, Solution
from tvmodel.support.reductions import magnitude

_NEARLY = 1 - 64 * EPSILON


class Local:
    """What is known at a point. A step d here moves x by `scale * d`.

    Attributes:
        curvature: The estimate of the Lagrangian's Hessian, if one was given.
        steepest: Its largest entry.
        terms, rounding: The size of each row's terms, and of the rounding error in its value.
        margin: How far inside each inequality steps aim, so that rounding cannot carry them out.
        allowance: By how much each equality may be missed and still count as met.
    """

    def __init__(
        self, form: Form, point: Point, scale: Vector, curvature: Vector | None = None, *, tight: bool = False
    ) -> None:
        self.form, self.point, self.scale = form, point, scale
        self.gradients = point.gradients * scale[form.pattern.columns]
        self.gradient = self.gradients[: form.size]
        self.norms = form.layout.row_norms(self.gradients)
        if curvature is not None:
            self.curvature = form.layout.scaled_hessian(curvature, scale)
            self.steepest = magnitude(self.curvature)
        self.lower = (form.problem.lower - point.x) / scale
        self.upper = (form.problem.upper - point.x) / scale
        self._edge_share: Vector | float = EDGE_SHARE
        self.terms = form.terms(point)
        self.rounding = form.rounding(self.terms)
        self.margin = 0.0 * self.terms if tight else self.rounding * form.margins
        self.allowance, self._slack = form.allowances, self.margin / 4
        if form.has_equalities:
            self.allowance = (self.rounding + EPSILON * self.norms) * form.allowances
            self._slack += self.allowance / ALLOWANCE_PARTS

    def program(self, hessian: Vector, weights: Vector, values: Vector) -> Program:
        """(2.1) at this point."""
        limits = (self.lower, self.upper) if self.form.edges is None else self._short_of(self.form.edges)
        return Program(hessian, self.gradients, values + self.margin, weights, *limits, self._slack)

    def temper(self, multipliers: Vector) -> None:
        """Let a trace amount fall towards its edge only as far as Newton's step in its logarithm would.

        That is exact for x log x. A step past the amount could not be undone: rounding hides the gain.
        """
        slopes = self.form.combination(self.gradients, multipliers)
        distance = np.where(slopes > 0, -self.lower, self.upper)
        decay = abs(slopes) / (self.curvature[self.form.layout.diagonal] * distance)
        trace = (distance * self.scale < SHORT_STEP * self.form.floor) & (decay > SHORT_STEP)
        self._edge_share = np.where(trace, np.minimum(-np.expm1(-decay), EDGE_SHARE), EDGE_SHARE)

    def _short_of(self, edges: Mask) -> tuple[Vector, Vector]:
        """Limits on d that stop short of the edges, and no nearer once the rest of the way means nothing."""
        limits = np.array([self.lower, self.upper])
        lower, upper = np.where(edges, self._edge_share * limits * (abs(limits) > EDGE_DEPTH), limits)
        return lower, upper

    def moved(self, step: Vector) -> Point:
        """The point after a step, exactly on each bound that the step reaches to rounding."""
        form, x = self.form, self.point.x + self.scale * step
        dust = DUST * magnitude(step) if form.has_bounds and form.edges is None else 0.0
        if len(form.layout.below):
            np.copyto(x, form.problem.lower, where=step - dust <= self.lower * _NEARLY)
        if len(form.layout.above):
            np.copyto(x, form.problem.upper, where=step + dust >= self.upper * _NEARLY)
        return form.point(x)

    def broken(self, trial: Point, stride: float = 0.0) -> Mask:
        """The rows that forbid evaluating the objective at a trial point, `stride` away from here."""
        form, room = self.form, self.allowance
        if form.has_equalities:
            room = room + (THIN_DRIFT * EPSILON * stride) * self.norms * form.thin
            room[form.soft] = ANY_VIOLATION
        return ~(trial.violations <= room)


class Estimates(NamedTuple):
    """The multipliers of the rows and of the bounds, carried from one iteration to the next."""

    rows: Vector
    bounds: Vector


class Direction(NamedTuple):
    """A solved subproblem.

    Attributes:
        step, stride: The paper's d, in scaled variables, and the size of its largest entry.
        multipliers: The paper's (tau, u) for the rows, in the user's units.
        bound_multipliers: In the user's units too.
        slope: The derivative of the merit function along the step: of f0, if no equality is nonlinear.
        noise: The rounding error of the merit function.
        blur: The same, with what the rounding of the active rows costs.
    """

    local: Local
    program: Program
    solution: Solution
    step: Vector
    stride: float
    multipliers: Vector
    bound_multipliers: Vector
    slope: float
    noise: float
    blur: float

    @property
    def faint(self) -> bool:
        """Whether rounding errors could hide all that the step gains."""
        return abs(self.slope) <= ROUNDING_ERRORS * self.blur


class Step(NamedTuple):
    """The outcome of a search along a direction.

    Attributes:
        point: The point accepted, if any.
        failed: The rows whose test failed at the unit step; row 0 is the test for decrease.
        undefined: A trial point at which some function had no finite value or slope.
        rise: Of the merit function, at the last point where it was evaluated.
        again: No point was accepted, but the subproblem has changed and should be solved again.
    """

    point: Point | None
    length: float
    failed: Mask
    undefined: Point | None = None
    rise: float = math.nan
    again: bool = False

    @classmethod
    def to(cls, point: Point, length: float = 1.0) -> Step:
        """A step to a point that no search found."""
        return cls(point, length, np.zeros(len(point.values), dtype=bool))
