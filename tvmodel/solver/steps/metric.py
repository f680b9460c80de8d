"""The matrix H of the subproblem, made from the curvature."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form
from tvmodel.solver.steps.convexify import Convexifier
from tvmodel.solver.steps.local import Direction, Estimates, Local, Step
from tvmodel.solver.tolerances import steps as tolerances
from tvmodel.solver.tolerances.common import NEARLY_WHOLE
from tvmodel.support.reductions import magnitude


class Hessian(NamedTuple):
    """H, and the stiffness in it that the multipliers must be cleared of."""

    entries: Vector
    row_stiffness: Vector | None = None
    variable_stiffness: Vector | None = None
    definite: bool = True


class Metric(Protocol):
    """A rule for H. `radius` is the length of step that it trusts."""

    radius: float

    def hessians(self, local: Local, estimates: Estimates) -> Iterator[Hessian]:
        """Choices of H, best first. The last is definite."""

    def learn(self, direction: Direction, step: Step) -> None:
        """Take note of how a search went."""

    def trust(self, radius: float) -> None:
        """Set the radius, if the rule has one."""


class AsGiven:
    """Curvature that is already positive semidefinite."""

    radius = np.inf

    def hessians(self, local: Local, estimates: Estimates) -> Iterator[Hessian]:
        yield Hessian(local.curvature)

    def learn(self, direction: Direction, step: Step) -> None:
        pass

    def trust(self, radius: float) -> None:
        pass


class Bounded(AsGiven):
    """Exact curvature made to satisfy C2 I <= H <= C1 I, as the convergence theorem asks."""

    def __init__(self, form: Form, limits: tuple[float, float]) -> None:
        self._convexifier, self._limits = Convexifier(form), limits

    def hessians(self, local: Local, estimates: Estimates) -> Iterator[Hessian]:
        (least, most), layout = self._limits, local.form.layout
        curvature = local.curvature
        floor = layout.diagonal_hessian(least)
        excess, definite = self._convexifier.damped(curvature - floor, least * tolerances.MARGINAL)
        rows, variables = np.zeros(local.form.height), np.zeros(local.form.size)
        if not definite:
            excess, rows, variables, _ = self._convexifier.convex(
                local, curvature - floor, *estimates, least * tolerances.MARGINAL
            )
        ceiling = abs(layout.hessian.symmetric(excess)).sum(axis=1).max()  # Gershgorin
        share = min(1.0, (most - least) / ceiling)
        yield Hessian(floor + share * excess, share * rows, share * variables)


class Damped:
    """Curvature made definite, plus Levenberg's damping |grad L| / radius, which vanishes at a solution."""

    def __init__(self, form: Form) -> None:
        self._convexifier = Convexifier(form)
        self.radius = tolerances.FIRST_RADIUS
        self._boldness, self._growth = 1.0, tolerances.RADIUS_GROWTH
        self._shift, self._timid = 0.0, 0

    def hessians(self, local: Local, estimates: Estimates) -> Iterator[Hessian]:
        residual = local.form.combination(local.gradients, estimates.rows) + estimates.bounds * local.scale
        curvature = local.curvature
        size = max(local.steepest, local.norms[0])
        floor = max(magnitude(residual) / self.radius, tolerances.LEAST_DAMPING * size) or 1.0
        damped, definite = self._convexifier.damped(curvature, floor)
        shift, self._shift = self._shift / 4, 0.0
        yield Hessian(damped, definite=definite)
        if shift > 2 * floor and self._timid >= 3:
            self._shift = shift
            yield Hessian(self._convexifier.shifted(curvature, shift), definite=False)
        if not definite:
            entries, rows, variables, self._shift = self._convexifier.convex(
                local, curvature, *estimates, floor
            )
            yield Hessian(entries / self._boldness, rows / self._boldness, variables / self._boldness)

    def learn(self, direction: Direction, step: Step) -> None:
        stride = direction.stride
        concave = step.length == 1 and step.rise <= direction.slope < 0
        self._timid = self._timid + 1 if step.length == 1 and self._shift else 0
        self._boldness = (
            min(tolerances.BOLDNESS_GROWTH * self._boldness, tolerances.BOLDEST) if concave else 1.0
        )
        growth, self._growth = (
            self._growth,
            min(2 * self._growth, tolerances.RADIUS_GROWTH) if step.length > NEARLY_WHOLE else 2.0,
        )
        if step.length < 1 and direction.faint and stride < tolerances.SHORT_STEP:
            return  # rounding, and not the model, has cut the step
        if step.point is None:
            self.radius = max(
                min(self.radius, stride) / tolerances.FAILURE_CUT,
                tolerances.LEAST_RADIUS / tolerances.FAILURE_CUT,
            )
        elif step.length == 1 and not self._shift and _as_predicted(direction, step):
            self.radius = min(
                tolerances.LEAP * self.radius, tolerances.BEYOND_NEWTON * tolerances.NEWTON_RADIUS
            )
        elif step.length > NEARLY_WHOLE:
            self.radius = min(growth * self.radius, max(tolerances.NEWTON_RADIUS, self.radius))
        else:
            self.radius = max(2 * step.length * stride, tolerances.LEAST_RADIUS)

    def trust(self, radius: float) -> None:
        self.radius = radius


def _as_predicted(direction: Direction, step: Step) -> bool:
    """Whether a whole step gained just what a convex quadratic model with no damping said that it would."""
    local = direction.local
    bend = local.form.layout.curvature_along(local.curvature, direction.step)
    return bend >= 0 and abs(step.rise - direction.slope - bend / 2) <= -tolerances.AS_PREDICTED * step.rise
