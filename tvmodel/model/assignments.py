"""Mappings from symbols or names to values, in which a list may be named as a whole."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.expressions.scope import entries, folded, indexed_name, natural_order
from tvmodel.model.draft import name_of
from tvmodel.model.importing import describe
from tvmodel.support.mistakes import Mistake, listing, shorten, suggest

_ENTRY = re.compile(r"(.+)\[[0-9,]+\]", re.DOTALL)
_ASSUMPTIONS = ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "integer", "even", "odd")


def base_name(name: str) -> str:
    """The name of the list that an entry such as y[0] belongs to; any other name as it is."""
    match = _ENTRY.fullmatch(name)
    return match[1] if match else name


def as_lists(value: Any) -> Any:
    """Arrays, matrices and other collections as nested lists; anything else as it is."""
    if isinstance(value, sp.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, sp.MatrixBase | sp.NDimArray):
        return value.tolist()
    if isinstance(value, np.ndarray) and not value.ndim:
        return value[()]
    if isinstance(value, str | bytes | Mapping | sp.Basic) or not hasattr(value, "__iter__"):
        return value
    return [as_lists(item) for item in value]


def named_entries(key: object, value: object) -> Iterator[tuple[str, Any]]:
    """The name and value of each number in `key: value`, where the value may be a list."""
    items = list(entries(as_lists(value)))
    column = isinstance(key, sp.MatrixSymbol) and all(len(index) == 1 for index, _ in items)
    return ((indexed_name(name_of(key), (*index, 0) if column else index), item) for index, item in items)


def require_mapping(value: object, example: str) -> Mapping[Any, Any]:
    """The value, which must be a mapping or None."""
    if value is not None and not isinstance(value, Mapping):
        raise Mistake(f"expected a mapping such as {example}, not {describe(value)}.")
    return value or {}


def check_assumptions(original: sp.Expr, value: sp.Expr) -> None:
    """Refuse a parameter value that its symbol rules out, for SymPy may have relied on the assumption."""
    for assumption in _ASSUMPTIONS:
        if getattr(original, f"is_{assumption}") and getattr(value, f"is_{assumption}") is False:
            raise Mistake(f"its symbol was made with {assumption}=True, so it cannot be {shorten(value)}.")


class Directory:
    """Finds the variables, or the parameters, that a key names."""

    def __init__(self, names: Collection[str], kind: str) -> None:
        self._names = names
        self._kind = kind

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name in sorted(self._names, key=natural_order):
            for key in {folded(name), folded(base_name(name))}:
                groups.setdefault(key, []).append(name)
        return groups

    def find(self, key: object) -> list[str]:
        """The names meant by a symbol, a name, the name of a list, or a tuple of these."""
        if isinstance(key, tuple | sp.MatrixBase):
            return [name for item in key for name in self.find(item)]
        name = name_of(key)
        if name in self._names:
            return [name]
        if found := self._groups.get(folded(name.replace(" ", "").replace("][", ","))):
            return found
        known = dict.fromkeys(map(base_name, self._names))
        if base_name(name) in known and (group := self._groups[folded(base_name(name))]) != [base_name(name)]:
            advice = f" The entries run from {group[0]} to {group[-1]}."
        else:
            advice = suggest(name, known, _overview(self._kind, known))
        raise Mistake(f"'{shorten(name)}' is not a {self._kind} of the model.{advice}")

    def spread(self, key: object, value: object, read: Callable[[Any], sp.Expr]) -> dict[str, sp.Expr]:
        """One value for all that a key names, or a list with a value for each."""
        names, items = self.find(key), list(entries(as_lists(value)))
        if len(items) == 1 and not items[0][0]:
            return dict.fromkeys(names, read(items[0][1]))
        if len(items) != len(names):
            wanted = "one number" if len(names) == 1 else f"one number or {len(names)}"
            raise Mistake(f"expected {wanted}, not a list of {len(items)}.")
        return {name: read(item) for name, (_, item) in zip(names, items, strict=True)}


def _overview(kind: str, names: Collection[str]) -> str:
    """A sentence that lists the model's variables or parameters."""
    return f"Its {kind}s are {listing(names)}." if names else f"It has no {kind}s."
