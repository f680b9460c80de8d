"""Checks a draft, and puts the parts of a model together."""

from __future__ import annotations

from collections import Counter
from itertools import islice
from types import MappingProxyType
from typing import Any

from tvmodel.expressions.families import Family
from tvmodel.expressions.functions import CEILING, FLOOR, Lookup, is_switch
from tvmodel.expressions.functions.simulated import Simulated
from tvmodel.expressions.program import Program
from tvmodel.expressions.written import Written
from tvmodel.model.draft import Draft
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.checks import kink_warnings, pressures_of, require_derivatives
from tvmodel.model.parameters import check_assumptions, restricting
from tvmodel.model.table_ranges import within_ranges
from tvmodel.model.vectors import VectorPlan
from tvmodel.support.mistakes import Mistake, shorten


def assemble(draft: Draft) -> dict[str, Any]:
    """The attributes of a draft's model. Warnings are added to the draft's notes."""
    program = draft.program()
    if not program.size:
        raise Mistake("the model has no variables.")
    _check_names(program)
    check_assumptions(draft.assumed, draft.data)
    if tables := {op.table for op in draft.algebra.operations if isinstance(op, Lookup)}:
        [(name, count)] = Counter(table.name for table in tables).most_common(1)
        if count > 1:
            raise Mistake(f"two different tables are named '{shorten(name)}'.")
        program = within_ranges(program, draft.data)
    plan = VectorPlan(program)
    model = Formulation(
        name=draft.name,
        maximize=draft.maximize,
        program=program,
        data=MappingProxyType(draft.data),
        vectors=plan.at(draft.data),
        labels=draft.labels,
        recourse=draft.recourse,
        source=draft.source,
        files=tuple(draft.files),
        compiled={},
        written=Written(program),
        _assumed=restricting(draft.assumed),
        _vector_plan=plan,
        _switches=any(map(is_switch, draft.algebra.operations)),
        _simulates=any(isinstance(op, Simulated) for op in draft.algebra.operations),
    )
    require_derivatives(draft, model)
    roundings = draft.jumps and not draft.algebra.operations.isdisjoint((FLOOR, CEILING))
    if not (model._switches or roundings):
        return vars(model)
    pressures = pressures_of(model)
    draft.notes += islice(kink_warnings(model, pressures, roundings), 1)
    return vars(model) | {"_pressures": pressures}


def _check_names(program: Program) -> None:
    """Refuse two constraints of one name. Only families that share a stem can hold such a pair."""
    stems: dict[str, list[Family]] = {}
    listed = any(family.listed is not None for family in program.constraints)
    for family in program.constraints:
        stems.setdefault("" if listed else family.name.partition("[")[0], []).append(family)
    for families in (families for families in stems.values() if len(families) > 1):
        seen: set[str] = set()
        for name in (name for family in families for name in family.names()):
            if name in seen:
                raise Mistake(f"two constraints are named '{shorten(name)}'.", ("constraints", name))
            seen.add(name)
