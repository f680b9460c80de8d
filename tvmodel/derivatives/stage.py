"""Sums of terms, with their derivatives in the slots of the state that they read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvmodel.derivatives.kernels import Kernel
from tvmodel.derivatives.sparse import quietly, totals, weighted
from tvmodel.derivatives.templates import Template, size_kernel
from tvmodel.derivatives.terms import Term, batched
from tvmodel.problem import Indices, Pattern, Vector

# Costs in operations on floats, which decide whether terms are evaluated one by one or on arrays.
_ARRAY_OPERATION = 14
_ARRAY_OVERHEAD = 130
_LOOP_OVERHEAD = 2
_LIST_ENTRY = 0.4


class _Group(NamedTuple):
    """A kernel and the terms that it is run for. `inputs` has a row of slots for each term."""

    kernel: Kernel
    rows: Indices
    coefficients: Vector
    inputs: Indices

    @property
    def size(self) -> int:
        """The number of outputs. They are listed output by output, and within that term by term."""
        return len(self.kernel.positions) * len(self.rows)

    def places(self) -> Indices:
        """For each output, its row and the slots that it is a derivative in."""
        outputs, order = self.kernel.positions.shape
        places = np.empty((1 + order, outputs, len(self.rows)), dtype=np.intp)
        places[0], places[1:] = self.rows, self.inputs.T[self.kernel.positions.T]
        return places.reshape(1 + order, -1)


class Tally:
    """The derivatives of one order of many terms, added up.

    Attributes:
        pattern: Where the totals lie: by row for values, by row and slot for first derivatives, and in
            the upper triangle over the slots for second derivatives, which are summed over the rows.
    """

    def __init__(self, groups: Sequence[_Group], order: int, rows: int, slots: int) -> None:
        self._groups = [group for group in groups if group.size]
        self._weighted = order == 2
        places = [np.zeros((1 + order, 0), dtype=np.intp), *(group.places() for group in self._groups)]
        self._rows, *where = np.concatenate(places, axis=1)
        if order == 0:
            self.pattern = Pattern((rows, 1), np.arange(rows), np.zeros(rows, dtype=np.intp))
            self._targets = self._rows
        elif order == 1:
            self.pattern, self._targets = Pattern.covering((rows, slots), self._rows, *where)
        else:
            self.pattern, self._targets = Pattern.covering(
                (slots, slots), np.minimum(*where), np.maximum(*where)
            )
        self._size = len(self.pattern)
        self._varying = self._weighted or any(group.kernel.fixed is None for group in self._groups)
        self._by_floats = self._floats_are_faster(slots)

    def at(self, state: Vector, weights: Vector | None = None) -> Vector:
        """The totals. Second derivatives take a weight for each row, and skip the rows of weight zero."""
        if not self._varying:
            return self._fixed_totals.copy()
        if self._by_floats:
            floats, factors = state.tolist(), None if weights is None else weights.tolist()
            sums = [0.0] * self._size
            try:
                for kernel, terms in self._loops:
                    kernel(terms, floats, factors, sums)
                return np.array(sums)
            except (ArithmeticError, ValueError):
                pass  # Arrays give an infinity or NaN instead.
        return self._by_arrays(state, weights)

    @quietly
    def _by_arrays(self, state: Vector, weights: Vector | None) -> Vector:
        blank, blocks = self._blocks
        amounts = blank.copy()
        for kernel, slots, spans in blocks:
            for span, output in zip(spans, kernel(state, slots), strict=True):
                amounts[span] *= output
        if weights is not None:
            amounts = weighted(weights[self._rows], amounts)
        return totals(self._targets, amounts, self._size)

    def _floats_are_faster(self, slots: int) -> bool:
        on_floats = _LIST_ENTRY * (slots + self._size)
        on_arrays = _ARRAY_OVERHEAD
        for kernel, rows, *_ in self._groups:
            on_floats += len(rows) * (kernel.operations + _LOOP_OVERHEAD)
            on_arrays += _ARRAY_OPERATION * kernel.operations if kernel.fixed is None else 0
        return on_floats < on_arrays

    @cached_property
    def _fixed_totals(self) -> Vector:
        return self._by_arrays(np.zeros(0), None)

    @cached_property
    def _loops(self) -> list[tuple[Callable[..., None], list[tuple[Any, ...]]]]:
        """Each kernel's form for floats, and its terms."""
        loops, start = [], 0
        for group in self._groups:
            targets = self._targets[start : start + group.size].reshape(-1, len(group.rows))
            columns = [group.coefficients.tolist(), group.rows.tolist(), *group.inputs.T.tolist()]
            loops.append((group.kernel.on_floats, list(zip(*columns, *targets.tolist(), strict=True))))
            start += group.size
        return loops

    @cached_property
    def _blocks(self) -> tuple[Vector, list[tuple[Callable[..., Any], list[Indices], list[slice]]]]:
        """What every output is multiplied by; then each kernel's form for arrays, its slots and its spans."""
        blank, blocks, start = np.empty(len(self._rows)), [], 0
        for group in self._groups:
            kernel, count, end = group.kernel, len(group.rows), start + group.size
            factors = kernel.fixed or np.ones(len(kernel.positions))
            blank[start:end] = np.multiply.outer(factors, group.coefficients).ravel()
            if kernel.fixed is None:
                spans = [slice(first, first + count) for first in range(start, end, count)]
                blocks.append((kernel.on_arrays, list(group.inputs.T.copy()), spans))
            start = end
        return blank, blocks


class Stage:
    """Some sums of terms, none of which reads another.

    Attributes:
        curvatures: None if some second derivatives are not known.
        curved: Which sums are not affine in the state.
        branches: Which sums have a term with branches.
    """

    def __init__(self, sums: Sequence[list[Term]], slots: int) -> None:
        self.curved = np.zeros(len(sums), dtype=bool)
        self.branches = np.zeros(len(sums), dtype=bool)
        values, slopes, curvatures = [], [], []
        self._terms: dict[Template, tuple[Indices, Vector, Indices]] = {}
        self._sizes: dict[int, Tally] = {}
        for template, batch in batched(sums).items():
            rows = np.array(batch.rows, dtype=np.intp)
            inputs = np.array(batch.inputs, dtype=np.intp).reshape(len(rows), -1)
            terms = self._terms[template] = rows, np.array(batch.coefficients), inputs
            values.append(_Group(template.value, *terms))
            slopes.append(_Group(template.slopes, *terms))
            if template.curvatures is not None:
                curvatures.append(_Group(template.curvatures, *terms))
            if not template.affine:
                self.curved[rows] = True
            if template.branches:
                self.branches[rows] = True
        self.values = Tally(values, 0, len(sums), slots)
        self.slopes = Tally(slopes, 1, len(sums), slots)
        self.curvatures = Tally(curvatures, 2, len(sums), slots) if len(curvatures) == len(values) else None

    def sizes(self, order: int, inner: bool) -> Tally:
        """The term sizes of the values or the slopes, from the state followed by what has cancelled in it."""
        if order not in self._sizes:
            count, slots = self.slopes.pattern.shape
            groups = [
                _Group(size_kernel(template, order, inner), rows, abs(weights), np.hstack([at, at + slots]))
                for template, (rows, weights, at) in self._terms.items()
            ]
            self._sizes[order] = Tally(groups, order, count, slots)
        return self._sizes[order]
