"""A light expression graph in which equal subexpressions are one node."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import Any

from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Shape, Step

#: The nodes of the literals 0 and 1, which also stand for false and true.
ZERO, ONE = 0, 1


class Graph:
    """Nodes are numbered so that operands come first.

    A model's constants are inputs, so `ZERO` is always a structural zero: one that stays zero when it is
    multiplied by an infinity or by NaN. A node that is such a zero only in some branches has a *gate*,
    the condition under which it is not. Products respect gates, and so a dead branch does no harm.

    Attributes:
        nodes: The operation and operands of each node.
        literals: The value of each node that is a number.
        depends: For each node, a bit for each variable input that it depends on.
        incomplete: Whether NaN stands in for a derivative that is not known.
    """

    def __init__(self) -> None:
        self.nodes: list[Step] = []
        self.literals: dict[int, float] = {}
        self.depends: list[int] = []
        self.incomplete = False
        self._numbers: dict[Step, int] = {}
        self._gates = {ZERO: ZERO}
        self.literal(0.0)
        self.literal(1.0)

    def node(self, *step: Any) -> int:
        """The node for an operation and its operands, with no simplification."""
        number = self._numbers.get(step)
        if number is None:
            number = self._numbers[step] = len(self.nodes)
            depends = 0
            for operand in step[1:]:
                depends |= self.depends[operand]
            self.nodes.append(step)
            self.depends.append(depends)
        return number

    def input(self, position: int, varies: bool) -> int:
        """The input at a position in the template's argument list."""
        number = self.node(("input", position))
        self.depends[number] = varies << position
        return number

    def literal(self, value: float) -> int:
        """A number."""
        number = self.node(("literal", value))
        self.literals[number] = value
        return number

    def add(self, a: int, b: int) -> int:
        """a + b."""
        if a == ZERO or b == ZERO:
            return b if a == ZERO else a
        if a in self.literals and b in self.literals:
            return self.literal(self.literals[a] + self.literals[b])
        total = self.node("+", min(a, b), max(a, b))
        if a in self._gates and b in self._gates:
            self._gates[total] = self._choose(self._gates[a], ONE, self._gates[b])
        return total

    def multiply(self, a: int, b: int) -> int:
        """a * b."""
        if a > b:
            a, b = b, a
        if a <= ONE:
            return ZERO if a == ZERO else b
        if a in self.literals and b in self.literals:
            return self.literal(self.literals[a] * self.literals[b])
        product = self.node("*", a, b)
        if a in self._gates or b in self._gates:
            gate = self._choose(self._gates.get(a, ONE), self._gates.get(b, ONE), ZERO)
            return self.select(gate, product, ZERO)
        return product

    def scale(self, factor: float, a: int) -> int:
        """A number times a."""
        return self.multiply(self.literal(factor), a)

    def divide(self, a: int, b: int) -> int:
        """a / b."""
        if a == ZERO or b == ONE:
            return a
        return self.select(self._gates.get(a, ONE), self.node("/", a, b), ZERO)

    def power(self, a: int, exponent: float) -> int:
        """a to a small whole power, or to the power of plus or minus a half."""
        if self.literals.get(a, 0) > 0:
            return self.literal(self.literals[a] ** exponent)
        if exponent < 0:
            return self.node("/", ONE, self.power(a, -exponent))
        if exponent == 0.5:
            return self.node("sqrt", a)
        if exponent <= 1:
            return a if exponent else ONE
        return self.node(int(exponent), a)

    def select(self, condition: int, a: int, b: int) -> int:
        """a where the condition holds, else b."""
        choice = self._choose(condition, a, b)
        if choice not in (a, b) and (a in self._gates or b in self._gates):
            self._gates[choice] = self._choose(condition, self._gates.get(a, ONE), self._gates.get(b, ONE))
        return choice

    def insert(self, shape: Shape, inputs: Iterable[int]) -> int:
        """Add the steps of a shape, reading the given nodes as its inputs."""
        unread = iter(inputs)
        results: list[int] = []
        for step in shape:
            if step in (VARIABLE, CONSTANT):
                results.append(next(unread))
            else:
                results.append(self._apply(step[0], [results[position] for position in step[1:]]))
        return results[-1]

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """The nodes that the outputs are computed from, in order."""
        found = set(outputs)
        pending = list(found)
        while pending:
            for operand in self.nodes[pending.pop()][1:]:
                if operand not in found:
                    found.add(operand)
                    pending.append(operand)
        return sorted(found)

    def _choose(self, condition: int, a: int, b: int) -> int:
        if condition == ONE or a == b:
            return a
        return b if condition == ZERO else self.node("select", condition, a, b)

    def _apply(self, operation: Any, operands: list[int]) -> int:
        match operation:
            case float():
                return self.power(operands[0], operation)
            case "add":
                return reduce(self.add, operands)
            case "multiply":
                return self._product(operands)
            case "max" | "min":
                return reduce(partial(self.node, operation), operands)
            case "identity":
                return operands[0]
            case "true" | "false":
                return ONE if operation == "true" else ZERO
            case "and":
                return reduce(lambda a, b: self._choose(a, b, ZERO), operands)
            case "or":
                return reduce(lambda a, b: self._choose(a, ONE, b), operands)
            case "not":
                return self._choose(operands[0], ZERO, ONE)
            case "heaviside":
                at_zero = self._choose(self.node("==", operands[0], ZERO), operands[1], ZERO)
                return self.select(self.node(">", operands[0], ZERO), ONE, at_zero)
            case "piecewise":
                result = self.literal(math.nan)
                for value, condition in zip(operands[-2::-2], operands[::-2], strict=True):
                    result = self.select(condition, value, result)
                return result
        return self.node(operation, *operands)

    def _product(self, factors: Sequence[int]) -> int:
        """SymPy writes a / b as a * b**-1. Dividing is more accurate, and overflows less."""
        divisors = [factor for factor in factors if self.nodes[factor][:2] == ("/", ONE)]
        product = reduce(self.multiply, [factor for factor in factors if factor not in divisors], ONE)
        return reduce(self.divide, [self.nodes[divisor][2] for divisor in divisors], product)
