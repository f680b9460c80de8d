"""The ten lines that open a .nl file, which are text in the binary form too."""

from __future__ import annotations

import re
from dataclasses import dataclass

from tvmodel.support.mistakes import Mistake, shorten

LINES = 10
CUT_SHORT = "The file is cut short or damaged; write it again."
FUNCTIONS = "imported functions"
LOGICAL = "logical constraints"
INTEGERS = "integer variables"
SOS = "SOS constraints (special ordered sets)"

_ADVICE = {
    INTEGERS: "Relax them or fix them",
    FUNCTIONS: "Write them as formulas",
    LOGICAL: "Solve one model for each alternative",
    SOS: "Solve one model for each choice of nonzero members",
}
_HEADER = re.compile(rb"([^\n]*)\n" * LINES)
_FIRST_LINE = re.compile(rb"[gGbB][ \t]*(?:[0-9]|#|\r?\n)")
_FEWEST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on lines 2 to 10; later versions of the format added more
_BIG_ENDIAN = 2  # the header's code for the arithmetic of the machine that wrote the file


def mistake_at(line: int, cause: str) -> Mistake:
    """A mistake on a line of the file."""
    mistake = Mistake(cause)
    mistake.line = line
    return mistake


def unsupported(*features: str) -> Mistake:
    """The refusal of a model that has these features."""
    advice = f" {_ADVICE[features[0]]}." if len(features) == 1 else ""
    return Mistake(f"the model has {' and '.join(features)}, which tvmodel does not support.{advice}")


@dataclass(frozen=True)
class Header:
    """What a file says that it holds.

    Attributes:
        size: The header's own length in bytes.
        options: The words of the first line, from their count on, which a .sol file must repeat.
        defined: The number of defined variables, which are named subexpressions.
        entries: The number of entries in the linear parts of the constraints, and of the objectives.
    """

    size: int
    binary: bool
    big_endian: bool
    options: tuple[str, ...]
    variables: int
    constraints: int
    objectives: int
    defined: int
    entries: tuple[int, int]


def read_header(content: bytes) -> Header:
    """The header of a file, unless it asks for what tvmodel lacks or promises more than the file holds."""
    if not _FIRST_LINE.match(content):
        raise mistake_at(1, "this is not a .nl file, which begins with a line such as 'g3 1 1 0'.")
    if not (match := _HEADER.match(content)):
        raise Mistake(f"the file ends within its header of {LINES} lines. {CUT_SHORT}")
    first, *lines = (line.partition(b"#")[0].decode("latin-1") for line in match.groups())
    sizes, _, _, _, kinds, discrete, entries, _, defined = (
        _counts(line, number, fewest)
        for number, (line, fewest) in enumerate(zip(lines, _FEWEST_COUNTS, strict=True), start=2)
    )
    present = {INTEGERS: sum(discrete), FUNCTIONS: kinds[1], LOGICAL: sum(sizes[5:6])}
    if features := [feature for feature, count in present.items() if count]:
        raise unsupported(*features)
    promises = dict(zip(("variables", "constraints", "objectives"), sizes, strict=False))
    promises |= {"defined variables": sum(defined), "nonzeros": sum(entries[:2])}
    for things, count in promises.items():
        if count > len(content) - match.end():  # each takes at least a byte
            raise Mistake(f"the header promises {count:,} {things}, more than the file holds. {CUT_SHORT}")
    return Header(
        size=match.end(),
        binary=first[0] in "bB",
        big_endian=kinds[2:3] == [_BIG_ENDIAN],
        options=tuple(first[1:].split()),
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        defined=sum(defined),
        entries=(entries[0], entries[1]),
    )


def _counts(line: str, number: int, fewest: int) -> list[int]:
    words = line.split()
    if len(words) < fewest or not all(re.fullmatch(r"[0-9]{1,30}", word) for word in words):
        found = shorten(line.strip(), 40)
        raise mistake_at(
            number, f"this line of the header should hold {fewest} counts or more, not '{found}'."
        )
    return [int(word) for word in words]
