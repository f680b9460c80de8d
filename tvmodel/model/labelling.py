"""Keeps labelled data in step, so that entry k of every array is about the same thing."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from tvmodel.expressions.families import Family
from tvmodel.model.tables import Labels, Table, is_text, matching
from tvmodel.support.labels import Label
from tvmodel.support.mistakes import Mistake, at, shorten

ROWS = "constraints."
"""Comes before a constraint's name among a model's labels, since a parameter may have that name too."""


class Labelling:
    """Axes with the same labels are put in the order in which those were first given.

    Axes that one index runs along, or that a matrix product pairs, are *tied*. Their labels must agree, and
    a variable takes the labels of the data to which it is tied. An axis is (name, number, length used).
    """

    def __init__(self, labels: dict[str, Labels], notes: list[str]) -> None:
        self.labels, self._notes = labels, notes
        self._orders = {frozenset(axis): axis for each in labels.values() for axis in each if axis}
        self._roots: dict[Hashable, Hashable] = {}
        self._followers: dict[str, Sequence[Hashable]] = {}
        self._released: dict[tuple[Label, ...], str] = {}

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

    def adopted(self, family: Family, table: Table, resizable: bool = False) -> Table:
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
        if resizable or table.array.size == family.size:
            row = table.array.ndim == 1 and len(family.axes) == 2 and family.shape[0] == 1 != family.shape[1]
            self.record(family.name, (None,) * row + table.labels)
        return table

    def record(self, name: str, labels: Labels) -> None:
        """Keep the labels of an array that name things."""
        named = tuple(
            axis if axis and is_text(axis) and len(set(axis)) == len(axis) else None for axis in labels
        )
        if any(named):
            self.labels.setdefault(name, named)

    def release(self, name: str) -> None:
        """Forget the labels of a parameter that changes its length."""
        self._released.update((axis, name) for axis in self.labels.pop(name) if axis)

    def require_in_step(self, unchanged: Iterable[str]) -> None:
        """Refuse parameters that keep the labels which another has left."""
        for name in unchanged if self._released else ():
            for axis in self.labels.get(name, ()):
                if axis in self._released:
                    raise Mistake(
                        f"it has had the labels of '{shorten(name)}', so give that new values too.",
                        ("parameters", self._released[axis]),
                    )

    def tie(self, first: Hashable, second: Hashable) -> Hashable:
        """Say that two axes, either of which may be None, run over the same things. Gives one of them."""
        if self.labels and first is not None and second is not None:
            self._roots[self._root(first)] = self._root(second)
        return second if first is None else first

    def follow(self, name: str, axes: Sequence[Hashable]) -> None:
        """Have a family of constraints or definitions take the labels of some axes, once they are settled."""
        if self.labels:
            self._followers[name] = axes

    def position(self, name: str, number: int, label: str) -> int | None:
        """Where a label is on an axis of an array. One that has no labels yet is tied to the data's."""
        own = self.labels.get(name)
        for owner, labels in [(name, own)] if own else self.labels.items():
            for other, axis in enumerate(labels):
                if axis and label in axis and (not own or other == number):
                    self.tie((name, number, len(axis)), (owner, other, len(axis)))
                    return axis.index(label)
        return None

    def missing(self, name: str) -> str:
        """A sentence on a label that an array lacks and a like one has, with a space before it."""
        for own in filter(None, self.labels.get(name, ())):
            for axis in (axis for axis in self._orders.values() if set(own) < set(axis)):
                return f" It lacks the label '{shorten(next(each for each in axis if each not in own))}'."
        return ""

    def settle(self, variables: Iterable[Family]) -> None:
        """Check the ties, and label the variables."""
        known: dict[Hashable, tuple[str, tuple[Label, ...]]] = {}
        order = {name: number for number, name in enumerate(self.labels)}
        axes = [axis for axis in self._roots if isinstance(axis, tuple) and axis[0] in order]
        for name, number, length in sorted(axes, key=lambda axis: order[axis[0]]):
            if (own := self.labels[name][number]) is None:
                continue
            other, labels = known.setdefault(self._root((name, number, length)), (name, own))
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
        for name, followed in self._followers.items() if known else ():
            tied = [known.get(self._root(axis)) for axis in followed]
            self.record(name, tuple(each[1] if each else None for each in tied))
        for family in variables if known else ():
            found = [known.get(self._root((family.name, *axis))) for axis in enumerate(family.shape)]
            pairs = zip(found, family.shape, strict=True)
            self.record(family.name, tuple(each[1][:length] if each else None for each, length in pairs))

    def _root(self, axis: Hashable) -> Hashable:
        while (above := self._roots.setdefault(axis, axis)) != axis:
            self._roots[axis] = axis = self._roots[above]
        return axis
