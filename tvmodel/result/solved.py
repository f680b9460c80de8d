"""What a result holds, apart from its printing and saving."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from tvmodel.problem import Vector
from tvmodel.result.conflict import Conflict
from tvmodel.result.names import (
    ConstraintValues,
    DefinitionValues,
    Labels,
    UnknownNameError,
    VariableValues,
    unknown_name,
)
from tvmodel.result.parameters import Parameters
from tvmodel.result.parts import Deferred, Effort, Iterate, Limits, Multipliers, PointKind, Status


@dataclass(frozen=True, eq=False, repr=False)
class Solved:
    """The contents of a `Result`, which describes each field."""

    status: Status
    point_kind: PointKind
    message: str
    x: Vector
    variable_names: tuple[str, ...]
    objective: float
    multipliers: Multipliers
    iterations: int
    evaluations: int
    history: tuple[Iterate, ...]
    constraint_values: Mapping[str, Any]
    violation: float
    residual: float
    method: str
    effort: Effort = Effort()
    conflict: tuple[str, ...] = ()
    parameters: Parameters = field(default_factory=Parameters)
    recourse: Any = None
    reason: str = ""
    advice: str = ""
    level: float = math.nan
    limits: Limits | None = None
    defined: Deferred[DefinitionValues] = Deferred(DefinitionValues())
    labels: Deferred[dict[str, Labels]] = Deferred({})
    conflicts: tuple[Conflict, ...] = ()
    fit: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.constraint_values, ConstraintValues):
            vars(self)["constraint_values"] = ConstraintValues(self.constraint_values)
        if not isinstance(self.parameters, Parameters):
            vars(self)["parameters"] = Parameters(self.parameters)
        for values in (self.constraint_values, self.multipliers.constraints, self.multipliers.bounds):
            self._labelled(values)

    @property
    def success(self) -> bool:
        """Whether the status is `converged`."""
        return self.status is Status.CONVERGED

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The value at `x` of each of the model's definitions; NaN where it has none."""
        return self._labelled(self.defined.read())

    def __getitem__(self, name: Any) -> Any:
        """The value of a variable or a definition, by name or symbol; for a family such as "y", an array."""
        found = self._variables.get(name)
        if found is None and (found := self.definitions.get(name)) is None:
            for place in ("constraint_values", "parameters"):
                if str(name) in getattr(self, place):
                    raise UnknownNameError(f"{name} is not a variable; read result.{place}[{str(name)!r}]")
            kind = "variable or definition" if self.definitions else "variable"
            raise unknown_name(kind, str(name), [*self.variable_names, *self.definitions])
        return found

    def __contains__(self, name: object) -> bool:
        return name in self._variables or name in self.definitions

    def __iter__(self) -> Iterator[str]:
        return iter(self.variable_names)

    @cached_property
    def _variables(self) -> Mapping[str, Any]:
        return self._labelled(VariableValues(zip(self.variable_names, self.x.tolist(), strict=True)))

    def _labelled(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        vars(values)["labels"] = self.labels.read
        return values


_Solved = TypeVar("_Solved", bound=Solved)


def altered(result: _Solved, **changes: Any) -> _Solved:
    """The same as `dataclasses.replace`, at a fraction of its cost."""
    other = object.__new__(type(result))
    vars(other).update(vars(result), **changes)
    vars(other).pop("_variables", None)
    other.__post_init__()
    return other
