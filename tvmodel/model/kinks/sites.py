"""Where switches occur, and a small scalar stand-in for the function around each.

However large a model is, the probe is given only a few terms of one pass. A long sum within them becomes a
new variable that has the sum's range.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from tvmodel.expressions.evaluation import Evaluation
from tvmodel.expressions.functions import SWITCHES
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.numbers import as_fraction
from tvmodel.expressions.patterns import Computed, Terms, blocks_in_order, reads_in
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.probe import Probe
from tvmodel.model.kinks.sketches import Sketch, StandIns
from tvmodel.model.ranges import Ranges
from tvmodel.model.vectors import Valuation
from tvmodel.support.mistakes import Mistake, Place

_LEVELS = 12  # of blocks around a switch that are looked at
_LARGE = 300  # nodes from which a term is thinned out
_NEIGHBOURS = 4  # other terms that are given the chance to cancel a kink


class Site(NamedTuple):
    """A node within one term of the formula of some `Terms`."""

    block: Computed
    terms: Terms
    term: sp.Expr
    node: sp.Expr

    def shape(self) -> tuple[object, ...]:
        """What sites that differ only in their symbols and numbers have in common."""
        nodes = list(islice(bottom_up([self.term]), _LARGE))
        heads = (node.func for node in nodes if not node.is_Number)
        own = next((k for k, node in enumerate(nodes) if node is self.node), self.node.func)
        return own, *heads, *(node.exp for node in nodes if node.is_Pow and node.exp.is_Number)

    def target(self, each: int) -> int:
        """The entry that a pass adds to."""
        return int(np.ravel(self.terms.targets)[each])


class Sites:
    """Finds and examines the sites of one model."""

    def __init__(self, model: Formulation) -> None:
        self._model, self._program = model, model.program
        self._blocks = blocks_in_order([model.program.objective, model.program.bodies])
        self.ranges = Ranges(model.program, model.data, model.vectors)
        self._at_start = Evaluation(model.program.places, model.data, model.vectors.start)
        self._stand_ins = StandIns(model, self.ranges, self._at_start)
        self.probe = Probe(self._stand_ins.variable, Valuation(model.parameters).number)

    def having(self, wanted: Callable[[sp.Basic], object]) -> Iterator[Site]:
        """The sites of some nodes."""
        seen: set[int] = set()
        for block in self._blocks:
            for terms in block.terms:
                for term in sp.Add.make_args(terms.formula):
                    for node in list(bottom_up([term], skip=seen)):
                        if wanted(node):
                            yield Site(block, terms, term, node)
                        elif all(id(part) in seen for part in arguments_of(node)):
                            seen.add(id(node))

    def passes(self, site: Site) -> list[int]:
        """The first, middle and last of the passes in which a switch may change its piece."""
        found = np.flatnonzero(
            np.broadcast_to(self.ranges.may_switch(site.node), np.size(site.terms.targets))
        )
        return list(dict.fromkeys(found[[0, len(found) // 2, -1]].tolist())) if len(found) else []

    def place(self, site: Site, each: int = 0) -> Place:
        """The objective or the constraint that a pass belongs to."""
        while (outer := self._reader(site, each)) is not None:
            site, each = outer
        if site.block is self._program.bodies:
            return "constraints", self._program.constraint_names[site.target(each)]
        return ("maximize" if self._program.maximize else "minimize",)

    def written(self, node: sp.Expr, each: int = 0) -> sp.Expr:
        """A node in one pass, with stand-ins for the long sums of blocks."""
        return Sketch(self._stand_ins.of_entry).of(node, each)

    def fault(self, site: Site, each: int) -> str | None:
        """What the model has where the switch changes piece: "kink", "jump" or None."""
        readers = list(islice(self._readers_of(site, each), _NEIGHBOURS))
        if not readers:
            return self._fault(site, each, None)
        return next(filter(None, (self._fault(site, each, reader) for reader in readers)), None)

    def _fault(self, site: Site, each: int, outer: tuple[Site, int] | None) -> str | None:
        """The fault that shows through one of the passes that read a site's entry."""
        sketch = Sketch(self._stand_ins.of_entry)
        try:
            switch = sketch.of(site.node, each)
            terms = self._near(site, each)
            function = sketch.algebra.add([sketch.of(term, each) for term in terms])
            for _ in range(_LEVELS):
                if outer is None:
                    break
                sketch.assume(site.block, site.target(each), function, self._rest(site, each, terms))
                site, each = outer
                function, terms = sketch.of(site.term, each), [site.term]
                outer = self._reader(site, each)
        except Mistake:
            return None
        if switch.func not in SWITCHES:
            return None
        if next(islice(bottom_up([function]), _LARGE, None), None) is not None:
            switch, function = self._stand_ins.thinned(switch, function)
        return self.probe.fault(switch, [function])

    def _rest(self, site: Site, each: int, terms: list[sp.Expr]) -> sp.Expr:
        """What the other terms add to a site's entry, at the start."""
        near = sum(
            np.broadcast_to(self._at_start.value(term), np.size(site.terms.targets))[each] for term in terms
        )
        whole = self._at_start.entries(site.block)[site.target(each)]
        return (
            sp.Rational(whole - near)
            if np.isfinite(whole - near) and not np.isclose(whole, near)
            else sp.S.Zero
        )

    @cached_property
    def _switching(self) -> dict[tuple[Computed, int], list[tuple[Site, set[object]]]]:
        """By block and first target, each term that has switches, with the atoms within those."""
        found: dict[tuple[Computed, int], dict[int, tuple[Site, set[object]]]] = {}
        for site in self.having(lambda node: node.func in SWITCHES):
            terms = found.setdefault((site.block, site.target(0)), {})
            terms.setdefault(id(site.term), (site, set()))[1].update(_atoms(site.node))
        return {key: list(terms.values()) for key, terms in found.items()}

    def has_neighbours(self, site: Site, switches: Container[int]) -> bool:
        """Whether any of some switches, given by id, is in a site's term or in one that might cancel it."""
        return any(id(node) in switches for node in bottom_up(self._near(site, 0)))

    def _near(self, site: Site, each: int) -> list[sp.Expr]:
        """A site's term, and those of the same entry whose switches are most like its own."""
        own, size = _atoms(site.node), np.size(site.terms.targets)
        others = [
            (len(own & atoms) / len(own | atoms), other.term)
            for other, atoms in self._switching[site.block, site.target(0)]
            if other.term is not site.term and np.size(other.terms.targets) == size
            and other.target(each) == site.target(each) and not own.isdisjoint(atoms)
        ]  # fmt: skip
        others.sort(key=lambda pair: -pair[0])
        return [site.term, *(term for _, term in others[:_NEIGHBOURS])]

    @cached_property
    def _readers(self) -> dict[object, list[Site]]:
        readers: dict[object, list[Site]] = {}
        for block in self._blocks:
            each_term = [(terms, term) for terms in block.terms for term in sp.Add.make_args(terms.formula)]
            each_term += [
                (Terms(vector, np.full(len(vector.positions), rows[0])), vector)
                for _, vector, rows in block.products
            ]
            for terms, term in each_term:
                for read in reads_in(term):
                    readers.setdefault(read.block, []).append(Site(block, terms, term, read))
        return readers

    def _reader(self, site: Site, each: int) -> tuple[Site, int] | None:
        """A pass of another block that reads the entry to which a pass adds."""
        return next(
            (found for found in self._readers_of(site, each) if found[0].block is not site.block), None
        )

    def _readers_of(self, site: Site, each: int) -> Iterator[tuple[Site, int]]:
        if site.block is not self._program.objective and site.block is not self._program.bodies:
            for reader in self._readers.get(site.block, ()):
                passes = np.flatnonzero(np.equal(reader.node.positions, site.target(each)))
                yield from ((reader, found) for found in passes[:1].tolist())


def _atoms(node: sp.Basic) -> set[object]:
    atoms = (each for each in islice(bottom_up([node]), _LARGE) if not arguments_of(each))
    return {abs(as_fraction(atom)) if atom.is_Rational else atom for atom in atoms} - {0, 1}
