"""What a solve returns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tvmodel.errors import FileError
from tvmodel.problem import Vector
from tvmodel.result.parts import Effort, Iterate, Multipliers, PointKind, Status, unknown_name
from tvmodel.support import strict_json
from tvmodel.support.document import (
    Block,
    Facts,
    Paragraph,
    Table,
    as_html,
    as_text,
    first_few,
    format_number,
)
from tvmodel.support.files import write_atomically

FORMAT_VERSION = 1
_ROWS_SHOWN = 20
_POINT_DESCRIPTIONS = {
    PointKind.KKT: "KKT point",
    PointKind.FRITZ_JOHN: "Fritz-John point, not KKT",
    PointKind.FEASIBLE: "feasible, not known to be stationary",
    PointKind.INFEASIBLE: "infeasible",
}


@dataclass(frozen=True, eq=False, repr=False)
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
        recourse: For a two-stage model, its second stage at `x`. It is not saved.
        reason, advice: The two halves of `message`: why the solve stopped, and what to try next.
        level: For `converged`, the tolerance that the point meets. It is looser than the one asked for
            where rounding or noise allows no better.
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
    history: tuple[Iterate, ...]
    constraint_values: Mapping[str, float]
    violation: float
    residual: float
    method: str
    effort: Effort = Effort()
    conflict: tuple[str, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    recourse: Any = None
    reason: str = ""
    advice: str = ""
    level: float = math.nan

    @property
    def success(self) -> bool:
        """Whether the status is `converged`."""
        return self.status is Status.CONVERGED

    def __getitem__(self, variable: object) -> Any:
        """The value of a variable, by name or symbol; for an indexed family such as "y", an array."""
        name = str(variable)
        if name not in self._positions:
            raise unknown_name("variable", name, self._positions)
        value = self.x[self._positions[name]]
        return value if value.ndim else float(value)

    def __contains__(self, variable: object) -> bool:
        return str(variable) in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self.variable_names)

    @cached_property
    def _positions(self) -> dict[str, int | list[int]]:
        families: dict[str, list[int]] = {}
        for position, name in enumerate(self.variable_names):
            if name.endswith("]"):
                families.setdefault(name.partition("[")[0], []).append(position)
        return {**families, **{name: position for position, name in enumerate(self.variable_names)}}

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, {self.point_kind} point, objective={self.objective:.9g}, "
            f"x={np.array2string(self.x, threshold=8, separator=', ', max_line_width=1000)}>"
        )

    def __str__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return f"<div>{as_html(self._blocks())}</div>"

    def _blocks(self) -> list[Block]:
        values = list(zip(self.variable_names, self.x, strict=True))
        blocks = [*overview(self), Table(("variable", "value"), values, _ROWS_SHOWN)]
        if binding := [entry for entry in self.multipliers.items() if entry[1]]:
            blocks.append(Table(("constraint", "multiplier"), binding, _ROWS_SHOWN))
        return blocks

    def to_dict(self, *, history: bool = True) -> dict[str, Any]:
        """The result in JSON's types, with None for a number that is not finite."""

        def by_name(x: Vector) -> dict[str, float]:
            return dict(zip(self.variable_names, x.tolist(), strict=True))

        iterates = self.history if history else ()
        data = {
            "format_version": FORMAT_VERSION,
            "status": self.status.value,
            "point_kind": self.point_kind.value,
            "success": self.success,
            "message": self.message,
            "objective": self.objective,
            "x": by_name(self.x),
            "multipliers": self.multipliers.constraints,
            "bound_multipliers": self.multipliers.bounds,
            "tau": self.multipliers.tau,
            "constraint_values": self.constraint_values,
            "violation": self.violation,
            "residual": self.residual,
            "conflict": self.conflict,
            "parameters": self.parameters,
            "method": self.method,
            "iterations": self.iterations,
            "evaluations": self.evaluations,
            "effort": asdict(self.effort),
            "history": [{**vars(iterate), "x": by_name(iterate.x)} for iterate in iterates],
        }
        return strict_json.plain(data)

    def to_json(self) -> str:
        """The result as strict JSON, just as `tvmodel solve --json` prints it."""
        return strict_json.dumps(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, atomically."""
        write_atomically(path, self.to_json() + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read what `save` or `tvmodel solve --json` wrote. Pass it as `start` to resume from it."""
        data = strict_json.read_object(path)
        try:
            return cls.from_dict(data)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Result:
        """The inverse of `to_dict`. None becomes NaN, and unknown keys are ignored."""
        try:
            return _decode(data)
        except KeyError as error:
            raise FileError(f"not a saved result, since {error} is missing") from None
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise FileError(f"not a saved result: {error}") from None


def overview(result: Result) -> list[Block]:
    """How a solve ended: the opening of every summary and report."""
    facts = [
        ("status", str(result.status)),
        ("point", _POINT_DESCRIPTIONS[result.point_kind]),
        ("objective", format_number(result.objective, 10) if np.isfinite(result.objective) else ""),
        ("violation", format_number(result.violation, 3)),
        ("in conflict", first_few(result.conflict)),
        ("iterations", f"{result.iterations:,} ({result.method})"),
        ("evaluations", f"{result.evaluations:,}"),
    ]
    message = Paragraph(result.message, "good" if result.success else "bad")
    return [message, Facts([fact for fact in facts if fact[1]])]


def _decode(data: Mapping[str, Any]) -> Result:
    if data["format_version"] != FORMAT_VERSION:
        raise FileError(f"format_version {data['format_version']!r} is unknown; it may need a later release")
    status, names = Status(data["status"]), tuple(data["x"].keys())

    def point(values: Mapping[str, Any]) -> Vector:
        return np.array([_number(values[name]) for name in names])

    def numbers(key: str) -> dict[str, float]:
        return {name: _number(value) for name, value in data[key].items()}

    def iterate(entry: Mapping[str, Any]) -> Iterate:
        measures = {key: _number(entry[key]) for key in ("objective", "step", "violation", "residual")}
        return Iterate(int(entry["iteration"]), point(entry["x"]), phase=int(entry["phase"]), **measures)

    return Result(
        status=status,
        point_kind=PointKind(data["point_kind"]),
        message=str(data["message"]),
        x=point(data["x"]),
        variable_names=names,
        objective=_number(data["objective"]),
        multipliers=Multipliers(numbers("multipliers"), numbers("bound_multipliers"), _number(data["tau"])),
        iterations=int(data["iterations"]),
        evaluations=int(data["evaluations"]),
        history=tuple(map(iterate, data["history"])),
        constraint_values=numbers("constraint_values"),
        violation=_number(data["violation"]),
        residual=_number(data["residual"]),
        method=str(data["method"]),
        effort=Effort(**{key: data["effort"].get(key, value) for key, value in asdict(Effort()).items()}),
        conflict=tuple(map(str, data["conflict"])),
        parameters=numbers("parameters"),
    )


def _number(value: Any) -> float:
    return np.nan if value is None else float(value)
