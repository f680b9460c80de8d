"""The `[labels]` table, which says what the entries of numbered arrays are about.

A model that took pandas objects is saved with it, so that it still matches them by name when it is loaded.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tvmodel.expressions.families import Family
from tvmodel.model.assignments import base_name
from tvmodel.model.draft import Draft
from tvmodel.model.model import Model
from tvmodel.model.tables import Labels, is_text
from tvmodel.support.mistakes import Mistake, at, suggest


def labels_table(model: Model) -> dict[str, list[list[Any]]]:
    """For each labelled variable or parameter, a list for each index: its labels, or nothing."""
    arrays = _arrays(model.program.variables, model.data) if model.labels else {}
    return {
        name: [list(axis or ()) for axis in labels]
        for name, labels in model.labels.items()
        if name in arrays and _fits(labels, arrays[name])
    }


def read_labels(table: Mapping[str, Any], draft: Draft) -> dict[str, Labels]:
    """The labels that a table gives to the arrays of a draft."""
    arrays, found = _arrays(draft.variables, draft.data) if table else {}, {}
    for name, entry in table.items():
        with at("labels", name):
            if name not in arrays:
                raise Mistake(f"this is not a list of variables or parameters.{suggest(name, arrays)}")
            axes = entry if isinstance(entry, list) and all(type(axis) is list for axis in entry) else [entry]
            if not axes or not all(map(_is_axis, axes)):
                raise Mistake('expected distinct names for each index, as in ["oil", "gas"].')
            found[name] = labels = tuple(tuple(axis) or None for axis in axes)
            if (family := arrays[name]) and not _fits(labels, family):
                raise Mistake(
                    f"these do not fit the array, which is numbered and has the shape {family.shape}."
                )
    return found


def _arrays(variables: Any, data: Mapping[str, Any]) -> dict[str, Family | None]:
    """The arrays by name, with None for one whose entries are declared singly."""
    families = [each.family for each in (*variables, *data.values())]
    singles = (name for family in families if not family.axes for name in family.names())
    stems = dict.fromkeys(base_name(name) for name in singles if base_name(name) != name)
    return stems | {family.name: family for family in families if family.axes}


def _is_axis(axis: Any) -> bool:
    if type(axis) is not list or not {*map(type, axis)} <= {str, int}:
        return False
    return not axis or (is_text(axis) and len(set(axis)) == len(axis))


def _fits(labels: Labels, family: Family | None) -> bool:
    if family is None:
        return True
    pairs = zip(labels, family.axes, strict=False)
    return len(labels) <= len(family.axes) and all(
        own is None or (len(own) == len(axis) and not is_text(axis)) for own, axis in pairs
    )
