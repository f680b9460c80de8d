"""Reads the structure of a model file, whether it came from TOML or from `Model.from_dict`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from tvmodel.errors import TVModelError
from tvmodel.expressions import limits
from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.language.interpreter import Interpreter
from tvmodel.expressions.language.reading import interpreting
from tvmodel.expressions.language.syntax import Formula, Tree, parse
from tvmodel.expressions.numbers import SIGNED_DECIMAL, bounded, read_decimal
from tvmodel.expressions.scope import Scope, Value, entries, indexed_name
from tvmodel.formats.toml.declarations import declaration_order
from tvmodel.formats.toml.recourse import read_recourse
from tvmodel.formats.toml.schema import canonical
from tvmodel.model.draft import Draft, Source
from tvmodel.support.mistakes import Mistake, at, shorten

_DEFAULTS = {"lower": -sp.oo, "upper": sp.oo, "start": None}


def draft_from_document(data: object, folder: Path | None) -> Draft:
    """The draft of a model. Files that it names are looked for in `folder`, and refused if that is None."""
    document = canonical(data)
    reader = _Reader(document)
    draft = reader.read()
    if (table := document.pop("recourse", None)) is not None:
        variables = {name: reader.scope.names[name] for name in document["variables"]}
        try:
            draft.recourse = read_recourse(table, variables, folder)
        except TVModelError as error:
            raise Mistake(str(error).removeprefix("recourse: "), ("recourse",)) from None
    draft.source = Source(document, frozenset(symbol.name for symbol in reader.scope.structural))
    return draft


class _Reader:
    def __init__(self, document: dict[str, Any]) -> None:
        self.document = document
        self.algebra = Algebra(limited=True)
        self.scope = Scope(self.algebra)
        self.draft = Draft(self.algebra, document["name"], "maximize" in document)
        self.formulas: dict[str, Formula] = {}
        self.variable_count = 0
        self.symbols: set[str] = set()

    def read(self) -> Draft:
        for batch in declaration_order(self.document, self.names_in):
            # All sizes come first, so that too many variables are refused before any is made.
            shapes = {name: self.shape(name) for table, name in batch if table == "variables"}
            for table, name in batch:
                with self.draft.entry(table, name):
                    if table == "variables":
                        value = self.variable(name, shapes[name])
                    else:
                        value = self.value(self.document[table][name])
                    self.scope.declare(name, self.parameter(name, value) if table == "parameters" else value)
        for name in self.document["parameters"]:
            for _, symbol in entries(self.scope.names[name]):
                self.draft.parameters[symbol] = self.scope.parameters[symbol]
        for name, fields in self.document["variables"].items():
            self.bounds_and_start(name, fields)
        sense = "maximize" if self.draft.maximize else "minimize"
        with self.draft.entry(sense):
            self.draft.objective = self.objective(self.document[sense])
        for name, entry in self.document["constraints"].items():
            with self.draft.entry("constraints", name):
                self.constraint(name, entry)
        return self.draft

    def names_in(self, entry: Any) -> list[str]:
        texts = [
            text for _, text in entries(entry) if isinstance(text, str) and not SIGNED_DECIMAL.fullmatch(text)
        ]
        self.formulas.update((text, parse(text)) for text in texts if text not in self.formulas)
        return sorted({name for text in texts for name in self.formulas[text].names})

    def value(self, entry: Any) -> Value:
        """A number, a text or a list from the document."""
        if isinstance(entry, list):
            return tuple([self.value(item) for item in entry])
        if isinstance(entry, int):
            return self.algebra.number(bounded(entry))
        if SIGNED_DECIMAL.fullmatch(text := str(entry)):
            return self.algebra.number(bounded(read_decimal(text)))
        if text not in self.formulas:
            self.formulas[text] = parse(text)
        formula = self.formulas[text]
        with interpreting(formula, self.scope) as interpreter:
            if formula.tree.kind == "list" and not text.lstrip().startswith("["):
                interpreter.expression(formula.tree)
            return interpreter.value(formula.tree)

    def number(self, value: Value, *, infinite: bool = False) -> sp.Expr:
        if type(value) is int:
            value = self.algebra.number(value)
        if not isinstance(value, sp.Expr):
            raise Mistake(
                f"expected a number, not a {'comparison' if isinstance(value, Boolean) else 'list'}."
            )
        return self.algebra.finished(value, infinite=infinite)

    def symbol(self, name: str, index: Sequence[int]) -> sp.Symbol:
        if (name := indexed_name(name, index)) in self.symbols:
            raise Mistake(f"'{shorten(name)}' is declared twice.")
        self.symbols.add(name)
        return self.algebra.symbol(name)

    def parameter(self, name: str, numbers: Value) -> Value:
        if len(self.scope.parameters) + self.algebra.budget.size(numbers) > limits.ENTRIES:
            raise Mistake(f"the parameters hold more than {limits.ENTRIES:,} numbers, which is the limit.")

        def symbols(value: Value, index: tuple[int, ...]) -> Value:
            if isinstance(value, tuple | range):
                return tuple([symbols(item, (*index, position)) for position, item in enumerate(value)])
            symbol = self.symbol(name, index)
            self.scope.parameters[symbol] = self.algebra.finished(self.scope.fix(self.number(value)))
            return symbol

        return symbols(numbers, ())

    def shape(self, name: str) -> list[int]:
        with at("variables", name, "size"):
            stated = self.value(self.document["variables"][name].get("size", []))
            if self.algebra.budget.size(stated) > limits.DIMENSIONS:
                raise Mistake(f"a variable may have at most {limits.DIMENSIONS} indices.")
            sizes = [self.scope.fix(self.number(size)) for _, size in entries(stated)]
            if wrong := [size for size in sizes if not (size.is_Integer and size >= 0)]:
                raise Mistake(f"a size must be a whole number, 0 or more, not {shorten(wrong[0])}.")
            self.variable_count += math.prod(max(int(size), 1) for size in sizes)
            if self.variable_count > limits.ENTRIES:
                raise Mistake(f"the model has more than {limits.ENTRIES:,} variables, which is the limit.")
        return [int(size) for size in sizes]

    def variable(self, name: str, sizes: Sequence[int]) -> Value:
        def symbols(index: tuple[int, ...]) -> Value:
            if len(index) == len(sizes):
                return self.symbol(name, index)
            return tuple([symbols((*index, position)) for position in range(sizes[len(index)])])

        return symbols(())

    def bounds_and_start(self, name: str, fields: dict[str, Any]) -> None:
        family = self.scope.names[name]
        columns = {}
        for key in filter(fields.__contains__, _DEFAULTS):
            with self.draft.entry("variables", name, key):
                columns[key] = dict(self.spread(family, self.value(fields[key]), infinite=key != "start"))
        for _, symbol in entries(family):
            lower, upper, start = (
                columns[key][symbol] if key in columns else no for key, no in _DEFAULTS.items()
            )
            self.draft.bounds[symbol] = lower, upper
            if start is not None:
                self.draft.start[symbol] = start

    def spread(self, family: Value, value: Value, infinite: bool) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """Pairs each variable with its own entry of a list, or with the one number given for all."""
        if not isinstance(value, tuple | range):
            number = self.number(value, infinite=infinite)
            for symbol in () if number.is_Number else symbols_in(number):
                if symbol not in self.scope.parameters:
                    raise Mistake(
                        f"this cannot depend on the variable '{shorten(symbol)}'. Make it a constraint."
                    )
            yield from ((symbol, number) for _, symbol in entries(family))
        elif not isinstance(family, tuple):
            raise Mistake("expected one number, not a list. For a list of variables, give a size.")
        elif len(value) != len(family):
            raise Mistake(f"this list has {len(value)} entries, but the size is {len(family)}.")
        else:
            for member, item in zip(family, value, strict=True):
                yield from self.spread(member, item, infinite)

    def objective(self, entry: Any) -> sp.Expr:
        if isinstance(entry, list):
            raise Mistake("expected one expression in quotation marks, not a list.")
        formula = parse(entry if isinstance(entry, str) else str(self.number(self.value(entry))))
        with interpreting(formula, self.scope) as interpreter:
            return self.algebra.finished(interpreter.expression(formula.tree))

    def constraint(self, name: str, entry: Any) -> None:
        for index, text in entries(entry):
            if not isinstance(text, str):
                raise Mistake('expected a comparison in quotation marks, such as "x + y <= 1".')
            formula = parse(text)
            with interpreting(formula, self.scope) as interpreter:
                self.family(name, index, formula.tree, interpreter)

    def family(self, name: str, index: tuple[int, ...], tree: Tree, interpreter: Interpreter) -> None:
        if tree.kind == "generator":
            for label in interpreter.passes(tree.parts[1:]):
                self.family(name, (*index, *label), tree.parts[0], interpreter)
        elif tree.kind == "comparison":
            self.draft.constrain(indexed_name(name, index), interpreter.links(tree))
        else:
            self.algebra.budget.size(values := interpreter.value(tree))
            for label, value in entries(values, index):
                if isinstance(value, sp.Expr) or not isinstance(value, Boolean):
                    raise Mistake(
                        "a constraint needs a comparison: <=, >= or ==.", position=len(interpreter.text)
                    )
                self.draft.constrain(indexed_name(name, label), [value])
