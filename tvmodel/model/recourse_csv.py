"""Read a table of scenarios as spreadsheets save it, and refuse what could be read in two ways."""

from __future__ import annotations

import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tvmodel.errors import FileError
from tvmodel.problem import Vector

Row = tuple[int, list[str]]  # a line number and its cells

_HEAD_ROWS = 60
_WEIGHT_HEADINGS = {"weight", "weights", "probability", "probabilities", "prob"}
_LABEL_HEADINGS = {"", "#", "scenario", "id", "index", "name", "label"}
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+−–(']?[$€£]?\s?[.,]?\d[\d.,'’\s]*([eE][-+−]?\d+)?\s?[%$€£)]?")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#[A-Z/0]+[!?]?|[-–?]", re.IGNORECASE)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}\s?%?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}'’\s]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class _Table:
    """Where the data of a file lie.

    Attributes:
        headings: One entry for each column in use, by position.
        labels: The columns that name the scenarios, or hold remarks.
    """

    text: str
    separator: str
    first_line: int
    headings: dict[int, str]
    labels: frozenset[int]

    def rows(self) -> Iterator[Row]:
        return (row for row in _rows(self.text, self.separator) if row[0] >= self.first_line)

    def place(self, line: int, column: int) -> str:
        heading = self.headings.get(column)
        return f"line {line}, column {column + 1}" + (f" ({heading[:40]!r})" if heading else "")


def read_csv(
    text: str,
    width: int,
    columns: Sequence[str] | None,
    weights: str | None,
    decimal: str | None,
    header: bool | None,
) -> tuple[Vector, Vector | None]:
    """The scenarios in `text` and their weights, if any. The options are those of `ScenarioFile`."""
    table = _locate(text, _separator(text, width, decimal), header)
    chosen = _choose_columns(table, width, columns, weights)
    values = _parse(table, chosen, decimal or _decimal_mark(table, chosen))
    return values[:, :width], values[:, width] if len(chosen) > width else None


