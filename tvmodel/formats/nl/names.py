"""The names in the .col and .row files beside a .nl file."""

from __future__ import annotations

from pathlib import Path

from tvmodel.errors import FileError
from tvmodel.support.files import read_text


def read_names(path: Path, count: int, others: int, notes: list[str]) -> tuple[str, ...] | None:
    """The names in a file, one on each line, if there is a file that fits the model.

    Args:
        others: How many more names may follow, as those of the objectives follow the constraints'.
        notes: Gains a warning if there is a file that cannot be used.
    """
    if not count or not path.is_file():
        return None
    try:
        names = [name for line in read_text(path).split("\n") if (name := line.strip())]
        if not count <= len(names) <= count + others:
            raise FileError(f"{path.name} has {len(names):,} names where the model needs {count:,}.")
        if len(set(names[:count])) < count:
            raise FileError(f"{path.name} has a name twice.")
    except FileError as error:
        notes.append(f"names: {error} Its names are not used.")
        return None
    return tuple(names[:count])
