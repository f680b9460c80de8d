"""Headings and labels of a second stage's data, which may name things in another order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvmodel.errors import ModelError
from tvmodel.problem import Vector
from tvmodel.support.mistakes import listing, shorten


def headings(frame: Any) -> tuple[str, ...]:
    """The headings of a DataFrame. Anything else has none."""
    return tuple(map(str, getattr(frame, "columns", ()))) if hasattr(frame, "iloc") else ()


def by_column(frame: Any, names: Sequence[str]) -> Any:
    """A DataFrame whose headings are just these names, in their order. Anything else is left as it is."""
    found = headings(frame)
    return frame.iloc[:, list(map(found.index, names))] if found and sorted(found) == sorted(names) else frame


def by_component(frame: Any, variables: Sequence[str], T: Vector) -> Any:
    """A DataFrame of scenarios headed by the variables, with each column where T uses its variable."""
    if not headings(frame) or (np.count_nonzero(T, axis=1) != 1).any():
        return frame
    return by_column(frame, [variables[column] for column in np.nonzero(T)[1].tolist()])


def by_row(weights: Any, scenarios: Any) -> Any:
    """A Series of weights in the order of the scenarios' labels, if both have labels."""
    if not (hasattr(weights, "iloc") and hasattr(scenarios, "iloc")) or weights.index.equals(scenarios.index):
        return weights
    if weights.index.is_unique and set(weights.index) == set(scenarios.index):
        return weights.loc[scenarios.index]
    if any(hasattr(data.index, "step") for data in (weights, scenarios)):  # rows that are only counted
        return weights
    odd = sorted(map(str, set(weights.index) ^ set(scenarios.index)))
    raise ModelError(f"recourse: the weights and the scenarios differ in their labels: {listing(odd)}")


def check_headings(found: Sequence[str], variables: Sequence[str], T: Vector) -> list[str]:
    """A warning if a column is headed by one variable, but stands where T has only others."""
    named = [_variable_in(heading, variables) for heading in found]
    in_order = [variable for variable in named if variable is not None]
    for row, variable in enumerate(named):
        if variable is None or not T[row].any():
            continue
        chief = int(np.abs(T[row]).argmax())
        if not T[row, variable] or (
            abs(T[row, variable]) < abs(T[row, chief]) and in_order != sorted(in_order)
        ):
            return [
                f"column {row + 1} of the scenarios is headed '{shorten(found[row])}', but its row of T is "
                f"for {shorten(variables[chief])}. Columns are read in their own order ({listing(found)}); "
                "give the order that you mean with columns = [...]."
            ]
    return []


def _variable_in(heading: str, variables: Sequence[str]) -> int | None:
    """The one variable that a heading names, as "North demand" names north or stock[north]."""
    words = _words(heading)
    for part in (lambda name: name, lambda name: name.partition("[")[2]):
        own = [_words(part(name)) for name in variables]
        found = [i for i, name in enumerate(own) if name == words]
        found = found or [i for i, name in enumerate(own) if name and name < words]
        if len(found) == 1 and not all(word.isdecimal() for word in own[found[0]]):
            return found[0]
    return None


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))
