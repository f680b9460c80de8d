"""Read a table of scenarios as spreadsheets save it, and refuse what could be read in two ways."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_cells import complaint, is_ambiguous, number
from tvmodel.formats.tables.csv_layout import Layout, locate
from tvmodel.formats.tables.csv_summaries import refuse_summary_label, refuse_summary_row
from tvmodel.problem import Vector

_WEIGHT_HEADINGS = {"weight", "weights", "probability", "probabilities", "prob"}


def read_csv(
    text: str,
    width: int,
    columns: Sequence[str] | None,
    weights: str | None,
    decimal: str | None,
    header: bool | None,
) -> tuple[Vector, Vector | None]:
    """The scenarios in `text` and their weights, if any. The options are those of `ScenarioFile`."""
    table = locate(text, width, decimal, header)
    chosen = _choose_columns(table, width, columns, weights)
    values = _parse(table, chosen, decimal or _decimal_mark(table, chosen))
    refuse_summary_row(table, values[:, : width or 1])
    return values[:, :width], values[:, width] if len(chosen) > width else None


def _choose_columns(
    table: Layout, width: int, columns: Sequence[str] | None, weights: str | None
) -> list[int]:
    """The positions of the components, followed by that of the weights if there are any."""
    folded = {i: heading.casefold() for i, heading in table.headings.items()}
    weight = [_find(table, weights)] if weights is not None else []
    chosen = [_find(table, name) for name in columns] if columns else []
    if not width and len(folded) == 1:
        return list(folded)
    if not weight:
        weight = [i for i, heading in folded.items() if heading in _WEIGHT_HEADINGS and i not in chosen][:1]
    if not columns:
        chosen = [i for i in folded if i not in weight and i not in table.labels]
    if not width and (chosen or not weight):
        raise FileError("a file of weights must have one column of numbers")
    if len(chosen) != width:
        raise FileError(_wrong_width(table, chosen, width))
    return chosen + weight


def _wrong_width(table: Layout, chosen: list[int], width: int) -> str:
    message = f"from line {table.first_line} on there are {len(chosen)} column(s) of scenarios"
    left_out = [table.place(table.first_line, i) for i in table.headings if i not in chosen]
    if left_out:
        message += f", not counting weights, labels or text as in {left_out[0]}"
    message += f", but H has {width} row(s). Choose columns by heading with columns = [...]"
    if table.separator == "," and len(chosen) > width:
        message += ', or set decimal = "," if the commas are decimal marks'
    return message


def _find(table: Layout, name: str) -> int:
    matches = [i for i, heading in table.headings.items() if heading.casefold() == name.strip().casefold()]
    if len(matches) != 1:
        known = ", ".join(repr(heading[:40]) for heading in table.headings.values() if heading) or "none"
        raise FileError(f"{len(matches)} columns are headed {name!r}; the headings are {known}")
    return matches[0]


def _cells(table: Layout, chosen: list[int]) -> Iterable[tuple[int, int, str]]:
    return ((line, i, cells[i]) for line, cells in table.rows() for i in chosen if i < len(cells))


def _decimal_mark(table: Layout, chosen: list[int]) -> str:
    """The mark shown by the first number that can be read in one way only."""
    doubtful: dict[str, tuple[int, int, str]] = {}
    whole: dict[int, int] = {}  # by column, the most digits in a whole number
    grouped: set[int] = set()  # the columns with a number like 1.250
    padded: set[int] = set()  # those in which such a number ends in 0
    for line, column, cell in _cells(table, chosen):
        marks = re.findall(r"[.,]", cell)
        if not marks:
            whole[column] = max(whole.get(column, 0), sum(map(str.isdigit, cell)))
        elif is_ambiguous(cell):
            doubtful.setdefault(marks[0], (line, column, cell))
            grouped.add(column)
            if cell.endswith("0"):
                padded.add(column)
        elif readings := [mark for mark in ".," if math.isfinite(number(cell, mark))]:
            return readings[0]
    # Only numbers like 1,234 are left. Three decimals throughout, with the separator's own mark, are taken
    # as such; beside whole numbers they may well be thousands. Commas or spaces between cells speak for a
    # decimal point, but not in a column such as 950, 1.250.
    mixed = [i for i in grouped if i in whole and (i in padded or whole[i] == 3 or len(table.headings) == 1)]
    customary = "," if table.separator == ";" else "."
    if not whole or (table.separator in ", " and not mixed):
        doubtful.pop(customary, None)
    if doubtful:
        line, column, cell = min(doubtful.values())
        raise FileError(
            f"{table.place(line, column)}: {cell!r} could have decimals or a thousands separator; "
            'give the decimal mark with decimal = "." or decimal = ","'
        )
    return customary


def _parse(table: Layout, chosen: list[int], mark: str) -> Vector:
    values = array("d")
    end = max(table.headings) + 1
    unread = [i for i in range(end) if i not in chosen]
    is_plain = re.compile(rf"[-+]?\d+([{mark}]\d*)?([eE][-+]?\d\d?)?").fullmatch
    for line, cells in table.rows():
        cells += [""] * (end - len(cells))
        for i in (*unread, *range(end, len(cells))):
            if cells[i] and i not in table.headings:
                raise FileError(f"{table.place(line, i)}: {cells[i][:40]!r} lies outside the table's columns")
            refuse_summary_label(line, cells[i])
        for i in chosen:
            cell = cells[i]
            value = float(cell.replace(",", ".")) if is_plain(cell) else number(cell, mark)
            if not math.isfinite(value):
                raise FileError(f"{table.place(line, i)}: {complaint(cell, mark)}")
            values.append(value)
    return np.frombuffer(values).reshape(-1, len(chosen))
