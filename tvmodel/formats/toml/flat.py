"""Flat files, in which a program has written thousands of terms and constraints out.

They are read by their shapes. Whatever has no common shape, and any text with a mistake, is left to be
read in the ordinary way.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from tvmodel.expressions.families import Family
from tvmodel.expressions.names import entries as nested_entries
from tvmodel.expressions.patterns import Irregular
from tvmodel.expressions.repeats import MANY
from tvmodel.expressions.tape import ADD, Node
from tvmodel.formats.toml.constraints import add_rows
from tvmodel.formats.toml.entries import Entries
from tvmodel.formats.toml.shapes import Result, TextShapes, is_flat
from tvmodel.language import conditions
from tvmodel.language.interpreter import Interpreter
from tvmodel.language.reading import interpreting
from tvmodel.language.syntax import Tree, parse
from tvmodel.language.values import Value
from tvmodel.model.rows import Row, comparisons, rows_of
from tvmodel.support.mistakes import Mistake

_MARK = re.compile(
    r"\w[\w.]*+(?>(?<=[\d.][eE])(?<![A-Za-z_]..)[-+]\d+|)(\s*+[-+])?|[)\]](\s*+[-+])?|[(\[,<>=!]"
)


class FlatReader:
    """Reads the objective and the constraints, by their shapes where that pays."""

    def __init__(self, entries: Entries) -> None:
        self._entries, self._builder = entries, entries.builder
        self._shapes = TextShapes(entries)

    def read(self, text: str, action: Callable[[Interpreter, Tree], Result]) -> Result:
        """What an action makes of a text, in which long sums are read by the shapes of their terms."""
        short, sums = self._shortened(text)
        if sums:
            with (
                contextlib.suppress(Mistake),
                interpreting(formula := parse(short), self._entries.scope) as reader,
            ):
                reader.indices = sums
                return action(reader, formula.tree)
        with interpreting(formula := self._entries.formula(text), self._entries.scope) as interpreter:
            return action(interpreter, formula.tree)

    def _shortened(self, text: str) -> tuple[str, dict[str, Value]]:
        """A text in which each long sum is replaced by a name, and what those names stand for."""
        if text.count("+") + text.count("-") < MANY or not is_flat(text):
            return text, {}
        sums: dict[str, Value] = {}
        pieces, done = [], 0
        try:
            for cuts in _long_sums(text):
                name = f"_{len(sums)}".ljust(8, "_")
                sums[name] = self._sum([text[start:end] for start, end in pairwise(cuts)])
                pieces += [text[done : cuts[0]], name]
                done = cuts[-1]
        except Mistake:
            return text, {}
        return (
            ("".join([*pieces, text[done:]]), sums) if not any(name in text for name in sums) else (text, {})
        )

    def constraints(self, table: Mapping[str, Any]) -> None:
        """Add all the constraints, in their order."""
        entries, draft = self._entries, self._entries.draft
        many = len(table) >= MANY
        names = [name for name, text in table.items() if many and is_flat(text)]
        groups = []
        for members, row in self._shapes.patterns([table[name] for name in names], _row):
            with entries.at("constraints", names[members[0]]):
                groups.append(([names[member] for member in members], row))
        numbers = {name: 0 for members, _ in groups for name in members}
        for grouped, run in groupby(table, numbers.__contains__):
            if grouped:
                listed = tuple(run)
                first = draft.rows(Family("", listed=listed))
                numbers.update(zip(listed, range(first, first + len(listed)), strict=True))
                continue
            for name in run:
                with entries.at("constraints", name):
                    for index, text in nested_entries(table[name]):
                        if not isinstance(text, str):
                            raise Mistake('expected a comparison in quotation marks, such as "x + y <= 1".')
                        self.read(text, partial(add_rows, draft, name, index))
        for alike, (body, lower, upper) in groups:
            rows = np.array([numbers[name] for name in alike])
            self._builder.accumulate(draft.bodies, body, rows)
            draft.limit(rows, lower, upper)

    def _sum(self, terms: Sequence[str]) -> Node:
        parts, rest = [], dict(enumerate(terms))
        for members, formula in self._shapes.patterns(terms, Interpreter.expression):
            parts.append(self._builder.reduce(ADD, formula, (len(members),)))
            for member in members:
                del rest[member]
        if rest:
            parts.append(self._entries.number(self._entries.value("".join(rest.values()))))
        return self._builder.add(parts)


def _row(interpreter: Interpreter, tree: Tree) -> Row:
    if tree.kind != "comparison" or not set(tree.value) <= {"<=", ">=", "=="}:
        raise Irregular
    links = conditions.links(interpreter, tree, [interpreter.expression(part) for part in tree.parts])
    rows = rows_of(comparisons(links), interpreter.algebra)
    if len(rows) != 1 or not interpreter.algebra.varies(rows[0][0]):
        raise Irregular
    return tuple(rows[0])  # type: ignore[return-value]


def _long_sums(text: str) -> list[list[int]]:
    """Where each term begins, and the last ends, for each long sum that is not within another."""
    found: list[list[int]] = []
    levels = [[0]]

    def close(end: int) -> None:
        if len(cuts := levels.pop()) >= MANY:
            while found and found[-1][0] >= cuts[0]:
                found.pop()
            found.append([*cuts, end])

    for match in _MARK.finditer(text):
        mark = text[match.start()]
        if mark in ")],<>=!":
            close(match.start())
        if mark in "([,<>=!":
            levels.append([match.end()])
        if not levels:
            return []
        if match.lastindex:
            levels[-1].append(match.end() - 1)
    close(len(text))
    return [] if levels else found
