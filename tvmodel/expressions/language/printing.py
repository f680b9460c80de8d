"""Writes expressions in the language of model files, so that they read back equal."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import IntEnum
from itertools import count
from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from tvmodel.expressions.functions import QUALIFIER
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.language.tokens import NAME
from tvmodel.expressions.names import folded, natural_order
from tvmodel.expressions.numbers import write_decimal
from tvmodel.support.mistakes import shorten

_PLAIN_NAME = re.compile(rf"({NAME})(?:\[(?:0|[1-9][0-9]*)(?:,(?:0|[1-9][0-9]*))*\])?")
_CONSTANTS = {sp.pi: "pi", sp.E: "E", sp.oo: "inf", sp.true: "True", sp.false: "False"}
_LONG = 200  # characters from which a shared part is given a name
_DEEP = 40  # levels from which any part is given a name
_LAST = (chr(0x10FFFF),)


class _Binding(IntEnum):
    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class _Text(NamedTuple):
    text: str
    binding: _Binding
    order: tuple[str | int, ...] = _LAST  # of the first symbol, which places a term within a sum
    depth: int = 0

    def within(self, binding: _Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def format_expression(expression: sp.Expr) -> str:
    """The text that `parse_expression` reads back as this expression.

    >>> format_expression(sp.Symbol("x") ** 2 / 3 - sp.Rational(1, 10))
    'x**2/3 - 0.1'
    """
    expression = sp.sympify(expression, strict=True)
    names = [node.name for node in bottom_up([expression]) if node.is_Symbol]
    return Printer(names).texts([expression])[0]


def abridged(expression: sp.Basic, width: int) -> str:
    """The beginning of an expression's text, for messages. It is quick however long the whole would be."""
    return shorten(Printer([], width=width).texts([expression])[0], width)


class Printer:
    """Prints the expressions of a model that declares the given names.

    Args:
        names: The declared names, around which built-in names must find their way.
        abbreviate: Move shared and deeply nested parts to `definitions`.
        width: Let each text end anywhere after this many characters.
    """

    def __init__(self, names: Collection[str], abbreviate: bool = False, width: int | None = None) -> None:
        self._names = set(names)
        self._taken = {folded(name.partition("[")[0]) for name in names}
        self._abbreviate = abbreviate
        self._width = width and 2 * width
        self._done: dict[int, _Text] = {}
        self._fresh = (name for number in count(1) if (name := f"part{number}") not in self._taken)
        self.definitions: dict[str, str] = {}

    def texts(self, expressions: Sequence[sp.Basic]) -> list[str]:
        """The text of each expression."""
        nodes = list(bottom_up(expressions))
        uses = Counter(id(part) for node in nodes for part in arguments_of(node))
        self._done = {}
        for node in nodes:
            parts = [self._done[id(part)] for part in arguments_of(node)]
            text = self._atom(node) if not parts else self._compound(node, parts)
            if parts:
                text = _Text(
                    text.text[: self._width],
                    text.binding,
                    min(part.order for part in parts),
                    max(part.depth for part in parts) + 1,
                )
            unwieldy = text.depth > _DEEP or (uses[id(node)] > 1 and len(text.text) > _LONG)
            if self._abbreviate and unwieldy and isinstance(node, sp.Expr):
                name = next(self._fresh)
                self.definitions[name] = text.text
                text = _Text(name, _Binding.ATOM, text.order)
            self._done[id(node)] = text
        return [self._done[id(expression)].text for expression in expressions]

    def built_in(self, name: str) -> str:
        """The spelling of a built-in name that no declared one hides."""
        return QUALIFIER + name if name in self._taken else name

    def _atom(self, atom: sp.Basic) -> _Text:
        if atom.is_Symbol:
            return _Text(self._name(atom.name), _Binding.ATOM, natural_order(atom.name))
        if atom in _CONSTANTS:
            return _Text(self.built_in(_CONSTANTS[atom]), _Binding.ATOM)
        if atom is -sp.oo:
            return _Text("-" + self.built_in("inf"), _Binding.PRODUCT)
        text = _number(atom) if atom.is_Rational else str(atom)
        return _Text(text, _Binding.PRODUCT if "/" in text or text.startswith("-") else _Binding.ATOM)

    def _name(self, name: str) -> str:
        match = _PLAIN_NAME.fullmatch(name)
        if (
            match
            and name != "not"
            and (match[1] == name or {match[1], folded(match[1])}.isdisjoint(self._names))
        ):
            return name
        return "`" + name.replace("`", "``") + "`"

    def _compound(self, node: sp.Basic, parts: list[_Text]) -> _Text:
        if node.is_Add:
            first, *rest = (part.text for part in sorted(parts, key=lambda part: part.order))
            others = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in rest)
            return _Text(first + "".join(others), _Binding.SUM)
        if node.is_Mul or _is_reciprocal(node):
            return _Text(self._product(sp.Mul.make_args(node)), _Binding.PRODUCT)
        if node.is_Pow:
            return self._power(parts[0], node.exp, parts[1])
        if node.is_Relational:
            return _Text(f"{parts[0].text} {node.rel_op} {parts[1].text}", _Binding.SUM)
        name = "" if isinstance(node, ExprCondPair) else self.built_in(node.func.__name__)
        return _Text(f"{name}({', '.join(part.text for part in parts)})", _Binding.ATOM)

    def _power(self, base: _Text, exponent: sp.Expr, printed: _Text) -> _Text:
        if exponent is sp.S.One:
            return base
        if exponent is sp.S.Half:
            return _Text(f"{self.built_in('sqrt')}({base.text})", _Binding.ATOM)
        return _Text(f"{base.within(_Binding.ATOM)}**{printed.within(_Binding.ATOM)}", _Binding.POWER)

    def _product(self, factors: Sequence[sp.Expr]) -> str:
        sign, above, below = "", [], []
        for factor in factors:
            if factor.is_Rational:
                sign = "-" if (factor.p < 0) != bool(sign) else ""
                top, _, bottom = _number(abs(factor)).partition("/")
                above += [top] * (top != "1")
                below += [bottom] * bool(bottom)
            elif _is_reciprocal(factor):
                divisor = self._power(self._done[id(factor.base)], -factor.exp, self._atom(-factor.exp))
                below.append(divisor.within(_Binding.POWER))
            else:
                above.append(self._done[id(factor)].within(_Binding.POWER))
        return sign + "/".join(["*".join(above) or "1", *below])


def _is_reciprocal(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.p < 0 and not node.base.is_Rational)


def _number(number: sp.Rational) -> str:
    return write_decimal(number) or (str(number.p) if number.q == 1 else f"{number.p}/{number.q}")
