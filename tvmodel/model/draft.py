"""A model as it was stated, in Python or in a file, and the checks that both kinds share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.numbers import as_float
from tvmodel.model.constraints import Constraint, comparisons, make_constraints
from tvmodel.support.mistakes import Mistake, Place, at, shorten

if TYPE_CHECKING:
    from tvmodel.model.recourse import QuadraticRecourse

Bounds = tuple[sp.Expr, sp.Expr]
_Value = TypeVar("_Value")


class SymbolMap(Mapping[sp.Symbol, _Value]):
    """A read-only mapping from symbols, in which any symbol of the same name, or the name, is a key."""

    def __init__(self, items: Iterable[tuple[sp.Symbol, _Value]]) -> None:
        self._items = {item[0].name: item for item in items}

    def __getitem__(self, key: sp.Symbol | str) -> _Value:
        return self._items[name_of(key)][1]

    def __iter__(self) -> Iterator[sp.Symbol]:
        return (symbol for symbol, _ in self._items.values())

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(dict(self._items.values()))

    def listed(self) -> list[_Value]:
        """The values, in order."""
        return [value for _, value in self._items.values()]

    def updated(self, other: SymbolMap[_Value]) -> SymbolMap[_Value]:
        """A copy in which the other's entries replace or follow these."""
        merged: SymbolMap[_Value] = SymbolMap(())
        merged._items = self._items | other._items
        return merged


def name_of(key: object) -> str:
    """The name by which a model knows a symbol, an indexed symbol such as A[1, 2], or a name."""
    if isinstance(key, sp.Symbol):
        return key.name
    if isinstance(key, sp.Basic):
        return str(key).replace(", ", ",")
    return str(key)


@dataclass(frozen=True)
class Source:
    """The document that a model was read from, and the parameters that shaped it."""

    document: dict[str, Any]
    structural: frozenset[str]


@dataclass
class Draft:
    """The parts of a model, as nodes of one `Algebra`.

    Attributes:
        bounds: For every variable, in order.
        start: As stated: exact, perhaps in terms of parameters, perhaps outside the bounds.
        assumed: The user's own symbols for parameters, whose assumptions every value must meet.
        merged_roots: The arguments of roots that were merged into whole powers, with their places.
        notes: Warnings for the user.
    """

    algebra: Algebra
    name: str
    maximize: bool
    objective: sp.Expr = sp.S.Zero
    bounds: dict[sp.Symbol, Bounds] = field(default_factory=dict)
    start: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    parameters: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    constraints: dict[str, Constraint] = field(default_factory=dict)
    recourse: QuadraticRecourse | None = None
    source: Source | None = None
    assumed: dict[str, sp.Expr] = field(default_factory=dict)
    merged_roots: list[tuple[Place, sp.Expr]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _strict: bool = False

    @contextmanager
    def entry(self, *place: str) -> Iterator[None]:
        """Give this place to the mistakes and the merged roots of what is read meanwhile."""
        with at(*place):
            yield
        self.merged_roots += [(place, base) for base in self.algebra.merged_roots.values()]
        self.algebra.merged_roots.clear()

    def constrain(self, name: str, conditions: list[sp.Basic]) -> None:
        """Add a constraint. The variables must be known by now."""
        relations = comparisons(conditions)
        if not self._strict and any(relation.rel_op in ("<", ">") for relation in relations):
            self._strict = True
            self.notes.append(
                f"constraints.{shorten(name)}: a strict inequality is read as <= or >=, so the boundary is "
                "allowed. To keep away from it, leave a margin, as in x >= 1e-8."
            )
        for constraint in make_constraints(name, relations, self.bounds, self.algebra):
            if self.constraints.setdefault(constraint.name, constraint) is not constraint:
                raise Mistake(f"two constraints are named '{shorten(constraint.name)}'.")

    def functions(self) -> Iterator[tuple[Place, sp.Expr]]:
        """The objective and the body of each constraint, with their places."""
        yield ("maximize" if self.maximize else "minimize",), self.objective
        for constraint in self.constraints.values():
            yield ("constraints", constraint.name), constraint.body


class Valuation:
    """Bounds, limits and starts as numbers, at given values of the parameters."""

    def __init__(self, parameters: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._parameters = parameters
        self._algebra = Algebra()
        self._known: dict[sp.Expr, sp.Expr] = {}

    def number(self, expression: sp.Expr) -> sp.Expr:
        """The value of an expression in the parameters."""
        if expression.is_Number:
            return expression
        if expression not in self._known:
            constant = self._algebra.finished(self._algebra.substitute(expression, self._parameters))
            self._known[expression] = self._algebra.value(constant)
        return self._known[expression]

    def interval(self, lower: sp.Expr, upper: sp.Expr, kind: str = "bound") -> tuple[float, float]:
        """Two limits as floats, if some number lies between them."""
        lower, upper = self.number(lower), self.number(upper)
        low, high = as_float(lower), as_float(upper)
        if low > high or (low == high and lower is not upper and lower > upper):
            raise Mistake(
                f"the {kind}s are crossed: the lower {kind} {low!r} is above the upper {kind} {high!r}."
            )
        if low == math.inf or high == -math.inf:
            raise Mistake(
                f"no number lies between the {kind}s {low} and {high}. Check the sign of the infinity."
            )
        return low, high

    def start(
        self, bounds: Iterable[tuple[sp.Symbol, Bounds]], wanted: Mapping[sp.Symbol, sp.Expr]
    ) -> SymbolMap[float]:
        """The start of each variable, moved into its bounds, which are checked on the way."""
        start = []
        for variable, (lower, upper) in bounds:
            with at("variables", variable.name):
                low, high = self.interval(lower, upper)
                value = as_float(self.number(wanted[variable])) if variable in wanted else 0.0
            start.append((variable, min(max(value, low), high)))
        return SymbolMap(start)

    def check_limits(self, constraints: Iterable[Constraint]) -> None:
        """Refuse a range whose limits are crossed, and a limit that has no value."""
        for constraint in constraints:
            with at("constraints", constraint.name):
                self.interval(constraint.lower, constraint.upper, "limit")
