"""Read columns of a CSV file as numbers, and refuse what could be read in two ways."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_cells import AMBIGUOUS, complaint, number
from tvmodel.formats.tables.csv_rows import Block
from tvmodel.formats.tables.csv_table import CsvTable
from tvmodel.problem import Vector

_Cell = tuple[int, int, str]  # line, column and text

_DECISIVE = re.compile(rf"\n(?! *+{AMBIGUOUS} *+\n)([^\n.,]*+[.,].*)")
_DOUBTFUL = {mark: re.compile(rf"\n *+(?=[^\n{mark}]*+[{mark}])({AMBIGUOUS}) *+\n") for mark in ".,"}
_WHOLE = re.compile(r"\n[^\n.,]*+\n")
_HUNDREDS = re.compile(r"\n[^\n.,\d]*+\d{3}[^\n.,\d]*+\n")
_PADDED = re.compile(r"[.,]\d\d0 *+\n")


def read_numbers(table: CsvTable, chosen: Sequence[int], decimal: str | None) -> Vector:
    """The chosen columns, side by side."""
    mark = decimal or decimal_mark(table, chosen)
    parts = []
    for block in table.blocks():
        values = np.empty((len(block.lines), len(chosen)))
        for position, column in enumerate(chosen):
            values[:, position] = column_values(block.column(column), mark)
        if not np.isfinite(values).all():
            row, position = np.argwhere(~np.isfinite(values))[0]
            cell = block.column(chosen[position])[row].strip()
            raise FileError(f"{table.place(block.lines[row], chosen[position])}: {complaint(cell, mark)}")
        parts.append(values)
    return np.concatenate(parts)


def column_values(cells: Sequence[str], mark: str) -> Vector:
    """The numbers in some cells, with NaN where there is none."""
    text = "\n".join(cells)
    # Python reads plain numbers as `number` does, and far quicker. Its other spellings are kept from it.
    if text.isascii() and "_" not in text and (mark == "." or "." not in text):
        with contextlib.suppress(ValueError):
            plain = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
            return np.fromiter(map(float, plain), float, len(cells))
    return np.array([number(cell.strip(), mark) for cell in cells])


def decimal_mark(table: CsvTable, chosen: Sequence[int]) -> str:
    """The mark shown by the first number that can be read in one way only."""
    if mark := _shown_mark(table, chosen):
        return mark
    # Only numbers like 1,234 are left. Three decimals throughout, with the separator's own mark, are taken
    # as such; beside whole numbers they may well be thousands. Commas or spaces between cells speak for a
    # decimal point, but not in a column such as 950, 1.250.
    doubtful: dict[str, _Cell] = {}
    whole, mixed = False, False
    for column in chosen:
        text = "".join(_joined(block, column)[:-1] for block in table.blocks()) + "\n"
        found = {mark: match for mark in ".," if mark in text and (match := _DOUBTFUL[mark].search(text))}
        for mark, match in found.items():
            cell = table.line_of(text.count("\n", 0, match.start())), column, match[1]
            doubtful[mark] = min(cell, doubtful.get(mark, cell))
        if _WHOLE.search(text):
            whole = True
            alone = len(table.headings) == 1
            mixed |= bool(found and (alone or _PADDED.search(text) or _HUNDREDS.search(text)))
    customary = "," if table.separator == ";" else "."
    if not whole or (table.separator in ", " and not mixed):
        doubtful.pop(customary, None)
    if not doubtful:
        return customary
    if mark := _shown_mark(table, [i for i in table.headings if i not in chosen and i not in table.labels]):
        return mark
    line, column, text = min(doubtful.values())
    raise FileError(
        f"{table.place(line, column)}: {text!r} could have decimals or a thousands separator; "
        'give the decimal mark with decimal = "." or decimal = ","'
    )


def _shown_mark(table: CsvTable, columns: Sequence[int]) -> str | None:
    for block in table.blocks() if columns else ():
        shown = []
        for column in columns:
            text = _joined(block, column)
            for match in _DECISIVE.finditer(text) if "." in text or "," in text else ():
                if marks := [mark for mark in ".," if math.isfinite(number(match[1].strip(), mark))]:
                    shown.append((text.count("\n", 0, match.start()), marks[0]))
                    break
            if shown and shown[-1][0] == 0:
                break
        if shown:
            return min(shown, key=lambda found: found[0])[1]
    return None


def _joined(block: Block, column: int) -> str:
    """The cells of a column, each between two line ends."""
    return "\n".join(["", *block.column(column), ""])
