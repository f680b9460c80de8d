"""Describes a model in the structure of a model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from tvmodel.errors import ModelError
from tvmodel.expressions import functions
from tvmodel.expressions.graph import bottom_up
from tvmodel.expressions.language.printing import Printer
from tvmodel.expressions.numbers import write_decimal
from tvmodel.model.constraints import Constraint
from tvmodel.support.mistakes import shorten

if TYPE_CHECKING:
    from tvmodel.model.model import Model

_WRITABLE = {getattr(sp, name, None) for name in functions.CALLABLE}


def plain_number(number: sp.Expr) -> int | float | None:
    """The Python number whose usual spelling is exactly this value, if there is one."""
    text = write_decimal(number) if number.is_Rational else None
    return None if text is None else int(text) if text.lstrip("-").isdigit() else float(text)


def constraint_text(
    constraint: Constraint, text: Mapping[sp.Expr, str], signs: Sequence[str] = ("<=", ">=", "==")
) -> str:
    """A constraint as people write it, given the text of its body and limits."""
    body, lower, upper = constraint.body, constraint.lower, constraint.upper
    at_most, at_least, equal = signs
    if lower == upper:
        return f"{text[body]} {equal} {text[upper]}"
    if upper is sp.oo:
        return f"{text[body]} {at_least} {text[lower]}"
    one_sided = f"{text[body]} {at_most} {text[upper]}"
    return one_sided if lower is -sp.oo else f"{text[lower]} {at_most} {one_sided}"


def require_writable(model: Model) -> None:
    """Refuse a model with a function that model files lack."""
    for node in bottom_up(_expressions(model, {})):
        if isinstance(node, sp.Function) and node.func not in _WRITABLE:
            raise ModelError(
                f"this model cannot be written as data, because model files have no function "
                f"'{shorten(node.func.__name__)}'. Keep it in a .py file."
            )


def document_of(model: Model) -> dict[str, Any]:
    """The document of a model that was not read from one."""
    start = {model.variables[column]: value for column, value in model.written.settings("start").items()}
    bounds, parameters, expressions = model.bounds, model.parameters, _expressions(model, start)
    printer = Printer([symbol.name for symbol in (*bounds, *parameters)], abbreviate=True)
    text = dict(zip(expressions, printer.texts(expressions), strict=True))

    def entry(value: sp.Expr) -> int | float | str:
        number = plain_number(value)
        return text[value] if number is None else number

    def fields(variable: sp.Symbol) -> dict[str, Any]:
        given = zip(("start", "lower", "upper"), (start.get(variable, sp.oo), *bounds[variable]), strict=True)
        return {key: entry(value) for key, value in given if value not in (sp.oo, -sp.oo)}

    return {
        "name": model.name,
        "maximize" if model.maximize else "minimize": text[model.objective],
        "parameters": {symbol.name: entry(value) for symbol, value in parameters.items()},
        "variables": {variable.name: fields(variable) for variable in bounds},
        "definitions": printer.definitions,
        "constraints": {row.name: constraint_text(row, text) for row in model.constraints},
    }


def _expressions(model: Model, start: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    expressions = [model.objective, *model.parameters.values(), *start.values()]
    expressions += [limit for pair in model.bounds.values() for limit in pair]
    return expressions + [part for row in model.constraints for part in (row.body, row.lower, row.upper)]
