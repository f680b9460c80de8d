"""The size of a result's terms: what it would come to if nothing in it cancelled.

A size is the absolute value plus what has *cancelled* in sums on the way. That amount is carried, to first
order, through products, numerators, powers of at least one, and choices. Any other function counts as one
term: 1/(1 - x) near x = 1 is large, and must not pass for a small part of something larger still.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from tvmodel.derivatives.graph import ONE, ZERO, Graph


def term_sizes(graph: Graph, outputs: Sequence[int], cancelled: Mapping[int, int]) -> list[int]:
    """The size of each output, given a node for what has cancelled in some of the inputs."""
    lost = dict(cancelled)
    for node in graph.needed(outputs):
        if operands := graph.nodes[node][1:]:
            lost[node] = _cancelled(graph, node, [lost.get(operand, ZERO) for operand in operands])
    return [graph.add(_magnitude(graph, output), lost.get(output, ZERO)) for output in outputs]


def _magnitude(graph: Graph, node: int) -> int:
    return graph.literal(abs(graph.literals[node])) if node in graph.literals else graph.node("abs", node)


def _cancelled(graph: Graph, node: int, lost: list[int]) -> int:
    operation, *operands = graph.nodes[node]
    if operation == "+":
        return graph.add(graph.add(*lost), graph.node("overlap", *operands))
    if not any(lost):
        return ZERO
    a, b = (_magnitude(graph, operand) for operand in (operands[0], operands[-1]))
    match operation:
        case "*" | "times":
            pairs = ((lost[0], b), (lost[1], a))
            return graph.add(*[graph.node("times", *pair) if pair[0] else ZERO for pair in pairs])
        case "/":
            return graph.divide(lost[0], b)
        case int():
            return graph.multiply(graph.scale(float(operation), graph.power(a, operation - 1)), lost[0])
        case "pow":
            slope = graph.multiply(b, graph.node("pow", a, graph.add(b, graph.literal(-1.0))))
            return graph.select(graph.node(">=", operands[1], ONE), graph.multiply(slope, lost[0]), ZERO)
        case "abs":
            return lost[0]
        case "select":
            return graph.select(operands[0], lost[1], lost[2])
        case "max" | "min":
            return graph.select(graph.node(">" if operation == "max" else "<", *operands), *lost)
    return ZERO
