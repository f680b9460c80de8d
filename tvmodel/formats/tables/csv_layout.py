"""Find the table in a CSV file: its separator, headings and first row, below any titles."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_cells import is_value, number

Row = tuple[int, list[str]]  # a line number and its cells

_HEAD_ROWS = 60
_LABEL_HEADINGS = {"#", "scenario", "id", "index", "name", "label"}
_LABEL_HEADINGS |= {"scenarios", "szenario", "scénario", "escenario", "cenário"}


@dataclass(frozen=True)
class Layout:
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
        """The rows of data that are not empty."""
        return (row for row in _rows(self.text, self.separator) if row[0] >= self.first_line)

    def place(self, line: int, column: int) -> str:
        """A cell's place, for a message."""
        heading = self.headings.get(column)
        return f"line {line}, column {column + 1}" + (f" ({heading[:40]!r})" if heading else "")


def locate(text: str, width: int, decimal: str | None, header: bool | None) -> Layout:
    """Find the first row of data, below any titles, and the headings above it."""
    separator = _separator(text, width, decimal)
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
    # Years under a label's heading are the headings, whatever stands above them.
    dated = _has_label_heading(head[start:]) and _are_years(head[start:])
    if header is not False and not dated and _are_headings(above, head[start][1], usual):
        names = [above[0].lstrip("# ") or above[0], *above[1:]]
        names = names[1:] if separator == " " and names[0] == "#" else names
    elif header or (header is None and _numbers_as_headings(head[start:])):
        names, start = head[start][1], start + 1
    else:
        names = []
    if start == len(head):
        raise FileError("no rows of numbers were found below the headings")
    return _describe(text, separator, names, head[start:])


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


def _count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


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


def _are_headings(words: list[str], below: list[str], numbers: int) -> bool:
    """Whether a row of words heads so many columns of numbers. The first, an index, may lack a heading."""
    filled = [i for i, word in enumerate(words) if word]
    if len(filled) == 1 and any(is_value(cell) and i not in (0, *filled) for i, cell in enumerate(below)):
        return False  # a title, which a spreadsheet pads with empty cells
    return len(filled) >= max(numbers - 1, 1) and len(words) >= numbers


def _describe(text: str, separator: str, names: list[str], data: list[Row]) -> Layout:
    used = {i for cells in (names, data[0][1]) for i, cell in enumerate(cells) if cell}
    if not names:
        filled = Counter(i for _, cells in data for i, cell in enumerate(cells) if cell)
        used |= {i for i, count in filled.items() if 2 * count >= len(data)}
    headings = {i: names[i] if i < len(names) else "" for i in sorted(used)}
    labels = used - {i for _, cells in data for i, cell in enumerate(cells) if is_value(cell)}
    labels |= {i for i, heading in headings.items() if heading.casefold() in _LABEL_HEADINGS}
    if names and not headings[min(used)]:
        labels.add(min(used))  # an index, as pandas writes it
    return Layout(text, separator, data[0][0], headings, frozenset(labels))


def _is_mistyped(cells: list[str], below_words: bool) -> bool:
    """Whether a row without numbers is meant to have some, as `12.5x` is, or `about 12` below a heading."""
    if below_words and len(cells) == 1 and re.search(r"(^|\s)[-+]?\d", cells[0]):
        return True
    return all(re.fullmatch(r"[-+]?\.?\d\S*( \S{1,3})?", cell) for cell in cells if cell)


def _numbers_as_headings(head: list[Row]) -> bool:
    """Whether the first row heads the columns with numbers or years; an error if it only might."""
    line, cells = head[0]
    if len(head) < 2:
        return False
    if _has_label_heading(head):
        return True
    numbers = list(filter(is_value, cells))
    if not all(cell.isdecimal() and len(cell) < 5 for cell in numbers):
        return False
    counted = bool(numbers) and all(int(right) - int(left) == 1 for left, right in pairwise(numbers))
    if counted and not cells[0] and numbers[0] == "0" and all(row[0] for _, row in head[1:]):
        return True
    fractions = all(re.search(r"[.,]", cell) for _, row in head[1:] for cell in row if is_value(cell))
    numbered = counted and fractions and (len(numbers) > 1 or numbers == ["0"]) and len(head) > 3
    if numbered or _are_years(head):
        raise FileError(f"line {line} could be headings or a scenario; say which with header = true or false")
    return False


def _has_label_heading(head: list[Row]) -> bool:
    """Whether the first row has a word such as `scenario`, which the next row does not repeat."""
    below = head[1][1] if len(head) > 1 else []
    return any(cell.casefold() in _LABEL_HEADINGS and cell not in below for cell in head[0][1])


def _are_years(head: list[Row]) -> bool:
    """Whether the numbers of the first row look like years in order, and those below do not."""

    def is_year(cell: str) -> bool:
        return len(cell) == 4 and cell.isdecimal() and 1950 <= int(cell) <= 2100

    years = list(filter(is_value, head[0][1]))
    if not years or not all(map(is_year, years)):
        return False
    below = [list(filter(is_value, cells)) for _, cells in head[1:]]
    if len(years) == 1:  # one number is weak evidence, so it must be far from all the others
        return not any(500 <= number(cell, mark) <= 8000 for row in below for cell in row for mark in ".,")
    in_order = all(0 < abs(int(right) - int(left)) <= 50 for left, right in pairwise(years))
    return in_order and not (below and all(is_year(cell) for row in below for cell in row))
