"""Python code for some nodes of a graph. No text of the user's gets into it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tvmodel.derivatives.calls import ON_ARRAYS, ON_FLOATS, Call
from tvmodel.derivatives.graph import ZERO, Graph

_INFIX = frozenset({"+", "*", "/", "<", "<=", ">", ">=", "==", "!="})
_LONGEST_INLINE = 200  # Characters. It keeps nesting within what Python's parser takes.


class Kernel:
    """A term's derivatives of one order, leaving out those that are structurally zero.

    Its forms, for floats and for arrays, are each compiled when first used.

    Args:
        variables: The nodes of the inputs that are read from the state. `constants` are read from the data.

    Attributes:
        positions: For each output, the `order` variables that it is a derivative in.
        moves: Whether any output depends on the state.
        operations: Roughly how many it takes to compute the outputs.
    """

    def __init__(
        self,
        graph: Graph,
        variables: Sequence[int],
        constants: Sequence[int],
        derivatives: Mapping[Any, int],
        order: int,
    ) -> None:
        outputs = {at: node for at, node in derivatives.items() if node != ZERO}
        self.positions = np.array(list(outputs), dtype=np.intp).reshape(len(outputs), order)
        self.moves = any(graph.depends[node] for node in outputs.values())
        needed = graph.needed(outputs.values())
        self.operations = len(needed) + 2 * len(outputs)
        self._sources = {node: ("state", f"slots[{place}]") for place, node in enumerate(variables)}
        self._sources |= {node: ("data", f"constants[{place}]") for place, node in enumerate(constants)}
        self._read = sorted(self._sources.keys() & needed)
        self._calls: dict[str, Call] = {}
        self._statements, self._results = self._write(graph, needed, list(outputs.values()))

    @cached_property
    def on_floats(self) -> Callable[..., None]:
        """`(passes, state, data, weights, totals)`: adds the outputs of each pass to the totals.

        A pass is a tuple: its coefficient, its row, the slot of each input, and the target of each output.
        Second derivatives are multiplied by the row's weight, and skipped if that is zero. This form is
        the faster for a few passes, but raises outside a function's domain.
        """
        return self._loop(ON_FLOATS | {name: call.on_floats for name, call in self._calls.items()})

    @cached_property
    def on_numpy_floats(self) -> Callable[..., None]:
        """The same for vectors that are NumPy arrays. It is slower, and never raises."""
        return self._loop(ON_ARRAYS | {name: call.on_arrays for name, call in self._calls.items()})

    @cached_property
    def on_arrays(self) -> Callable[..., tuple[Any, ...]]:
        """`(state, data, slots, constants)`: the outputs of many passes, given where each input is read."""
        body = [
            *("v{} = {}[{}]".format(node, *self._sources[node]) for node in self._read),
            *self._statements,
            f"return {', '.join(self._results)},",
        ]
        calls = ON_ARRAYS | {name: call.on_arrays for name, call in self._calls.items()}
        return _define("state, data, slots, constants", body, calls)

    def _loop(self, calls: Mapping[str, Any]) -> Callable[..., None]:
        slots = [f"i{node}" for node in self._sources]
        targets = [f"t{index}" for index in range(len(self._results))]
        weigh = ["w = weights[row]", "if not w: continue", "c *= w"] if self.positions.shape[1] == 2 else []
        body = [
            *weigh,
            *(f"v{node} = {self._sources[node][0]}[i{node}]" for node in self._read),
            *self._statements,
            *(f"totals[{t}] += c * {result}" for t, result in zip(targets, self._results, strict=True)),
        ]
        loop = f"for {', '.join(['c', 'row', *slots, *targets])} in passes:"
        return _define("passes, state, data, weights, totals", [loop, *(f" {line}" for line in body)], calls)

    def _write(self, graph: Graph, needed: list[int], outputs: list[int]) -> tuple[list[str], list[str]]:
        """A statement for each subexpression that is used more than once, and a formula for each output."""
        uses = Counter(outputs)
        for node in needed:
            operation, *operands = graph.nodes[node]
            for operand in operands:
                uses[operand] += operation if isinstance(operation, int) else 1
        text = {node: f"v{node}" for node in self._read} | {
            node: repr(v) for node, v in graph.literals.items()
        }
        statements = []
        for node in needed:
            if node in text:
                continue
            operation, *operands = graph.nodes[node]
            if isinstance(operation, Call):
                self._calls[f"f{node}"] = operation
                operation = f"f{node}"
            text[node] = _spell(operation, [text[operand] for operand in operands])
            if uses[node] > 1 or len(text[node]) > _LONGEST_INLINE:
                statements.append(f"v{node} = {text[node]}")
                text[node] = f"v{node}"
        return statements, [text[node] for node in outputs]


def _spell(operation: str | int, operands: list[str]) -> str:
    if isinstance(operation, int):
        return f"({' * '.join(operands * operation)})"
    if operation in _INFIX:
        return f"({operands[0]} {operation} {operands[1]})"
    return f"{operation}({', '.join(operands)})"


def _define(arguments: str, body: list[str], calls: Mapping[str, Any]) -> Callable[..., Any]:
    namespace: dict[str, Any] = {"__builtins__": {}, "inf": math.inf, "nan": math.nan, **calls}
    exec("\n ".join([f"def kernel({arguments}):", *body]), namespace)
    return namespace["kernel"]
