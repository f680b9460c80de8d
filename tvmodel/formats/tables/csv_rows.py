"""Split the text of a CSV file into rows, and into blocks of columns for reading in bulk."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from tvmodel.errors import FileError

Row = tuple[int, list[str]]  # a line number and its cells

# A million rows as Python strings would dwarf the numbers in them, so they are read a block at a time.
_BLOCK_CHARACTERS = 1 << 18
_BLOCK_ROWS = 10_000
_ALL_BYTES = bytes(range(256))


class Block(NamedTuple):
    """Some rows that are not empty, by column. Cells may have spaces around them."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def column(self, position: int) -> Sequence[str]:
        """The cells of a column, which are empty if no row reaches it."""
        return self.columns[position] if position < len(self.columns) else [""] * len(self.lines)


def rows(text: str, separator: str, line: int = 1) -> Iterator[Row]:
    """The rows that are not empty, of a text that begins at this line. They are read lazily."""
    lines = (line for chunk in _chunks(text) for line in io.StringIO(chunk))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = line
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield start, cells
            start = line + reader.line_num
    except csv.Error as error:
        raise FileError(f"line {start}: not readable as CSV: {error}. Is a quotation mark open?") from None


def blocks(text: str, separator: str, line: int) -> Iterator[Block]:
    """The rows from this line on."""
    offset = 0
    for _ in range(line - 1):
        offset = text.find("\n", offset) + 1
    if text.find('"', offset) >= 0:
        yield from _gathered(rows(text[offset:], separator, line))
        return
    for chunk in _chunks(text, offset):
        block = _regular(chunk, separator, line)
        yield from [block] if block else _gathered(rows(chunk, separator, line))
        line += len(block.lines) if block else chunk.count("\n")


def _chunks(text: str, offset: int = 0) -> Iterator[str]:
    while offset < len(text):
        end = text.find("\n", offset + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[offset:end]
        offset = end


def _regular(chunk: str, separator: str, line: int) -> Block | None:
    """The block of a text without quotation marks, if all its rows are equally long and none is empty."""
    if separator == " ":
        return None
    chunk = chunk if chunk.endswith("\n") else chunk + "\n"
    skeleton = chunk.encode(errors="replace").translate(
        None, _ALL_BYTES.translate(None, f"{separator}\n".encode())
    )
    width = skeleton.index(b"\n") + 1
    count = len(skeleton) // width
    if skeleton != skeleton[:width] * count:
        return None
    cells = chunk.replace("\n", separator).split(separator)
    columns = [cells[position:-1:width] for position in range(width)]
    filled = any(all(map(str.strip, column)) for column in columns)
    return Block(range(line, line + count), columns) if filled else None


def _gathered(found: Iterator[Row]) -> Iterator[Block]:
    while batch := list(islice(found, _BLOCK_ROWS)):
        lines, cells = zip(*batch, strict=True)
        yield Block(lines, list(zip_longest(*cells, fillvalue="")))
