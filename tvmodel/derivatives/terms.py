"""Splitting expressions into terms, and giving every input of a term a slot in one vector."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

import numpy as np
import sympy as sp

from tvmodel.derivatives.shapes import CONSTANT, VARIABLE, trace
from tvmodel.derivatives.templates import Template, template_for
from tvmodel.expressions.graph import mentions
from tvmodel.expressions.numbers import as_float
from tvmodel.problem import Vector

#: A coefficient, a template, and the slots of the template's inputs.
Term = tuple[float, Template, Sequence[int]]


@dataclass(frozen=True)
class Batch:
    """The terms that share a template. `inputs` holds the slots of one term after those of another."""

    rows: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    inputs: list[int] = field(default_factory=list)


class Splitter:
    """Splits expressions over a *state*: the variables, the parameters, then numbers and parts.

    A part is a subexpression that was cut off from a term. It is computed beforehand, as a sum of terms
    in its own right, and the term reads it like a variable.
    """

    def __init__(self, variables: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]) -> None:
        self._places = {symbol: (slot, True) for slot, symbol in enumerate(variables)}
        self._places |= {symbol: (slot, False) for slot, symbol in enumerate(parameters, len(variables))}
        self._variables = frozenset(variables)
        self._state = [0.0] * len(self._places)
        self._numbers: dict[float, int] = {}
        self._unsplit: list[tuple[int, sp.Expr]] = []
        self._traced: dict[tuple[sp.Expr, ...], tuple[Template, Sequence[int]]] = {}
        self._plain = {True: template_for((VARIABLE,)), False: template_for((CONSTANT,))}

    def state(self) -> Vector:
        """The state with its numbers filled in."""
        return np.array(self._state)

    def number(self, value: float) -> int:
        """The slot of a number."""
        slot = self._numbers.get(value)
        if slot is None:
            slot = self._numbers[value] = len(self._state)
            self._state.append(value)
        return slot

    def place(self, expression: sp.Expr) -> tuple[int, bool]:
        """The slot of a symbol or a part, and whether it depends on the variables."""
        place = self._places.get(expression)
        if place is None:
            place = self._places[expression] = (len(self._state), mentions(expression, self._variables))
            self._state.append(0.0)
            self._unsplit.append((place[0], expression))
        return place

    def split(self, expression: sp.Expr) -> list[Term]:
        """The terms of a sum. Nothing is expanded, so values are computed as they were written."""
        return [self._term(term) for term in (expression.args if expression.is_Add else (expression,))]

    def parts(self) -> Iterator[dict[int, list[Term]]]:
        """The terms of all parts by slot, in groups that need only earlier groups."""
        parts: dict[int, list[Term]] = {}
        while self._unsplit:
            slot, expression = self._unsplit.pop()
            parts[slot] = self.split(expression)
        order: TopologicalSorter[int] = TopologicalSorter()
        for slot, terms in parts.items():
            order.add(slot, *{read for _, _, inputs in terms for read in inputs if read in parts})
        order.prepare()
        while ready := order.get_ready():
            yield {slot: parts[slot] for slot in ready}
            order.done(*ready)

    def _term(self, term: sp.Expr) -> Term:
        if term.is_Number:
            return as_float(term), self._plain[False], (self.number(1.0),)
        coefficient, factors = 1.0, term.args if term.is_Mul else (term,)
        if factors[0].is_Number:
            coefficient, factors = as_float(factors[0]), factors[1:]
        if len(factors) == 1 and (factors[0].is_Symbol or factors[0].is_Add):
            slot, varies = self.place(factors[0])
            return coefficient, self._plain[varies], (slot,)
        traced = self._traced.get(factors)
        if traced is None:
            shape, inputs = trace(factors, self)
            traced = self._traced[factors] = template_for(shape), inputs
        return coefficient, *traced


def batched(sums: Sequence[list[Term]]) -> dict[Template, Batch]:
    """The terms of several sums, grouped by template."""
    batches: dict[Template, Batch] = defaultdict(Batch)
    for row, terms in enumerate(sums):
        for coefficient, template, inputs in terms:
            batch = batches[template]
            batch.rows.append(row)
            batch.coefficients.append(coefficient)
            batch.inputs.extend(inputs)
    return batches
