"""Runs kernels over groups of passes, and adds up their outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvmodel.evaluation.compiler.groups import Group
from tvmodel.evaluation.compiler.kernels import Kernel
from tvmodel.evaluation.compiler.sparse import NO_INDICES, covering, distinct, quietly, totals
from tvmodel.problem import Indices, Sparsity, Vector

# Costs in operations on floats, which decide whether passes are evaluated one by one or on arrays.
# They are those within a solve, where arrays cost far more than in a loop that calls nothing else.
_ARRAY_OPERATION = 40
_ARRAY_OVERHEAD = 700
_LOOP_OVERHEAD = 2
_LIST_ENTRY = 3
_LONGEST_LIST = 100  # A longer vector is read in place, which is slower for each entry read.
_LONGEST_RUN = 32  # terms that are added one after another in a pairwise sum


def as_floats(vector: Vector) -> Any:
    """The vector in a form whose entries are read as Python's own floats."""
    return vector.tolist() if len(vector) <= _LONGEST_LIST else vector.data


class Bound:
    """The data for one choice of the parameters.

    Attributes:
        kept: What has been worked out from the data alone, by whatever worked it out.
    """

    def __init__(self, data: Vector) -> None:
        self.data, self.floats = data, as_floats(data)
        self.kept: dict[object, Any] = {}


class _Job(NamedTuple):
    """A kernel, its passes, and where each of its outputs lies in the list of amounts.

    An output that goes to one place in all passes is summed at once, and so has an index, not a slice.
    """

    kernel: Kernel
    group: Group
    spans: list[slice | int]


def _job(kernel: Kernel, group: Group, start: int) -> tuple[_Job, Indices]:
    """A job whose amounts start at an index, and for each amount its row, its slots and its multiplicity."""
    outputs, order = kernel.positions.shape
    table, summed = group.slots, [False] * outputs
    if not isinstance(table, np.ndarray):
        if order == 2 or type(group.rows) is int:
            summed = [all(type(table[k]) is int for k in at) for at in kernel.positions.tolist()]
        passes = 1 if all(summed) else group.passes
        table = np.array([np.broadcast_to(each, group.passes)[:passes] for each in table if order])
    passes = 1 if all(summed) else group.passes
    places = np.empty((2 + order, outputs, passes), dtype=np.intp)
    places[0] = group.rows if order < 2 else 0
    if order:
        places[1:-1] = table[kernel.positions.T]
    places[-1] = (kernel.positions[:, :1] != kernel.positions[:, 1:]) if order == 2 else 0
    spans: list[slice | int] = []
    for alone in summed:
        spans.append(start if alone else slice(start, start + passes))
        start += 1 if alone else passes
    if passes > 1 and any(summed):
        return _Job(kernel, group, spans), places[:, ~(np.array(summed)[:, None] & (np.arange(passes) > 0))]
    return _Job(kernel, group, spans), places.reshape(2 + order, -1)


def _data_read_by(jobs: list[_Job]) -> Indices:
    if not (inputs := [each for job in jobs for each in job.group.constants]):
        return NO_INDICES
    slots = np.concatenate(inputs, axis=None)
    return distinct(slots, int(slots.max()) + 1)[0]


class Tally:
    """The derivatives of one order of many terms, added up.

    Attributes:
        pattern: Where the totals lie: by row for values, by row and slot for first derivatives, and in
            the upper triangle over the slots for second derivatives, which are summed over the rows.
    """

    def __init__(self, work: Sequence[tuple[Kernel, Group]], order: int, rows: int, slots: int) -> None:
        steady: list[_Job] = []
        moving: list[_Job] = []
        places, ends = [np.zeros((2 + order, 0), dtype=np.intp)], [0, 0]
        for kind, jobs in enumerate((steady, moving)):
            for kernel, group in work:
                if len(kernel.positions) and (order == 2 or kernel.moves) == kind:
                    job, where = _job(kernel, group, ends[kind])
                    jobs.append(job)
                    places.append(where)
                    ends[kind] += where.shape[1]
        targets, *at, mixed = np.concatenate(places, axis=1)
        self._doubled = False
        if order == 0:
            self.pattern = Sparsity((rows, 1), np.arange(rows), np.zeros(rows, dtype=np.intp))
            targets = targets.copy()
        elif order == 1:
            self.pattern, targets = covering((rows, slots), targets.copy(), at[0].copy())
        else:
            self.pattern, targets = covering((slots, slots), np.minimum(*at), np.maximum(*at))
            # Where two inputs meet in one slot, their mixed derivative counts twice. It is summed apart.
            twice = (at[0] == at[1]) & (mixed > 0)
            self._doubled = bool(twice.any())
            targets[twice] += len(self.pattern)
        size = len(self.pattern) * (1 + self._doubled)
        self._targets, self._size = targets, size
        self._steady = _Sum(steady, targets[: ends[0]], size, order)
        self._moving = _Sum(moving, targets[ends[0] :], size, order)
        self._reads = _data_read_by(steady)
        self._latest: tuple[bytes, Vector] | None = None

    def at(self, state: Vector, bound: Bound, weights: Vector | None = None) -> Vector:
        """The totals. Second derivatives take a weight for each row, and skip the rows of weight zero."""
        if (base := bound.kept.get(self)) is None:
            base = bound.kept[self] = self._base(state, bound)
        found = self._moving.onto(base, state, bound, weights)
        return _with_doubled(*found.reshape(2, -1)) if self._doubled else found

    def _base(self, state: Vector, bound: Bound) -> Vector:
        """The totals of the terms that do not move with the state. They stand until their own data change."""
        key, latest = bound.data[self._reads].tobytes(), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._steady.onto(np.zeros(self._size), state, bound, None)
        return latest[1]


