"""Sums of terms, with their derivatives in the slots of the state that they read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvmodel.derivatives.sparse import totals
from tvmodel.derivatives.templates import Kernel
from tvmodel.derivatives.terms import Term, batched
from tvmodel.problem import Indices, Pattern, Vector

_FEWEST_FOR_ARRAYS = 10  # With fewer terms to a template, NumPy's overhead outweighs its speed.
_NO_INDICES = np.zeros(0, dtype=np.intp)


class _Group(NamedTuple):
    """A kernel and the terms that it is run for. `inputs` has a row for each term."""

    kernel: Kernel
    rows: Indices
    coefficients: Vector
    inputs: Indices

    @property
    def one_by_one(self) -> bool:
        return self.kernel.fixed is None and len(self.rows) < _FEWEST_FOR_ARRAYS


class Contributions:
    """The derivatives of one order of every term, end to end and not yet added up.

    Attributes:
        rows: The sum that each contribution belongs to.
        slots: For each contribution, the `order` slots that it is a derivative in.
    """

    def __init__(self, groups: Sequence[_Group], order: int) -> None:
        self._calls: list[tuple[Kernel, slice]] = []
        self._blocks: list[tuple[Kernel, Indices, slice]] = []
        rows, coefficients, slots = [_NO_INDICES], [np.zeros(0)], [np.zeros((0, order), dtype=np.intp)]
        arguments: list[int] = []
        end = 0
        for group in sorted(groups, key=lambda group: not group.one_by_one):
            kernel, outputs = group.kernel, len(group.kernel.positions)
            start, end = end, end + outputs * len(group.rows)
            if start == end:
                continue
            rows.append(group.rows.repeat(outputs))
            slots.append(group.inputs[:, kernel.positions].reshape(end - start, order))
            if kernel.fixed is not None:
                coefficients.append(np.multiply.outer(group.coefficients, kernel.fixed).ravel())
                continue
            coefficients.append(group.coefficients.repeat(outputs))
            if group.one_by_one:
                for inputs in group.inputs.tolist():
                    self._calls.append((kernel, slice(len(arguments), len(arguments) + len(inputs))))
                    arguments += inputs
            else:
                self._blocks.append((kernel, group.inputs.T.copy(), slice(start, end)))
        self.rows, self.slots = np.concatenate(rows), np.concatenate(slots)
        self._coefficients = np.concatenate(coefficients)
        self._arguments = np.array(arguments, dtype=np.intp)
        self._ones = np.ones(end)

    def at(self, state: Vector) -> Vector:
        """The contributions at a state. The caller must not change them."""
        if not (self._calls or self._blocks):
            return self._coefficients
        outputs = self._ones.copy()
        if self._calls:
            singles = self._one_by_one(state[self._arguments])
            outputs[: len(singles)] = singles
        for kernel, inputs, span in self._blocks:
            block, width = outputs[span], len(kernel.positions)
            for position, column in enumerate(kernel.on_arrays(*state[inputs])):
                block[position::width] = column
        outputs *= self._coefficients
        return outputs

    def _one_by_one(self, arguments: Vector) -> list[float]:
        floats = arguments.tolist()
        outputs: list[float] = []
        for kernel, span in self._calls:
            try:
                outputs += kernel.on_floats(*floats[span])
            except (ArithmeticError, ValueError):
                outputs += kernel.on_arrays(*arguments[span])
        return outputs


class Stage:
    """Some sums of terms, none of which reads another.

    Attributes:
        pattern: Where the sums' derivatives in the state may be nonzero.
        curvatures: Second derivatives of the terms; None if some are not known.
        curved: Which sums are not affine in the state.
        branches: Which sums have a term with branches.
    """

    def __init__(self, sums: Sequence[list[Term]], state_size: int) -> None:
        self.size = len(sums)
        self.curved = np.zeros(self.size, dtype=bool)
        self.branches = np.zeros(self.size, dtype=bool)
        values, slopes, curvatures = [], [], []
        for template, batch in batched(sums).items():
            rows = np.array(batch.rows, dtype=np.intp)
            inputs = np.array(batch.inputs, dtype=np.intp).reshape(len(rows), -1)
            terms = rows, np.array(batch.coefficients), inputs
            values.append(_Group(template.value, *terms))
            slopes.append(_Group(template.slopes, *terms))
            if template.curvatures is not None:
                curvatures.append(_Group(template.curvatures, *terms))
            self.curved[rows] |= not template.affine
            self.branches[rows] |= template.branches
        self.has_branches = bool(self.branches.any())
        self._values, self._slopes = Contributions(values, 0), Contributions(slopes, 1)
        self.curvatures = Contributions(curvatures, 2) if len(curvatures) == len(values) else None
        shape = (self.size, state_size)
        self.pattern, self._targets = Pattern.covering(shape, self._slopes.rows, self._slopes.slots[:, 0])

    def values(self, state: Vector) -> Vector:
        """The value of each sum."""
        return totals(self._values.rows, self._values.at(state), self.size)

    def slopes(self, state: Vector) -> Vector:
        """The derivatives of the sums in the state, on `pattern`."""
        return totals(self._targets, self._slopes.at(state), len(self.pattern.rows))
