"""From the text of an expression to its value."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from types import MappingProxyType

import sympy as sp

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.budget import TOO_MANY_TERMS
from tvmodel.expressions.language.interpreter import Interpreter
from tvmodel.expressions.language.syntax import Formula, parse, reading
from tvmodel.expressions.scope import Scope
from tvmodel.support.mistakes import Mistake, plain_errors, shorten


def parse_expression(text: str, names: Mapping[str, sp.Expr] = MappingProxyType({})) -> sp.Expr:
    """Read an expression in the language of model files. The text is never run as code.

    Args:
        text: The expression.
        names: What each name in it stands for. These take precedence over built-in names.

    Raises:
        ModelError: The text is not a valid expression.

    >>> parse_expression("-sqrt(2)/2 + 0.1")
    1/10 - sqrt(2)/2
    """
    scope = Scope(Algebra(limited=True))
    with plain_errors():
        formula = parse(text)
        for name, value in names.items():
            if name.partition("[")[0] in formula.names or name in formula.names:
                scope.declare(name, scope.algebra.substitute(sp.sympify(value, strict=True), {}))
        with interpreting(formula, scope) as interpreter:
            return scope.algebra.finished(interpreter.expression(formula.tree), infinite=True)


@contextlib.contextmanager
def interpreting(formula: Formula, scope: Scope) -> Iterator[Interpreter]:
    """An interpreter for a formula whose mistakes are to show its text and the loops' indices."""
    interpreter = Interpreter(scope, formula.text)
    with reading(formula.text):
        try:
            yield interpreter
        except Mistake as mistake:
            indices = [
                f"{name} = {value}" for name, value in interpreter.indices.items() if type(value) is int
            ]
            if indices and mistake.cause != TOO_MANY_TERMS:
                mistake.cause += f" (Here {shorten(', '.join(indices))}.)"
            raise
