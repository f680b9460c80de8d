"""Refuse a CSV file that has lost part of its numbers."""

from __future__ import annotations

import re
from collections import deque
from itertools import chain, pairwise

import numpy as np

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_cells import is_value
from tvmodel.formats.tables.csv_numbers import column_values
from tvmodel.formats.tables.csv_rows import rows
from tvmodel.formats.tables.csv_table import CsvTable

_NEIGHBOURS = 20  # rows that show how wide the last should be
_LOST_DIGIT = 5  # a number that loses a digit shrinks tenfold; this leaves room for it to have been larger


def refuse_damage(table: CsvTable) -> None:
    """Refuse a table whose rows have run together, or whose last row is cut short."""
    _refuse_swallowed_rows(table)
    _refuse_cut_row(table)


def _refuse_swallowed_rows(table: CsvTable) -> None:
    """Refuse a cell that holds a whole row of numbers, as it does after a stray quotation mark."""
    if '"' not in table.text:
        return
    quoted = re.compile(rf'(?<![^\n{table.separator}]) *+"((?>(?:[^"]++|"")*))"?')
    for cell in (cell for cell in quoted.finditer(table.text) if "\n" in cell[1]):
        inside = (text.split(table.separator) for text in cell[1].split("\n")[1:])
        if any(len(row) >= len(table.headings) and any(map(is_value, row)) for row in inside):
            line = table.text.count("\n", 0, cell.start()) + 1
            if line >= table.first_line:
                raise FileError(f"line {line}: a quotation mark is left open, and hides the next row")


def _refuse_cut_row(table: CsvTable) -> None:
    """Refuse a last row with fewer cells than those above it, since its last cell may be cut short too.

    A row that has its line end may leave out remarks.
    """
    lines = deque(chain.from_iterable(block.lines[-_NEIGHBOURS:] for block in table.blocks()), _NEIGHBOURS)
    tail = _text_from(table, lines[0])
    found = [cells for _, cells in rows("\n".join(tail), table.separator)]
    *above, last = map(len, found)
    unended = bool(tail[-1].strip())
    lost = {
        column for column in table.headings if last <= column < min(above, default=max(table.headings) + 1)
    }
    if lost - table.labels or (unended and (lost or _ends_in_quotation(tail[-1], table.separator))):
        raise FileError(
            f"line {lines[-1]} is cut short. Fetch the file again or, if nothing is lost, complete the row"
        )
    if unended and last - 1 not in table.labels and _lacks_digits([cells[-1] for cells in found]):
        raise FileError(
            f"line {lines[-1]} may be cut short: it has no line end, and {found[-1][-1]!r} is far below the "
            "numbers above it. Fetch the file again or, if nothing is lost, end the line"
        )


def refuse_gaps(table: CsvTable) -> None:
    """Refuse an empty line in a table of one column, where that is how a missing number looks."""
    if len(table.headings) > 1:
        return
    before = table.text.split("\n", table.first_line - 1)[-2:-1]
    below_heading = any(table.headings.values()) and before and not before[0].strip(' \t",;')
    gaps = [table.first_line - 1] if below_heading else []
    last = table.first_line
    for line, last in pairwise(table.lines()):
        if last > line + 1 and not gaps:
            gaps.append(line + 1)
    after = _text_from(table, last)
    for line in gaps + [last + step for step, text in enumerate(after) if text == '""']:
        raise FileError(f"line {line}: a number is missing. If none belongs there, remove the empty line")


def _text_from(table: CsvTable, line: int) -> list[str]:
    """The lines from one near the end on."""
    count = table.text.count("\n") + 2 - line
    return table.text.rsplit("\n", count)[-count:]


def _lacks_digits(cells: list[str]) -> bool:
    """Whether a last number is shorter than those above, and further below them than they are apart."""
    if len(cells) < 3 or len(cells[-1]) >= min(map(len, cells[:-1])):
        return False
    sizes = (np.abs(column_values(cells, mark)) for mark in ".,")
    *above, last = next((each.tolist() for each in sizes if np.isfinite(each).all()), [0.0])
    return last > 0 and min(above) > last * max(_LOST_DIGIT, max(above) / (min(above) or 1))


def _ends_in_quotation(line: str, separator: str) -> bool:
    cell = line.rpartition(separator)[2].strip()
    return line.count('"') % 2 == 1 and not cell.endswith('"') and (line[0] == '"' or f'{separator}"' in line)
