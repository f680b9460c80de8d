"""What the names in an expression stand for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.functions import CALLABLE, CONSTANTS, FUNCTIONS, QUALIFIER
from tvmodel.expressions.graph import symbols_in
from tvmodel.support.mistakes import Mistake, shorten, suggest

Value = Any
"""A Python int, a SymPy expression or condition, or a tuple or range of values."""

_ADVICE = {
    "e": "Write E or exp(1) for Euler's number, or declare 'e' under [variables] or [parameters].",
    "None": "For no bound, leave the key out or write inf.",
    "I": "Models are real, so there is no imaginary unit. Declare 'I' if it is a variable or a parameter.",
}


def indexed_name(base: str, index: Sequence[int]) -> str:
    """The name of one entry of a list, such as y[0] or A[1,2]."""
    return f"{base}[{','.join(map(str, index))}]" if index else base


def entries(value: Value, index: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Value]]:
    """Each entry of nested lists with its index. A single value has the empty index."""
    if isinstance(value, list | tuple | range):
        for position, item in enumerate(value):
            yield from entries(item, (*index, position))
    else:
        yield index, value


def folded(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def natural_order(name: str) -> tuple[str | int, ...]:
    """A sort key that puts x2 before x10."""
    pieces = re.split(r"([0-9]{1,100})", name)
    return (*(int(piece) if position % 2 else piece for position, piece in enumerate(pieces)), -1, name)


class Scope:
    """The declared names of a model, and the values of its parameters.

    Attributes:
        structural: The parameters whose values were needed to build the model, such as sizes.
    """

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.names: dict[str, Value] = {}
        self.parameters: dict[sp.Symbol, sp.Expr] = {}
        self.structural: set[sp.Symbol] = set()
        self._lookalikes: dict[str, str] = {}
        self._fixed: dict[int, sp.Basic] = {}

    def declare(self, name: str, value: Value) -> None:
        """Give a name its meaning."""
        self.names[name] = value
        self._lookalikes.setdefault(folded(name), name)

    def find(self, name: str) -> Value | None:
        """What a declared name means."""
        value = self.names.get(name)
        if value is None and (lookalike := self._lookalikes.get(folded(name))) is not None:
            return self.names[lookalike]
        return value

    def look_up(self, name: str) -> Value:
        """What a name means: the user's thing if it is declared, else a built-in constant."""
        if (value := self.find(name)) is not None:
            return value
        if (constant := CONSTANTS.get(folded(name).removeprefix(QUALIFIER))) is not None:
            return self.algebra.atom(constant)
        if name.casefold() in ("nan", "zoo"):
            raise Mistake("NaN (not a number) cannot be used in a model.")
        if name.removeprefix(QUALIFIER) in CALLABLE:
            raise Mistake(f"'{name}' is not declared. For the function, write {name}(...).")
        raise Mistake(f"'{shorten(name)}' is not declared. {self._advice(name)}")

    def is_fixed(self, value: sp.Basic) -> bool:
        """Whether a value depends on parameters alone."""
        return all(symbol in self.parameters for symbol in symbols_in(value))

    def fix(self, value: sp.Basic) -> sp.Basic:
        """A value with the parameters replaced by their numbers, which makes them structural."""
        if self.algebra.is_constant(value):
            return value
        if (fixed := self._fixed.get(id(value))) is None:
            for symbol in symbols_in(value):
                if symbol not in self.parameters:
                    raise Mistake(f"this must be a fixed number, but '{shorten(symbol)}' is a variable.")
                self.structural.add(symbol)
            fixed = self._fixed[id(value)] = self.algebra.substitute(value, self.parameters)
        return fixed

    def _advice(self, name: str) -> str:
        if name in _ADVICE:
            return _ADVICE[name]
        numbered = re.fullmatch(r"(\D+?)_?(\d+)", folded(name))
        if numbered and isinstance(self.find(numbered[1]), tuple):
            return f"Did you mean {numbered[1]}[{numbered[2]}]?"
        known = self.names.keys() | {"pi", "π"}
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in known and name[cut:] in known:
                return f"Did you mean {name[:cut]}*{name[cut:]}?"
            if name[:cut] in FUNCTIONS and name[cut:] in known:
                return f"Did you mean {name[:cut]}({name[cut:]})?"
        if name in ("i", "j", "k"):
            return f"An index needs a loop, as in y[{name}] for {name} in range(n)."
        return suggest(name, [*self.names, "pi"], "Add it to [variables] or [parameters].").lstrip()
