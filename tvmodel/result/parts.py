"""The parts of a `Result`."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from tvmodel.errors import TVModelError
from tvmodel.problem import Vector
from tvmodel.support.document import first_few


class UnknownNameError(TVModelError, KeyError):
    """A result has no variable or constraint of the name asked for."""

    __str__ = TVModelError.__str__  # KeyError would put the message in quotes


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
        if name not in self.constraints:
            raise unknown_name("constraint", name, self.constraints)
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


def parameter_changes(own: Mapping[str, float], used: Mapping[str, float]) -> dict[str, Any]:
    """What `Model.with_parameters` needs to turn a model's own values into those that a solve used.

    A list that has changed its length is given whole. Parameters that the model lacks are left out.
    """
    changes: dict[str, Any] = {name: used[name] for name in own if used.get(name, own[name]) != own[name]}
    for family in {name.partition("[")[0] for name in own.keys() ^ used.keys()}:
        before, after = ([name for name in side if name.startswith(f"{family}[")] for side in (own, used))
        indices = [tuple(map(int, re.findall(r"\d{1,9}", name[len(family) :]))) for name in after]
        if before and after:
            values = [used[name] for _, name in sorted(zip(indices, after, strict=True))]
            shape = [index + 1 for index in max(indices)]
            if math.prod(shape) == len(values):
                changes = {name: value for name, value in changes.items() if name not in before}
                changes[family] = np.reshape(values, shape).tolist()
    return changes


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    """The error for a variable or constraint that does not exist, with the likeliest one that does."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"there are: {first_few(names) or 'none'}"
    return UnknownNameError(f"no {kind} is named {name!r}; {hint}")
