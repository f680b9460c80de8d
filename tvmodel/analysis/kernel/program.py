"""A model in the paper's form: minimise f0 subject to fi <= 0 and hj = 0, bounds included."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from tvmodel.analysis.kernel.elementary import canonical
from tvmodel.analysis.kernel.expressions import is_small
from tvmodel.analysis.kernel.jets import Jet
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.linear import ONE
from tvmodel.analysis.kernel.reals import Number

if TYPE_CHECKING:
    from tvmodel.model import Model


@dataclass(frozen=True)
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
    """The objective, negated for `maximize`, and every constraint and bound as a row."""

    variables: tuple[sp.Symbol, ...]
    parameters: Mapping[sp.Symbol, sp.Expr]
    objective: Row
    rows: tuple[Row, ...]

    @classmethod
    def of(cls, model: Model) -> Program:
        sources = [(c.name, c.body, c.lower, c.upper, "limit") for c in model.constraints]
        sources += [(symbol.name, symbol, *model.bounds[symbol], "bound") for symbol in model.variables]
        rows: dict[str, Row] = {}
        parameters = dict(model.parameters)
        for source, (name, body, *limits, kind) in enumerate(sources):
            tick()
            lower, upper = (limit.xreplace(parameters) for limit in limits)
            for row in _sides(name, body, lower, upper, kind):
                while row.name in rows:
                    row = replace(row, name=row.name + "'")
                rows[row.name] = replace(row, source=source)
        objective = Row("the objective", model.objective, orientation=-1 if model.maximize else 1)
        return cls(model.variables, parameters, objective, tuple(rows.values()))

    @property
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


def _sides(name: str, body: sp.Expr, lower: sp.Expr, upper: sp.Expr, kind: str) -> Iterator[Row]:
    if lower == upper:
        yield Row(f"{name} (fixed)" if kind == "bound" else name, body, upper, equality=True)
        return
    sides = [
        (s, o, limit) for s, o, limit in (("lower", -1, lower), ("upper", 1, upper)) if limit != o * sp.oo
    ]
    for side, orientation, limit in sides:
        label = f"{name} ({side} {kind})" if kind == "bound" or len(sides) == 2 else name
        yield Row(label, body, limit, orientation)
