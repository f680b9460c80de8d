"""From the text of an expression to its value, within the limit on expansion."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import sympy as sp

from tvmodel.model import limits
from tvmodel.model.algebra import Algebra
from tvmodel.model.interpreter import Interpreter
from tvmodel.model.mistakes import Mistake, at, shorten
from tvmodel.model.scope import Scope
from tvmodel.model.syntax import Formula, Tree, parse, reading

_COST_OF_A_LOOP = 10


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
    try:
        with at():
            formula = parse(text)
            for name, value in names.items():
                if name.partition("[")[0] in formula.names or name in formula.names:
                    scope.declare(name, scope.algebra.substitute(sp.sympify(value, strict=True), {}))
            with interpreting(formula, scope) as interpreter:
                return scope.algebra.finished(interpreter.expression(formula.tree), infinite=True)
    except Mistake as mistake:
        raise mistake.plain() from None


@contextlib.contextmanager
def interpreting(formula: Formula, scope: Scope) -> Iterator[Interpreter]:
    """An interpreter for a formula whose generators are known to be of a workable size."""
    interpreter = Interpreter(scope, formula.text)
    with reading(formula.text):
        if formula.loops:
            _Rehearsal(Interpreter(scope, formula.text)).visit(formula.tree)
        try:
            yield interpreter
        except Mistake as mistake:
            indices = [
                f"{name} = {value}" for name, value in interpreter.indices.items() if type(value) is int
            ]
            mistake.cause += f" (Here {shorten(', '.join(indices))}.)" if indices else ""
            raise


class _Rehearsal:
    """Counts the terms that generators will produce, far more quickly than they could be made."""

    def __init__(self, interpreter: Interpreter) -> None:
        self.interpreter = interpreter
        self.scope = interpreter.scope
        self.surveys: dict[int, tuple[int, list[Tree]]] = {}

    def visit(self, tree: Tree) -> None:
        for generator in self.survey(tree)[1]:
            self.count(generator, generator.parts[1:])

    def survey(self, tree: Tree) -> tuple[int, list[Tree]]:
        """The size of a tree, and its outermost generators."""
        if id(tree) not in self.surveys:
            size, generators, waiting = 0, [], [tree]
            while waiting:
                size += 1
                if (node := waiting.pop()).kind == "generator":
                    generators.append(node)
                else:
                    waiting += node.parts
            self.surveys[id(tree)] = size, generators
        return self.surveys[id(tree)]

    def count(self, generator: Tree, loops: Sequence[Tree]) -> None:
        loop, outer = loops[0], self.interpreter.indices
        size, inner = self.survey(generator.parts[0])
        source, *filters = loop.parts
        self.visit(source)
        try:
            length = len(self.interpreter.sequence(source))
            each = sum(self.survey(test)[0] for test in filters) if filters or loops[1:] else size
            self.charge(_COST_OF_A_LOOP + length * max(each, 1), generator)
            if filters or loops[1:] or inner:
                for _ in self.interpreter.passes([loop]):
                    if loops[1:]:
                        self.count(generator, loops[1:])
                    else:
                        self.charge(size if filters else 0, generator)
                        self.visit(generator.parts[0])
        except Mistake:
            # Any other mistake is reported by the real run, unless it lies in a branch not taken.
            if self.scope.expanded > limits.EXPANSION:
                raise
            self.interpreter.indices = outer

    def charge(self, terms: int, generator: Tree) -> None:
        self.scope.expanded += terms
        if self.scope.expanded > limits.EXPANSION:
            cause = f"the generators expand to more than {limits.EXPANSION:,} terms, which is the limit."
            raise Mistake(cause, position=generator.position)
