"""Tell a spreadsheet's row of totals or means from a scenario."""

from __future__ import annotations

import re
from collections import deque

import numpy as np

from tvmodel.errors import FileError
from tvmodel.formats.tables.csv_layout import Layout
from tvmodel.problem import Vector

_WORDS = (
    "tota(l[es]?|ux|al)|sum(m[ae]|a)?|som(m[ae]|a)?|gesamt(ergebnis|summe)?|insgesamt|zwischensumme|razem"
    "|итого|всего|合計|合计|总计|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|среднее|平均"
)
_SUMMARY = re.compile(rf"(grand |sub-?)?({_WORDS})\W*", re.IGNORECASE)
_HINT = re.compile(rf"\b({_WORDS}|gesamt\w+|ergebnis|m[eé]dia|overall|all)\b|[Σ∑Ø]", re.IGNORECASE)


def refuse_summary_label(line: int, cell: str) -> None:
    """Refuse a label, in any row, that is just a word for a total or a mean."""
    if _SUMMARY.fullmatch(cell):
        raise FileError(f"line {line}: {cell!r} looks like a summary, not a scenario; remove it")


def refuse_summary_row(table: Layout, values: Vector) -> None:
    """Refuse a last row that holds the sums or means of the others, unless that may well be chance."""
    if len(values) < 3:
        return
    above, last = values[:-1], values[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        total, spread = above.sum(axis=0), np.ptp(above, axis=0)
        summaries = {"sums": total, "means": total / len(above)}
        for kind, summary in summaries.items():
            gap, size = abs(last - summary), abs(summary)
            if not (spread.any() or kind == "sums") or not np.all(gap <= 0.01 * size + 1e-9 * spread):
                continue
            (_, before), (line, cells) = deque(table.rows(), maxlen=2)
            label, neighbour = _label(table, cells), _label(table, before)
            close = np.all(gap <= 1e-3 * (size if kind == "sums" else spread) + 1e-12 * size)
            stands_out = _pattern(label) != _pattern(neighbour)
            if (stands_out and _HINT.search(label)) or (close and _beyond_chance(kind, values, stands_out)):
                raise FileError(
                    f"line {line} looks like a summary: it holds the {kind} of the rows above. "
                    "Remove it, or move it up if it is a scenario"
                )


def _label(table: Layout, cells: list[str]) -> str:
    return " ".join(cell for i, cell in enumerate(cells) if i in table.labels and cell)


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
