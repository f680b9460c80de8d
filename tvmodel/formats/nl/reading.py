"""Reads a .nl file, with the names beside it."""

from __future__ import annotations

from pathlib import Path

from tvmodel.formats.nl.building import draft_of
from tvmodel.formats.nl.names import read_names
from tvmodel.formats.nl.segments import read_contents
from tvmodel.model.model import Model, finish
from tvmodel.support.collector import no_garbage_collection
from tvmodel.support.files import read_text
from tvmodel.support.mistakes import Mistake, at

FILE_BYTES = 500_000_000


def load_nl(path: Path) -> tuple[Model, list[str]]:
    """The model in a .nl file, and warnings for the user."""
    notes: list[str] = []
    try:
        with at(), no_garbage_collection():
            contents = read_contents(_content(path))
            header = contents.header
            variables = read_names(path.with_suffix(".col"), header.variables, header.defined, "x", notes)
            rows = read_names(path.with_suffix(".row"), header.constraints, header.objectives, "c", notes)
            draft = draft_of(contents, path.stem, variables, rows, 0 if header.objectives else None)
            return finish(draft), notes + draft.notes
    except Mistake as mistake:
        mistake.file = str(path)
        raise mistake.plain() from None


def _content(path: Path) -> bytes:
    """The file's bytes. Text that an editor has saved in another encoding is turned back."""
    content = path.read_bytes() if path.is_file() else read_text(path).encode()
    first_line = content[:1000].partition(b"\n")[0].rstrip()
    if not first_line[:1].isascii() or b"\0" in first_line or b"\r" in first_line:
        return read_text(path, limit=FILE_BYTES).encode()
    return content
