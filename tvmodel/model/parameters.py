"""New values for a model's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.formats.toml.printing import Printer
from tvmodel.formats.toml.to_document import plain_number
from tvmodel.model.assignments import Directory, as_lists, base_name, named_entries
from tvmodel.model.draft import Source, name_of
from tvmodel.model.importing import Importer
from tvmodel.support.mistakes import at


def changed_parameters(
    current: Mapping[str, sp.Expr], given: Mapping[Any, Any], source: Source | None
) -> tuple[dict[str, sp.Expr], Source | None]:
    """All the parameters' values after a change, and the source document that states them.

    A list in a model file may change its length. Any other list must keep it.
    """
    values = dict(current)
    touched: set[str] = set()
    directory, read = Directory(current, "parameter"), Importer(Algebra()).constant
    declared = source.document["parameters"] if source else {}
    for key, value in given.items():
        value = as_lists(value)
        names = directory.find(key)
        with at("parameters", name_of(key)):
            if isinstance(value, list) and value and name_of(key) in declared and names != [name_of(key)]:
                new = {name: read(item) for name, item in named_entries(key, value)}
                values = {
                    name: old
                    for name, old in values.items()
                    if name in new or base_name(name) != name_of(key)
                }
            else:
                new = directory.spread(key, value, read)
        values.update(new)
        touched.update(name if name in declared else base_name(name) for name in new)
    if source is None:
        return values, None
    printer = Printer([*declared, *source.document["variables"], *source.document["definitions"]])
    restated = {name: _entry(name, values, printer) for name in touched}
    return values, Source(source.document | {"parameters": declared | restated}, source.structural)


def _entry(name: str, values: Mapping[str, sp.Expr], printer: Printer) -> Any:
    """The number, text or nested list that states a parameter's values."""
    prefix = name + "["
    root: dict[int, Any] = {}
    if name in values:
        return _stated(values[name], printer)
    for entry, value in values.items():
        if entry.startswith(prefix):
            *outer, last = map(int, entry[len(prefix) : -1].split(","))
            level = root
            for position in outer:
                level = level.setdefault(position, {})
            level[last] = _stated(value, printer)
    return _listed(root)


def _stated(value: sp.Expr, printer: Printer) -> int | float | str:
    number = plain_number(value)
    return printer.texts([value])[0] if number is None else number


def _listed(level: Any) -> Any:
    return [_listed(level[position]) for position in sorted(level)] if isinstance(level, dict) else level
