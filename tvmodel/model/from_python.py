"""Reads the arguments of `Model(...)`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from tvmodel.model.algebra import Algebra
from tvmodel.model.assignments import Directory, as_lists, base_name, named_entries, require_mapping
from tvmodel.model.constraints import Constraint
from tvmodel.model.draft import Draft, name_of
from tvmodel.model.graph import symbols_in
from tvmodel.model.importing import UNKNOWNS, Importer, describe
from tvmodel.model.mistakes import Mistake, Place, at, shorten, suggest
from tvmodel.model.recourse import QuadraticRecourse
from tvmodel.model.scope import entries, indexed_name, natural_order


def draft_from_python(
    *,
    minimize: object,
    maximize: object,
    subject_to: object,
    bounds: object,
    start: object,
    parameters: object,
    variables: object,
    name: object,
    recourse: object,
) -> Draft:
    """The draft of a model that was stated with SymPy objects."""
    if (minimize is None) == (maximize is None):
        raise Mistake(
            "give exactly one of minimize= and maximize=. To find any feasible point, use minimize=0."
        )
    if not isinstance(name, str):
        raise Mistake(f"expected text, not {describe(name)}.", ("name",))
    if not isinstance(recourse, QuadraticRecourse | None):
        raise Mistake(f"expected a QuadraticRecourse, not {describe(recourse)}.", ("recourse",))
    draft = Draft(Algebra(), name, maximize is not None, recourse=recourse)
    reader = _Reader(draft)
    with at("maximize" if draft.maximize else "minimize"):
        draft.objective = reader.importer.expression(maximize if draft.maximize else minimize)
    conditions = list(reader.conditions(subject_to))
    with at("parameters"):
        reader.read_parameters(require_mapping(parameters, "{r: 2.0}"))
    with at("variables"):
        reader.read_variables(variables, conditions)
    with at("bounds"):
        reader.read_bounds(require_mapping(bounds, "{x: (0, None)}"))
    with at("start"):
        reader.read_start(start)
    with at("parameters"):
        reader.check_parameter_names(require_mapping(parameters, "{r: 2.0}"))
    for label, condition in conditions:
        with at("constraints", label):
            draft.constrain(label, condition)
    return draft


class _Reader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.algebra = draft.algebra
        self.importer = Importer(draft.algebra)
        self.variables: dict[str, sp.Symbol] = {}
        self.directory = Directory(self.variables, "variable")

    def conditions(self, subject_to: Any) -> Iterator[tuple[str, list[sp.Basic]]]:
        """The name of each constraint, and the conditions that make it up."""
        if not isinstance(subject_to, Mapping):
            single = isinstance(subject_to, sp.Basic | str) or not hasattr(subject_to, "__iter__")
            items = [] if subject_to is None else [subject_to] if single else list(subject_to)
            if isinstance(subject_to, set | frozenset):
                items.sort(key=sp.default_sort_key)
            for number, item in enumerate(items, 1):
                yield from self.family(item.name if isinstance(item, Constraint) else f"c{number}", item)
            return
        for key, item in subject_to.items():
            yield from self.family(name_of(key), item)

    def family(self, name: str, item: Any) -> Iterator[tuple[str, list[sp.Basic]]]:
        if isinstance(item, sp.Eq) and item.lhs.is_Matrix:
            item = [sp.Eq(entry, 0) for entry in sp.Matrix(item.lhs - item.rhs)]
        if isinstance(item, Constraint):
            item = (item.lower, item.body, item.upper)
        is_range = isinstance(item, tuple) and len(item) == 3 and isinstance(item[1], sp.Expr)
        if not is_range and hasattr(item, "__iter__") and not isinstance(item, str | sp.Basic):
            for position, member in enumerate(item):
                yield from self.family(indexed_name(name, [position]), member)
            return
        with at("constraints", name):
            conditions = self.range(*item) if is_range else [self.condition(item)]
        yield name, conditions

    def range(self, lower: object, body: sp.Expr, upper: object) -> list[sp.Basic]:
        body = self.importer.expression(body)
        low, high = self.limit(lower, -sp.oo), self.limit(upper, sp.oo)
        return [self.algebra.apply(sp.Ge, (body, low)), self.algebra.apply(sp.Le, (body, high))]

    def condition(self, item: object) -> sp.Basic:
        if isinstance(item, bool | np.bool_):
            raise Mistake(
                f"this is Python's {item}, not a constraint. In SymPy, `x == y` only asks whether two "
                "expressions look the same. Write sympy.Eq(x, y) for an equality."
            )
        if item is sp.false:
            raise Mistake(
                "SymPy reduced this to False, so it can never hold. Check it against the assumptions "
                "of its symbols, such as positive=True."
            )
        if isinstance(item, sp.Expr) or not isinstance(item, Boolean):
            raise Mistake(f"expected a comparison such as x <= 1 or sympy.Eq(x, y), not {describe(item)}.")
        return self.importer.node(item)

    def limit(self, value: object, absent: sp.Expr) -> sp.Expr:
        return absent if value is None else self.importer.expression(value, infinite=True)

    def read_parameters(self, parameters: Mapping[Any, Any]) -> None:
        for key, value in parameters.items():
            if not isinstance(key, (str, *UNKNOWNS, sp.IndexedBase, sp.MatrixSymbol)):
                raise Mistake(f"a key must be a symbol or a name, not {describe(key)}.")
            for name, item in named_entries(key, value):
                with at("parameters", name):
                    if (symbol := self.algebra.symbol(name)) in self.draft.parameters:
                        raise Mistake("this parameter is given twice.")
                    if name not in self.importer.originals and name_of(key) in self.importer.originals:
                        raise Mistake("this is a single symbol, so its value cannot be a list.")
                    self.draft.parameters[symbol] = self.importer.constant(item)

    def check_parameter_names(self, parameters: Mapping[Any, Any]) -> None:
        """Note the assumptions on parameters, and refuse a misspelt name: it would leave a variable behind."""
        originals = self.importer.originals
        used = set(originals) | set(map(base_name, originals))
        for key in parameters:
            if isinstance(key, str) and key not in used and (advice := suggest(key, self.variables)):
                raise Mistake(f"'{shorten(key)}' does not occur in the model.{advice}")
        names = [symbol.name for symbol in self.draft.parameters]
        self.draft.assumed = {name: originals[name] for name in names if name in originals}

    def read_variables(self, listed: Any, conditions: list[tuple[str, list[sp.Basic]]]) -> None:
        originals, recourse = self.importer.originals, self.draft.recourse
        parameters = {symbol.name for symbol in self.draft.parameters}
        first_stage = {name_of(symbol): symbol for symbol in recourse.variables} if recourse else {}
        found = {name: symbol for name, symbol in (first_stage | originals).items() if name not in parameters}
        chosen = self.listed(listed, found) if listed is not None else None
        if chosen is None:
            chosen = {name: found[name] for name in sorted(found, key=natural_order)}
        if clash := parameters.intersection([*chosen, *first_stage]):
            raise Mistake(f"'{shorten(min(clash))}' is both a variable and a parameter.")
        for name in found:
            if name not in chosen:
                advice = suggest(name, [*chosen, *parameters], "Add it to variables= or to parameters=.")
                raise Mistake(f"'{shorten(name)}' is not declared.{advice}", self.first_use(name, conditions))
        for name, original in chosen.items():
            with at("variables", name):
                self.variables[name] = self.algebra.symbol(name)
                self.draft.bounds[self.variables[name]] = self.assumed_bounds(original, found.get(name))

    def listed(self, listed: Any, found: Mapping[str, sp.Expr]) -> dict[str, sp.Expr | None]:
        chosen: dict[str, sp.Expr | None] = {}
        directory = Directory(found, "variable")
        items = [item for _, item in entries(as_lists(listed))]
        if isinstance(listed, set | frozenset):
            items.sort(key=lambda item: natural_order(name_of(item)))
        for item in items:
            if not isinstance(item, (str, *UNKNOWNS, sp.IndexedBase)):
                raise Mistake(f"expected symbols or names, not {describe(item)}.")
            for name in directory.find(item) if isinstance(item, sp.IndexedBase) else [name_of(item)]:
                if name in chosen:
                    raise Mistake(f"'{shorten(name)}' is listed twice.")
                chosen[name] = item if isinstance(item, UNKNOWNS) else None
        return chosen

    def first_use(self, name: str, conditions: list[tuple[str, list[sp.Basic]]]) -> Place:
        uses = [(place, [objective]) for place, objective in self.draft.functions()]
        for place, parts in uses + [(("constraints", label), parts) for label, parts in conditions]:
            if any(symbol.name == name for symbol in symbols_in(*parts)):
                return place
        return ("recourse",) if self.draft.recourse else ("variables",)

    def assumed_bounds(self, *originals: sp.Expr | None) -> tuple[sp.Expr, sp.Expr]:
        lower, upper = -sp.oo, sp.oo
        for original in originals:
            assumed = {} if original is None else original.assumptions0
            if assumed.get("integer"):
                raise Mistake("integer variables are not supported: every variable is continuous.")
            if assumed.get("real") is False or assumed.get("commutative") is False:
                raise Mistake("every variable must be a real number, but this symbol's assumptions deny it.")
            if assumed.get("nonnegative") or assumed.get("extended_nonnegative"):
                lower = self.algebra.number(0)
            if assumed.get("nonpositive") or assumed.get("extended_nonpositive"):
                upper = self.algebra.number(0)
        return lower, upper

    def fixed(self, expression: sp.Expr) -> sp.Expr:
        for symbol in symbols_in(expression):
            if symbol.name in self.variables:
                raise Mistake(
                    f"this cannot depend on the variable '{shorten(symbol)}'. Make it a constraint."
                )
            if symbol not in self.draft.parameters:
                raise Mistake(f"'{shorten(symbol)}' is not declared. Give it a value in parameters=.")
        return expression

    def read_bounds(self, bounds: Mapping[Any, Any]) -> None:
        for key, pair in bounds.items():
            self.directory.find(key)
            with at("bounds", name_of(key)):
                pair = as_lists(pair)
                if not isinstance(pair, list) or len(pair) != 2:
                    raise Mistake(f"expected (lower, upper), with None for no bound, not {describe(pair)}.")
                lowers = self.directory.spread(
                    key, pair[0], lambda item: self.fixed(self.limit(item, -sp.oo))
                )
                uppers = self.directory.spread(key, pair[1], lambda item: self.fixed(self.limit(item, sp.oo)))
                for name in lowers:
                    lower, upper = self.draft.bounds[self.variables[name]]
                    tightest = (
                        self.tighter(sp.Max, lower, lowers[name]),
                        self.tighter(sp.Min, upper, uppers[name]),
                    )
                    self.draft.bounds[self.variables[name]] = tightest

    def tighter(self, head: type, old: sp.Expr, new: sp.Expr) -> sp.Expr:
        absent = -sp.oo if head is sp.Max else sp.oo
        if old is absent or new is absent:
            return new if old is absent else old
        return self.algebra.apply(head, (old, new))

    def read_start(self, start: Any) -> None:
        if start is not None and not isinstance(start, Mapping):
            start = {tuple(self.variables): start}
        for key, value in (start or {}).items():
            self.directory.find(key)
            with at("start", *([] if isinstance(key, tuple) else [name_of(key)])):
                values = self.directory.spread(
                    key, value, lambda item: self.fixed(self.importer.expression(item))
                )
            self.draft.start.update((self.variables[name], value) for name, value in values.items())
