"""Long families in one row each, for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.result.names import families
from tvmodel.result.standings import Standings
from tvmodel.support.document import Cell, Table, rounded

_LONGEST_LISTED = 12
_MOST_FAMILIES = 30


def split(names: Sequence[str], room: int) -> tuple[list[int], dict[str, list[int]]]:
    """The positions to list one by one, and the families to summarise because the names exceed the room."""
    long = {name: own for name, own in families(names).items() if len(own) > _LONGEST_LISTED}
    long = long if len(names) > room else {}
    listed = np.ones(len(names), dtype=bool)
    for positions in long.values():
        listed[positions] = False
    return np.flatnonzero(listed).tolist(), long


def value_table(
    title: str, values: Vector, long: Mapping[str, list[int]], at_bound: Mask | None = None
) -> Table:
    """The range of each family of variables or definitions."""
    rows: list[list[Cell]] = []
    for name, positions in long.items():
        own = values[positions]
        with np.errstate(all="ignore"):
            figures = [rounded(figure, 6) for figure in (own[0], own[-1], own.min(), own.mean(), own.max())]
        bounded = 0 if at_bound is None else int(at_bound[positions].sum())
        rows.append([name, len(own), *figures, bounded or ""])
    return Table(
        (title, "entries", "first", "last", "least", "mean", "greatest", "at a bound"), rows, _MOST_FAMILIES
    )


def constraint_table(constraints: Standings, long: Mapping[str, list[int]]) -> Table:
    """How each family of constraints stands, and which of its members costs most."""
    rows: list[list[Cell]] = []
    for name, positions in long.items():
        prices = np.nan_to_num(constraints.shadow_price[positions])
        dearest = int(abs(prices).argmax())
        price: list[Cell] = [rounded(prices[dearest], 6), constraints.names[positions[dearest]]]
        active, violated = (int(mask[positions].sum()) for mask in (constraints.active, constraints.violated))
        slack: Cell = (
            ""
            if constraints.met_equalities[positions].all()
            else rounded(constraints.slack[positions].min(), 3)
        )
        rows.append(
            [name, len(positions), active, violated or "", slack, *(price if prices.any() else ["", ""])]
        )
    header = ("constraints", "entries", "active", "violated", "least slack", "largest shadow price", "at")
    return Table(header, rows, _MOST_FAMILIES)
