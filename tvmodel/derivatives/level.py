"""Units that are computed together, with their derivatives in the slots of the state that they read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from tvmodel.derivatives.groups import Group, grouped
from tvmodel.derivatives.kernels import Kernel
from tvmodel.derivatives.recurrence import Recurrence
from tvmodel.derivatives.sparse import as_slice, quietly, runs
from tvmodel.derivatives.tally import Bound, Tally
from tvmodel.derivatives.templates import Template, size_kernel, switch_kernel
from tvmodel.derivatives.units import Dense, Unit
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
        recurrence: The terms that read the level's own rows, if there are any.
    """

    def __init__(self, units: Sequence[Unit], width: int, inner: bool) -> None:
        *starts, self.size = accumulate((unit.size for unit in units), initial=0)
        placed = list(zip(starts, units, strict=True))
        self.slots = runs(np.array([unit.first for unit in units]), np.array([unit.size for unit in units]))
        self.products = [replace(each, rows=each.rows + at) for at, unit in placed for each in unit.products]
        self._width, self._inner = width, inner
        self._groups = grouped((at, unit.terms) for at, unit in placed)
        self._values = self._tally(lambda template: template.value, 0)
        recurring = grouped((at, unit.recurring) for at, unit in placed)
        self.recurrence = Recurrence(recurring, self.slots) if recurring else None
        self._groups += recurring
        self.templates = {group.template for group in self._groups}

    def values(self, state: Vector, bound: Bound) -> Vector:
        """The value of each row, without its recurring terms."""
        found = self._values.at(state, bound)
        return self._with_products(found, state, bound, np.asarray) if self.products else found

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
        groups = [group._replace(coefficients=1.0) for group in self._groups if group.template.switches]
        return Tally([(switch_kernel(each.template), each) for each in groups], 0, self.size, self._width)

    @cached_property
    def slope_sizes(self) -> Tally:
        """The term sizes of `slopes`, from the state followed by what has cancelled in it."""
        return self._sizes(1)

    def value_sizes(self, both: Vector, bound: Bound) -> Vector:
        """The term size of each row, from the state followed by what has cancelled in it."""
        found = self._value_sizes.at(both, bound)
        if self.products:
            return self._with_products(found, abs(both[: self._width]) + both[self._width :], bound, np.abs)
        return found

    def rows_with(self, quality: Callable[[Template], bool]) -> Mask:
        """Which rows have a term of some kind."""
        rows = np.zeros(self.size, dtype=bool)
        for group in self._groups:
            if quality(group.template):
                rows[group.rows] = True
        return rows

    @cached_property
    def _value_sizes(self) -> Tally:
        return self._sizes(0)

    def _tally(self, kernel: Callable[[Template], Kernel], order: int) -> Tally:
        return Tally([(kernel(each.template), each) for each in self._groups], order, self.size, self._width)

    def _sizes(self, order: int) -> Tally:
        work = [(size_kernel(each.template, order, self._inner), self._sized(each)) for each in self._groups]
        return Tally(work, order, self.size, self._width)

    def _sized(self, group: Group) -> Group:
        slots = group.slots
        if self._inner and isinstance(slots, np.ndarray):
            slots = np.vstack([slots, slots + self._width])
        elif self._inner:
            slots = [*slots, *(each + self._width for each in slots)]
        return group._replace(coefficients=np.abs(group.coefficients), slots=slots)

    @quietly
    def _with_products(
        self, found: Vector, state: Vector, bound: Bound, change: Callable[[Vector], Vector]
    ) -> Vector:
        for product in self.products:
            found[product.rows] += change(matrix_of(product, bound)) @ state[product.slots]
        return found
