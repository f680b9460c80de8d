"""Splits the text of an expression into numbers, names and operators."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from tvmodel.expressions.names import FRACTION_SIGNS, NAME, RAISED_DIGITS
from tvmodel.expressions.numbers import DECIMAL
from tvmodel.support.mistakes import Mistake, shorten

OPERANDS = ("name", "quoted", "number", "(")
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
MINUS_SIGNS = "−–‐‑‒—﹣－"


_TOKEN = re.compile(
    rf"""[\s{INVISIBLE}]*+(?:
        (?P<name>(?:sympy\.)?{NAME})
      | (?P<number>{DECIMAL})
      | (?P<operator>\*\*|//|[<>=!]=|=[<>]|<>|[-+*/^%@()\[\],:<>=&|~])
      | (?P<quoted>`(?>(?:[^`]|``)+)`)
      | (?P<label>'[^'\n]*+'|\"[^"\n]*+\"|‘[^’\n]*+’|“[^”\n]*+”)
      | (?P<raised>[⁻⁺]?[{RAISED_DIGITS}]+)
      | (?P<other>.)
      | (?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
# One character for one, so that positions in messages are those of the text as typed.
_PASTED = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∙∗✕＊", "*")
    | dict.fromkeys("÷∕⁄／", "/")
    | dict(zip("＋（）［］＾＜＞＝０１２３４５６７８９．，", "+()[]^<>=0123456789.,", strict=True))
)
_RAISED_POINT = re.compile(r"[·⋅∙](\d+)")
_SPELLINGS = {"^": "**", "&": "and", "|": "or", "~": "not", "≠": "!="}
_SPELLINGS |= dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=")
_SIGNS = {"∞": "sympy.oo", "√": "sympy.sqrt", "∑": "sympy.sum", "∏": "sympy.prod"}
_ADVICE = {
    ".": " Names have no dots: write exp(x), not np.exp(x), and x @ A for A.T @ x.",
    "'": " A label needs a closing quotation mark. For a transpose, write x @ A.",
    "{": " Use round brackets.",
    "!": " Write factorial(n) for n!, and 'not' to deny a condition.",
    ";": " Separate arguments with commas, and give each constraint a line of its own.",
    "#": " A comment goes after the closing quotation mark.",
    "`": " A name in backticks needs a closing backtick.",
    "°": " Angles are in radians: multiply degrees by pi/180.",
}


class Token(NamedTuple):
    """A piece of text. Its kind is "number", "name", "quoted", "label", "end", or an operator."""

    kind: str
    text: str
    position: int


def tokenize(text: str) -> Iterator[Token]:
    """The tokens of a text, with pasted symbols in their plain spelling. The last is of kind "end"."""
    whole = ""  # the previous token, if it is a number without a point
    for match in _TOKEN.finditer(text if text.isascii() else text.translate(_PASTED)):
        kind = match.lastgroup or "end"
        piece, position = match[kind], match.start(kind)
        if whole and (point := _RAISED_POINT.match(text, match.start())):
            left, right = shorten(whole, 20), shorten(point[1], 20)
            fix = f"Write {left}.{right} for a decimal point, or {left}*{right} to multiply."
            raise Mistake(f"this dot is ambiguous. {fix}", position=position)
        whole = piece if kind == "number" and piece.isdecimal() else ""
        if kind == "operator":
            yield Token(_SPELLINGS.get(piece, piece), piece, position)
        elif kind in ("name", "number", "end"):
            yield Token(kind, piece, position)
        elif kind == "label":
            yield Token(kind, text[position + 1 : match.end() - 1], position)
        elif kind == "quoted":
            yield Token(kind, text[position + 1 : match.end() - 1].replace("``", "`"), position)
        else:
            yield from _typeset(piece, position)


def _typeset(piece: str, position: int) -> list[Token]:
    """The tokens for a symbol of printed mathematics."""
    plain = unicodedata.normalize("NFKC", piece).translate(_PASTED)
    if piece[-1] in RAISED_DIGITS:
        return [Token("**", piece, position), Token("number", plain, position)]
    if piece in FRACTION_SIGNS:
        return [token._replace(position=position) for token in tokenize(f"({plain})") if token.text]
    if piece in _SPELLINGS:
        return [Token(_SPELLINGS[piece], piece, position)]
    if piece in _SIGNS:
        return [Token("name", _SIGNS[piece], position)]
    raise Mistake(f"{piece!r} cannot be used in an expression.{_ADVICE.get(piece, '')}", position=position)
