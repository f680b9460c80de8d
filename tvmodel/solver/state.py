"""What the loop works with: the fixed parts of a solve, and the state that passes from step to step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from tvmodel.problem import Vector
from tvmodel.solver.feasibility.phase_one import PhaseOne
from tvmodel.solver.form import Form
from tvmodel.solver.record import Record
from tvmodel.solver.recovery.escape import Escape
from tvmodel.solver.steps.local import Direction, Local, Step
from tvmodel.solver.steps.stepper import Stepper
from tvmodel.solver.termination.audit import Verdict
from tvmodel.solver.termination.estimate import Estimate
from tvmodel.solver.termination.runaway import Runaway


@dataclass(frozen=True)
class Solve:
    """The parts of one solve."""

    form: Form
    stepper: Stepper
    phase_one: PhaseOne
    escape: Escape
    record: Record
    runaway: Runaway
    tolerance: float


class State(NamedTuple):
    """All that the loop and its remedies remember. Each of them returns a new one.

    Attributes:
        step: The step that led to the current point.
        local, before: The linearisation there, and the one at the point before.
        direction, estimate: The latest solution of (2.1), and the cheap measures taken from it.
        failure: The latest search that found no point.
        verdict: The audit that ends the solve, unless a better point turns up nearby.
        level, refusals: Of the latest audit, and how many audits have not halved it.
        gains: What the last three directions promised.
        interior: Whether some point has been strictly inside every nonlinear inequality.
        remedy: How many of the remedies have been tried since the last progress.
        idle, least: Steps without progress, and the least residual during them.
        slow, mark: Steps since the residual last fell tenfold, and its value then.
        violations, units: Of the nonlinear equalities at the latest steps, and what weighs each row in them.
        anchor, stretch: An earlier point in a slow run, and how many times the way from it to leap ahead.
        restorations, unsolved, pinches: How often the remedies of those names have been used.
    """

    step: Step
    local: Local = None  # type: ignore[assignment]
    before: Local | None = None
    direction: Direction = None  # type: ignore[assignment]
    estimate: Estimate = Estimate()
    failure: Step | None = None
    verdict: Verdict | None = None
    level: float = math.inf
    gains: tuple[float, ...] = (0.0, 0.0, 0.0)
    refusals: int = 0
    interior: bool = False
    remedy: int = 0
    idle: int = 0
    least: float = math.inf
    slow: int = 0
    mark: float = math.inf
    violations: tuple[float, ...] = ()
    units: Vector | float = 1.0
    anchor: Vector | None = None
    stretch: float = 2.0
    restorations: int = 0
    unsolved: int = 0
    pinches: int = 0
