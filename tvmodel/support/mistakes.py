"""Errors that know their place in a model, and the wording that they share."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from itertools import islice

from tvmodel.errors import ModelError
from tvmodel.support.spelling import right_spelling

Place = tuple[str, ...]
"""The keys that lead to an entry of a model, such as ("variables", "x", "lower")."""

_CONTEXT = 36  # characters shown on each side of a caret


class Mistake(ModelError):
    """A ModelError whose place is filled in as it rises: position, then text, key and file."""

    def __init__(self, cause: str, place: Place = (), position: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.position = position
        self.text: str | None = None
        self.file: str | None = None
        self.line: int | None = None
        self.column: int | None = None

    def __str__(self) -> str:
        where = [self.file, self.line and f"line {self.line}", self.column and f"column {self.column}"]
        where.append(".".join(map(shorten, self.place)))
        excerpt = ""
        if self.text is not None and self.position is not None:
            where.append(None if self.column else f"character {self.position + 1}")
            excerpt = caret(self.text, self.position)
        heading = ", ".join(str(part) for part in where if part)
        return f"{heading}: {self.cause}{excerpt}" if heading else self.cause

    def plain(self) -> ModelError:
        """The error as users see it."""
        return ModelError(str(self))


class at:
    """Give this place to any mistake that has none yet."""

    def __init__(self, *place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None and (mistake := _placed(error, self._place)) and mistake is not error:
            raise mistake from None


class plain_errors:
    """Let mistakes leave the package as plain ModelErrors."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None and (mistake := _placed(error, ())):
            raise mistake.plain() from None


def _placed(error: BaseException, place: Place) -> Mistake | None:
    """The mistake that an error stands for, if any."""
    if isinstance(error, Mistake):
        error.place = error.place or place
        return error
    if isinstance(error, RecursionError):
        return Mistake("this is nested too deeply.", place)
    advice = isinstance(error, TypeError) and right_spelling(error)  # from a generator of the user's
    return Mistake(advice, place) if advice else None


def caret(text: str, position: int) -> str:
    """Two further lines for a message: the text around a position, and a mark beneath it."""
    first, last = max(position - _CONTEXT, 0), position + _CONTEXT
    before = ("..." if first else "") + text[first:position]
    after = text[position:last] + ("..." if last < len(text) else "")
    line = "".join(character if character.isprintable() else " " for character in before + after)
    return f"\n    {line}\n    {' ' * len(before)}^"


def shorten(value: object, width: int = 60) -> str:
    """Users' text made fit for a message: short, and with no control characters."""
    text = str(value)
    if len(text) > width:
        text = text[: width - 3] + "..."
    return text if text.isprintable() else repr(text)[1:-1]


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence that offers the known name nearest to a misspelt one, with a space before it."""
    folded = {candidate.casefold(): candidate for candidate in islice(known, 20_000)}
    matches = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.65)
    if matches:
        return f" Did you mean '{shorten(folded[matches[0]])}'?"
    return f" {otherwise}" if otherwise else ""


def ambiguous_entry(name: str) -> str:
    """Why a name such as x[1] is refused where 1 is also the label of another entry."""
    quoted = re.sub(r"(?<=[\[,]) ?([0-9]+)(?=[,\]])", r"'\1'", name)
    return (
        f"{shorten(name)} could name an entry by its label or by its position. For the label, write "
        f'"{shorten(quoted)}". To go by position, take the whole array.'
    )


def listing(names: Iterable[str], most: int = 8) -> str:
    """The first few names, separated by commas."""
    first = [shorten(name) for name in islice(names, most + 1)]
    return ", ".join(first[:most] + ["..."] * (len(first) > most))
