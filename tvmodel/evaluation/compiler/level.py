"""Units that are computed together, with their derivatives in the slots of the state that they read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from tvmodel.evaluation.compiler.groups import Group, grouped
from tvmodel.evaluation.compiler.kernels import Kernel
from tvmodel.evaluation.compiler.recurrence import Recurrence
from tvmodel.evaluation.compiler.sparse import as_slice, quietly, runs
from tvmodel.evaluation.compiler.tally import Bound, SizeTally, Tally
from tvmodel.evaluation.compiler.templates import Template
from tvmodel.evaluation.compiler.units import Dense, Unit
from tvmodel.problem import Mask, Vector


def matrix_of(product: Dense, bound: Bound) -> Vector:
    """The matrix of a dense product."""
    if (matrix := bound.kept.get(product)) is None:
        shape = len(product.rows), len(product.slots)
        cells = as_slice(np.broadcast_to(product.cells, shape[0] * shape[1]))
        matrix = bound.kept[product] = np.ascontiguousarray(bound.data[cells].reshape(shape))
    return matrix


class Level:
    """Units of which none reads another. Their entries, end to end, are its *rows*.

    Args:
        width: The length of the state.
        inner: Whether the state holds more than the variables.

    Attributes:
        slots: Where the rows are kept.
        terms: The values of those that neither recur nor are dense products.
        recurrence: The terms that read the level's own rows, if there are any.
    """

    def __init__(self, units: Sequence[Unit], width: int, inner: bool) -> None:
        *starts, self.size = accumulate((unit.size for unit in units), initial=0)
        placed = list(zip(starts, units, strict=True))
        self.slots = runs(np.array([unit.first for unit in units]), np.array([unit.size for unit in units]))
        self.products = [replace(each, rows=each.rows + at) for at, unit in placed for each in unit.products]
        self._width, self._inner = width, inner
        self._groups = grouped((at, unit.terms) for at, unit in placed)
        self.terms = self._tally(lambda template: template.value, 0)
        recurring = grouped((at, unit.recurring) for at, unit in placed)
        self.recurrence = Recurrence(recurring, self.slots) if recurring else None
        self._groups += recurring
        self._templates = {group.template for group in self._groups}

    def values(self, state: Vector, bound: Bound) -> Vector:
        """The value of each row, without its recurring terms."""
        found = self.terms.at(state, bound)
        return self._with_products(found, state, bound) if self.products else found

    def fill(self, kept: Vector, state: Vector, bound: Bound) -> None:
        """Compute the rows, and put them in their slots of `kept`, which is the state or the data."""
        kept[self.slots] = self.values(state, bound)
        if self.recurrence:
            self.recurrence.run(kept, state, bound.data)

    @cached_property
    def slopes(self) -> Tally:
        """The first derivatives of the terms. Those of the dense products are their matrices."""
        return self._tally(lambda template: template.slopes, 1)

    @cached_property
    def curvatures(self) -> Tally:
        """The second derivatives."""
        return self._tally(lambda template: template.curvatures, 2)

    @cached_property
    def switches(self) -> Tally:
        """For each row, a total that is positive if one of its terms is about to change piece."""
        groups = [replace(group, coefficients=1.0) for group in self._groups if group.template.switches]
        return Tally([(each.template.nearness, each) for each in groups], 0, self.size, self._width)

    @property
    def twice_differentiable(self) -> bool:
        """Whether the second derivatives of all its terms are known."""
        return all(template.twice_differentiable for template in self._templates)

    @property
    def has_constant_curvature(self) -> bool:
        """Whether those are the same in every state."""
        return not any(template.curvatures.moves for template in self._templates)

    @property
    def curved_rows(self) -> Mask:
        """Which rows have a term that is not affine in the state."""
        return self._rows_with(lambda template: not template.affine)

    @property
    def branching_rows(self) -> Mask:
        """Which rows have a term that may leave some of its inputs unused."""
        return self._rows_with(lambda template: template.branches)

    def dependence(self, state: Vector, bound: Bound) -> Mask:
        """For each of `slopes`, False if its row is sure to stay as it is while its slot moves."""
        return self._dependence.at(state, bound) != 0

    def slope_sizes(self, both: Vector, bound: Bound) -> Vector:
        """The sizes of `slopes`, from the state followed by its own error bounds."""
        return self._slope_sizes.at(both, bound)

    def value_sizes(self, both: Vector, bound: Bound) -> Vector:
        """The size of each row, from the state followed by its own error bounds."""
        found = self._value_sizes.at(both, bound)
        return self._with_product_sizes(found, both, bound) if self.products else found

    @quietly
    def _with_product_sizes(self, found: Vector, both: Vector, bound: Bound) -> Vector:
        for product in self.products:
            terms = both[self._width + product.slots] + (1 + len(product.slots) / 2) * abs(
                both[product.slots]
            )
            found[product.rows] += abs(matrix_of(product, bound)) @ terms
        return found

    def _rows_with(self, quality: Callable[[Template], bool]) -> Mask:
        """Which rows have a term of some kind."""
        rows = np.zeros(self.size, dtype=bool)
        for group in self._groups:
            if quality(group.template):
                rows[group.rows] = True
        return rows

    @cached_property
    def _value_sizes(self) -> Tally:
        return self._sizes(0)

    @cached_property
    def _slope_sizes(self) -> Tally:
        return self._sizes(1)

    @cached_property
    def _dependence(self) -> Tally:
        work = [(each.template.dependence, replace(each, coefficients=1.0)) for each in self._groups]
        return Tally(work, 1, self.size, self._width)

    def _tally(self, kernel: Callable[[Template], Kernel], order: int) -> Tally:
        return Tally([(kernel(each.template), each) for each in self._groups], order, self.size, self._width)

    def _sizes(self, order: int) -> Tally:
        work = [(each.template.sizes(order, self._inner), self._sized(each)) for each in self._groups]
        return SizeTally(work, order, self.size, self._width)

    def _sized(self, group: Group) -> Group:
        slots = group.slots
        if self._inner and isinstance(slots, np.ndarray):
            slots = np.vstack([slots, slots + self._width])
        elif self._inner:
            slots = [*slots, *(each + self._width for each in slots)]
        return replace(group, coefficients=np.abs(group.coefficients), slots=slots)

    @quietly
    def _with_products(self, found: Vector, state: Vector, bound: Bound) -> Vector:
        for product in self.products:
            found[product.rows] += matrix_of(product, bound) @ state[product.slots]
        return found
