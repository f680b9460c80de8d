"""A few formulas that stand outside any model, and their first derivatives, on arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tvmodel.evaluation.compiler.kernels import Kernel, Outputs
from tvmodel.evaluation.stability import Stable
from tvmodel.expressions.derivative import Derivative
from tvmodel.expressions.tape import Node, substituted, symbol, symbols_in
from tvmodel.problem import Vector


def names_in(*formulas: Node) -> list[str]:
    """The names of the symbols in some formulas, each once."""
    return [each.name for each in symbols_in(*formulas)]


class Formulas:
    """Each is evaluated at numbers or arrays that are given by name. What is undefined is NaN or infinite.

    Attributes:
        variables: The names in which derivatives are taken.
    """

    def __init__(self, formulas: Sequence[Node], variables: Sequence[str] = ()) -> None:
        self.formulas, self.variables = tuple(formulas), tuple(variables)
        self._names = list(dict.fromkeys([*variables, *names_in(*formulas)]))
        self._inputs = [symbol(f"v{place}") for place in range(len(self._names))]
        renamed, stable = dict(zip(map(symbol, self._names), self._inputs, strict=True)), Stable()
        self._stable = [stable(substituted(formula, renamed)) for formula in formulas]

    def __reduce__(self) -> tuple[Any, ...]:
        return Formulas, (self.formulas, self.variables)

    def values(self, given: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Vector:
        """An array of this shape for each formula."""
        found = np.empty((len(self.formulas), *shape))
        for row, value in enumerate(self._run(self._values.on_arrays, given)):
            found[row] = value
        return found

    def linearised(self, given: Mapping[str, Any], shape: tuple[int, ...] = ()) -> tuple[Vector, Vector]:
        """The values, and an array of this shape for each formula's slope in each variable."""
        found, kernel = np.zeros((len(self.formulas), 1 + len(self.variables), *shape)), self._linearised
        for form in ("on_arrays", "carefully") if len(kernel.positions) else ():
            for (row, column), output in zip(
                kernel.positions, self._run(getattr(kernel, form), given), strict=True
            ):
                found[row, column] = output
            if not np.isnan(found.min(initial=0)):
                break
        return found[:, 0], found[:, 1:]

    def slopes(self, given: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Vector:
        """The second of those."""
        return self.linearised(given, shape)[1]

    def of_rest(self, given: Mapping[str, Any], last: str) -> Callable[[Vector, Any], Any]:
        """The values as a quick function of the variables and of one more name. NumPy may warn in it."""
        code, n, slots = self._values.on_arrays, len(self.variables), range(len(self._names))
        inputs = [
            None if name in (*self.variables, last) else np.asarray(given[name], dtype=float)[()]
            for name in self._names
        ]
        place = self._names.index(last) if last in self._names else len(inputs)
        between, after = inputs[n:place], inputs[place + 1 :]
        return lambda x, other: code([*x, *between, other, *after], (), slots)

    def _run(self, code: Any, given: Mapping[str, Any]) -> Any:
        inputs = [np.asarray(given[name], dtype=float)[()] for name in self._names]
        with np.errstate(all="ignore"):
            return code(inputs, (), range(len(inputs)))

    @cached_property
    def _values(self) -> Kernel:
        outputs: Outputs = {(row,): formula for row, formula in enumerate(self._stable)}
        return Kernel(self._inputs, (), 1, lambda _: outputs, list(outputs))

    @cached_property
    def _linearised(self) -> Kernel:
        moving = self._inputs[: len(self.variables)]

        def outputs(careful: bool) -> Outputs:
            derivatives = [Derivative(each, moving if careful else ()) for each in moving]
            return {
                (row, column): output
                for row, formula in enumerate(self._stable)
                for column, output in enumerate([formula, *(each(formula) for each in derivatives)])
            }

        return Kernel(self._inputs, (), 2, outputs)
