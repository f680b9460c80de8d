"""From the contents of a .nl file to a model."""

from __future__ import annotations

import math

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.numbers import read_decimal
from tvmodel.formats.nl.operators import NUMBER, OPERATORS, VARIABLE, as_number
from tvmodel.formats.nl.segments import Contents
from tvmodel.model.constraints import Constraint
from tvmodel.model.draft import Draft


def draft_of(
    contents: Contents, name: str, variables: list[str], rows: list[str], objective: int | None
) -> Draft:
    """The model, with every function written out."""
    header, forest, algebra = contents.header, contents.forest, Algebra()

    def number(value: float) -> sp.Expr:
        return algebra.number(read_decimal(repr(value))) if math.isfinite(value) else sp.oo * value

    draft = Draft(algebra, name, objective is not None and bool(contents.maximize[objective]))
    known = dict(enumerate(map(algebra.symbol, variables)))
    columns = known.values(), contents.lower.tolist(), contents.upper.tolist(), contents.start.tolist()
    for symbol, lower, upper, start in zip(*columns, strict=True):
        draft.bounds[symbol] = number(lower), number(upper)
        if not math.isnan(start):
            draft.start[symbol] = number(start)
    linear: dict[int, list[tuple[int, float]]] = {}
    for function, variable, coefficient in zip(*(part.tolist() for part in contents.linear), strict=True):
        if coefficient:
            linear.setdefault(function, []).append((variable, coefficient))
    codes, counts, values = forest.codes.tolist(), forest.operands.tolist(), forest.values.tolist()
    functions, offset = {}, header.constraints + header.objectives
    for function, root in zip(contents.tree_functions.tolist(), forest.roots.tolist(), strict=True):
        stack: list[sp.Basic] = []
        for node in range(forest.ends[root] - 1, root - 1, -1):
            if codes[node] == NUMBER:
                stack.append(number(values[node]))
            elif codes[node] == VARIABLE:
                stack.append(known[int(values[node])])
            else:
                operands = [stack.pop() for _ in range(counts[node])]
                stack.append(OPERATORS[codes[node]].apply(algebra, operands))
        terms = [algebra.multiply((number(factor), known[at])) for at, factor in linear.get(function, ())]
        functions[function] = algebra.add([as_number(algebra, stack[0]), *terms])
        if function >= offset:
            known[function - offset + header.variables] = functions[function]
    if objective is not None:
        draft.objective = functions[header.constraints + objective]
    for row, limits in enumerate(zip(contents.row_lower.tolist(), contents.row_upper.tolist(), strict=True)):
        draft.constraints[rows[row]] = Constraint(rows[row], functions[row], *map(number, limits))
    zero = algebra.number(0)
    for row, variable, below, above in contents.complements:
        body, symbol, label = functions[row], known[variable], rows[row]
        draft.constraints[label] = Constraint(
            label, body, -sp.oo if above else zero, sp.oo if below else zero
        )
        for side, present, bound in zip(
            ("lower", "upper"), (below, above), draft.bounds[symbol], strict=True
        ):
            if present:
                product = algebra.multiply((algebra.subtract(symbol, bound), body))
                least = -sp.oo if below and above else zero
                draft.constraints[f"{label}.{side}"] = Constraint(f"{label}.{side}", product, least, zero)
    return draft
