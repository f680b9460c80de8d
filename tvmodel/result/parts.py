"""The parts of a `Result`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, TypeVar

from tvmodel.problem import Problem, Vector
from tvmodel.result.names import ConstraintValues, VariableValues

_Entries = TypeVar("_Entries", bound=Mapping[str, Any])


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
    """Multipliers by constraint name, in the user's units. A family's name gives an array.

    With f0 the objective (negated for `maximize`), they satisfy

        tau * grad f0 + sum(multiplier * grad body) + bounds = 0.

    A multiplier is positive where an upper limit binds and negative where a lower limit does.
    At a KKT point `tau` is 1, and raising a limit by e changes f0 by about -multiplier * e.
    At a Fritz-John point that is not KKT, `tau` is near 0 and the largest multiplier has size 1.
    """

    constraints: Mapping[str, float]
    bounds: Mapping[str, float]
    tau: float

    def __post_init__(self) -> None:
        vars(self).update(constraints=ConstraintValues(self.constraints), bounds=VariableValues(self.bounds))

    @classmethod
    def of(cls, problem: Problem, constraints: Vector, bounds: Vector, tau: float) -> Multipliers:
        """From arrays in a problem's order."""
        rows: Any = zip(problem.constraint_names, constraints.tolist(), strict=True)
        variables: Any = zip(problem.variable_names, bounds.tolist(), strict=True)
        return cls(rows, variables, tau)

    def __getitem__(self, name: str) -> Any:
        return self.constraints[name]

    def __contains__(self, name: object) -> bool:
        return name in self.constraints

    def get(self, name: str, default: Any = None) -> Any:
        return self.constraints.get(name, default)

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
class Limits:
    """What slacks and shadow prices are measured against. An absent limit is infinite.

    Attributes:
        lower, upper: The bounds, in the order of `Result.x`.
        row_lower, row_upper: The constraints' limits, in the order of `Result.constraint_values`.
    """

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    maximize: bool


class Deferred(Generic[_Entries]):
    """A mapping that is worked out when first read. A pickle holds just its entries."""

    def __init__(self, source: Callable[[], _Entries] | _Entries) -> None:
        self._source = source

    def read(self) -> _Entries:
        source = self._source
        entries = self._source = source if isinstance(source, Mapping) else source()
        return entries

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self.read(),)
