"""A model in the paper's form: minimise f0 subject to fi <= 0 and hj = 0, bounds included."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from tvmodel.analysis.kernel.calculus import Jet
from tvmodel.analysis.kernel.elementary import canonical
from tvmodel.analysis.kernel.expressions import is_small
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.linear import ONE
from tvmodel.analysis.kernel.reals import Number

if TYPE_CHECKING:
    from tvmodel.model import Model

MOST_WRITTEN = 300_000  # nodes; a larger model would take a minute or more in scalar arithmetic
_UNWRITTEN = sp.Dummy("unwritten")
_ABSENT = {1: (sp.oo, math.inf), -1: (-sp.oo, -math.inf)}
_Source = tuple[str, sp.Expr, Any, Any, str]  # a name, a body, its limits, and "limit" or "bound"


@dataclass(frozen=True, eq=False)
class Row:
    """One function fi, which is orientation * (body - limit). An equality is one row, never two.

    Attributes:
        source: Its constraint's position in the model; bounds follow the constraints.
    """

    name: str
    body: sp.Expr
    limit: sp.Expr = sp.S.Zero
    orientation: int = 1
    equality: bool = False
    source: int = -1

    @cached_property
    def function(self) -> sp.Expr:
        difference = sp.Add(self.body, -self.limit, evaluate=False) if self.limit != 0 else self.body
        return difference if self.orientation > 0 else sp.Mul(-1, difference, evaluate=False)

    @cached_property
    def shape(self) -> tuple[sp.Expr, int]:
        """What the row has in common with its rational multiples, and the sign of this one."""
        key, side = canonical(self.body - self.limit) if is_small(self.body) else (self.function, 0)
        return key, side * self.orientation


@dataclass(frozen=True)
class Program:
    """The objective, negated for `maximize`, and every constraint and bound as a row.

    Attributes:
        is_written: Whether it has formulas. That of a very large model has only its rows' names and sides.
        lost: Terms that were merged away, and may not have been defined everywhere.
        nodes: About how many operations one evaluation takes.
    """

    variables: tuple[sp.Symbol, ...]
    parameters: Mapping[sp.Symbol, sp.Expr]
    objective: Row
    rows: tuple[Row, ...]
    is_written: bool = True
    lost: tuple[sp.Expr, ...] = ()
    nodes: int = 0

    @classmethod
    def of(cls, model: Model, most: float = MOST_WRITTEN) -> Program:
        """With formulas, unless they have more than so many nodes."""
        objective = Row("the objective", _UNWRITTEN, orientation=-1 if model.maximize else 1)
        if model.written_size > min(most, MOST_WRITTEN):
            return cls(tuple(map(_Name, model.variable_names)), {}, objective, _rows(_outline(model)), False)
        parameters = dict(model.parameters)
        sources = [(c.name, c.body, c.lower, c.upper, "limit") for c in model.constraints]
        sources += [(symbol.name, symbol, *model.bounds[symbol], "bound") for symbol in model.variables]
        given = (
            (name, body, lower.xreplace(parameters), upper.xreplace(parameters), kind)
            for name, body, lower, upper, kind in sources
        )
        objective = replace(objective, body=model.objective)
        return cls(
            model.variables,
            parameters,
            objective,
            _rows(given),
            lost=model.lost_terms,
            nodes=model.written_size,
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(symbol.name for symbol in self.variables)

    def values(self, point: Sequence[Number], degrees: Sequence[int] = ()) -> dict[sp.Expr, Jet | sp.Expr]:
        """Leaves for evaluating values only. Along a curve, `degrees` has each variable's degree."""
        jets = (Jet(value, degree=degrees[j] if degrees else 1) for j, value in enumerate(point))
        return {**self.parameters, **dict(zip(self.variables, jets, strict=True))}

    def slopes(self, point: Sequence[Number]) -> dict[sp.Expr, Jet | sp.Expr]:
        """Leaves for evaluating derivatives."""
        jets = (Jet(value, {j: ONE}, degree=1) for j, value in enumerate(point))
        return {**self.parameters, **dict(zip(self.variables, jets, strict=True))}


class _Name(NamedTuple):
    """Stands for a variable that is not written out."""

    name: str


def _outline(model: Model) -> Iterator[_Source]:
    vectors = model.vectors
    for kind, names, lowers, uppers in (
        ("limit", model.constraint_names, vectors.row_lower, vectors.row_upper),
        ("bound", model.variable_names, vectors.lower, vectors.upper),
    ):
        for name, lower, upper in zip(names, lowers.tolist(), uppers.tolist(), strict=True):
            yield name, _UNWRITTEN, lower, upper, kind


def _rows(sources: Iterable[_Source]) -> tuple[Row, ...]:
    rows: dict[str, Row] = {}
    for position, source in enumerate(sources):
        tick()
        for row in _sides(*source, position):
            while row.name in rows:
                row = replace(row, name=row.name + "'")
            rows[row.name] = row
    return tuple(rows.values())


def _sides(name: str, body: sp.Expr, lower: sp.Expr, upper: sp.Expr, kind: str, source: int) -> Iterator[Row]:
    if lower == upper:
        yield Row(f"{name} (fixed)" if kind == "bound" else name, body, upper, equality=True, source=source)
        return
    sides = [
        (s, o, limit)
        for s, o, limit in (("lower", -1, lower), ("upper", 1, upper))
        if limit not in _ABSENT[o]
    ]
    for side, orientation, limit in sides:
        label = f"{name} ({side} {kind})" if kind == "bound" or len(sides) == 2 else name
        yield Row(label, body, limit, orientation, source=source)
