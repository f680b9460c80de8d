"""Reads the arguments of `Model(...)`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.scope import entries, natural_order
from tvmodel.model.assignments import Directory, as_lists, base_name, named_entries, require_mapping
from tvmodel.model.draft import Draft, name_of
from tvmodel.model.importing import UNKNOWNS, Importer, describe
from tvmodel.model.recourse import QuadraticRecourse
from tvmodel.model.subject_to import Conditions, named_conditions
from tvmodel.support.mistakes import Mistake, Place, at, shorten, suggest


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
    conditions = list(named_conditions(subject_to, reader.importer))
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
        """Note the parameters' assumptions, and refuse a misspelt name: it would leave a variable behind."""
        originals = self.importer.originals
        used = set(originals) | set(map(base_name, originals))
        for key in parameters:
            if isinstance(key, str) and key not in used and (advice := suggest(key, self.variables)):
                raise Mistake(f"'{shorten(key)}' does not occur in the model.{advice}")
        names = [symbol.name for symbol in self.draft.parameters]
        self.draft.assumed = {name: originals[name] for name in names if name in originals}

    def read_variables(self, listed: Any, conditions: list[Conditions]) -> None:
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

    def first_use(self, name: str, conditions: list[Conditions]) -> Place:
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
                    key, pair[0], lambda item: self.fixed(self.importer.limit(item, -sp.oo))
                )
                uppers = self.directory.spread(
                    key, pair[1], lambda item: self.fixed(self.importer.limit(item, sp.oo))
                )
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
