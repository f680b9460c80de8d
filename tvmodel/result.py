"""What a solve returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from tvmodel.problem import Vector


class Status(StrEnum):
    """Why the solver stopped."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    EVALUATION_ERROR = "evaluation_error"


class PointKind(StrEnum):
    """What the returned point is, whatever the reason for stopping."""

    KKT = "kkt"
    FRITZ_JOHN = "fritz_john"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False)
class Iterate:
    """One point on the solver's path.

    Attributes:
        iteration: 0 for the start.
        objective: In the user's sense. NaN in phase 1, where the objective is never evaluated.
        step: The step length t that led here; 0 for the start.
        phase: 1 while seeking feasibility, then 2.
        violation: The largest violation of any constraint, in the user's units.
        residual: The scaled Fritz-John residual; NaN where it was not measured.
    """

    iteration: int
    x: Vector
    objective: float
    step: float
    phase: int
    violation: float
    residual: float


@dataclass(frozen=True, eq=False)
class Multipliers(Mapping[str, float]):
    """Multipliers by constraint name, in the user's units.

    With f0 the objective (negated for `maximize`), they satisfy

        tau * grad f0 + sum(multiplier * grad body) + bounds = 0.

    A multiplier is positive where an upper limit binds and negative where a lower limit does.
    At a KKT point `tau` is 1, and raising a limit by e changes f0 by about -multiplier * e.
    At a Fritz-John point that is not KKT, `tau` is near 0 and the largest multiplier has size 1.
    """

    constraints: Mapping[str, float]
    bounds: Mapping[str, float]
    tau: float

    def __getitem__(self, name: str) -> float:
        return self.constraints[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.constraints)

    def __len__(self) -> int:
        return len(self.constraints)


@dataclass(frozen=True)
class Effort:
    """How much work a solve took, beyond its objective evaluations.

    Attributes:
        refused_steps: Trial steps that were shortened or, in Algorithm 2, solved for again.
    """

    gradients: int = 0
    constraints: int = 0
    hessians: int = 0
    subproblems: int = 0
    refused_steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve.

    Attributes:
        objective: In the user's sense; NaN if no point was reached where it may be evaluated.
        evaluations: How often the objective was evaluated.
        constraint_values: The value of each constraint's body at `x`.
        violation: The largest violation of any constraint at `x`.
        residual: The scaled Fritz-John residual at `x`; NaN where it was not measured.
        conflict: For `infeasible`, the names of the constraints and bounds in conflict.
        parameters: The parameter values that the solve used.
        recourse: For a two-stage model, its second stage at `x`.
    """

    status: Status
    point_kind: PointKind
    message: str
    x: Vector
    variable_names: tuple[str, ...]
    objective: float
    multipliers: Multipliers
    iterations: int
    evaluations: int
    history: tuple[Iterate, ...] = field(repr=False)
    constraint_values: Mapping[str, float] = field(repr=False)
    violation: float
    residual: float
    method: str
    effort: Effort = field(default=Effort(), repr=False)
    conflict: tuple[str, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    recourse: Any = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `converged`."""
        return self.status is Status.CONVERGED

    def __getitem__(self, variable: object) -> float:
        """The value of one variable, by name or symbol."""
        return float(self.x[self.variable_names.index(str(variable))])
