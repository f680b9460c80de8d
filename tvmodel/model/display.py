"""Short accounts of a model: one line, a few blocks, and LaTeX. What is long is cut short."""

from __future__ import annotations

import re
from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from tvmodel.expressions.graph import symbols_in
from tvmodel.expressions.numbers import as_float
from tvmodel.model.constraints import Constraint
from tvmodel.support.document import Block, Facts, Paragraph, counted, format_number
from tvmodel.support.mistakes import shorten

if TYPE_CHECKING:
    from tvmodel.model.model import Model

_ROWS = 12
_TERMS = 12
_NODES = 100
_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)?")
_ENTRY = re.compile(r"([A-Za-z]+)\[([0-9,]+)\]")


def summary(model: Model) -> str:
    """The model in one line."""
    title = f" {shorten(model.name)!r}" if model.name else ""
    return f"<Model{title}: {'maximize' if model.maximize else 'minimize'}, {_counts(model)}>"


def blocks(model: Model) -> list[Block]:
    """The model's name and size, its statement, and the values of its first parameters."""
    from tvmodel.report.statement import Statement  # late, for reports are built on models

    first = islice(model.parameters.items(), _ROWS)
    values = [(symbol.name, format_number(as_float(value))) for symbol, value in first]
    values += [("...", f"{len(model.parameters) - _ROWS:,} more")] * (len(model.parameters) > _ROWS)
    shown: list[Block] = [Paragraph(f"{model.name or 'Model'}: {_counts(model)}"), Statement(model)]
    return [*shown, Facts(values)] if values else shown


def _counts(model: Model) -> str:
    counts = [counted(model.program.size, "variable"), counted(model.program.bodies.size, "constraint")]
    counts += [counted(len(model.parameters), "parameter")] if model.parameters else []
    counts += [counted(len(model.recourse.weights), "scenario")] if model.recourse else []
    return ", ".join(counts)


def as_latex(model: Model) -> str:
    """The objective, the constraints and the bounds as a LaTeX array."""
    from tvmodel.formats.toml.to_document import constraint_text

    objective = _formula(model.objective) + (r" + \text{expected recourse cost}" if model.recourse else "")
    lines = [rf"\text{{{'maximise' if model.maximize else 'minimise'}}} & {objective} &"]
    bounds = [Constraint("", key, *pair) for key, pair in model.bounds.items() if pair != (-sp.oo, sp.oo)]
    rows = [*model.constraints, *bounds]
    for position, row in enumerate(rows[:_ROWS]):
        formulas = {part: _formula(part) for part in (row.body, row.lower, row.upper)}
        statement = constraint_text(row, formulas, (r"\le", r"\ge", "="))
        lines.append(f"{'' if position else _text('subject to')} & {statement} & {_text(row.name)}")
    if len(rows) > _ROWS:
        lines.append(rf"& \text{{and {len(rows) - _ROWS:,} more}} &")
    return "$$\\begin{array}{lll}\n" + " \\\\\n".join(lines) + "\n\\end{array}$$"


def _formula(expression: sp.Expr) -> str:
    terms = sp.Add.make_args(expression)
    shown = list(islice(filter(_is_small, terms), _TERMS))
    names = {symbol: _symbol(symbol.name) for symbol in symbols_in(*shown)}
    pieces = [sp.latex(sp.Add(*shown, evaluate=False), symbol_names=names)] if shown else []
    return " + ".join(pieces + [r"\cdots"] * (len(shown) < len(terms)))


def _is_small(expression: sp.Expr) -> bool:
    return next(islice(sp.preorder_traversal(expression), _NODES, None), None) is None


def _symbol(name: str) -> str:
    if entry := _ENTRY.fullmatch(name):
        return f"{{{sp.latex(sp.Symbol(entry[1]))}}}_{{{entry[2]}}}"
    return sp.latex(sp.Symbol(name)) if _SAFE_NAME.fullmatch(name) else _text(name)


def _text(text: str) -> str:
    """Users' text as LaTeX. Renderers disagree on escapes in text, so special characters become spaces."""
    return r"\text{" + re.sub(r"[\\{}$&#%^_~<>`]", " ", shorten(text, 40)) + "}"
