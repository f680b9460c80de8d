"""Cheap measures of an iterate, which steer the solve. They tell when to ask for an audit, and no more."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.record import Record
from tvmodel.solver.steps.local import Direction, Local
from tvmodel.solver.tolerances import progress as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import largest, magnitude


class Estimate(NamedTuple):
    """How near a point seems to be to a solution.

    Attributes:
        kkt: The scaled gradient of the Lagrangian, beside the objective's slope and curvature.
        fritz_john: The same with tau = 0, beside the nonlinear rows' forces.
        violation: Of the nonlinear equalities.
        variation, most: The objective's slope or curvature over a step of unit length, and the largest seen.
    """

    kkt: float = math.inf
    fritz_john: float = math.inf
    violation: float = 0.0
    variation: float = 0.0
    most: float = 0.0

    @property
    def residual(self) -> float:
        return max(min(self.kkt, self.fritz_john), self.violation)

    def unit(self, objective: float) -> float:
        """A change in the objective that is of ordinary size here."""
        return (
            max(
                min(abs(objective), self.most),
                limits.ORDINARY[0] * self.variation,
                limits.ORDINARY[1] * self.most,
            )
            or 1.0
        )


def _excuse(first: Local) -> Vector:
    """The rounding of the rows on the first point's scale, with room for growth.

    Iterates that run off to where nothing can be computed accurately are not feasible there.
    """
    return np.maximum(
        limits.LEAST_EXCUSE,
        limits.ROOM_FOR_GROWTH * first.allowance + limits.RESIDUE * first.point.violations,
    )


def violation(local: Local, record: Record) -> float:
    """The nonlinear equalities' largest miss beyond rounding, beside the row's size or 1 if that is less.

    The audit needs only the first. Users also read violations in their own units, so the solver aims at both.
    """
    form = local.form
    if not form.has_soft:
        return 0.0
    if record.excuse is None:
        record.excuse = _excuse(local)
    sizes = local.terms + TINY
    sizes[1:] += np.where(form.limit != 0, abs(form.limit), local.norms[1:])
    sizes = np.minimum(sizes, 1.0)
    return (
        largest((local.point.violations - np.minimum(local.allowance, record.excuse)) * form.soft / sizes)
        + 0.0
    )


def estimate(direction: Direction, last: Estimate) -> Estimate:
    """The measures of a direction's point, whose violation is already in `last`."""
    local, multipliers = direction.local, direction.multipliers
    form, tau = local.form, multipliers[0]
    variation = max(local.norms[0], local.steepest)
    error = magnitude(
        form.combination(local.gradients, multipliers) + direction.bound_multipliers * local.scale
    )
    forces = abs(multipliers) * local.norms
    total = float(forces.dot(form.nonlinear))
    error = max(error, largest(abs(multipliers * local.point.values)))
    return Estimate(
        kkt=error / (tau * variation + largest(forces) + TINY) if tau > 0 else math.inf,
        fritz_john=(error + forces[0]) / total if total > 0 else math.inf,
        violation=last.violation,
        variation=variation,
        most=max(last.most, variation),
    )
