"""Checks a draft, and puts the parts of a model together."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from types import MappingProxyType
from typing import Any

import sympy as sp

from tvmodel.expressions.families import Family
from tvmodel.expressions.functions import SWITCHES
from tvmodel.expressions.program import Program
from tvmodel.model.domains import lost_restrictions
from tvmodel.model.draft import Draft
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.checks import kink_warnings, pressures_of, require_derivatives
from tvmodel.model.parameters import check_assumptions
from tvmodel.model.roots import root_warnings
from tvmodel.model.vectors import parameters_read, vectors_of
from tvmodel.model.written import Written
from tvmodel.support.mistakes import Mistake, shorten


def assemble(draft: Draft) -> dict[str, Any]:
    """The attributes of a draft's model. Warnings are added to the draft's notes."""
    program = draft.program()
    if not program.size:
        raise Mistake("the model has no variables.")
    merged = [*draft.merged, *(((), lost) for lost in draft.algebra.lost.values())]
    if lost := tuple(lost_restrictions(merged, program.formulas())):
        program = replace(program, lost=lost)
    _check_names(program)
    check_assumptions(draft.assumed, draft.data)
    model = Formulation(
        name=draft.name,
        maximize=draft.maximize,
        program=program,
        data=MappingProxyType(draft.data),
        vectors=vectors_of(program, draft.data),
        labels=draft.labels,
        recourse=draft.recourse,
        source=draft.source,
        files=tuple(draft.files),
        compiled={},
        written=Written(program),
        _assumed=draft.assumed,
        _read_by_vectors=parameters_read(program),
        _switches=not draft.algebra.heads.isdisjoint(SWITCHES),
    )
    require_derivatives(draft, model)
    draft.notes += islice(root_warnings(model), 1)
    roundings = draft.jumps and not draft.algebra.heads.isdisjoint((sp.floor, sp.ceiling))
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
