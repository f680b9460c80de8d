"""The value and derivatives of a shape, worked out once for all the terms that have it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from tvmodel.derivatives.graph import Graph
from tvmodel.derivatives.kernels import Kernel
from tvmodel.derivatives.rules import NoDerivative, differentiate, is_affine
from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Shape
from tvmodel.derivatives.sizes import term_sizes


@dataclass(frozen=True, eq=False)
class Template:
    """All that is known of a shape.

    Attributes:
        curvatures: The upper triangle; None if a function in the shape has no known second derivative.
        branches: Whether some inputs may be left unused, as in a dead branch.
    """

    value: Kernel
    slopes: Kernel
    curvatures: Kernel | None
    affine: bool
    branches: bool
    shape: Shape


@lru_cache(maxsize=4096)
def template_for(shape: Shape) -> Template:
    """Differentiate a shape twice."""
    graph = Graph()
    reads = [step for step in shape if step in (VARIABLE, CONSTANT)]
    inputs = [graph.input(position, step == VARIABLE) for position, step in enumerate(reads)]
    value = graph.insert(shape, inputs)
    branches = any(step[0] in ("select", "max", "min") for step in graph.nodes)
    variables = [position for position, step in enumerate(reads) if step == VARIABLE]
    slopes = {position: differentiate(graph, [value], inputs[position])[0] for position in variables}
    return Template(
        value=Kernel(graph, inputs, {(): value}, order=0),
        slopes=Kernel(graph, inputs, slopes, order=1),
        curvatures=_curvatures(graph, inputs, slopes),
        affine=is_affine(graph, value),
        branches=branches,
        shape=shape,
    )


@lru_cache(maxsize=4096)
def size_kernel(template: Template, order: int, inner: bool) -> Kernel:
    """The sizes of a value or its slopes. If `inner`, it also reads what has cancelled in each input."""
    graph = Graph()
    reads = [step for step in template.shape if step in (VARIABLE, CONSTANT)]
    inputs = [graph.input(position, step == VARIABLE) for position, step in enumerate(reads)]
    lost = [graph.input(len(reads) + position, False) for position in range(len(reads))]
    value = graph.insert(template.shape, inputs)
    places = [tuple(at) for at in (template.slopes if order else template.value).positions.tolist()]
    outputs = [differentiate(graph, [value], inputs[at[0]])[0] if at else value for at in places]
    sizes = term_sizes(graph, outputs, dict(zip(inputs, lost, strict=True)) if inner else {})
    return Kernel(graph, inputs + lost, dict(zip(places, sizes, strict=True)), order)


def _curvatures(graph: Graph, inputs: list[int], slopes: dict[int, int]) -> Kernel | None:
    curvatures = {}
    for second in slopes:
        firsts = [first for first in slopes if first <= second]
        try:
            column = differentiate(graph, [slopes[first] for first in firsts], inputs[second])
        except NoDerivative:
            return None
        curvatures.update({(first, second): node for first, node in zip(firsts, column, strict=True)})
    return Kernel(graph, inputs, curvatures, order=2)
