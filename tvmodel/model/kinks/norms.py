"""Euclidean norms, whose tip can be rounded off where a smaller norm is never worse."""

from __future__ import annotations

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from tvmodel.evaluation.floats import AsWritten
from tvmodel.evaluation.ranges import Ranges
from tvmodel.evaluation.stated import kept_with
from tvmodel.expressions.arrays import Data, Floats, Numbers
from tvmodel.expressions.families import Family
from tvmodel.expressions.patterns import Computed, Parameter, Read, passes_in
from tvmodel.expressions.program import Program
from tvmodel.expressions.tape import ADD, HALF, POW, ZERO, Node, in_order, number
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.epigraph import Epigraph
from tvmodel.model.kinks.pressure import Pressures, may_be_row
from tvmodel.model.kinks.rewriting import Rewriting
from tvmodel.problem import Mask

_Model = TypeVar("_Model", bound=Formulation)
_TWO = number(2)
_FEW = 100  # norms. With the roots themselves, the iterations grow with their number.
_RADIUS = Parameter(Family("#radius"))
_READ_RADIUS = Read(_RADIUS.family.name, _RADIUS, 0)


def is_norm(program: Program, node: Node) -> bool:
    """Whether a node is the root of a sum of squares, weighted by data, which may all be zero."""

    def is_squares(formula: Node) -> bool:
        moving = [factor for factor in formula.factors if program.varies(factor)]
        if len(moving) != 1:
            return not formula.is_constant and all(map(is_square, moving))
        [factor] = moving
        if type(factor) is Read and isinstance(block := factor.block, Computed):
            plain = not (block.products or block.call or block.recurrent or block.reduction)
            return plain and all(map(is_squares, block.formulas()))
        return all(map(is_squares, factor.operands)) if factor.op is ADD else is_square(factor)

    return node.op is POW and node.exponent is HALF and program.varies(node) and is_squares(node.base)


def is_square(node: Node) -> bool:
    """Whether a node is a second power."""
    return node.op is POW and node.exponent is _TWO


class Norms(Generic[_Model]):
    """The norms of a model whose other kinks have been rewritten.

    Attributes:
        nodes: Their formulas. A model with complementarity has none, as its rows must stay in step.
    """

    def __init__(self, model: _Model) -> None:
        self._model, program = model, model.program

        def found() -> list[Node]:
            formulas = program.formulas() if program.complementary is None else ()
            return [node for node in in_order(formulas) if is_norm(program, node)]

        self.nodes: list[Node] = kept_with(model, __name__, found)

    def values(self, x: Floats) -> Floats:
        """Those of all their passes."""
        at = AsWritten(self._model.program.places, self._model.data, x)
        return np.concatenate([np.ravel(at.value(node)) for node in self.nodes])

    @cached_property
    def can_vanish(self) -> Mask:
        """For each of `values`, whether the bounds allow it to be zero."""
        lows = (
            np.broadcast_to(np.ravel(self._ranges.of(node.base)[0]), passes_in(node)) for node in self.nodes
        )
        return ~(np.concatenate(list(lows)) > 0)

    @property
    def can_be_rounded(self) -> bool:
        """Whether any stands where a smaller value is never worse."""
        return bool(self._pressures.found)

    def rounded(self, radius: float) -> Epigraph[_Model]:
        """The form that has sqrt(|r|**2 + radius**2) for those norms, or a variable that is kept above it."""
        data = {_RADIUS.family.name: Data(_RADIUS.family, Numbers(np.array([radius])))}
        found = self._pressures.found
        stand_in = _cone if sum(map(passes_in, found)) > _FEW and may_be_row(*found) else _root
        return Epigraph(self._model._altered(data=self._model.data | data), self._pressures, stand_in)

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._model.program, self._model.data, self._model.vectors)

    @cached_property
    def _pressures(self) -> Pressures:
        model, ranges = self._model, self._ranges

        def sought(node: Node) -> bool:
            return is_norm(model.program, node) and bool(np.all(ranges.of(node.base)[0] >= 0))

        return Pressures(model.program, model.vectors, ranges, _Everything(), sought)


def _root(_: Rewriting, norm: Node) -> Node:
    return (norm.base + _READ_RADIUS**2) ** HALF


def _cone(rewriting: Rewriting, norm: Node) -> Node:
    """The barrier of t >= 0 and t >= (|r|**2 + radius**2) / t is that of the cone."""
    root = _root(rewriting, norm)
    return rewriting.above(root, lambda t: [ZERO, root.base / t])


class _Everything:
    def __contains__(self, _: object) -> bool:
        return True
