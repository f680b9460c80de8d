"""The model as a block of a report: typeset in HTML, and in the model file's notation elsewhere."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from tvmodel.document import Table, escape_html
from tvmodel.model import Model, format_expression
from tvmodel.report.mathml import formula

_MOST_LINES = 40
_LONGEST_TEXT = 300

Line = tuple[str, Sequence[sp.Basic | str]]
"""A label, then expressions with the relations between them."""


@dataclass(frozen=True)
class Statement:
    """The objective, the constraints and the bounds. Long formulas and long families are cut short."""

    model: Model

    def text(self) -> str:
        return self._table().text()

    def markdown(self) -> str:
        return self._table().markdown()

    def html(self) -> str:
        rows = (
            f"<tr><th>{escape_html(label)}</th><td>{formula(*parts)}</td></tr>"
            for label, parts in self._lines()
        )
        return '<table class="model">{}</table>'.format("\n".join(rows))

    def _table(self) -> Table:
        rows = [(label, " ".join(map(_spelt, parts))) for label, parts in self._lines()]
        return Table(("part", "formula"), rows)

    def _lines(self) -> Iterator[Line]:
        model = self.model
        objective = model.objective
        if model.recourse is not None:
            objective += (-1 if model.maximize else 1) * sp.Symbol("expected_recourse_cost")
        yield "maximise" if model.maximize else "minimise", [objective]
        constraints = [(c.name, _between(c.lower, c.body, c.upper)) for c in model.constraints]
        yield from _abridged(constraints, "constraints")
        bounds = [(str(x), _between(model.bounds[x][0], x, model.bounds[x][1])) for x in model.variables]
        for label, parts in _abridged([line for line in bounds if len(line[1]) > 1], "bounds"):
            yield "bound" if parts else label, parts


def _between(lower: sp.Expr, body: sp.Expr, upper: sp.Expr) -> list[sp.Basic | str]:
    if lower == upper:
        return [body, "==", upper]
    if upper == sp.oo:
        return [body] if lower == -sp.oo else [body, ">=", lower]
    return [body, "<=", upper] if lower == -sp.oo else [lower, "<=", body, "<=", upper]


def _abridged(lines: list[Line], noun: str) -> list[Line]:
    """The ends of each long family, and no more lines than can be read."""
    kept: list[Line] = []
    passed = 0
    for _, group in itertools.groupby(lines, key=lambda line: line[0].partition("[")[0]):
        if len(kept) >= _MOST_LINES:
            return [*kept, (f"... {len(lines) - passed:,} more {noun}", [])]
        family = list(group)
        passed += len(family)
        if len(family) > 5:
            family[2:-1] = [(f"... {len(family) - 3:,} more", [])]
        kept += family
    return kept


def _spelt(part: sp.Basic | str) -> str:
    if isinstance(part, str):
        return part
    # Nested definitions share subexpressions, so a small model can be enormous when written out.
    if sum(1 for _ in itertools.islice(sp.preorder_traversal(part), _LONGEST_TEXT)) == _LONGEST_TEXT:
        return "(a long formula)"
    return format_expression(part)
