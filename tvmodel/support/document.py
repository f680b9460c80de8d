"""A few kinds of block that write themselves as text, Markdown or HTML.

Everything shown to a user passes through here, so this is where their names are made harmless:
a block holds plain text and escapes it for each format.
"""

from __future__ import annotations

import html
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

Cell = str | float

_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])")
_WIDEST_PADDING = 40
_TINY = 1e-6  # what a converged solve leaves of a zero is smaller
_BANNER = "padding:0.6em 1em;color:#1c2430;border-left:6px {} {};background:{}"
# Notebooks take no style sheet. Banners differ in their border too, for print and colour blindness.
BANNERS = {
    "proof": _BANNER.format("solid", "#1f8a4c", "#e3f4e8"),
    "evidence": _BANNER.format("dashed", "#1f66b3", "#eaf2fb"),
    "undecided": _BANNER.format("dotted", "#8a6d00", "#fbf5dc"),
    "refutation": _BANNER.format("double", "#b3261e", "#fce9e7"),
    "failure": _BANNER.format("solid", "#c2681a", "#fdf0e3"),
}
_STYLES = BANNERS | {"note": "font-size:0.9em;opacity:0.8"}


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal. Keeps newlines."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    """As `printable`, with newlines spelt out too."""
    return printable(text).replace("\n", "\\n")


def escape_html(text: str) -> str:
    """The text as HTML, fit for an element or a quoted attribute."""
    return html.escape(one_line(text))


def escape_markdown(text: str) -> str:
    """The text as Markdown that shows just that text."""
    return html.escape(_MARKDOWN_SYNTAX.sub(r"\\\g<0>", one_line(text)), quote=False)


def format_number(value: float, digits: int = 9) -> str:
    """A number for people to read; a dash where there is none."""
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def rounded(value: float, digits: int = 7) -> float:
    """Short enough that a table fits a terminal; a value that is all but zero is shorter still."""
    return float(f"{value:.{3 if abs(value) < _TINY else digits}g}")


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """'1 variable', '1,200 variables'."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def first_few(names: Sequence[str]) -> str:
    """A list of names, cut short if it is long."""
    if len(names) <= 12:
        return ", ".join(names)
    return f"{', '.join(names[:10])} and {len(names) - 10:,} more"


class Block(Protocol):
    """A part of a document."""

    def text(self) -> str: ...

    def markdown(self) -> str: ...

    def html(self) -> str: ...


@dataclass(frozen=True)
class Heading:
    """The title of a section, or at level 1 of the document."""

    title: str
    level: int = 2

    def text(self) -> str:
        title = one_line(self.title)
        return f"{title}\n{('=' if self.level == 1 else '-') * min(_width(title), 79)}"

    def markdown(self) -> str:
        return f"{'#' * self.level} {escape_markdown(self.title)}"

    def html(self) -> str:
        return f"<h{self.level}>{escape_html(self.title)}</h{self.level}>"


@dataclass(frozen=True)
class Paragraph:
    """Prose. `style` is its class in HTML: "plain", "note", or a kind of banner."""

    content: str
    style: str = "plain"

    def text(self) -> str:
        return one_line(self.content)

    def markdown(self) -> str:
        return escape_markdown(self.content)

    def html(self) -> str:
        look = f' style="{_STYLES[self.style]}"' if self.style in _STYLES else ""
        return f'<p class="{self.style}"{look}>{escape_html(self.content)}</p>'


@dataclass(frozen=True)
class Facts:
    """Labelled values, one to a line."""

    entries: Sequence[tuple[str, str]]

    def text(self) -> str:
        return _aligned([[one_line(label), one_line(value)] for label, value in self.entries], [False, False])

    def markdown(self) -> str:
        return "\n".join(f"- {escape_markdown(f'{label}: {value}')}" for label, value in self.entries)

    def html(self) -> str:
        # A table, since notebooks float the items of a description list into one another.
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = (row.format(escape_html(label), escape_html(value)) for label, value in self.entries)
        return f'<table class="facts"><tbody>{"".join(rows)}</tbody></table>'


@dataclass(frozen=True)
class Rows(Sequence[Sequence[Cell]]):
    """The rows of a table, each made from its key only if it is shown."""

    keys: Sequence[Any]
    make: Callable[[Any], Sequence[Cell]]

    def __getitem__(self, position: Any) -> Any:
        return self.make(self.keys[position])

    def __len__(self) -> int:
        return len(self.keys)


@dataclass(frozen=True)
class Table:
    """Rows under a header. Columns that hold numbers are set flush right, and empty ones left out.

    Attributes:
        limit: Of more rows than this, only the first and the last few are shown.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    limit: int | None = None

    def text(self) -> str:
        rows, numeric = self._layout()
        return _aligned([[one_line(cell) for cell in row] for row in rows], numeric)

    def markdown(self) -> str:
        rows, numeric = self._layout()
        lines = [[escape_markdown(cell) for cell in row] for row in rows]
        lines.insert(1, ["--:" if right else "---" for right in numeric])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def html(self) -> str:
        (header, *body), numeric = self._layout()

        def line(tag: str, row: list[str]) -> str:
            sides = ("right" if right else "left" for right in numeric)
            cells = zip(sides, map(escape_html, row), strict=True)
            return "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in cells)

        lines = "\n".join(f"<tr>{line('td', row)}</tr>" for row in body)
        return f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>\n{lines}\n</tbody></table>"

    def _layout(self) -> tuple[list[list[str]], list[bool]]:
        """The header and the rows to show, as strings, and which columns are numeric."""
        count = len(self.rows)
        if self.limit is None or count <= self.limit:
            rows = list(self.rows)
        else:
            tail = self.limit // 4
            rows = [self.rows[k] for k in (*range(self.limit - tail - 1), *range(count - tail, count))]
            gap = [f"... {count - len(rows):,} more", *[""] * (len(self.header) - 1)]
            rows.insert(len(rows) - tail, gap)
        columns = [j for j in range(len(self.header)) if j == 0 or any(row[j] != "" for row in rows)]
        cells = [[_cell_text(row[j]) for j in columns] for row in [self.header, *rows]]
        return cells, [any(not isinstance(row[j], str) for row in rows) for j in columns]


def as_text(blocks: Iterable[Block]) -> str:
    """The blocks as plain text."""
    return "\n\n".join(filter(None, (block.text() for block in blocks)))


def as_markdown(blocks: Iterable[Block]) -> str:
    """The blocks as Markdown."""
    return "\n\n".join(filter(None, (block.markdown() for block in blocks)))


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks as a fragment of HTML."""
    return "\n".join(block.html() for block in blocks)


def as_fragment(blocks: Iterable[Block]) -> str:
    """The blocks as the output of a notebook's cell, where MathJax must leave users' dollar signs alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{as_html(blocks)}</div>'


def _cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else format_number(cell)


def _width(text: str) -> int:
    """The columns that the text takes on a terminal."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _aligned(rows: list[list[str]], flush_right: list[bool]) -> str:
    widths = [min(max(map(_width, column)), _WIDEST_PADDING) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        padding = " " * (width - _width(cell))
        return padding + cell if right else cell + padding

    return "\n".join("  ".join(map(padded, row, widths, flush_right)).rstrip() for row in rows)
