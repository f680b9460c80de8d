"""An objective and constraints as a flat table, which can be compared and pickled at any depth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.nodes import construct
from tvmodel.model.constraints import Constraint

_Row: TypeAlias = tuple[type, tuple[int, ...]] | sp.Basic
"""An atom, or a head and the rows of its arguments."""


class Packed(NamedTuple):
    """Equal expressions pack equal, however their parts are shared, in time linear in their size."""

    names: list[str]
    rows: list[_Row]
    roots: list[int]


def pack(objective: sp.Expr, constraints: Sequence[Constraint]) -> Packed:
    """The table of an objective and its constraints."""
    roots = [objective, *(part for row in constraints for part in (row.body, row.lower, row.upper))]
    rows: dict[_Row, int] = {}
    row_of: dict[int, int] = {}
    for node in bottom_up(roots):
        parts = arguments_of(node)
        entry = (node.func, tuple([row_of[id(part)] for part in parts])) if parts else node
        row_of[id(node)] = rows.setdefault(entry, len(rows))
    return Packed([row.name for row in constraints], list(rows), [row_of[id(root)] for root in roots])


def unpack(packed: Packed) -> tuple[sp.Expr, tuple[Constraint, ...]]:
    """The objective and the constraints again, without SymPy's simplifications."""
    nodes: list[sp.Basic] = []
    for row in packed.rows:
        nodes.append(construct(row[0], [nodes[part] for part in row[1]]) if isinstance(row, tuple) else row)
    objective, *parts = (nodes[root] for root in packed.roots)
    return objective, tuple(map(Constraint, packed.names, parts[::3], parts[1::3], parts[2::3]))
