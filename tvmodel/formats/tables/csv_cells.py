"""Numbers as spreadsheets spell them."""

from __future__ import annotations

import math
import re

AMBIGUOUS = r"[-+−]?[1-9]\d{0,2}[.,]\d{3}[^\S\n]?%?"
"""A number whose only mark could be for decimals or for thousands, as in 1,234."""

_NUMERIC = re.compile(r"[-+−–(']?[$€£]?\s?[.,]?\d[\d.,'’\s]*([eE][-+−]?\d+)?\s?[%$€£)]?")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|#[A-Z/0]+[!?]?|[-–?]", re.IGNORECASE)
_TYPESET = str.maketrans("−－＋．，", "--+.,")
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.\d{2,4}|\d{4}\.\d{1,2}\.\d{1,2}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}'’\s]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_value(cell: str) -> bool:
    """Whether a cell holds a number in any spelling, or a mark for a missing one."""
    return bool(
        _NUMERIC.fullmatch(cell.translate(_TYPESET)) or _MISSING.fullmatch(cell)
    ) and not _DATE.fullmatch(cell)


def number(cell: str, mark: str) -> float:
    """The value of a cell, or NaN if it is not a number with this decimal mark."""
    digits = cell.translate(_TYPESET).removesuffix("%").rstrip()
    if not _NUMBER[mark].fullmatch(digits):
        return math.nan
    plain = re.sub(rf"[^-+\deE{mark}]", "", digits).replace(",", ".")
    if cell.endswith("%"):
        return math.nan if "e" in plain.lower() else float(f"{plain}e-2")
    return float(plain)


def complaint(cell: str, mark: str) -> str:
    """Why a cell is not a number with this decimal mark."""
    if not cell:
        return "a number is missing"
    if math.isfinite(number(cell, "," if mark == "." else ".")):
        return f"{cell[:40]!r} does not use the decimal mark of this file, {mark!r}"
    if _NUMERIC.fullmatch(cell.removesuffix("-")) and re.search(r"[$€£()]|-$", cell):
        return f"{cell[:40]!r} is formatted as money; save the column as plain numbers"
    return f"{cell[:40]!r} is not a finite number"
