"""Columns, matrices and keyed tables from a CSV or .npy file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvmodel.errors import FileError
from tvmodel.expressions.names import folded
from tvmodel.formats.tables.csv_layout import locate, locate_headings
from tvmodel.formats.tables.csv_numbers import read_numbers
from tvmodel.formats.tables.csv_summaries import check_summaries
from tvmodel.formats.tables.csv_table import CsvTable
from tvmodel.formats.tables.files import csv_text, is_npy, naming, read_npy
from tvmodel.problem import Vector
from tvmodel.support.labels import Label, as_label

Column = str | int
"""A heading, or a position counted from 0."""

Key = tuple[Label, ...]

_DATES = {"date", "datum", "fecha", "timestamp"}
_FOREIGN = r"[^\0-\x7f]", r"[^\0-\x7f]{3}"  # Western words have few such letters in a row


class Table(NamedTuple):
    """Numbers, with the labels of their rows and of their columns if they have any."""

    values: Vector
    rows: list[Key] | None = None
    columns: list[Key] | None = None


class DataFile:
    """A file from which a model takes data. It is opened once, however many columns are taken.

    Args:
        decimal: The decimal mark, if the numbers do not show it.
        header: Whether the first row holds headings, if those are numbers.

    Attributes:
        notes: Warnings for the user.
    """

    def __init__(self, path: Path, decimal: str | None = None, header: bool | None = None) -> None:
        self.path, self._decimal, self._header = path, decimal, header
        self.is_array = is_npy(path)
        self._text, self._encoding = ("", "") if self.is_array else csv_text(path)
        self._layout: CsvTable | None = None
        self.notes: list[str] = []

    def members(self, columns: Sequence[Column]) -> list[Key]:
        """The distinct labels in some columns, in the order in which they first occur."""
        if self.is_array:
            raise FileError(f"{self.path}: the members of a set must come from a CSV file")
        with naming(self.path):
            table = self._located(columns)
            return list(dict.fromkeys(self._keys(table, [table.find(column) for column in columns])))

    def table(self, columns: Column | Sequence[Column] | None, index: Sequence[Column] = ()) -> Table:
        """One column as a vector, or a list of them as a matrix. By default, all columns of numbers.

        Args:
            index: The columns that name each row. Without `columns`, a first column of text does.
        """
        single = isinstance(columns, str | int)
        wanted = [columns] if isinstance(columns, str | int) else list(columns or ())
        if self.is_array:
            return Table(self._array(wanted, single))
        with naming(self.path):
            table = self._located([*index, *wanted])
            keys = [table.find(column) for column in index]
            rows = _distinct(table, self._keys(table, keys)) if keys else None
            chosen = [table.find(column) for column in wanted]
            if not wanted:
                first = min(table.headings)
                if not keys and _names_rows(table, first):
                    keys, rows = [first], self._own_labels(table, first)
                chosen = self._numeric(table, keys)
                single = len(chosen) == 1
            self._check_gaps(table)
            values = read_numbers(table, chosen, self._decimal)
        if single:
            return Table(values[:, 0], rows)
        headings: list[Key] = [(as_label(table.headings[i]),) for i in chosen]
        named = len({*headings} - {("",)}) == len(headings) and (index or not _counts(headings))
        return _in_row_order(Table(values, rows, headings if named else None), reorder=not wanted)

    def _located(self, columns: Sequence[Column]) -> CsvTable:
        names = [column for column in columns if isinstance(column, str)]
        if names and self._layout and all(map(self._layout.matches, names)):
            return self._layout
        if names and self._header is False:
            raise FileError("with header = false there are no headings; give columns by number, from 0")
        if names:
            table = self._layout = locate_headings(self._text, names, self._decimal)
        else:
            table = locate(self._text, None, self._decimal, self._header)
        self.notes += [f"{self.path}: {note}" for note in check_summaries(table, self._decimal)]
        return table

    def _note(self, note: str) -> None:
        self.notes.append(f"{self.path}: {note}")

    def _check_gaps(self, table: CsvTable) -> None:
        """In a table of one column, a missing number looks like an empty line."""
        if len(table.headings) > 1:
            return
        *above, data = self._text.split("\n", max(table.first_line - 2, 0))
        if empty := re.search(r'(?m)^""$', data):
            raise FileError(
                f"line {len(above) + data.count(chr(10), 0, empty.start()) + 1}: a number is missing"
            )
        if line := table.first_gap():
            self._note(f"line {line} is empty and is skipped. Is a number missing there?")

    def _keys(self, table: CsvTable, columns: Sequence[int]) -> list[Key]:
        found: list[list[Label]] = []
        for column in columns:
            cells = table.cells(column)
            labels = {cell: as_label(cell) for cell in dict.fromkeys(cells)}
            found.append([labels[cell] for cell in cells])
            if "" in labels.values():
                place = table.place(table.line_of(found[-1].index("")), column)
                raise FileError(f"{place}: a label is missing")
            self._check_spelling([label for label in dict.fromkeys(labels.values()) if type(label) is str])
        return list(zip(*found, strict=True))

    def _check_spelling(self, labels: list[str]) -> None:
        guessed = self._encoding.startswith("cp") and re.search(
            _FOREIGN[self._encoding == "cp1252"], " ".join(labels)
        )
        if guessed:
            self._note(
                f"code page {self._encoding[2:]} is a guess, so labels may be garbled. Save it as UTF-8."
            )
        seen: dict[str, str] = {}
        for label in labels:
            if (
                len(label) > 2
                and (twin := seen.setdefault(folded(label).casefold().rstrip("."), label)) != label
            ):
                return self._note(f"{twin[:40]!r} and {label[:40]!r} look alike, but are read as two labels.")

    def _own_labels(self, table: CsvTable, column: int) -> list[Key] | None:
        """The labels in a first column, unless they only count the rows or fail to tell them apart."""
        keys = self._keys(table, [column])
        if len(set(keys)) < len(keys):
            self._note(
                "the labels in the first column repeat, so the rows are known only by their positions."
            )
            return None
        return None if _counts(keys) else keys

    def _numeric(self, table: CsvTable, keys: Sequence[int]) -> list[int]:
        others = [i for i in table.headings if i not in keys]
        if texts := [i for i in others if i in table.texts]:
            self.notes.append(
                f"{self.path}: {table.place(table.first_line, texts[0])} is not a number, so its column is "
                'left out. Choose columns with column = [...], and the labels with index = "...".'
            )
        if len(texts) == len(others):
            raise FileError("there is no column of numbers beside the labels")
        return [i for i in others if i not in texts]

    def _array(self, columns: Sequence[Column], single: bool) -> Vector:
        array = read_npy(self.path)
        if columns:
            width = array.shape[1] if array.ndim == 2 else 0
            if not all(isinstance(column, int) and 0 <= column < width for column in columns):
                advice = f"give column numbers from 0 to {width - 1}" if width else "leave out `column`"
                raise FileError(f"{self.path}: this array has shape {array.shape} and no headings; {advice}")
            array = array[:, columns[0] if single else list(columns)]  # type: ignore[index]
        values = np.array(array, dtype=float, order="C")
        if not np.isfinite(values).all():
            place = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
            raise FileError(f"{self.path}: entry {list(place)} is {values[place]}, not a finite number")
        return values


def _names_rows(table: CsvTable, column: int) -> bool:
    """Whether a first column holds labels: text, dates, or numbers under a heading such as `id`."""
    heading = table.headings[column].casefold()
    if column in table.texts or heading in _DATES:
        return True
    return column in table.labels and bool(table.cells(column)[0].strip())


def _distinct(table: CsvTable, keys: list[Key]) -> list[Key]:
    rows: dict[Key, int] = {}
    for row, key in enumerate(keys):
        if rows.setdefault(key, row) != row:
            shown = ", ".join(str(label)[:40] for label in key)
            raise FileError(
                f"lines {table.line_of(rows[key])} and {table.line_of(row)} are both for {shown!r}. "
                "Remove one, or list in `index` all the columns that tell rows apart"
            )
    return keys


def _counts(keys: list[Key]) -> bool:
    return any(keys == [(start + position,) for position in range(len(keys))] for start in (0, 1))


def _in_row_order(table: Table, reorder: bool) -> Table:
    """A matrix with the same labels on both sides, such as a covariance, has its columns put in order."""
    values, rows, columns = table
    if columns and not rows and len(values) == len(columns) and np.allclose(values, values.T, 1e-9, 0):
        return Table(values, columns, columns)  # a symmetric matrix needs only its headings
    if not (reorder and rows and columns and set(rows) == set(columns)):
        return table
    position = {key: place for place, key in enumerate(columns)}
    return Table(np.ascontiguousarray(values[:, [position[key] for key in rows]]), rows, rows)
