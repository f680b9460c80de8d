"""Counts the terms that a model file writes out, and stops it early if there will be too many."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from tvmodel.expressions import limits
from tvmodel.support.mistakes import Mistake

_SAMPLE = 300_000  # terms after which the pace of a generator is taken to hold for the rest of it
_USES_OF_DATA = 50  # array entries that each number of a model's data earns it
_MOST_EARNED = 900_000_000  # however many data there are

TOO_MANY_TERMS = f"written out in full, this has more than {limits.EXPANSION:,} terms, which is the limit."
TOO_MANY_PASSES = (
    f"this is too large: generators may take {limits.PASSES:,} entries of arrays, or {limits.EXPANSION:,} "
    "terms if they are written out. Give a sum that is used often a name under [definitions]."
)


class Budget:
    """The terms written out so far, and how far the running loops have come."""

    def __init__(self) -> None:
        self.spent = 0
        self.longest = limits.ENTRIES  # of a range, which may be as long as the data
        self._room, self._unearned = limits.PASSES, _MOST_EARNED
        self._loops: list[list[int]] = []  # the position, length and earlier spending of each

    def spend(self, terms: int) -> None:
        """Count terms that are about to be written out."""
        self.spent += terms
        if self.spent > limits.EXPANSION or (self._loops and self._forecast() > limits.EXPANSION):
            raise Mistake(TOO_MANY_TERMS)

    def hold(self, entries: int) -> None:
        """Count the entries of arrays that a pattern is about to need."""
        self._room -= entries
        if self._room < 0:
            raise Mistake(TOO_MANY_PASSES)

    def admit(self, numbers: int) -> None:
        """Make room for the work that this much data may bring."""
        earned = min(_USES_OF_DATA * numbers, self._unearned)
        self._room, self._unearned = self._room + earned, self._unearned - earned
        self.longest = max(self.longest, numbers + 1)

    def paced(self, items: Any) -> Iterator[tuple[int, Any]]:
        """Like `enumerate`, for a loop whose progress tells how many terms are still to come."""
        loop, depth = [0, len(items), self.spent], len(self._loops)
        self._loops.append(loop)
        try:
            for position, item in enumerate(items):
                loop[0] = position
                self.spend(0)
                yield position, item
        finally:
            del self._loops[depth:]

    def size(self, value: object, depth: int = 0) -> int:
        """The number of entries in nested lists, which are about to be read. A single value has one."""
        if not isinstance(value, tuple | range):
            return 1
        if depth == limits.DIMENSIONS:
            raise Mistake(f"lists may be nested at most {limits.DIMENSIONS} deep.")
        self.spend(len(value))
        if isinstance(value, range):
            return len(value)
        inner = [item for item in value if type(item) in (tuple, range)]
        return len(value) - len(inner) + sum(self.size(item, depth + 1) for item in inner)

    def _forecast(self) -> float:
        """The spending by the end of the outermost loop, if it keeps its pace."""
        before = self._loops[0][2]
        if self.spent - before < _SAMPLE:
            return self.spent
        done = 1.0
        for position, length, _ in reversed(self._loops):
            done = (position + done) / length
        return before + (self.spent - before) / max(done, 1e-300)
