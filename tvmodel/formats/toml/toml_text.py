"""TOML as people type it: reading it forgivingly, and finding a key's line."""

from __future__ import annotations

import json
import re
import secrets
from typing import Any

import tomli

from tvmodel.errors import FileError
from tvmodel.expressions import limits
from tvmodel.expressions.numbers import DECIMAL, read_decimal
from tvmodel.language.diagnostics import ambiguous_comma, comma_advice
from tvmodel.language.tokens import INVISIBLE, MINUS_SIGNS
from tvmodel.support.files import unfenced
from tvmodel.support.mistakes import Mistake, Place, caret

_SPACES = "\u00a0\u2000-\u200a\u202f\u205f\u3000"
_STRING = (
    r'"""(?>(?:[^"\\]++|\\[\s\S]|"(?!""))*)"{0,5}|'
    + r"'''[\s\S]*?(?:'{3,5}|\Z)|"
    + r""""(?>(?:[^"\\\n]++|\\.)*)"?|'[^'\n]*+'?"""
)
_PIECE = re.compile(
    rf"(?P<kept>{_STRING}|#.*)|(?P<curly>[“„][^“”\"\n]*+[“”\"]|‘[^’\n]*+’)"
    rf"|(?P<space>[{_SPACES}{INVISIBLE}])|(?P<word>[^\s{INVISIBLE}\"'#=,\[\]{{}}]++)"
)
_ARRAY = re.compile(rf"{_STRING}|#.*|(?P<array>\[[-+0-9.,eE\s]*+\])")
_LONG_LIST = 2_000  # characters
_MANY_NUMBERS = re.compile(r"\[[-+0-9.,eE\s\[\]]{100}")
_NUMBERS = re.compile(rf"{_STRING}|#.*|(?P<numbers>\[[-+0-9.,eE\s\[\]]*+)")
_TRAILING_COMMA = re.compile(r",(?<![\[,],)(\s*+\])")
_NUMBER = re.compile(rf"[-+]?(?:{DECIMAL}|∞|π|(?i:inf|infinity|nan))")
_LONG_KEY = re.compile(rf"(?P<key>(?:(?>[\w-]+|{_STRING})[ \t]*+\.[ \t]*+){{50}})|{_STRING}|#.*|[\w-]+")


