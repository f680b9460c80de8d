"""A model written out as scalar SymPy expressions, each part only when it is first asked for."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from types import MappingProxyType

import numpy as np
import sympy as sp

from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.nodes import real_symbol
from tvmodel.expressions.packing import expression_rows
from tvmodel.expressions.patterns import Computed, Read, passes_in
from tvmodel.expressions.program import Lost, Program
from tvmodel.expressions.scalars import Scalars, written_size
from tvmodel.model.constraints import Constraint
from tvmodel.model.domains import lost_restrictions
from tvmodel.model.mappings import SymbolMap
from tvmodel.support.collector import no_garbage_collection
from tvmodel.support.mistakes import plain_errors

SMALL = 2_000  # nodes up to which a model is saved and compared in its written-out form

MOST_WRITTEN = 500_000  # nodes; a larger model is not written out unless its scalars are asked for
_TIGHTEST = {"lower": sp.Max, "row_lower": sp.Max, "upper": sp.Min, "row_upper": sp.Min}


class Written:
    """The scalars of a program. Models that differ only in their parameters' values share one."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._scalars = Scalars()
        self._lock = threading.RLock()

    @cached_property
    def size(self) -> int:
        """About how many nodes the objective and the constraints have."""
        return written_size([self._program.objective, self._program.bodies])

    @cached_property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """A real symbol for each column."""
        return tuple(map(real_symbol, self._program.variable_names))

    @cached_property
    def objective(self) -> sp.Expr:
        """In the user's sense."""
        return self._entries(self._program.objective)[0]

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """Each row."""
        lower, upper = self.settings("row_lower"), self.settings("row_upper")
        rows = enumerate(
            zip(self._program.constraint_names, self._entries(self._program.bodies), strict=True)
        )
        return tuple(Constraint(*named, lower.get(row, -sp.oo), upper.get(row, sp.oo)) for row, named in rows)

    @cached_property
    def bounds(self) -> SymbolMap[tuple[sp.Expr, sp.Expr]]:
        """Of each variable."""
        lower, upper = self.settings("lower"), self.settings("upper")
        pairs = [(lower.get(k, -sp.oo), upper.get(k, sp.oo)) for k in range(self._program.size)]
        return SymbolMap(zip(self.variables, pairs, strict=True))

    @cached_property
    def definitions(self) -> Mapping[str, sp.Expr]:
        """Each entry of each definition, by name."""
        with self._writing():
            return MappingProxyType(
                {
                    name: self._scalars.of(formula, each)
                    for family, formula in self._program.definitions
                    for each, name in enumerate(family.names())
                }
            )

    def settings(self, kind: str) -> dict[int, sp.Expr]:
        """The stated bounds, starts, scales or limits, by column or row."""
        stated: dict[int, sp.Expr] = {}
        with self._writing():
            for formula, positions in self._program.settings[kind]:
                for each, position in enumerate(np.ravel(positions).tolist()):
                    value = self._scalars.of(formula, each)
                    if kind in _TIGHTEST and (value is sp.oo or value is -sp.oo):
                        continue
                    if kind in _TIGHTEST and position in stated:
                        value = self._scalars.algebra.apply(_TIGHTEST[kind], (stated[position], value))
                    stated[position] = value
        return stated

    def scalar(self, formula: sp.Expr, each: int) -> sp.Expr:
        """One pass of a formula."""
        with self._writing():
            return self._scalars.of(formula, each)

    def rounded(self) -> tuple[str, ...]:
        """Sentences on what was rounded in writing the functions out."""
        self._functions()
        return tuple(self._scalars.algebra.rounded)

    def lost(self) -> list[Lost]:
        """Each pass of what merging has removed, in stating the functions or in writing them out."""
        functions = self._functions()
        with self._writing():
            merged = [
                (place, self._scalars.of(formula, each))
                for place, formula in self._program.lost
                for each in range(passes_in(formula))
            ]
            merged += [((), node) for node in self._scalars.algebra.lost.values()]
        return list(lost_restrictions(merged, functions))

    def _functions(self) -> list[sp.Expr]:
        return [self.objective, *(row.body for row in self.constraints)]

    def key(self) -> object:
        """What equal models have in common, beyond names and the values of parameters."""
        rows = [part for row in self.constraints for part in (row.body, row.lower, row.upper)]
        return expression_rows(
            [self.objective, *rows, *(end for pair in self.bounds.values() for end in pair)]
        )

    @cached_property
    def is_flat(self) -> bool:
        """Whether every function is one scalar formula already."""
        blocks = self._program.objective, self._program.bodies
        for block in blocks:
            targets = [targets for _, targets in block.terms]
            if block.products or any(type(each) is not int for each in targets):
                return False
            if len(set(targets)) < len(targets):
                return False
        formulas = [formula for block in blocks for formula, _ in block.terms]
        return not any(type(symbol) is Read for symbol in symbols_in(*formulas))

    def _entries(self, block: Computed) -> list[sp.Expr]:
        if self.is_flat:
            stated = {target: formula for formula, target in block.terms}
            return [stated.get(position, sp.S.Zero) for position in range(block.size)]
        with self._writing():
            return [self._scalars.entry(block, position) for position in range(block.size)]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock, plain_errors(), no_garbage_collection():
            yield