def _rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty, read lazily: a list of a million rows would dwarf the numbers in it."""
    lines = (match.group() for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n|$)", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise FileError(f"line {reader.line_num}: not readable as CSV: {error}") from None


def _is_value(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell))


def _count_values(cells: list[str]) -> int:
    return sum(map(_is_value, cells))


def _separator(text: str, width: int, decimal: str | None) -> str:
    """The first candidate that splits most rows of numbers; for a single column, one that splits none."""

    def splits(separator: str) -> bool:
        head = [cells for _, cells in islice(_rows(text, separator), _HEAD_ROWS) if _count_values(cells)]
        return 2 * sum(len(cells) > 1 for cells in head) > len(head)

    for separator in "\t;|":
        if splits(separator):
            return separator
    if not splits(","):
        return " " if width > 1 and splits(" ") else ","
    if width > 1:
        return ","
    # A single column with decimal commas looks like two columns, unless its heading is a single cell.
    head = [cells for _, cells in islice(_rows(text, ","), _HEAD_ROWS)]
    words = [cells for cells in head if not _count_values(cells)]
    return ";" if decimal == "," or (words and len(words[-1]) == 1) else ","


def _locate(text: str, separator: str, header: bool | None) -> _Table:
    """Find the first row of data, below any titles, and the headings above it."""
    head = list(islice(_rows(text, separator), _HEAD_ROWS))
    counts = [_count_values(cells) for _, cells in head]
    if not any(counts):
        raise FileError("no rows of numbers were found")
    usual = Counter(filter(None, reversed(counts))).most_common(1)[0][0]
    start = counts.index(usual)
    # A damaged first row is data, to be refused; it must not pass for a title.
    while start and (counts[start - 1] or _is_mistyped(head[start - 1][1], start > 1 and not header)):
        start -= 1
    above = head[start - 1][1] if start else []
    if header is not False and sum(map(bool, above)) >= max(usual - 1, 1) and len(above) >= usual:
        names = [above[0].lstrip("# ") or above[0], *above[1:]]
        names = names[1:] if separator == " " and names[0] == "#" else names
    elif header or (header is None and _numbers_as_headings(head[start:])):
        names, start = head[start][1], start + 1
    else:
        names = []
    if start == len(head):
        raise FileError("no rows of numbers were found below the headings")
    return _describe(text, separator, names, head[start:])


def _describe(text: str, separator: str, names: list[str], data: list[Row]) -> _Table:
    used = {i for cells in (names, data[0][1]) for i, cell in enumerate(cells) if cell}
    if not names:
        filled = Counter(i for _, cells in data for i, cell in enumerate(cells) if cell)
        used |= {i for i, count in filled.items() if 2 * count >= len(data)}
    headings = {i: names[i] if i < len(names) else "" for i in sorted(used)}
    labels = used - {i for _, cells in data for i, cell in enumerate(cells) if _is_value(cell)}
    labels |= {i for i, heading in headings.items() if names and heading.casefold() in _LABEL_HEADINGS}
    return _Table(text, separator, data[0][0], headings, frozenset(labels))


def _is_mistyped(cells: list[str], below_words: bool) -> bool:
    """Whether a row without numbers is meant to have some, as `12.5x` is, or `about 12` below a heading."""
    if below_words and len(cells) == 1 and re.search(r"(^|\s)[-+]?\d", cells[0]):
        return True
    return all(re.fullmatch(r"[-+]?\.?\d\S*( \S{1,3})?", cell) for cell in cells if cell)


def _numbers_as_headings(head: list[Row]) -> bool:
    """Whether the first row numbers the columns, as pandas does by default; an error if it only might."""
    line, cells = head[0]
    numbers = [cell for cell in cells if cell]
    if len(head) < 2 or not all(cell.isdecimal() and len(cell) < 5 for cell in numbers):
        return False
    if [int(cell) - int(numbers[0]) for cell in numbers] != list(range(len(numbers))):
        return False
    if not cells[0] and numbers[0] == "0" and all(row[0] for _, row in head[1:]):
        return True
    fractions = all(re.search(r"[.,]", cell) for _, row in head[1:] for cell in row if cell)
    if fractions and (len(numbers) > 1 or numbers == ["0"]) and len(head) > 3:
        raise FileError(f"line {line} could be headings or a scenario; say which with header = true or false")
    return False


def _choose_columns(
    table: _Table, width: int, columns: Sequence[str] | None, weights: str | None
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


def _wrong_width(table: _Table, chosen: list[int], width: int) -> str:
    message = f"from line {table.first_line} on there are {len(chosen)} column(s) of scenarios"
    left_out = [table.place(table.first_line, i) for i in table.headings if i not in chosen]
    if left_out:
        message += f", not counting weights, labels or text as in {left_out[0]}"
    message += f", but H has {width} row(s). Choose columns by heading with columns = [...]"
    if table.separator == "," and len(chosen) > width:
        message += ', or set decimal = "," if the commas are decimal marks'
    return message


def _find(table: _Table, name: str) -> int:
    matches = [i for i, heading in table.headings.items() if heading.casefold() == name.strip().casefold()]
    if len(matches) != 1:
        known = ", ".join(repr(heading[:40]) for heading in table.headings.values() if heading) or "none"
        raise FileError(f"{len(matches)} columns are headed {name!r}; the headings are {known}")
    return matches[0]


def _cells(table: _Table, chosen: list[int]) -> Iterable[tuple[int, int, str]]:
    return ((line, i, cells[i]) for line, cells in table.rows() for i in chosen if i < len(cells))


def _decimal_mark(table: _Table, chosen: list[int]) -> str:
    """The mark shown by the first number that can be read in one way only."""
    doubtful: dict[str, tuple[int, int, str]] = {}
    whole_numbers = False
    for line, column, cell in _cells(table, chosen):
        marks = re.findall(r"[.,]", cell)
        if not marks:
            whole_numbers = True
        elif _GROUPED.fullmatch(cell):
            doubtful.setdefault(marks[0], (line, column, cell))
        elif readings := [mark for mark in ".," if math.isfinite(_number(cell, mark))]:
            return readings[0]
    # Only numbers like 1,234 are left. Three decimals throughout, with the separator's own mark, are taken
    # as such; beside whole numbers they may well be thousands.
    customary = "," if table.separator == ";" else "."
    if not whole_numbers or table.separator in ", ":
        doubtful.pop(customary, None)
    if doubtful:
        line, column, cell = min(doubtful.values())
        raise FileError(
            f"{table.place(line, column)}: {cell!r} could have decimals or a thousands separator; "
            'give the decimal mark with decimal = "." or decimal = ","'
        )
    return customary


def _number(cell: str, mark: str) -> float:
    """The value of a cell, or NaN if it is not a number with this decimal mark."""
    digits = cell.replace("−", "-").removesuffix("%").rstrip()
    if not _NUMBER[mark].fullmatch(digits):
        return math.nan
    plain = re.sub(rf"[^-+\deE{mark}]", "", digits).replace(",", ".")
    if cell.endswith("%"):
        return math.nan if "e" in plain.lower() else float(f"{plain}e-2")
    return float(plain)


def _parse(table: _Table, chosen: list[int], mark: str) -> Vector:
    values = array("d")
    end = max(table.headings) + 1
    unread = [i for i in range(end) if i not in chosen]
    is_plain = re.compile(rf"[-+]?\d+([{mark}]\d*)?([eE][-+]?\d\d?)?").fullmatch
    for line, cells in table.rows():
        cells += [""] * (end - len(cells))
        for i in (*unread, *range(end, len(cells))):
            if cells[i] and i not in table.headings:
                raise FileError(f"{table.place(line, i)}: {cells[i][:40]!r} lies outside the table's columns")
            if _SUMMARY.fullmatch(cells[i]):
                raise FileError(f"line {line}: {cells[i]!r} looks like a summary, not a scenario; remove it")
        for i in chosen:
            cell = cells[i]
            value = float(cell.replace(",", ".")) if is_plain(cell) else _number(cell, mark)
            if not math.isfinite(value):
                raise FileError(f"{table.place(line, i)}: {_complaint(cell, mark)}")
            values.append(value)
    return np.frombuffer(values).reshape(-1, len(chosen))


def _complaint(cell: str, mark: str) -> str:
    if not cell:
        return "a number is missing"
    if math.isfinite(_number(cell, "," if mark == "." else ".")):
        return f"{cell[:40]!r} does not use the decimal mark of this file, {mark!r}"
    return f"{cell[:40]!r} is not a finite number"