def read_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text. A decimal that no float spells exactly is kept as text."""
    rest, lists = _without_long_lists(text)
    if len(rest) > limits.FILE_BYTES:
        raise FileError(
            f"this is larger than the limit of {limits.FILE_BYTES:,} bytes, apart from lists of numbers."
        )
    if lists:
        _refuse_decimal_commas(text)
    return _restored(_tables(rest), lists) if lists else _tables(rest)


def _without_long_lists(text: str) -> tuple[str, dict[str, list[Any]]]:
    """The text with a mark for each long list of numbers, and those lists, read far quicker as JSON."""
    lists: dict[str, list[Any]] = {}
    stem = secrets.token_hex(8)

    def marked(match: re.Match[str]) -> str:
        if not match["numbers"] or len(match[0]) < _LONG_LIST:
            return match[0]
        plain = _TRAILING_COMMA.sub(r"\1", match[0])
        try:
            numbers, end = json.JSONDecoder(parse_float=_decimal).raw_decode(plain)
        except (ValueError, RecursionError):
            return match[0]
        lists[mark := f"{stem}{len(lists)}"] = numbers
        return f'["{mark}"' + "\n" * plain.count("\n", 0, end) + "]" + plain[end:]

    return _NUMBERS.sub(marked, text) if _MANY_NUMBERS.search(text) else text, lists


def _restored(value: Any, lists: dict[str, list[Any]]) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item, lists) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) == 1 and isinstance(value[0], str) and value[0] in lists:
        return lists[value[0]]
    return [_restored(item, lists) for item in value]


def _tables(text: str) -> dict[str, Any]:
    for match in _LONG_KEY.finditer(text):
        if match["key"]:
            raise _mistake_at(text, match.start(), "this key has too many dots.")
    try:
        data = _loads(text)
    except tomli.TOMLDecodeError:
        text = _PIECE.sub(_repair, unfenced(text)) + "\n"
        try:
            data = _loads(text)
        except tomli.TOMLDecodeError as error:
            raise _explained(error, text) from None
    _refuse_decimal_commas(text)
    return data


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomli.loads(text, parse_float=_decimal)
    except RecursionError:
        raise Mistake("the lists or tables in this file are nested too deeply.") from None
    except ValueError as error:
        if isinstance(error, tomli.TOMLDecodeError):
            raise
        raise Mistake("a number in this file has too many digits.") from None


def _decimal(text: str) -> float | str:
    number = float(text)
    if len(text) <= 15 and 1e-300 < abs(number) < 1e300:  # so few digits survive in a double
        return number
    try:
        exact = repr(number) == text or read_decimal(repr(number)) == read_decimal(text)
    except ValueError:
        return text
    return number if exact else text


def _repair(match: re.Match[str]) -> str:
    """Mends, outside strings and comments, what strict TOML refuses though its meaning is plain."""
    piece = match[0]
    if match.lastgroup == "space":
        return "" if piece in INVISIBLE else " "
    if match.lastgroup == "curly":
        return f'"{piece[1:-1]}"'
    if match.lastgroup == "kept":
        return piece
    signed = re.sub(f"[{MINUS_SIGNS}]", "-", piece)
    if _NUMBER.fullmatch(signed):
        # Digits after a bare comma may be the rest of a number, as in 1,000; let that be reported.
        if match.string[match.start() - 1] == "," and piece[0] == "0":
            return piece
        try:
            tomli.loads(f"number = {signed}")
        except ValueError:
            return f'"{signed}"'
        return signed
    return ".".join(part if part.isascii() else f'"{part}"' for part in piece.split("."))


def _refuse_decimal_commas(text: str) -> None:
    """[1,5, 2,5] is valid TOML for four numbers, but was probably meant as two."""
    if not re.search(r"[0-9],[0-9]", text):
        return
    for match in _ARRAY.finditer(text):
        array = match["array"] or ""
        if (
            "." not in array
            and re.search(r", +[-+0-9]", array)
            and (comma := re.search(r"[0-9],[0-9]", array))
        ):
            cause = ambiguous_comma(comma_advice(array))
            raise _mistake_at(text, match.start() + comma.start() + 1, cause)


def _explained(error: tomli.TOMLDecodeError, text: str) -> Mistake:
    if error.pos >= len(text.rstrip()) + 1:
        cause = "the file ends too soon: a quotation mark or bracket is left open."
        return _mistake_at(text, len(text.rstrip()), cause)
    line, reason = text.split("\n")[error.lineno - 1], error.msg[0].lower() + error.msg[1:100]
    bare = _PIECE.sub(lambda piece: '""' if piece.lastgroup == "kept" else piece[0], line)
    if "overwrite" in reason or "twice" in reason or "uplicate" in reason:
        cause = "this name is given twice."
    elif advice := comma_advice(bare):
        cause = f"this is not valid TOML.{advice}"
    elif "'\\n'" in reason or "nterminated" in reason:
        cause = 'a quotation mark is not closed. For text of several lines, use """ at both ends.'
    elif not re.match(r"[^=<>]*=(?!=)|\s*\[", bare):
        cause = 'expected name = value, as in x = { start = 1 } or budget = "x + y <= 4".'
    elif re.match(r"\s*[\w-]+(?: +[\w-]+)+ *=", bare):
        cause = 'a name with spaces needs quotation marks, as in "upper limit" = "x <= 4".'
    elif "value" in reason or "newline" in reason or "inline table" in reason:
        cause = f'this is not valid TOML ({reason}). An expression needs quotation marks, as in "2*x".'
    else:
        cause = f"this is not valid TOML ({reason})."
    return _mistake_at(text, error.pos, cause)


def _mistake_at(text: str, offset: int, cause: str) -> Mistake:
    start = text.rfind("\n", 0, offset) + 1
    mistake = Mistake(cause + caret(text[start:].partition("\n")[0], offset - start))
    mistake.line, mistake.column = text.count("\n", 0, offset) + 1, offset - start + 1
    return mistake


def locate(mistake: Mistake, text: str) -> None:
    """Fill in the line of a mistake's key and, where the file spells its text as it is, the column."""
    offset = _find_key(text, mistake.place) if mistake.line is None else None
    if offset is None:
        return
    if (
        mistake.text
        and mistake.position is not None
        and (found := text.find(mistake.text, text.find("=", offset))) >= 0
    ):
        offset = found + mistake.position
        mistake.column = offset - text.rfind("\n", 0, offset)
    mistake.line = text.count("\n", 0, offset) + 1


def _find_key(text: str, place: Place) -> int | None:
    offset = None
    for depth, key in enumerate(place):
        names = "|".join(map(re.escape, {key, key.partition("[")[0], key.replace("imize", "imise")}))
        flags = re.MULTILINE if depth == 1 else re.MULTILINE | re.IGNORECASE
        pattern = re.compile(
            rf"^(?:[^#\n\"']*?[\[.{{,])?[^\S\n]*+[\"']?({names})[\"']?[^\S\n]*+[=.\]]", flags
        )
        start = 0 if offset is None else text.rfind("\n", 0, offset) + 1
        if not (match := pattern.search(text, start)):
            break
        offset = match.start(1)
    return offset
