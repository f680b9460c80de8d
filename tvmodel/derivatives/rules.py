"""Differentiation of an expression graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from tvmodel.derivatives.calls import Call, call_of
from tvmodel.derivatives.graph import ONE, ZERO, Graph
from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Shape, trace

COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})


def differentiate(graph: Graph, outputs: Sequence[int], variable: int) -> list[int]:
    """The derivative of each output in one input node.

    At a kink of `Abs`, `Max` or `Min` it is the mean of the two sides, so that kinks that cancel give
    the true slope. Jumps are ignored.
    """
    slopes = {variable: ONE}
    bit = graph.depends[variable]
    for node in graph.needed(outputs):
        if graph.depends[node] & bit and node != variable:
            operation, *operands = graph.nodes[node]
            slopes[node] = _slope(graph, node, operation, operands, [slopes.get(a, ZERO) for a in operands])
    return [slopes.get(output, ZERO) for output in outputs]


def is_affine(graph: Graph, output: int) -> bool:
    """Whether a node is affine in the variables, whatever the constants are."""
    for node in graph.needed([output]):
        operation, *operands = graph.nodes[node]
        varying = [bool(graph.depends[operand]) for operand in operands]
        match operation, varying:
            case ("+", _) | ("*", [False, _] | [_, False]) | ("/", [_, False]) | ("select", [False, _, _]):
                continue
        if any(varying):
            return False
    return True


def _slope(graph: Graph, node: int, operation: Any, operands: list[int], slopes: list[int]) -> int:
    """The derivative of a node, given those of its operands."""
    if operation == "+":
        return graph.add(*slopes)
    if operation == "*":
        return graph.add(graph.multiply(slopes[0], operands[1]), graph.multiply(operands[0], slopes[1]))
    if operation == "/":
        change = graph.multiply(graph.scale(-1.0, node), slopes[1]) if slopes[1] != ZERO else ZERO
        return graph.divide(graph.add(slopes[0], change), operands[1])
    if operation == "times":  # A product that is zero if its first factor is, whatever the second.
        pairs = ((slopes[0], operands[1]), (operands[0], slopes[1]))
        return graph.add(*[ZERO if ZERO in pair else graph.node("times", *pair) for pair in pairs])
    if operation == "select":
        return graph.select(operands[0], slopes[1], slopes[2])
    if operation in ("max", "min"):
        wins, loses = (">", "<") if operation == "max" else ("<", ">")
        tie = graph.scale(0.5, graph.add(*slopes))
        otherwise = graph.select(graph.node(loses, *operands), slopes[1], tie)
        return graph.select(graph.node(wins, *operands), slopes[0], otherwise)
    total = ZERO
    if operation != "sign" and operation not in COMPARISONS:
        for position, slope in enumerate(slopes):
            if slope != ZERO:
                total = graph.add(total, graph.multiply(_partial(graph, node, position), slope))
    return total


def _partial(graph: Graph, node: int, position: int) -> int:
    """The derivative of a function in one of its own arguments."""
    operation, *operands = graph.nodes[node]
    a = operands[0]
    match operation:
        case int():
            return graph.scale(float(operation), graph.power(a, operation - 1))
        case "sqrt":
            return graph.divide(graph.literal(0.5), node)
        case "abs":
            return graph.node("sign", a)
        case "pow" if position == 0:  # "times" keeps a**0 flat at a = 0, and so a**1 straight.
            lowered = graph.node("pow", a, graph.add(operands[1], graph.literal(-1.0)))
            return graph.node("times", operands[1], lowered)
        case "pow":  # "times" keeps 0**b flat.
            return graph.node("times", node, graph.node(call_of(sp.log, 1), a))
    if (rule := _rule(operation, position)) is None:
        graph.incomplete = True
        return graph.literal(math.nan)
    shape, inputs = rule
    nodes = [operands[source] if isinstance(source, int) else graph.literal(source) for source in inputs]
    return graph.insert(shape, nodes)


@lru_cache(maxsize=1024)
def _rule(function: Call, position: int) -> tuple[Shape, list[int | float]] | None:
    """A function's derivative, if it is known. Each input is an argument's position or a number."""
    if (slope := function.slope(position)) is None:
        return None
    shape, arguments, numbers = trace([slope], _RuleInputs(function.arguments), cut=False)
    unread = {True: iter(arguments), False: iter(numbers)}
    return shape, [next(unread[step == VARIABLE]) for step in shape if step in (VARIABLE, CONSTANT)]


class _RuleInputs:
    def __init__(self, arguments: tuple[sp.Symbol, ...]) -> None:
        self.arguments = arguments

    def number(self, value: float) -> float:
        return value

    def place(self, expression: sp.Expr) -> tuple[int, bool]:
        return self.arguments.index(expression), True
