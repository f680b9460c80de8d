"""Which bounds, starts and limits read each parameter, so that a change costs only what it touches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import sympy as sp

from tvmodel.expressions.graph import bottom_up
from tvmodel.model.draft import Draft


class Readers:
    """Positions of variables and of constraints, by the names of the parameters that their numbers use."""

    def __init__(self, draft: Draft) -> None:
        starts = draft.start
        self._variables = _index((*pair, starts.get(name, sp.S.Zero)) for name, pair in draft.bounds.items())
        self._constraints = _index((row.lower, row.upper) for row in draft.constraints.values())

    def of(self, parameters: Iterable[str]) -> tuple[list[int], list[int]]:
        """The variables and the constraints that read any of these parameters, in order."""
        names = list(parameters)
        return _union(self._variables, names), _union(self._constraints, names)


def _index(entries: Iterable[tuple[sp.Expr, ...]]) -> dict[str, list[int]]:
    index = defaultdict(list)
    known: dict[int, set[str]] = {}
    for position, numbers in enumerate(entries):
        for number in numbers:
            if number.is_Number:
                continue
            if id(number) not in known:
                known[id(number)] = {node.name for node in bottom_up([number]) if node.is_Symbol}
            for name in known[id(number)]:
                index[name].append(position)
    return dict(index)


def _union(index: Mapping[str, list[int]], names: list[str]) -> list[int]:
    return sorted({position for name in names for position in index.get(name, ())})
