"""Code for the value and derivatives of a shape, generated once for all terms that have it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from tvmodel.derivatives.functions import ON_ARRAYS, ON_FLOATS, Foreign
from tvmodel.derivatives.graph import ZERO, Graph
from tvmodel.derivatives.rules import NoDerivative, differentiate, is_affine
from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, Shape
from tvmodel.problem import Indices

_INFIX = frozenset({"+", "*", "/", "<", "<=", ">", ">=", "==", "!="})
_LONGEST_INLINE = 200  # Characters. It keeps nesting within what Python's parser takes.
_GLOBALS = {"__builtins__": {}, "inf": math.inf, "nan": math.nan}


@dataclass(frozen=True, eq=False)
class Kernel:
    """The derivatives of one order that are not structurally zero, as functions of a term's inputs.

    Attributes:
        positions: For each output, the inputs that it is a derivative in: none, one or two.
        fixed: The outputs, if they are the same whatever the inputs.
        on_floats: Fast for one term, but may raise outside its domain.
        on_arrays: The same code on NumPy values, which never raises.
    """

    positions: Indices
    fixed: tuple[float, ...] | None
    on_floats: Callable[..., tuple[Any, ...]]
    on_arrays: Callable[..., tuple[Any, ...]]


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


@lru_cache(maxsize=4096)
def template_for(shape: Shape) -> Template:
    """Differentiate a shape twice and generate its code."""
    graph = Graph()
    reads = [step for step in shape if step in (VARIABLE, CONSTANT)]
    inputs = [graph.input(position, step == VARIABLE) for position, step in enumerate(reads)]
    value = graph.insert(shape, inputs)
    branches = any(step[0] in ("select", "max", "min") for step in graph.nodes)
    variables = [position for position, step in enumerate(reads) if step == VARIABLE]
    slopes = [differentiate(graph, [value], inputs[position])[0] for position in variables]
    try:
        curvatures = {}
        for count, second in enumerate(variables, 1):
            column = differentiate(graph, slopes[:count], inputs[second])
            curvatures.update({(first, second): node for first, node in zip(variables, column, strict=False)})
        second_order = _kernel(graph, inputs, curvatures, 2)
    except NoDerivative:
        second_order = None
    return Template(
        value=_kernel(graph, inputs, {(): value}, 0),
        slopes=_kernel(graph, inputs, {(at,): node for at, node in zip(variables, slopes, strict=True)}, 1),
        curvatures=second_order,
        affine=is_affine(graph, value),
        branches=branches,
    )


def _kernel(graph: Graph, inputs: Sequence[int], derivatives: Mapping[Any, int], order: int) -> Kernel:
    outputs = {at: node for at, node in derivatives.items() if node != ZERO}
    positions = np.array(list(outputs), dtype=np.intp).reshape(len(outputs), order)
    if all(node in graph.literals for node in outputs.values()):
        fixed = tuple(graph.literals[node] for node in outputs.values())
        return Kernel(positions, fixed, lambda *_: fixed, lambda *_: fixed)
    foreign: dict[str, Foreign] = {}
    module = compile(_source(graph, inputs, list(outputs.values()), foreign), "<tvmodel template>", "exec")
    code = next(constant for constant in module.co_consts if isinstance(constant, CodeType))
    on_floats = _GLOBALS | ON_FLOATS | {name: function.on_floats for name, function in foreign.items()}
    on_arrays = _GLOBALS | ON_ARRAYS | {name: function.on_arrays for name, function in foreign.items()}
    return Kernel(positions, None, FunctionType(code, on_floats), FunctionType(code, on_arrays))


def _source(graph: Graph, inputs: Sequence[int], outputs: list[int], foreign: dict[str, Foreign]) -> str:
    """A function from the inputs to the outputs. No text of the user's gets into it."""
    needed = graph.needed(outputs)
    uses = Counter(outputs)
    for node in needed:
        operation, *operands = graph.nodes[node]
        uses.update(operands * 2 if isinstance(operation, int) else operands)
    text = {node: f"v{node}" for node in inputs} | {node: repr(v) for node, v in graph.literals.items()}
    lines = [f"def kernel({', '.join(text[node] for node in inputs)}):"]
    for node in needed:
        if node in text:
            continue
        operation, *operands = graph.nodes[node]
        if isinstance(operation, Foreign):
            foreign[f"f{node}"] = operation
            operation = f"f{node}"
        text[node] = _spell(operation, [text[operand] for operand in operands])
        if uses[node] > 1 or len(text[node]) > _LONGEST_INLINE:
            lines.append(f"v{node} = {text[node]}")
            text[node] = f"v{node}"
    lines.append(f"return {', '.join(text[node] for node in outputs)},")
    return "\n ".join(lines)


def _spell(operation: str | int, operands: list[str]) -> str:
    if isinstance(operation, int):
        return f"({'*'.join(operands * operation)})"
    if operation in _INFIX:
        return f"({operands[0]} {operation} {operands[1]})"
    return f"{operation}({', '.join(operands)})"
