"""Convexity of a model that is too large to write out, from its patterns and in floating point.

The composition rules are applied once to each pattern, with ranges that cover all of its passes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from tvmodel.analysis.kernel.floats import FloatSite, diagonal, row_sums
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.polynomials import Polynomials
from tvmodel.analysis.kernel.program import Program, Row
from tvmodel.analysis.kernel.ranges import Range
from tvmodel.analysis.kernel.region import Region
from tvmodel.analysis.kernel.shapes import Shape, Shapes
from tvmodel.analysis.kernel.sparse import is_definite
from tvmodel.expressions.evaluation import Evaluation
from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.patterns import Block, Computed, Variables, blocks_in_order

if TYPE_CHECKING:
    from tvmodel.model import Model

_FLAT = 1e-11  # the relative curvature below zero that rounded data may give a semidefinite form
_PENALTIES = (1e2, 1e5)


class _Patterns(Region):
    """A region whose symbols are reads of variables, of data and of computed blocks."""

    def __init__(self, model: Model) -> None:
        self.model, self._data = model, Evaluation(model.program.places, model.data, model.vectors.start)
        self.blocks = blocks_in_order([model.program.objective, model.program.bodies])
        symbols = tuple(symbols_in(*(formula for block in self.blocks for formula in block.formulas())))
        self.polynomials = Polynomials(Program(symbols, {}, Row("the objective", sp.S.Zero), ()))
        self._degrees = {}
        self.block_degrees: dict[Block, float] = {}
        for block in self.blocks:
            tick()
            self.block_degrees[block] = int(block.varies)
            degrees = [self.learn(formula) for formula in block.formulas()]
            highest = max(degrees, default=0)
            self.block_degrees[block] = math.inf if block.recurrent and highest > 1 else highest
            if block.recurrent and highest > 1:
                self._degrees.clear()

    def learn(self, formula: sp.Expr) -> float:
        """The degree of a formula, from those of the blocks that it reads."""
        for symbol in symbols_in(formula):
            block = self.model.program.place(symbol)[0]
            self._degrees[symbol] = self.block_degrees.get(block, int(isinstance(block, Variables)))
        return self.degree(formula)

    def exponent(self, power: sp.Expr) -> Fraction | None:
        if power.exp.is_Rational:
            return Fraction(power.exp.p, power.exp.q)
        low, high = Range() if self.degree(power.exp) else self.constant(power.exp)
        return Fraction(low) if low == high else None

    def constant(self, node: sp.Expr) -> Range:
        values = np.asarray(self._data.value(node), dtype=float)
        return _between(values.min(), values.max()) if values.size and np.isfinite(values).all() else Range()

    def curves(self, quadratic: sp.Expr) -> tuple[bool, bool]:
        return False, False

    def is_sum_of_squares(self, quadratic: sp.Expr) -> bool:
        return False

    def stated(self, affine: sp.Expr) -> Range:
        block, positions = self.model.program.place(affine) if affine.is_Symbol else (None, 0)
        if not isinstance(block, Variables):
            return Range()
        vectors, columns = self.model.vectors, block.first + positions
        return _between(np.min(vectors.lower[columns]), np.max(vectors.upper[columns]))


class _BlockShapes(Shapes):
    region: _Patterns

    def _by_operation(self, node: sp.Expr) -> Shape:
        block = self.region.model.program.place(node)[0] if node.is_Symbol else None
        if not isinstance(block, Computed) or self.region.degree(node) <= 1:
            return super()._by_operation(node)
        if block.recurrent:
            return Shape()
        parts = [shape for shape, _ in self.parts(block)]
        values = Range(low=Fraction(0)) if all(part.range.low >= 0 for part in parts) else Range()
        convex, concave = (all(part.curves(side) for part in parts) for side in (1, -1))
        return Shape(values, convex, concave, min(part.root for part in parts))

    def parts(self, block: Computed) -> list[tuple[Shape, Any]]:
        """The shape of each thing that is added to a block, with the entries that it is added to."""
        for formula in block.formulas():
            self.region.learn(formula)
        products = [(self._product([each.matrix, each.vector]), each.targets) for each in block.products]
        return [(self(formula), targets) for formula, targets in block.terms] + products


def convexity_of_patterns(
    model: Model, site: FloatSite, rows: np.ndarray, multipliers: Sequence[float]
) -> str | None:
    """As `convexity`, for the multipliers of some rows of the site."""
    floats, program, region = site.floats, model.program, _Patterns(model)
    weights = np.zeros(program.bodies.size + program.size)
    np.add.at(weights, floats.sources[rows], floats.orientations[rows] * np.array(multipliers))
    signs = [(program.objective, np.array([-1 if model.maximize else 1])), (program.bodies, np.sign(weights))]
    shapes = _BlockShapes(region)
    if all(
        shape.curves(int(side))
        for block, sides in signs
        for shape, targets in shapes.parts(block)
        for side in np.unique(sides[targets])
        if side
    ):
        return "program"
    curved = not floats.linear[rows[np.array(multipliers) != 0]].all()
    if region.block_degrees[program.objective] > 2 or (curved and region.block_degrees[program.bodies] > 2):
        return None
    form = site.hessian(rows, np.array(multipliers))
    form = form / (row_sums(form).max() or 1.0)
    form += diagonal(_FLAT * np.where(form.diagonal() > 0, form.diagonal(), row_sums(form) == 0))
    equalities = site.normals[np.flatnonzero(floats.equality & floats.linear)]
    if is_definite(form, equalities[:0], 1.0) or any(is_definite(form, equalities, p) for p in _PENALTIES):
        return "lagrangian" if curved else "program"
    return None


def _between(low: float, high: float) -> Range:
    return Range(*(Fraction(end) if math.isfinite(end) else float(end) for end in (low, high)))
