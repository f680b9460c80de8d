"""Python code for a tape. No text of the user's gets into it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from tvmodel.evaluation.compiler.sparse import quietly
from tvmodel.evaluation.floats import on_arrays
from tvmodel.expressions.balls import as_float
from tvmodel.expressions.derivative import DIVIDE, HELD, TIMES, UNLESS, VANISHES
from tvmodel.expressions.functions import Function
from tvmodel.expressions.tape import (
    ADD,
    AND,
    COMPARISONS,
    DEFINED,
    HALF,
    MUL,
    OR,
    PIECEWISE,
    POW,
    TRUE,
    ZERO,
    Node,
    Operation,
    Tape,
)

Outputs = dict[tuple[int, ...], Node]
"""Formulas, by the positions of the variables that they are derivatives in."""

_INFIX: dict[Operation, str] = {ADD: " + ", MUL: " * ", DIVIDE: " / ", AND: " & ", OR: " | "}
_INFIX |= {op: f" {op.name} " for op in COMPARISONS}
_SPELT: dict[Operation, str] = {HELD: "{0}", VANISHES: "({0} == 0.0)", DEFINED: "(0.0 * {0})"}
_SPELT_FOR_FLOATS = _SPELT | {TIMES: "({0} * {1} if {0} else 0.0)", UNLESS: "(0.0 if {0} else {1})"}
_LONGEST_INLINE = 200  # Characters. It keeps nesting within what Python's parser takes.
_MOST_INFIX = 50  # operands, since that parser also recurses along a + b + ...
_MOST_REPEATED = 8  # the highest power that is written as a product


class Kernel:
    """A term's derivatives of one order, leaving out those that are zero whatever its inputs are.

    Its forms, for floats and for arrays, are each compiled when first used.

    Args:
        variables: The inputs that are read from the state. `constants` are read from the data.
        outputs: Makes the formulas: the quick ones, or the careful ones of a `Derivative`.
        places: The outputs to keep, if not those that are not zero.

    Attributes:
        positions: For each output, the `order` variables that it is a derivative in.
        moves: Whether any output depends on the state.
        operations: Roughly how many it takes to compute the outputs.
    """

    def __init__(
        self,
        variables: Sequence[Node],
        constants: Sequence[Node],
        order: int,
        outputs: Callable[[bool], Outputs],
        places: Sequence[tuple[int, ...]] | None = None,
    ) -> None:
        self._inputs = [(each, "state") for each in variables] + [(each, "data") for each in constants]
        self._outputs = outputs
        formulas = outputs(False)
        self._places = places or [at for at, formula in formulas.items() if formula is not ZERO]
        self.positions = np.array(self._places, dtype=np.intp).reshape(len(self._places), order)
        self.tape = _tape([formulas[at] for at in self._places])
        self.moves = not set(variables).isdisjoint(self.tape.nodes)
        self.operations = len(self.tape.nodes) + 2 * len(self._places)

    @cached_property
    def on_floats(self) -> Callable[..., None]:
        """`(passes, state, data, weights, totals)`: adds the outputs of each pass to the totals.

        A pass is a tuple: its coefficient, its row, the slot of each input, and the target of each output.
        Second derivatives are multiplied by the row's weight, and skipped if that is zero. This form is
        the faster for a few passes, but raises outside a function's domain.
        """
        return self._loop(_Code(self.tape, floats=True))

    @cached_property
    def on_numpy_floats(self) -> Callable[..., None]:
        """The same for vectors that are NumPy arrays. It is slower, and never raises."""
        return self._loop(_Code(self.tape, floats=False))

    @cached_property
    def on_arrays(self) -> Callable[..., tuple[Any, ...]]:
        """`(state, data, readers)`: the outputs of many passes, given where each input is read."""
        return self._for_arrays(self.tape)

    @cached_property
    def carefully(self) -> Callable[..., tuple[Any, ...]]:
        """The same, but a part that is sure to stay as it is has the slope 0, not 0 times infinity."""
        formulas = self._outputs(True)
        tape = _tape([formulas[at] for at in self._places])
        return self.on_arrays if tape.roots == self.tape.roots else self._for_arrays(tape)

    def _for_arrays(self, tape: Tape) -> Callable[..., tuple[Any, ...]]:
        code = _Code(tape, floats=False)
        reads = [
            f"{each.name} = {source}[readers[{place}]]"
            for place, (each, source) in enumerate(self._inputs)
            if each in code.texts
        ]
        body = [*reads, *code.statements, f"return {', '.join(code.results)},"]
        return code.function("state, data, readers", body)

    def _loop(self, code: _Code) -> Callable[..., None]:
        inputs = self._inputs
        targets = [f"t{index}" for index in range(len(code.results))]
        weigh = ["w = weights[row]", "if not w: continue", "c *= w"] if self.positions.shape[1] == 2 else []
        body = [
            *weigh,
            *(f"{each.name} = {source}[{each.name}]" for each, source in inputs if each in code.texts),
            *code.statements,
            *(f"totals[{t}] += c * {result}" for t, result in zip(targets, code.results, strict=True)),
        ]
        loop = f"for {', '.join(['c', 'row', *(each.name for each, _ in inputs), *targets])} in passes:"
        return code.function("passes, state, data, weights, totals", [loop, *(f" {line}" for line in body)])


def _tape(formulas: Sequence[Node]) -> Tape:
    return Tape(formulas, _inner)


def _inner(node: Node) -> Sequence[Node]:
    """The operands that code is written for. A constant becomes one number."""
    return () if node.is_constant and not node.op.is_condition else node.operands


class _Code:
    """A statement for each node that is used more than once, and an expression for each root."""

    def __init__(self, tape: Tape, floats: bool) -> None:
        self._floats = floats
        self._names: dict[str, Any] = {"__builtins__": {}, "inf": math.inf, "nan": math.nan}
        self._uses = dict.fromkeys(tape.nodes, 0)
        for root in tape.roots:
            self._uses[root] += 1
        for node in tape.nodes:
            for operand in _inner(node):
                self._uses[operand] += 2 if node.op is POW or node.op is TIMES else 1
        self.statements: list[str] = []
        self.texts: dict[Node, str] = tape.forward(self._text)
        self.results = [self.texts[root] for root in tape.roots]

    def function(self, arguments: str, body: list[str]) -> Callable[..., Any]:
        exec("\n ".join([f"def kernel({arguments}):", *body]), self._names)
        return self._names["kernel"]

    def _text(self, node: Node, operands: list[str]) -> str:
        if not operands:
            return node.name or repr(node is TRUE if node.is_condition else as_float(node))
        text = self._spelt(node, operands)
        return self._named(text) if self._uses[node] > 1 or len(text) > _LONGEST_INLINE else text

    def _named(self, text: str) -> str:
        self.statements.append(f"n{len(self.statements)} = {_bare(text)}")
        return f"n{len(self.statements) - 1}"

    def _spelt(self, node: Node, operands: list[str]) -> str:
        op, spelt = node.op, _SPELT_FOR_FLOATS if self._floats else _SPELT
        if op in _INFIX:
            for place, operand in enumerate(node.operands):
                if (op is ADD and operand.op is MUL) or (operand.op is op and op in (ADD, MUL) and not place):
                    operands[place] = _bare(operands[place])
            while len(operands) > _MOST_INFIX:
                operands[:_MOST_INFIX] = [self._named(f"({_INFIX[op].join(operands[:_MOST_INFIX])})")]
            return f"({_INFIX[op].join(operands)})"
        if op in spelt:
            return spelt[op].format(*operands)
        if op is POW:
            return self._power(node.exponent, *operands)
        if op is PIECEWISE and self._floats and len(operands) <= _MOST_INFIX:
            pieces = (
                f"{value} if {test} else " for value, test in zip(operands[::2], operands[1::2], strict=True)
            )
            return f"({''.join(pieces)}nan)"
        if not self._floats:
            return self._call(on_arrays(op), operands)
        return self._call((isinstance(op, Function) and op.on_floats) or partial(_by_arrays, op), operands)

    def _power(self, exponent: Node, base: str, text: str) -> str:
        if exponent is HALF:
            return self._call(math.sqrt if self._floats else np.sqrt, [base])
        if exponent.is_integer and 0 < abs(exponent.value) <= _MOST_REPEATED:
            power = f"({' * '.join([base] * abs(exponent.value))})"
            return power if exponent.value > 0 else f"(1.0 / {power})"
        return self._call(math.pow if self._floats else np.power, [base, text])

    def _call(self, function: Callable[..., Any], operands: list[str]) -> str:
        self._names[name := f"f{len(self._names)}"] = function
        return f"{name}({', '.join(map(_bare, operands))})"


def _bare(text: str) -> str:
    """An expression without its outer brackets, over which Python's parser is slow."""
    return text[1:-1] if text[0] == "(" else text


@quietly
def _by_arrays(op: Operation, *values: float) -> float:
    return float(on_arrays(op)(*map(np.float64, values)))
