"""Reads the constraints of `Model(subject_to=...)`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from tvmodel.expressions.scope import indexed_name
from tvmodel.model.constraints import Constraint
from tvmodel.model.draft import name_of
from tvmodel.model.importing import Importer, describe
from tvmodel.support.mistakes import Mistake, at

Conditions = tuple[str, list[sp.Basic]]
"""The name of a constraint, and the conditions that make it up."""


def named_conditions(subject_to: Any, importer: Importer) -> Iterator[Conditions]:
    """Each constraint in a mapping, in a collection, or on its own."""
    if isinstance(subject_to, Mapping):
        for key, item in subject_to.items():
            yield from _family(name_of(key), item, importer)
    elif subject_to is not None:
        items = list(subject_to) if _is_collection(subject_to) else [subject_to]
        if isinstance(subject_to, set | frozenset):
            items.sort(key=sp.default_sort_key)
        for number, item in enumerate(items, 1):
            yield from _family(item.name if isinstance(item, Constraint) else f"c{number}", item, importer)


def _is_range(item: object) -> bool:
    return (
        isinstance(item, tuple)
        and len(item) == 3
        and isinstance(item[1], sp.Expr)
        and not any(isinstance(end, sp.Rel) for end in item)
    )


def _is_collection(item: object) -> bool:
    return hasattr(item, "__iter__") and not isinstance(item, str | sp.Basic) and not _is_range(item)


def _family(name: str, item: Any, importer: Importer) -> Iterator[Conditions]:
    if isinstance(item, sp.Eq) and item.lhs.is_Matrix:
        item = [sp.Eq(entry, 0) for entry in sp.Matrix(item.lhs - item.rhs)]
    if isinstance(item, Constraint):
        item = (item.lower, item.body, item.upper)
    if _is_collection(item):
        for position, member in enumerate(item):
            yield from _family(indexed_name(name, [position]), member, importer)
        return
    with at("constraints", name):
        conditions = _range(item, importer) if _is_range(item) else [_condition(item, importer)]
    yield name, conditions


def _range(item: tuple[object, sp.Expr, object], importer: Importer) -> list[sp.Basic]:
    body = importer.expression(item[1])
    lower, upper = importer.limit(item[0], -sp.oo), importer.limit(item[2], sp.oo)
    return [importer.algebra.apply(sp.Ge, (body, lower)), importer.algebra.apply(sp.Le, (body, upper))]


def _condition(item: object, importer: Importer) -> sp.Basic:
    if isinstance(item, bool | np.bool_):
        raise Mistake(
            f"this is Python's {item}, not a constraint. In SymPy, `x == y` only asks whether two "
            "expressions look the same. Write sympy.Eq(x, y) for an equality."
        )
    if item is sp.false:
        raise Mistake(
            "SymPy reduced this to False, so it can never hold. Check it against the assumptions "
            "of its symbols, such as positive=True."
        )
    if isinstance(item, sp.Expr) or not isinstance(item, Boolean):
        raise Mistake(f"expected a comparison such as x <= 1 or sympy.Eq(x, y), not {describe(item)}.")
    return importer.node(item)
