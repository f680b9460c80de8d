"""Builds expressions with a few safe simplifications, in time linear in their size.

SymPy's own constructors ask about the sign and kind of their arguments, which is slow, and on
hostile input may never return. The rules here collect like terms and factors and fold exact
constants, as SymPy does. Applying them twice changes nothing, so a saved model loads back equal.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cmp_to_key

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair

from tvmodel.expressions import limits
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.nodes import INFINITIES, Nodes
from tvmodel.expressions.numbers import (
    ROUNDED,
    SYMPY_LOCK,
    Exact,
    Rounded,
    as_fraction,
    bounded,
    is_workable,
    rational_power,
)
from tvmodel.support.mistakes import Mistake

_HALF = Fraction(1, 2)


class Algebra(Nodes):
    """Arithmetic, functions and conditions on the nodes of one store.

    Attributes:
        lost: By id, each expression that merging has removed, and that may not be defined everywhere.
    """

    def __init__(self, limited: bool = False) -> None:
        super().__init__(limited)
        self.lost: dict[int, sp.Expr] = {}

    def add(self, terms: Iterable[sp.Expr]) -> sp.Expr:
        """A sum, with like terms collected."""
        constant: Exact = 0
        like: dict[tuple[int, ...], list[sp.Expr]] = {}
        for outer in terms:
            for term in self.operands(sp.Add, outer):
                if term.is_Rational:
                    constant = self._bounded(constant + as_fraction(term)) if constant else as_fraction(term)
                else:
                    like.setdefault(tuple(map(id, _unscaled(term))), []).append(term)
        collected = (group[0] if len(group) == 1 else self._collect(group) for group in like.values())
        parts = self.ordered([term for term in collected if term is not sp.S.Zero])
        if constant or not parts:
            parts.insert(0, self.number(constant))
        return parts[0] if len(parts) == 1 else self.node(sp.Add, parts)

    def multiply(self, factors: Iterable[sp.Expr]) -> sp.Expr:
        """A product, with powers of one base collected. A number times a sum is multiplied out."""
        coefficient: Exact = 1
        like: dict[int, list[sp.Expr]] = {}
        for outer in factors:
            for factor in self.operands(sp.Mul, outer):
                if not factor.is_Rational:
                    like.setdefault(id(_as_power(factor)[0]), []).append(self.finished(factor))
                elif coefficient == 1:
                    coefficient = as_fraction(factor)
                else:
                    coefficient = self._bounded(coefficient * as_fraction(factor))
        if any(len(group) > 1 for group in like.values()):
            return self.multiply([self.number(coefficient), *map(self._merge, like.values())])
        parts = self.ordered([group[0] for group in like.values()])
        if len(parts) == 1 and parts[0].is_Add and coefficient != 1:
            return self.add([self.scale(coefficient, term) for term in self.operands(sp.Add, parts[0])])
        return self._product(coefficient, parts)

    def scale(self, coefficient: Exact, expression: sp.Expr) -> sp.Expr:
        """A number times an expression."""
        return self.multiply((self.number(coefficient), expression))

    def subtract(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        """A difference."""
        return self.add((left, self.scale(-1, right)))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """A power. As in floating point, a negative base needs a whole exponent."""
        if base is sp.E:
            return self.apply(sp.exp, [exponent])
        if not exponent.is_Rational:
            if base is sp.S.One:
                self._lose(exponent)
            return base if base is sp.S.One else self.node(sp.Pow, (base, exponent))
        degree = as_fraction(exponent)
        if base.is_Rational:
            return self._numeric_power(as_fraction(base), degree)
        if degree.denominator == 1:
            self._note_merge([base], _as_power(base)[1] * degree)
        if degree in (0, 1):
            return base if degree else self.number(1)
        if abs(exponent.p) > limits.EXPONENT * exponent.q:
            raise Mistake(f"this exponent is too large: the limit is {limits.EXPONENT:,}.")
        simpler = self._simplify_power(base, degree)
        return self.node(sp.Pow, (base, exponent)) if simpler is None else simpler

    def apply(self, head: type, arguments: Sequence[sp.Basic]) -> sp.Basic:
        """head(*arguments) for any head, simplified by the rules of this class."""
        if head is sp.Add:
            return self.add(arguments)
        if head is sp.Mul:
            return self.multiply(arguments)
        if head is sp.Pow:
            return self.power(*arguments)
        if head in (sp.Max, sp.Min):
            return self._extreme(head, arguments)
        if head in (sp.And, sp.Or):
            return self._connect(head, arguments)
        if head is sp.Not:
            return self._negate(*arguments)
        if head is sp.Piecewise:
            return self._piecewise(arguments)
        if issubclass(head, Relational):
            return self._compare(head, *arguments)
        node = self.node(head, arguments)
        return self._fold(node) if head is not ExprCondPair and self.is_constant(node) else node

    def substitute(self, expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
        """An expression from anywhere, made again in this store with some symbols replaced."""
        made: dict[int, sp.Basic] = {}
        for node in bottom_up([expression]):
            if parts := arguments_of(node):
                made[id(node)] = self.apply(node.func, [made[id(part)] for part in parts])
            elif node.is_Symbol and node in values:
                made[id(node)] = self.substitute(values[node], {})
            else:
                made[id(node)] = self.leaf(node)
        return made[id(expression)]

    def _product(self, coefficient: Exact, factors: Sequence[sp.Expr]) -> sp.Expr:
        if not coefficient or not factors:
            self._lose(*factors)
            return self.number(coefficient)
        if coefficient != 1:
            factors = [self.number(coefficient), *factors]
        return factors[0] if len(factors) == 1 else self.node(sp.Mul, factors)

    def _collect(self, terms: list[sp.Expr]) -> sp.Expr:
        total: Exact = 0
        for term in terms:
            total = self._bounded(total + _coefficient(self.finished(term)))
        return self._product(total, _unscaled(terms[0]))

    def _merge(self, factors: list[sp.Expr]) -> sp.Expr:
        degree = sum(_as_power(factor)[1] for factor in factors)
        self._note_merge(factors, degree)
        return self.power(_as_power(factors[0])[0], self.number(self._bounded(degree)))

    def _note_merge(self, powers: list[sp.Expr], degree: Exact) -> None:
        """Note the powers of one base that ask more of it than the power that replaces them."""
        for power in powers:
            own = _as_power(power)[1]
            if not degree or own < 0 < degree or (degree.denominator == 1 and own.denominator != 1):
                self._lose(power)

    def _lose(self, *nodes: sp.Expr) -> None:
        for node in nodes:
            if type(node) is not sp.Symbol and not self.is_constant(node):
                self.lost[id(node)] = node

    def _bounded(self, number: Exact) -> Exact:
        if type(number := bounded(number)) is Rounded:
            self.rounded[ROUNDED] = None
        return number

    def _numeric_power(self, base: Exact, degree: Exact) -> sp.Expr:
        if (value := rational_power(base, degree)) is not None:
            return self.number(value)
        if (
            degree.denominator != 2
            or not is_workable(base, degree)
            or (base.numerator * base.denominator).bit_length() > 128
        ):
            return self.node(sp.Pow, (self.number(base), self.number(degree)))
        outside, root = (self.number(base) ** self.number(degree)).as_coeff_Mul()
        root = self.node(sp.Pow, (self.number(as_fraction(root**2)), self.number(_HALF)))
        return self._product(self._bounded(as_fraction(outside)), [root])

    def _simplify_power(self, base: sp.Expr, degree: Exact) -> sp.Expr | None:
        exponent, whole = self.number(degree), degree.denominator == 1
        if base.is_Mul and whole:
            return self.multiply([self.power(factor, exponent) for factor in base.args])
        if (coefficient := _coefficient(base)) not in (1, -1):
            sign = 1 if coefficient > 0 else -1
            rest = self.power(self._product(sign, _unscaled(base)), exponent)
            return self.multiply((self._numeric_power(sign * coefficient, degree), rest))
        if base.func is sp.exp:
            return self.apply(sp.exp, [self.scale(degree, base.args[0])])
        if base.func is sp.Abs and degree % 2 == 0:
            return self.power(base.args[0], exponent)
        inner, inner_degree = _as_power(base)
        if inner is base or not (whole or inner_degree % 2 == 0):
            return None
        inner = inner if whole else self.apply(sp.Abs, [inner])
        return self.power(inner, self.number(self._bounded(inner_degree * degree)))

    def _fold(self, call: sp.Expr) -> sp.Expr:
        """The closed form of a function of small constants, such as sin(pi/6), if it has one."""
        argument = call.args[0]
        if call.func is sp.Abs:
            return self.scale(-1 if self.sign(argument) < 0 else 1, argument)
        if call.func in (sp.floor, sp.ceiling, sp.sign) and argument.is_Rational:
            return self.number(int(call.func(argument)))
        if self.facts[id(call)].size > 8 or any(
            part.has(sp.Function) or abs(self.value(part)) > 1000 for part in call.args
        ):
            return call
        with SYMPY_LOCK:
            value = call.func(*call.args)
            infinite = value.is_finite is False or value is sp.nan
        if infinite:
            raise Mistake(f"{call} is not a finite real number.")
        return call if value.has(sp.Function, sp.Float) else self.substitute(value, {})

    def _flatten(self, head: type, arguments: Sequence[sp.Basic]) -> list[sp.Basic]:
        """The distinct arguments, with those of nested calls of the same head among them."""
        return list({id(part): part for outer in arguments for part in self.operands(head, outer)}.values())

    def _extreme(self, head: type, arguments: Sequence[sp.Expr]) -> sp.Expr:
        parts = self._flatten(head, arguments)
        constants = self.ordered([part for part in parts if self.is_constant(part)])
        best = [(max if head is sp.Max else min)(constants, key=cmp_to_key(self._order))] if constants else []
        parts = best + self.ordered([part for part in parts if not self.is_constant(part)])
        return parts[0] if len(parts) == 1 else self.node(head, parts)

    def _compare(self, head: type, left: sp.Expr, right: sp.Expr) -> sp.Basic:
        if left is right:
            self._lose(left)
            return head(0, 0)
        if any(left is infinity or right is infinity for infinity in INFINITIES):
            self._lose(left, right)
            return head(1 if left is sp.oo or right is -sp.oo else -1, 0)
        if not (self.is_constant(left) and self.is_constant(right)):
            return self.node(head, (left, right))
        return head(self._order(left, right), 0)

    def _order(self, left: sp.Expr, right: sp.Expr) -> int:
        """The sign of the difference of two constants."""
        if left.is_Number and right.is_Number:
            return bool(left > right) - bool(left < right)
        return self.sign(self.subtract(left, right))

    def _connect(self, head: type, conditions: Sequence[sp.Basic]) -> sp.Basic:
        neutral, decisive = (sp.true, sp.false) if head is sp.And else (sp.false, sp.true)
        parts = self.ordered([part for part in self._flatten(head, conditions) if part is not neutral])
        if any(part is decisive for part in parts):
            return decisive
        return self.node(head, parts) if len(parts) > 1 else parts[0] if parts else neutral

    def _negate(self, condition: sp.Basic) -> sp.Basic:
        if condition.func in (sp.And, sp.Or):
            dual = sp.Or if condition.func is sp.And else sp.And
            return self._connect(dual, [self._negate(part) for part in arguments_of(condition)])
        return self.node(condition.negated.func, condition.args) if condition.args else ~condition

    def _piecewise(self, pairs: Sequence[ExprCondPair]) -> sp.Expr:
        live = []
        for pair in pairs:
            if pair.cond is not sp.false:
                live.append(pair)
            if pair.cond is sp.true:
                break
        if not live:
            raise Mistake("no condition of this Piecewise holds. End it with (value, True).")
        return live[0].expr if live[0].cond is sp.true else self.node(sp.Piecewise, live)


def _coefficient(term: sp.Expr) -> Exact:
    return as_fraction(term.args[0]) if term.is_Mul and term.args[0].is_Rational else 1


def _unscaled(term: sp.Expr) -> tuple[sp.Expr, ...]:
    """The factors of a term other than its rational coefficient."""
    if not term.is_Mul:
        return (term,)
    factors = term.args
    return factors[1:] if factors[0].is_Rational else factors


def _as_power(factor: sp.Expr) -> tuple[sp.Expr, Exact]:
    if factor.is_Pow and factor.exp.is_Rational:
        return factor.base, as_fraction(factor.exp)
    return factor, 1
