"""The body of a .nl file as a table of records, and reading that table from the text form.

A record is one line of the text form: perhaps a letter, then numbers.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tvmodel.formats.nl.header import CUT_SHORT, FUNCTIONS, LINES, LOGICAL, mistake_at, unsupported
from tvmodel.problem import Indices, Mask, Vector
from tvmodel.support.mistakes import Mistake, shorten

DATA = 0
"""The key of a record that has no letter."""

_KEYS = b"COVSxdrbkKJG" + b"onslv"
_UNSUPPORTED = {"F": FUNCTIONS, "f": FUNCTIONS, "L": LOGICAL}
_COMMENT = re.compile(rb"#[^\n]*")
_SUFFIX = re.compile(rb"S[ \t]*\S+[ \t]+\S+[ \t]+(\S[^\n]*)")


@dataclass(frozen=True)
class Records:
    """Every record of a file, in arrays.

    Attributes:
        keys: The letter of each, as a byte.
        first, counts: Where each one's numbers begin in `numbers`, and how many it has.
        places: The line of each, or in a binary file its offset.
        names: The name in each record that opens a suffix.
    """

    keys: NDArray[np.uint8]
    first: Indices
    counts: Indices
    numbers: Vector
    places: Indices
    names: dict[int, str]
    binary: bool = False

    def mistake(self, record: int, cause: str) -> Mistake:
        """A mistake at one record."""
        place = int(self.places[record])
        return Mistake(f"at byte {place:,}, {cause}") if self.binary else mistake_at(place, cause)

    def refuse(self, records: Indices, wrong: Mask, cause: str) -> None:
        """Raise a mistake at the first of these records that is wrong, if any is."""
        if wrong.any():
            raise self.mistake(records[wrong.argmax()], cause)

    def expect(self, records: Indices, count: int | Indices) -> None:
        """Check how many numbers these records have."""
        wrong = self.counts[records] != count
        if wrong.any():
            at = wrong.argmax()
            wanted, found = np.broadcast_to(count, wrong.shape)[at], self.counts[records[at]]
            raise self.mistake(records[at], f"expected {wanted} number{'s' * int(wanted != 1)}, not {found}.")

    def reals(self, records: Indices, position: int = 0) -> Vector:
        """The number at one position of each record, which may be infinite."""
        self.refuse(records, self.counts[records] <= position, f"a number is missing. {CUT_SHORT}")
        values = self.numbers[self.first[records] + position]
        self.refuse(records, np.isnan(values), "this has NaN where a number should be.")
        return values

    def finite(self, records: Indices, position: int = 0) -> Vector:
        """The number at one position of each record."""
        values = self.reals(records, position)
        self.refuse(records, np.isinf(values), "only a bound may be infinite.")
        return values

    def indices(self, records: Indices, position: int, stop: int, meaning: str, start: int = 0) -> Indices:
        """The number at one position of each record, which must be in range(start, stop)."""
        values = self.reals(records, position)
        wrong = (values < start) | (values >= stop) | (values != np.floor(values))
        if wrong.any():
            at = wrong.argmax()
            raise self.mistake(
                records[at], f"{values[at]:.15g} cannot be {meaning} in this file. {CUT_SHORT}"
            )
        return values.astype(np.intp)


def among(keys: NDArray[np.uint8], letters: bytes) -> Mask:
    """Which keys are one of these letters."""
    table = np.zeros(256, dtype=bool)
    table[list(letters)] = True
    return table[keys]


def unknown_key(key: int) -> str:
    """Why no record may have this key. A key that marks an unsupported feature is refused as such."""
    if chr(key) in _UNSUPPORTED:
        raise unsupported(_UNSUPPORTED[chr(key)])
    if chr(key) == "h":
        return "the model computes with strings, which tvmodel does not support."
    return f"nothing in a .nl file begins with '{shorten(chr(key))}'. {CUT_SHORT}"


def read_text_records(body: bytes) -> Records:
    """The records of the text that follows a header. Comments and empty lines are skipped."""
    buffer = bytearray(_COMMENT.sub(b" ", body) if b"#" in body else body)
    text = np.frombuffer(buffer, dtype=np.uint8)
    line_ends = np.flatnonzero(text == ord("\n"))
    if buffer[-1:].strip():  # its last number may have lost digits
        raise mistake_at(
            LINES + len(line_ends) + 1,
            "the file ends in the middle of a line, so it seems cut short. If it is whole, end that line.",
        )
    words = _word_starts(text)
    lines = np.searchsorted(line_ends, words)
    leading = np.flatnonzero(np.diff(lines, prepend=-1))
    starts, places = words[leading], lines[leading] + LINES + 1
    keys = np.where(among(text[starts], b"0123456789+-."), np.uint8(DATA), text[starts])
    unknown = ~among(text[starts], _KEYS + b"0123456789+-.")
    if unknown.any():
        raise mistake_at(int(places[unknown.argmax()]), unknown_key(keys[unknown.argmax()]))
    names = {}
    for record in np.flatnonzero(keys == ord("S")).tolist():
        if match := _SUFFIX.match(buffer, starts[record]):
            names[record] = match[1].decode("latin-1").strip()
            text[match.start(1) : match.end(1)] = ord(" ")
    text[starts[keys != DATA]] = ord(" ")
    words = _word_starts(text)
    first = np.searchsorted(words, starts)
    counts = np.diff(first, append=len(words))
    return Records(keys, first, counts, _numbers(bytes(buffer), words), places, names)


def _word_starts(text: NDArray[np.uint8]) -> Indices:
    """Where `bytes.split` finds its words."""
    filled = (text != ord(" ")) & ((text < ord("\t")) | (text > ord("\r")))
    filled[1:] &= ~filled[:-1]
    return np.flatnonzero(filled)


def _numbers(text: bytes, starts: Indices) -> Vector:
    words = text.split()
    unread = iter(words)
    try:
        if b"_" not in text:  # Python alone reads 1_0 as a number
            return np.fromiter(map(float, unread), dtype=float, count=len(words))
        bad = int(np.searchsorted(starts, text.index(b"_"), side="right")) - 1
    except ValueError:
        bad = len(words) - sum(1 for _ in unread) - 1
    line = LINES + 1 + text.count(b"\n", 0, starts[bad])
    raise mistake_at(line, f"'{shorten(words[bad].decode('latin-1'), 30)}' is not a number.")
