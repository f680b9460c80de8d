"""The names in the .col and .row files beside a .nl file."""

from __future__ import annotations

from pathlib import Path

from tvmodel.errors import FileError
from tvmodel.support.files import read_text


def read_names(path: Path, count: int, others: int, family: str, notes: list[str]) -> list[str]:
    """The names in a file, one on each line; without a fitting file, family[0], family[1], ...

    Args:
        others: How many more names may follow, as those of the objectives follow the constraints'.
        notes: Gains a warning if there is a file that cannot be used.
    """
    if count and path.exists():
        try:
            return _listed(path, count, others)
        except FileError as error:
            notes.append(f"{error} Its names are not used.")
    return [f"{family}[{position}]" for position in range(count)]


def _listed(path: Path, count: int, others: int) -> list[str]:
    lines = [name for line in read_text(path).split("\n") if (name := line.strip())]
    if not count <= len(lines) <= count + others:
        raise FileError(
            f"{path.name} has {len(lines):,} names for {count:,} things, so it is another model's."
        )
    if len(set(lines[:count])) < count:
        raise FileError(f"{path.name} has a name twice.")
    return lines[:count]
