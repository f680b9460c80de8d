"""Keeps labelled data in step, so that entry k of every array is about the same thing."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from tvmodel.expressions.families import Family, Label
from tvmodel.model.tables import Labels, Table, is_text, matching
from tvmodel.support.mistakes import at, shorten


class Labelling:
    """Axes with the same labels are put in the order in which those were first given.

    Axes that one index runs along, or that a matrix product pairs, are *tied*. Their labels must agree, and
    a variable takes the labels of the data to which it is tied. An axis is (name, number, length used).
    """

    def __init__(self, labels: dict[str, Labels], notes: list[str]) -> None:
        self.labels, self._notes = labels, notes
        self._orders = {frozenset(axis): axis for each in labels.values() for axis in each if axis}
        self._leaders: dict[Hashable, Hashable] = {}

    def aligned(self, name: str, table: Table) -> Table:
        """A table with its labels in the model's order."""
        for number, axis in enumerate(table.labels):
            if axis is None or len(distinct := frozenset(axis)) < len(axis):
                continue
            order = self._orders.setdefault(distinct, axis)
            if order != axis and is_text(axis):
                table = table.arranged(number, order, "")
            elif order != axis:
                self._notes.append(
                    f"{shorten(name)}: its index holds the same entries as another's, in a different order. "
                    "Numbers and dates are read by position; use sort_index() on both to match them."
                )
        return table

    def adopted(self, family: Family, table: Table) -> Table:
        """Values for a family. Labels that do not name its entries become its labels, if it has none yet."""
        if (
            not any(map(is_text, table.labels))
            or family.name in self.labels
            or any(map(is_text, family.axes))
        ):
            return table
        if not family.axes or family.position_of(str((table.labels[0] or ("",))[0])) is not None:
            return table
        table = self.aligned(family.name, table)
        if table.array.size == family.size:
            row = table.array.ndim == 1 and family.shape == (1, table.array.size)
            self.record(family.name, (None,) * row + table.labels)
        return table

    def record(self, name: str, labels: Labels) -> None:
        """Keep the labels of an array that name things."""
        named = tuple(
            axis if axis and is_text(axis) and len(set(axis)) == len(axis) else None for axis in labels
        )
        if any(named):
            self.labels.setdefault(name, named)

    def tie(self, first: Hashable, second: Hashable) -> Hashable:
        """Say that two axes, either of which may be None, run over the same things. Gives one of them."""
        if self.labels and first is not None and second is not None:
            self._leaders[self._leader(first)] = self._leader(second)
        return second if first is None else first

    def settle(self, variables: Iterable[Family]) -> None:
        """Check the ties, and label the variables."""
        known: dict[Hashable, tuple[str, tuple[Label, ...]]] = {}
        order = {name: number for number, name in enumerate(self.labels)}
        axes = [axis for axis in self._leaders if isinstance(axis, tuple) and axis[0] in order]
        for name, number, length in sorted(axes, key=lambda axis: order[axis[0]]):
            if (own := self.labels[name][number]) is None:
                continue
            other, labels = known.setdefault(self._leader((name, number, length)), (name, own))
            if own[:length] == labels[:length]:
                continue
            if set(own).isdisjoint(labels):
                self._notes.append(
                    f"'{shorten(name)}' and '{shorten(other)}' are used entry by entry, but have no label in "
                    "common, so they are matched by position. Pass .to_numpy() if that is meant."
                )
            else:
                with at("parameters", name):
                    matching(own, labels, f"'{shorten(other)}'")
        for family in variables if known else ():
            found = [known.get(self._leader((family.name, *axis))) for axis in enumerate(family.shape)]
            pairs = zip(found, family.shape, strict=True)
            self.record(family.name, tuple(each[1][:length] if each else None for each, length in pairs))

    def _leader(self, axis: Hashable) -> Hashable:
        while (above := self._leaders.setdefault(axis, axis)) != axis:
            self._leaders[axis] = axis = self._leaders[above]
        return axis
