"""Tell a spreadsheet's row of totals or means from data."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Collection, Iterator

import numpy as np

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_numbers import column_values
from tvmodel.formats.tables.csv_table import CsvTable
from tvmodel.problem import Vector

_NEIGHBOURS = 20
_WORDS = (
    "tota(l[es]?|ux|al)|sum(m[ae]|a)?|som(m[ae]|a)?|gesamt(ergebnis|summe)?|insgesamt|zwischensumme|razem"
    "|итого|всего|合計|合计|总计|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|среднее|平均"
)
_SUMMARY = re.compile(rf"(grand |sub-?)?({_WORDS})\W*", re.IGNORECASE)
_HINT = re.compile(rf"\b({_WORDS}|gesamt\w+|ergebnis|m[eé]dia|overall|all)\b|[Σ∑Ø]", re.IGNORECASE)


def summary_labels(table: CsvTable, columns: Collection[int]) -> Iterator[tuple[int, str]]:
    """The lines and cells, in these columns, that are just a word for a total or a mean."""
    for block in table.blocks() if columns else ():
        for cells in map(block.column, columns):
            if words := {cell for cell in set(cells) if _SUMMARY.fullmatch(cell.strip())}:
                found = zip(block.lines, cells, strict=True)
                yield from ((line, cell.strip()) for line, cell in found if cell in words)


def refuse_summary_row(table: CsvTable, values: Vector) -> None:
    """Refuse a last row that holds the sums or means of the others, unless that may well be chance."""
    line, label, neighbour = _last_labels(table)
    if kind := _summary_kind(values, label, neighbour):
        raise FileError(f"{_looks_like(line, kind)} Remove it, or move it up if it is a scenario")


def check_summaries(table: CsvTable, decimal: str | None) -> list[str]:
    """Warnings for rows of a model's data that may be totals or means. One that surely is, is refused.

    Data are less alike than scenarios: a firm may be called Total, and 1, 2, 4, ... nearly adds up.
    """
    named = next(summary_labels(table, table.labels), None)
    line, label, neighbour = _last_labels(table)
    mark = decimal or ("," if table.separator == ";" else ".")
    numeric = table.headings.keys() - table.labels
    if (
        label == neighbour == ""
    ):  # then only numbers as large as their neighbours together are worth adding up for
        (block,) = deque(table.blocks(), maxlen=1)
        suspect = all(_stands_out(column_values(block.column(i)[-_NEIGHBOURS:], mark)) for i in numeric)
    else:
        suspect = _pattern(label) != _pattern(neighbour)
    kinds = []
    for column in numeric if suspect or named else ():
        cells = table.cells(column)
        for reading in (mark, "." if mark == "," else ","):
            if np.isfinite(values := column_values(cells, reading)).all():
                kinds.append(_summary_kind(values[:, None], label, neighbour))
                break
    kind = next(filter(None, kinds), None)
    if kind and _HINT.search(label):
        raise FileError(f"{_looks_like(line, kind)} Remove it, or move it up if it belongs to the data")
    if named:
        return [
            f"line {named[0]}: {named[1]!r} looks like a summary, but is read as data like the other rows."
        ]
    return (
        [f"{_looks_like(line, kind)} It is read as data; remove it if it is not."]
        if kind and all(kinds)
        else []
    )


def _stands_out(values: Vector) -> bool:
    return not abs(values[-1]) < 0.99 * abs(values[:-1].sum())


def _looks_like(line: int, kind: str) -> str:
    return f"line {line} looks like a summary: it holds the {kind} of the rows above."


def _summary_kind(values: Vector, label: str, neighbour: str) -> str | None:
    """Whether the last row, which has this label, holds the "sums" or the "means" of the others."""
    if len(values) < 3:
        return None
    above, last = values[:-1], values[-1]
    stands_out = _pattern(label) != _pattern(neighbour)
    with np.errstate(over="ignore", invalid="ignore"):
        total, spread = above.sum(axis=0), np.ptp(above, axis=0)
        for kind, summary in {"sums": total, "means": total / len(above)}.items():
            gap, size = abs(last - summary), abs(summary)
            if not (spread.any() or kind == "sums") or not np.all(gap <= 0.01 * size + 1e-9 * spread):
                continue
            close = np.all(gap <= 1e-3 * (size if kind == "sums" else spread) + 1e-12 * size)
            if (stands_out and _HINT.search(label)) or (close and _beyond_chance(kind, values, stands_out)):
                return kind
    return None


def _last_labels(table: CsvTable) -> tuple[int, str, str]:
    """The line of the last row, its label, and that of the row before."""
    last = [(0, "")]
    for block in table.blocks():
        for row in range(len(block.lines))[-2:]:
            cells = (block.column(column)[row].strip() for column in sorted(table.labels))
            last.append((block.lines[row], " ".join(filter(None, cells))))
    return *last[-1], last[-2][1]


def _pattern(label: str) -> str:
    """What the labels of a series, such as s1 and s2 or case A and case B, have in common."""
    return re.sub(r"\d+|\b[A-Za-z]\b", "#", label)


def _beyond_chance(kind: str, values: Vector, stands_out: bool) -> bool:
    """Whether scenarios would hardly add up so. Those such as 10, 20, 30 or low, high, middle do."""
    above = values[:-1]
    if not stands_out:
        return kind == "sums" and above.min() >= 0 and len(np.unique(above[above.any(axis=1)], axis=0)) >= 5
    steps = np.diff(np.sort(values if kind == "sums" else above, axis=0), axis=0)
    uneven = ~np.isclose(steps, steps[::-1], atol=0).all(axis=0)
    if kind == "means":
        return bool(uneven.any())
    return bool(values[-1].any()) and (len(above) > 2 or int(uneven.sum()) > 1)
