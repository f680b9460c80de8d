"""What all studies can show and save."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from tvmodel.result import Result
from tvmodel.result.names import by_label, family_of
from tvmodel.support.document import Block, Cell, Paragraph, Table, as_fragment, as_text
from tvmodel.support.spreadsheet import data_frame, distinct, write_csv

_SHOWN_ROWS = 60
_SHOWN_COLUMNS = 12


class Tabular(ABC):
    """A study as a table, for the terminal, notebooks and spreadsheets."""

    @abstractmethod
    def _table(self) -> tuple[list[str], list[list[Cell]]]:
        """The header and the rows."""

    @abstractmethod
    def _remarks(self) -> list[str]:
        """A headline, and then what went wrong."""

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV, with numbers in full precision. It is also written to `path`, if given."""
        return write_csv(*self._table(), path)

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame. It needs the `pandas` extra."""
        header, rows = self._table()
        columns = {name: [row[k] for row in rows] for k, name in enumerate(distinct(header))}
        return data_frame(columns, range(len(rows)), None)

    def __str__(self) -> str:
        return as_text(self._blocks())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._remarks()[0]}>"

    def _repr_html_(self) -> str:
        return as_fragment(self._blocks())

    def _blocks(self) -> list[Block]:
        header, rows = self._table()
        headline, *remarks = self._remarks()
        if len(header) > _SHOWN_COLUMNS:
            remarks.append(f"The CSV output has {len(header) - _SHOWN_COLUMNS:,} more columns.")
        table = Table(header[:_SHOWN_COLUMNS], [row[:_SHOWN_COLUMNS] for row in rows], _SHOWN_ROWS)
        return [Paragraph(headline), *([table] if rows else []), *map(Paragraph, remarks)]


def headings(names: Iterable[str], results: Sequence[Result]) -> list[str]:
    """The names as headings, which show the labels that came with the data."""
    known = next((result.labels.read() for result in results if result.history), {})
    return [by_label(name, known) for name in names]


def single_definitions(results: Iterable[Result]) -> list[str]:
    """The definitions that get a column. A family, such as a fit's residuals, would swamp the table."""
    first = next((result.definitions for result in results if result.definitions), {})
    return [name for name in first if family_of(name) == name]
