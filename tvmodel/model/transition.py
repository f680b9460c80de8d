"""Drafts that are still filled in symbol by symbol."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tvmodel.expressions.arrays import Data, Numbers
from tvmodel.expressions.builder import Builder
from tvmodel.expressions.families import Family
from tvmodel.expressions.language.printing import Printer
from tvmodel.model.assignments import base_name
from tvmodel.model.parameters import family_of_entries


@dataclass(frozen=True)
class Source:
    """What a model was read from, and the parameters that shaped it."""

    document: dict[str, Any]
    structural: frozenset[str]
    resizable = True

    def changed(self, data: Any) -> Source:
        """The source with new values for some parameters."""
        from tvmodel.formats.toml.to_document import plain_number

        declared = dict(self.document["parameters"])
        printer = Printer([*declared, *self.document["variables"], *self.document["definitions"]])
        for base, each in data.items():
            root: dict[Any, Any] = {}
            for position, name in enumerate(each.family.names()):
                value = each.numbers.exact(position)
                number = plain_number(value)
                entry = printer.texts([value])[0] if number is None else number
                if name in self.document["parameters"]:
                    declared[name] = entry
                    continue
                *outer, last = map(int, name[len(base) + 1 : -1].split(","))
                level = root
                for step in outer:
                    level = level.setdefault(step, {})
                level[last] = entry
            if root:
                declared[base] = _listed(root)
        return Source(self.document | {"parameters": declared}, self.structural)

    def draft(self) -> Any:
        """The model stated again."""
        from tvmodel.formats.toml.from_document import draft_from_document

        return draft_from_document(self.document, None)


def _listed(level: Any) -> Any:
    return [_listed(level[position]) for position in sorted(level)] if isinstance(level, dict) else level


def adopt(draft: Any) -> None:
    """Move the contents of the dictionaries to their places."""
    if not isinstance(draft.algebra, Builder):
        old = draft.algebra
        vars(old).update(vars(Builder()) | vars(old))
        old.__class__ = Builder
    if draft.bounds and not draft.variables:
        places = draft.algebra.places
        groups: dict[str, list[Any]] = {}
        for symbol in draft.parameters:
            groups.setdefault(base_name(symbol.name), []).append(symbol)
        for base, symbols in groups.items():
            indices = [tuple(map(int, filter(None, s.name[len(base) + 1 : -1].split(",")))) for s in symbols]
            family = Family(base) if indices == [()] else family_of_entries(base, indices)
            block = draft.parameter(Data(family, Numbers.exactly(draft.parameters[s] for s in symbols)))
            places.update((symbol.name, (block, k)) for k, symbol in enumerate(symbols))
        for column, (symbol, (lower, upper)) in enumerate(draft.bounds.items()):
            places[symbol.name] = draft.variable(Family(symbol.name)), 0
            draft.put("lower", lower, column)
            draft.put("upper", upper, column)
            if symbol in draft.start:
                draft.put("start", draft.start[symbol], column)
    rows, draft.constraints = draft.constraints, {}
    for row in rows.values():
        draft._add(row.name, [(row.body, row.lower, row.upper)], None)
