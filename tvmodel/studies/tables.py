"""What all studies can show and save."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

from tvmodel.support.document import Block, Cell, Paragraph, Table, as_html, as_text, one_line
from tvmodel.support.files import write_atomically

_SHOWN_ROWS = 60
_SHOWN_COLUMNS = 12
# Where a spreadsheet would find a formula, number, date or truth value. Some split cells at semicolons.
_NOT_TEXT = re.compile(r"""(?:^|(?<=;))(?=[\s"]*(?:[-=+@#.\d＝＋－＠]|(?:true|false)\s*$))""", re.IGNORECASE)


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
        header, rows = self._table()
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_csv_cell, _distinct(header)))
        writer.writerows(map(_csv_cell, row) for row in rows)
        if path is not None:
            write_atomically(path, text.getvalue())
        return text.getvalue()

    def __str__(self) -> str:
        return as_text(self._blocks())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._remarks()[0]}>"

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        header, rows = self._table()
        headline, *remarks = self._remarks()
        if len(header) > _SHOWN_COLUMNS:
            remarks.append(f"The CSV output has {len(header) - _SHOWN_COLUMNS:,} more columns.")
        table = Table(header[:_SHOWN_COLUMNS], [row[:_SHOWN_COLUMNS] for row in rows], _SHOWN_ROWS)
        return [Paragraph(headline), *([table] if rows else []), *map(Paragraph, remarks)]


def _distinct(header: Sequence[str]) -> list[str]:
    """The headings, with underscores after those that repeat an earlier one."""
    taken: dict[str, None] = {}
    for heading in header:
        while heading in taken:
            heading += "_"
        taken[heading] = None
    return list(taken)


def _csv_cell(cell: Cell) -> Cell:
    """A missing number is left empty, and text is kept from being read as anything else."""
    if isinstance(cell, str):
        return _NOT_TEXT.sub("'", one_line(cell))
    return "" if math.isnan(cell) else cell
