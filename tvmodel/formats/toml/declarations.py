"""The order in which a model file's names can be given their meanings."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from tvmodel.expressions.scope import folded
from tvmodel.model.assignments import base_name
from tvmodel.support.mistakes import Mistake, at, shorten


def declaration_order(
    document: Mapping[str, Any], names_in: Callable[[Any], list[str]]
) -> Iterator[list[tuple[str, str]]]:
    """Batches of (table, name) for parameters, variables and definitions. Each needs only earlier ones."""
    tables: dict[str, str] = {}
    spellings: dict[str, list[str]] = {}
    for table in ("parameters", "variables", "definitions"):
        for name in document[table]:
            if tables.setdefault(name, table) != table:
                raise Mistake(f"'{shorten(name)}' is already declared under [{tables[name]}].", (table, name))
            spellings.setdefault(folded(base_name(name)), []).append(name)
    order: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for name, table in tables.items():
        entry = document[table][name]
        with at(table, name):
            used = names_in(entry.get("size", 0) if table == "variables" else entry)
        needs = ([use] if use in tables else spellings.get(folded(use), []) for use in used)
        order.add(name, *(need for group in needs for need in group))
    try:
        order.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        path = shorten(" -> ".join(cycle), 120)
        raise Mistake(f"this is circular: {path}.", (tables[cycle[0]], cycle[0])) from None
    while batch := order.get_ready():
        yield [(tables[name], name) for name in batch]
        order.done(*batch)
