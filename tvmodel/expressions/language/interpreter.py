"""Turns a syntax tree into SymPy expressions, writing generators out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from operator import eq, ge, gt, le, lt, ne

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean

from tvmodel.expressions import functions
from tvmodel.expressions.language.calls import call
from tvmodel.expressions.language.diagnostics import comma_advice
from tvmodel.expressions.language.syntax import Tree
from tvmodel.expressions.nodes import INFINITIES
from tvmodel.expressions.numbers import as_fraction, bounded
from tvmodel.expressions.scope import Scope, Value, indexed_name
from tvmodel.support.mistakes import Mistake, shorten

_TESTS = {"<=": le, ">=": ge, "==": eq, "<": lt, ">": gt, "!=": ne}


class Interpreter:
    """Evaluates the trees of one text. Whole numbers stay Python ints, which keeps indexing quick."""

    def __init__(self, scope: Scope, text: str) -> None:
        self.scope = scope
        self.algebra = scope.algebra
        self.budget = scope.algebra.budget
        self.text = text
        self.indices: dict[str, Value] = {}

    def value(self, tree: Tree) -> Value:
        """Whatever a tree stands for."""
        self.budget.spent += 1
        try:
            return _RULES[tree.kind](self, tree)
        except Mistake as mistake:
            if mistake.position is None:
                mistake.position = tree.position
            raise

    def expression(self, tree: Tree) -> sp.Expr:
        """The single number or expression that a tree must stand for."""
        return self.scalar(self.value(tree), tree)

    def scalar(self, value: Value, tree: Tree) -> sp.Expr:
        """A value as a SymPy expression; lists and conditions are refused."""
        if type(value) is int:
            return self.algebra.number(value)
        if isinstance(value, sp.Expr):
            return value
        if isinstance(value, Boolean):
            cause = "a number is needed here, not a comparison."
        elif tree.kind == "name":
            name = shorten(tree.value)
            cause = (
                f"'{name}' is a list. Use {name}[0], sum({name}), or {name}[i] with 'for i in range(...)'."
            )
        elif tree.kind == "generator":
            cause = "a number is needed here, not a list. Put sum(...) around it."
        else:
            advice = comma_advice(self.text, tree.position) or " Group terms with round brackets."
            cause = f"a number is needed here, not a list.{advice}"
        raise Mistake(cause, position=tree.position)

    def whole(self, tree: Tree) -> int:
        """The whole number that an index or a size must be."""
        value = self.value(tree)
        if type(value) is int:
            return value
        number = self.scope.fix(self.scalar(value, tree))
        if not number.is_Integer:
            cause = f"a whole number is needed here, not {shorten(number)}. To round a quotient down, use //."
            raise Mistake(cause, position=tree.position)
        return int(number)

    def condition(self, tree: Tree) -> Boolean:
        """The condition that a tree must stand for."""
        value = self.value(tree)
        if isinstance(value, sp.Expr) or not isinstance(value, Boolean):
            raise Mistake("a condition is needed here, such as x < 0 or True.", position=tree.position)
        return value

    def sequence(self, tree: Tree) -> Sequence[Value]:
        """The list that a tree must stand for."""
        value = self.value(tree)
        if not isinstance(value, tuple | range):
            raise Mistake("a list or a range(...) is needed here.", position=tree.position)
        return value

    def passes(self, loops: Sequence[Tree]) -> Iterator[tuple[int, ...]]:
        """Set the loops' names for each pass in turn, and yield its label: range values or positions."""
        if not loops:
            yield ()
            return
        loop, outer = loops[0], self.indices
        items = self.sequence(loop.parts[0])
        self.indices = dict(outer)
        for position, item in self.budget.paced(items):
            if len(loop.value) == 1:
                self.indices[loop.value[0]] = item
            elif isinstance(item, tuple) and len(item) == len(loop.value):
                self.indices.update(zip(loop.value, item, strict=True))
            else:
                raise Mistake(f"each entry here must have {len(loop.value)} parts.", position=loop.position)
            if all(self.scope.fix(self.condition(test)) for test in loop.parts[1:]):
                for rest in self.passes(loops[1:]):
                    yield (item if isinstance(items, range) else position, *rest)
        self.indices = outer

    def links(self, comparison: Tree) -> list[Boolean]:
        """The comparisons in a chain such as a <= b <= c, from left to right."""
        values = [self.value(part) for part in comparison.parts]
        if all(type(value) is int for value in values):
            tests = zip(comparison.value, pairwise(values), strict=True)
            return [sp.true if _TESTS[sign](*sides) else sp.false for sign, sides in tests]
        heads = [functions.COMPARISONS[sign] for sign in comparison.value]
        return list(map(self.algebra.apply, heads, pairwise(map(self.scalar, values, comparison.parts))))

    def _number(self, tree: Tree) -> Value:
        return tree.value if type(tree.value) is int else self.algebra.number(bounded(tree.value))

    def _name(self, tree: Tree) -> Value:
        value = self.indices.get(tree.value)
        return self.scope.look_up(tree.value) if value is None else value

    def _list(self, tree: Tree) -> Value:
        return tuple([self.value(part) for part in tree.parts])

    def _generator(self, tree: Tree) -> Value:
        return tuple([self.value(tree.parts[0]) for _ in self.passes(tree.parts[1:])])

    def _negative(self, tree: Tree) -> Value:
        value = self.value(tree.parts[0])
        if type(value) is int or value is INFINITIES[0] or value is INFINITIES[1]:
            return -value
        return self.algebra.scale(-1, self.scalar(value, tree.parts[0]))

    def _sum(self, tree: Tree) -> Value:
        total, terms = 0, []
        for operator, part in zip(("+", *tree.value), tree.parts, strict=True):
            if part.kind == "product":
                value = self._product(part, -1 if operator == "-" else 1)
            else:
                value = self.value(
                    part if operator == "+" else Tree("negative", part.position, None, (part,))
                )
            if type(value) is int:
                total += value
            else:
                terms.append(self.scalar(value, part))
        if total and terms:
            terms.append(self.algebra.number(total))
        return self.algebra.add(terms) if terms else total

    def _product(self, tree: Tree, sign: int = 1) -> Value:
        # All factors meet at once, so that -2*(x + y)*z is not multiplied out on the way.
        algebra, whole, factors = self.algebra, 1, []
        for operator, part in zip(("*", *tree.value), tree.parts, strict=True):
            if operator == "*" and part.kind == "negative":
                whole, part = -whole, part.parts[0]
            value = self.value(part)
            if operator == "*" and type(value) is int:
                whole = int(bounded(whole * value))
            elif operator == "*":
                factors.append(self.scalar(value, part))
            elif value is sp.S.Zero or (type(value) is int and value == 0):
                raise Mistake("this divides by zero.", position=part.position)
            elif operator == "/":
                factors.append(algebra.power(self.scalar(value, part), algebra.number(-1)))
            else:
                left = algebra.multiply([algebra.number(whole), *factors])
                whole, factors = 1, [self._divide(operator, left, self.scalar(value, part))]
        if not factors:
            return sign * whole
        return algebra.multiply(factors if sign * whole == 1 else [algebra.number(sign * whole), *factors])

    def _divide(self, operator: str, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        left, right = self.scope.fix(left), self.scope.fix(right)
        if not (left.is_Rational and right.is_Rational and right):
            raise Mistake(f"'{operator}' needs rational numbers, and the second must not be zero.")
        quotient, remainder = divmod(as_fraction(left), as_fraction(right))
        return self.algebra.number(bounded(quotient if operator == "//" else remainder))

    def _power(self, tree: Tree) -> Value:
        return self.algebra.power(self.expression(tree.parts[0]), self.expression(tree.parts[1]))

    def _comparison(self, tree: Tree) -> Value:
        return self.algebra.apply(sp.And, self.links(tree))

    def _logic(self, tree: Tree) -> Value:
        head = functions.CONNECTIVES[tree.value.title()]
        conditions = []
        for part in tree.parts:
            conditions.append(self.condition(part))
            if conditions[-1] is (sp.false if head is sp.And else sp.true):
                break
        return self.algebra.apply(head, conditions)

    def _conditional(self, tree: Tree) -> Value:
        value, test, otherwise = tree.parts
        return self.branches([(value, test), (otherwise, Tree("name", test.position, "sympy.True"))])

    def branches(self, branches: Sequence[Sequence[Tree]]) -> Value:
        """A Piecewise. A branch that cannot be taken is not evaluated, so it may hold y[i - 1] at i = 0."""
        pairs, indices = [], self.indices
        for value, test in branches:
            condition = self.condition(test)
            if condition is sp.false:
                continue
            try:
                pairs.append(self.algebra.apply(ExprCondPair, (self.expression(value), condition)))
            except Mistake:
                if not self._ruled_out(condition, pairs):
                    raise
                self.indices = indices
            if condition is sp.true:
                break
        return self.algebra.apply(sp.Piecewise, pairs)

    def _ruled_out(self, condition: Boolean, earlier: Sequence[ExprCondPair]) -> bool:
        """Whether the parameters' values keep a branch from being taken, as `i < n - 1` may."""
        for test, verdict in [(condition, sp.false), *((pair.cond, sp.true) for pair in earlier)]:
            if self.scope.is_fixed(test) and self.scope.fix(test) is verdict:
                return True
        return False

    def _subscript(self, tree: Tree) -> Value:
        base, *subscripts = tree.parts
        if base.kind == "name" and base.value not in self.indices and self.scope.find(base.value) is None:
            entry = self.scope.find(indexed_name(base.value, [self.whole(part) for part in subscripts]))
            if entry is not None:
                return entry
        return self._select(
            self.value(base), subscripts, f"'{base.value}'" if base.kind == "name" else "this"
        )

    def _select(self, value: Value, subscripts: Sequence[Tree], label: str) -> Value:
        if not subscripts:
            return value
        first, rest = subscripts[0], subscripts[1:]
        if not isinstance(value, tuple | range):
            raise Mistake(f"{label} has too many indices. To index a variable, give it a size.")
        if first.kind == "slice":
            start, stop = (None if end.kind == "open" else self.whole(end) for end in first.parts)
            self.budget.spend(len(value[start:stop]))
            return tuple([self._select(item, rest, label) for item in value[start:stop]])
        index = self.whole(first)
        if not 0 <= index < len(value):
            extent = f"its indices run from 0 to {len(value) - 1}" if value else "it is empty"
            raise Mistake(f"{label} has no entry {shorten(index)}: {extent}.")
        return self._select(value[index], rest, label)


_RULES: Mapping[str, Callable[[Interpreter, Tree], Value]] = {
    "number": Interpreter._number,
    "name": Interpreter._name,
    "list": Interpreter._list,
    "generator": Interpreter._generator,
    "negative": Interpreter._negative,
    "sum": Interpreter._sum,
    "product": Interpreter._product,
    "power": Interpreter._power,
    "comparison": Interpreter._comparison,
    "logic": Interpreter._logic,
    "conditional": Interpreter._conditional,
    "subscript": Interpreter._subscript,
    "call": call,
}