class SizeTally(Tally):
    """Sizes, added up with the error of adding up what they are the sizes of.

    Each addition errs by half an epsilon of the terms' sum, which is at most 2/3 of their sizes' sum.
    """

    @quietly
    def at(self, state: Vector, bound: Bound, weights: Vector | None = None) -> Vector:
        return Tally.at(self, state, bound) * self._growth

    @cached_property
    def _growth(self) -> Vector:
        return 1 + self._additions() / 3

    def _additions(self) -> Vector:
        """For each total, the most additions that a term goes through on its way there."""
        counts = np.bincount(self._targets, minlength=self._size)
        across = np.array([_pairwise(counts[0])]) if self._size == 1 else np.maximum(counts - 1.0, 0.0)
        within = np.zeros(self._size)
        for part in (self._steady, self._moving):
            for _, group, spans in part.jobs:
                if group.passes > 1 and (summed := [span for span in spans if type(span) is int]):
                    np.maximum.at(within, part.targets[summed], _pairwise(group.passes))
        return across + within


def _pairwise(terms: int) -> float:
    """The most additions that a term goes through in NumPy's sum, which adds in pairs above short runs."""
    return max(terms - 1.0, 0.0) if terms <= _LONGEST_RUN else _LONGEST_RUN + math.log2(terms)


@quietly
def _with_doubled(once: Vector, twice: Vector) -> Vector:
    return once + 2 * twice


class _Sum:
    """Some jobs, run on floats or on arrays, whichever is quicker. After a NaN, carefully.

    Attributes:
        onto: `(base, state, bound, weights)`: a new vector, of the jobs' totals added to the base.
    """

    def __init__(self, jobs: list[_Job], targets: Indices, size: int, order: int) -> None:
        self.jobs, self.targets, self._size, self._are_derivatives = jobs, targets, size, order > 0
        on_floats = sum(job.group.passes * (job.kernel.operations + _LOOP_OVERHEAD) for job in jobs)
        on_arrays = sum(_ARRAY_OPERATION * job.kernel.operations for job in jobs)
        few = on_floats + _LIST_ENTRY * size < on_arrays + _ARRAY_OVERHEAD
        self.onto: Callable[[Vector, Vector, Bound, Vector | None], Vector] = (
            _copy if not jobs else self._by_floats if few else self._by_arrays
        )

    def _by_floats(self, base: Vector, state: Vector, bound: Bound, weights: Vector | None) -> Vector:
        sums, floats, data = base.tolist(), as_floats(state), bound.floats
        factors = None if weights is None else as_floats(weights)
        try:
            for kernel, passes in self._loops:
                kernel(passes, floats, data, factors, sums)
            if not (self._are_derivatives and math.isnan(sum(sums))):
                return np.array(sums)
        except (ArithmeticError, ValueError):
            pass  # Arrays give an infinity or NaN instead.
        return self._by_arrays(base, state, bound, weights)

    @quietly
    def _by_arrays(
        self, base: Vector, state: Vector, bound: Bound, weights: Vector | None, careful: bool = False
    ) -> Vector:
        amounts, data = np.empty(len(self.targets)), bound.data
        for kernel, group, spans in self.jobs:
            outputs = (kernel.carefully if careful else kernel.on_arrays)(state, data, group.readers)
            factor: Any = group.coefficients if weights is None else group.coefficients * weights[group.rows]
            for index, span in enumerate(spans):
                output = outputs[index]
                if careful and weights is not None:
                    output = np.where(factor == 0, 0.0, output)
                if type(span) is slice:
                    np.multiply(output, factor, amounts[span])
                elif np.ndim(factor):
                    amounts[span] = (output * factor).sum()
                else:
                    amounts[span] = factor * (output.sum() if np.ndim(output) else output * group.passes)
        found = totals(self.targets, amounts, self._size)
        if self._are_derivatives and not careful and math.isnan(found.dot(found)):
            return self._by_arrays(base, state, bound, weights, True)
        return found + base

    @cached_property
    def _loops(self) -> list[tuple[Callable[..., None], list[tuple[Any, ...]]]]:
        """Each kernel's form for floats, and its passes."""
        return [
            (kernel.on_floats, group.listed(self.targets[span] for span in spans))
            for kernel, group, spans in self.jobs
        ]


def _copy(base: Vector, *_: object) -> Vector:
    return base.copy()
