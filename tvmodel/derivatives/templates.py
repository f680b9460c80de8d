"""The value and derivatives of a shape, worked out once for all the terms that have it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from tvmodel.derivatives.calls import Tabled
from tvmodel.derivatives.graph import ONE, ZERO, Graph
from tvmodel.derivatives.kernels import Kernel
from tvmodel.derivatives.rules import COMPARISONS, differentiate, is_affine
from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Shape
from tvmodel.derivatives.sizes import term_sizes

_NEAR_SWITCH = 1e-8  # of a variable's size, or of 1: about as closely as a solve places a point


@dataclass(frozen=True, eq=False)
class Template:
    """All that is known of a shape. A derivative that is not known is NaN.

    Attributes:
        variables: How many of its inputs are read from the state.
        curvatures: The upper triangle.
        branches: Whether some inputs may be left unused, as in a dead branch.
        switches: Whether it changes from one piece to another as the variables move.
    """

    shape: Shape
    variables: int
    value: Kernel
    slopes: Kernel
    curvatures: Kernel
    twice_differentiable: bool
    affine: bool
    branches: bool
    switches: bool


@lru_cache(maxsize=4096)
def template_for(shape: Shape) -> Template:
    """Differentiate a shape twice."""
    graph, value, variables, constants = _graph_of(shape)
    branches = any(step[0] in ("select", "max", "min") for step in graph.nodes)
    switches = any(graph.depends[node] and _is_switch(step[0]) for node, step in enumerate(graph.nodes))
    slopes = [differentiate(graph, [value], variable)[0] for variable in variables]
    curvatures = {
        (first, second): node
        for second, variable in enumerate(variables)
        for first, node in enumerate(differentiate(graph, slopes[: second + 1], variable))
    }
    return Template(
        shape=shape,
        variables=len(variables),
        value=Kernel(graph, variables, constants, {(): value}, order=0),
        slopes=Kernel(graph, variables, constants, dict(enumerate(slopes)), order=1),
        curvatures=Kernel(graph, variables, constants, curvatures, order=2),
        twice_differentiable=not graph.incomplete,
        affine=is_affine(graph, value),
        branches=branches,
        switches=switches,
    )


@lru_cache(maxsize=4096)
def size_kernel(template: Template, order: int, inner: bool) -> Kernel:
    """The sizes of a value or its slopes. If `inner`, it also reads what has cancelled in each variable."""
    graph, value, variables, constants = _graph_of(template.shape)
    first = len(variables) + len(constants)
    lost = {variable: graph.input(place, True) for place, variable in enumerate(variables, first) if inner}
    places = [tuple(at) for at in (template.slopes if order else template.value).positions.tolist()]
    outputs = [differentiate(graph, [value], variables[at[0]])[0] if at else value for at in places]
    sizes = dict(zip(places, term_sizes(graph, outputs, lost), strict=True))
    return Kernel(graph, [*variables, *lost.values()], constants, sizes, order)


@lru_cache(maxsize=256)
def switch_kernel(template: Template) -> Kernel:
    """How many of a shape's switches would change piece if the variables moved very slightly."""
    graph, value, variables, constants = _graph_of(template.shape)
    count = ZERO
    for node in graph.needed([value]):
        operation, *operands = graph.nodes[node]
        if not (graph.depends[node] and _is_switch(operation)):
            continue
        if isinstance(operation, Tabled) and operation.branch_cut:
            operands = [graph.select(graph.node("<", operands[1], ZERO), operands[0], ONE)]
        elif isinstance(operation, Tabled):
            operands.append(graph.node(operation, graph.add(operands[0], graph.literal(operation.steps))))
        gap = graph.add(operands[0], graph.scale(-1.0, operands[1]) if operands[1:] else ZERO)
        reach = ZERO
        for variable in variables:
            slope = graph.node("abs", differentiate(graph, [gap], variable)[0])
            reach = graph.add(
                reach, graph.multiply(slope, graph.node("max", ONE, graph.node("abs", variable)))
            )
        near = graph.node("<", graph.node("abs", gap), graph.scale(_NEAR_SWITCH, reach))
        count = graph.add(count, graph.node("select", near, ONE, ZERO))
    return Kernel(graph, variables, constants, {(): count}, order=0)


def _is_switch(operation: object) -> bool:
    if isinstance(operation, Tabled):
        return bool(operation.steps) or operation.branch_cut
    return operation in COMPARISONS or operation in ("abs", "sign", "max", "min")


def _graph_of(shape: Shape) -> tuple[Graph, int, list[int], list[int]]:
    """A graph, the node of the shape's value in it, and those of its variable and constant inputs."""
    graph = Graph()
    varying = [step == VARIABLE for step in shape if step in (VARIABLE, CONSTANT)]
    inputs = [graph.input(position, varies) for position, varies in enumerate(varying)]
    variables = [node for node in inputs if graph.depends[node]]
    return graph, graph.insert(shape, inputs), variables, [node for node in inputs if not graph.depends[node]]
