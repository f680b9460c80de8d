"""Flat files, in which a program has written thousands of terms and constraints out.

Texts that differ only in their variables and numbers share a *shape*, which is parsed once and becomes one
pattern. Whatever does not fit, and any text with a mistake, is left to be read in the ordinary way.
"""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from tvmodel.expressions import limits
from tvmodel.expressions.families import Family
from tvmodel.expressions.graph import bottom_up
from tvmodel.expressions.language import conditions
from tvmodel.expressions.language.interpreter import Interpreter
from tvmodel.expressions.language.labels import is_counted
from tvmodel.expressions.language.reading import interpreting
from tvmodel.expressions.language.syntax import Tree, parse
from tvmodel.expressions.language.values import Irregular, Single, Table, Value
from tvmodel.expressions.numbers import read_decimal
from tvmodel.expressions.scope import entries as nested_entries
from tvmodel.formats.toml.constraints import add_rows
from tvmodel.formats.toml.entries import Entries
from tvmodel.model.constraints import Row, comparisons, rows_of
from tvmodel.support.mistakes import Mistake

MANY = 200  # terms or constraints from which a file is taken to be flat
_ALIKE = 8  # texts of one shape from which a pattern is quicker

_Result = TypeVar("_Result")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POWER = rf"(?:\^|\*\*)\s*(?:-?{_NUMBER}|\([-+\d./ ]*\))"
_ATOM = re.compile(rf"({_POWER}|[A-Za-z_]\w*(?:\[[\d, ]*\]|\s*\()?|{_NUMBER})")
_NOT_FLAT = re.compile(r"""[`'"@:%&|~]|//|\d,[\d.]|\b(?:for|if|in|and|or|not)\b""")
_MARK = re.compile(
    r"\w[\w.]*+(?:(?<=[\d.][eE])(?<![A-Za-z_]..)[-+]\d+)?+(\s*+[-+])?|[)\]](\s*+[-+])?|[(\[,<>=!]"
)
_SUBSCRIPTED = re.compile(r"(\w+)\[ *((?:0|[1-9]\d{0,8})(?: *, *(?:0|[1-9]\d{0,8}))*) *\]")
_CONSTANT = object()  # the kind of a slot that holds numbers


class FlatReader:
    """Reads the objective and the constraints, by their shapes where that pays."""

    def __init__(self, entries: Entries) -> None:
        self._entries, self._builder = entries, entries.builder
        self._kinds: dict[str, Any] = {}  # a block, _CONSTANT, or the atom itself if it is part of the shape
        self._values: dict[str, float] = {}  # a position in the block, or the number

    def read(self, text: str, action: Callable[[Interpreter, Tree], _Result]) -> _Result:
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
        if text.count("+") + text.count("-") < MANY or not _is_flat(text):
            return text, {}
        pieces, sums, done = [], {}, 0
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
        names = [name for name, text in table.items() if many and type(text) is str and _is_flat(text)]
        groups = []
        for members, row in self._patterns([table[name] for name in names], _row):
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
        for members, (body, lower, upper) in groups:
            rows = np.array([numbers[name] for name in members])
            self._builder.accumulate(draft.bodies, body, rows)
            draft.limit(rows, lower, upper)

    def _sum(self, terms: Sequence[str]) -> sp.Expr:
        parts, rest = [], dict(enumerate(terms))
        for members, formula in self._patterns(terms, Interpreter.expression):
            parts.append(self._builder.reduce(sp.Add, formula, (len(members),)))
            for member in members:
                del rest[member]
        if rest:
            parts.append(self._entries.number(self._entries.value("".join(rest.values()))))
        return self._builder.add(parts)

    def _patterns(
        self, texts: Sequence[str], read: Callable[[Interpreter, Tree], _Result]
    ) -> Iterator[tuple[list[int], _Result]]:
        """The numbers of the texts that share a shape, with what is read from it, for each common shape."""
        shapes = defaultdict(list)
        for number, text in enumerate(texts):
            pieces = _ATOM.split(text)
            atoms = pieces[1::2]
            pieces[1::2] = [
                self._kinds[atom] if atom in self._kinds else self._classified(atom) for atom in atoms
            ]
            shapes[tuple(pieces)].append((number, atoms))
        for shape, found in shapes.items():
            if len(found) >= _ALIKE and len(shape) < MANY * 10:
                members, atoms = zip(*found, strict=True)
                try:
                    yield list(members), self._read(shape, list(zip(*atoms, strict=True)), read)
                except (Mistake, Irregular):
                    continue

    def _read(
        self,
        shape: Sequence[Any],
        columns: Sequence[Sequence[str]],
        read: Callable[[Interpreter, Tree], _Result],
    ) -> _Result:
        pieces, slots = list(shape), {}
        for number, (kind, atoms) in enumerate(zip(shape[1::2], columns, strict=True)):
            if type(kind) is not str:
                values = np.array([self._values[atom] for atom in atoms])
                value = self._builder.constant(values) if kind is _CONSTANT else kind.flat(_narrowed(values))
                slots[f"#{number}"], pieces[2 * number + 1] = value, f"`#{number}`"
        formula = parse("".join(pieces))
        with interpreting(formula, self._entries.scope) as interpreter:
            interpreter.shape, interpreter.indices = (len(columns[0]) if columns else 1,), slots
            result = read(interpreter, formula.tree)
        for node in bottom_up(result if type(result) is tuple else [result]):  # type: ignore[arg-type]
            if node.is_Pow and self._builder.shape(node.exp) and self._entries.scope.is_counted(node.exp):
                raise Irregular  # whole powers are worth telling from others
        return result

    def _classified(self, atom: str) -> Any:
        scope = self._entries.scope
        kind: Any = atom
        if atom[0].isdigit() or atom[0] == ".":
            if 1e-100 < (number := float(atom)) < 1e100 and _is_double(atom, number):
                kind, self._values[atom] = _CONSTANT, number
        elif type(single := scope.names.get(atom)) is Single:
            kind, self._values[atom] = single.table, single.position
        elif (match := _SUBSCRIPTED.fullmatch(atom)) and isinstance(
            table := scope.names.get(match[1]), Table
        ):
            places, family = list(map(int, match[2].split(","))), table.family
            if (
                family.members is None
                and all(map(is_counted, family.axes))
                and len(places) == len(family.axes)
            ):
                cell = 0
                for place, axis in zip(places, family.axes, strict=True):
                    cell = cell * len(axis) + place if place < len(axis) and cell >= 0 else -1
                if cell >= 0:
                    kind, self._values[atom] = table, cell
        self._kinds[atom] = kind
        return kind


def _row(interpreter: Interpreter, tree: Tree) -> Row:
    if tree.kind != "comparison" or not set(tree.value) <= {"<=", ">=", "=="}:
        raise Irregular
    links = conditions.links(interpreter, tree, [interpreter.expression(part) for part in tree.parts])
    rows = rows_of(comparisons(links), interpreter.algebra)
    if len(rows) != 1 or not interpreter.algebra.varies(rows[0][0]):
        raise Irregular
    return tuple(rows[0])  # type: ignore[return-value]


def _is_flat(text: str) -> bool:
    return text.isascii() and len(text) <= limits.CHARACTERS and not _NOT_FLAT.search(text)


def _is_double(text: str, number: float) -> bool:
    return len(text) <= 15 or repr(number) == text or read_decimal(repr(number)) == read_decimal(text)


def _narrowed(positions: np.ndarray) -> Any:
    return int(positions[0]) if (positions == positions[0]).all() else positions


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
