"""Values, gradients and Hessians of expressions at a point, in either number system."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp
from flint import arb, fmpq

from tvmodel.analysis.kernel.balls import CONSTANTS, Balls
from tvmodel.analysis.kernel.calculus import Jet, chain, merged, product, total
from tvmodel.analysis.kernel.elementary import (
    ARGUMENTS,
    KINKS,
    Numbers,
    branch,
    canonical,
    derivative_of,
    holds,
    rule_of,
)
from tvmodel.analysis.kernel.expressions import brief, is_nonnegative, is_small
from tvmodel.analysis.kernel.limits import NotSmooth, OutOfTime, Undecidable, tick
from tvmodel.analysis.kernel.surds import Exact
from tvmodel.expressions.graph import bottom_up, symbols_in

_ALGEBRAIC = {
    sp.GoldenRatio: (1 + sp.sqrt(5)) / 2,
    sp.TribonacciConstant: sp.TribonacciConstant.expand(func=True),
}


class Evaluator:
    """Forward differentiation at one point.

    Args:
        leaves: The jet of each variable, and the value of each parameter. Variables without a
            gradient make this an evaluator of values only.
        signs: The side to take at each tie; where none is given, the tie itself.
        hessians: Whether second derivatives are wanted.
    """

    def __init__(
        self,
        numbers: Numbers,
        leaves: Mapping[sp.Expr, Jet | sp.Expr],
        signs: Mapping[sp.Expr, int] | None = None,
        *,
        hessians: bool = True,
    ) -> None:
        self.numbers, self.leaves, self.signs, self.hessians = numbers, leaves, signs or {}, hessians
        self._known: dict[sp.Expr, Jet] = {}

    def __call__(self, node: sp.Expr) -> Jet:
        known = self._known
        if node not in known:
            for part in bottom_up([node], self._needed):
                if part not in known:
                    tick()
                    known[part] = self._evaluate(part)
        return known[node]

    def _needed(self, node: sp.Basic) -> tuple[sp.Basic, ...]:
        """The parts to evaluate first. A kink picks its own, so that a dead branch does no harm."""
        return () if node in self._known or isinstance(node, KINKS) else node.args

    def side(self, switch: sp.Expr) -> tuple[int, sp.Expr | None]:
        """The sign that a switching function takes, and its representative if it is tied."""
        jet = self(switch)
        side = self.numbers.sign(jet.value)
        if side or (jet.is_constant and (self.numbers.exact or jet.value.is_zero())):
            return side, None
        key, orientation = canonical(switch)
        return orientation * self.signs.get(key, 0), key

    def choice(self, kink: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """The branch that a kink takes, and the switching functions that decide it."""
        switches = []

        def side(switch: sp.Expr) -> int:
            switches.append(switch)
            return self.side(switch)[0]

        return branch(kink, side), switches

    def exponent(self, power: sp.Expr) -> sp.Rational | None:
        """The exponent of a power, if it is the same rational number at every point."""
        given = power.exp
        if not given.is_Rational and not any(isinstance(self.leaves[s], Jet) for s in symbols_in(given)):
            given = given.xreplace(self.leaves) if is_small(given) else given
        return given if given.is_Rational else None

    def is_inside(self, function: sp.FunctionClass, arguments: Sequence[Jet]) -> bool:
        """Whether a function is sure to be analytic at the values of its arguments."""
        rule = rule_of(function, len(arguments))
        return rule is not None and self._satisfies(rule.analytic, arguments)

    def _satisfies(self, condition: sp.Basic, arguments: Sequence[Jet]) -> bool:
        if condition is sp.true:
            return True
        at = self._at_values(arguments)
        return holds(condition, lambda difference: self.numbers.sign(at(difference).value))

    def _at_values(self, arguments: Sequence[Jet]) -> Evaluator:
        values = (Jet(argument.value) for argument in arguments)
        return Evaluator(self.numbers, dict(zip(ARGUMENTS, values, strict=False)))

    def _evaluate(self, node: sp.Expr) -> Jet:
        if node.is_Symbol and node in self.leaves:
            leaf = self.leaves[node]
            return leaf if isinstance(leaf, Jet) else self(leaf)
        if node.is_Rational:
            return Jet(self.numbers.rational(fmpq(node.p, node.q)))
        if node.is_Add:
            return total([self._known[term] for term in node.args])
        if node.is_Mul:
            return reduce(self._product, [self._known[factor] for factor in node.args])
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, KINKS):
            return self._kink(node)
        if node.args:
            return self._function(node, node.func, [self._known[part] for part in node.args])
        return self._constant(node)

    def _product(self, left: Jet, right: Jet) -> Jet:
        return product(left, right, self.hessians)

    def _constant(self, node: sp.Expr) -> Jet:
        if node in CONSTANTS:
            return Jet(self.numbers.constant(node))
        if node is sp.E:
            return Jet(self.numbers.apply(sp.exp, self(sp.S.One).value))
        if node in _ALGEBRAIC:
            return self(_ALGEBRAIC[node])
        if node in (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise NotSmooth("a term has no real value at the point")
        raise Undecidable(f"there is no rigorous way to evaluate {brief(node)}")

    def _kink(self, node: sp.Expr) -> Jet:
        chosen, switches = self.choice(node)
        groups = [(*self(switch).ties, self.side(switch)[1]) for switch in switches]
        jet = self(chosen)
        ties = tuple(tie for tie in merged([*groups, jet.ties]) if tie is not None)
        analytic = jet.analytic and not ties and all(self(switch).analytic for switch in switches)
        return replace(jet, ties=ties, analytic=analytic)

    def _function(self, node: sp.Expr, function: sp.FunctionClass, arguments: list[Jet]) -> Jet:
        rule = rule_of(function, len(arguments))
        if rule is None:
            raise Undecidable(f"there is no rigorous way to evaluate {brief(node)}")
        inside = self._satisfies(rule.analytic, arguments)
        if not inside:
            if not self._satisfies(rule.edge, arguments):
                raise NotSmooth(f"{brief(node)} has no value at the point, or jumps there")
            if any(a.gradient or not (a.is_constant or self.numbers.exact) for a in arguments):
                raise NotSmooth(f"{brief(node)} has no gradient at the point")
        if rule.rewrite is not None:
            parts = Evaluator(self.numbers, dict(zip(ARGUMENTS, arguments, strict=False)))
            parts.hessians = self.hessians
            try:
                return parts(rule.rewrite)
            except NotSmooth:
                raise Undecidable(f"there is no rigorous way to evaluate {brief(node)} here") from None
        [inner] = arguments
        value = self.numbers.apply(function, inner.value)
        if not inner.gradient:
            return replace(
                chain(inner, value, 0, None), analytic=inner.is_constant or inside & inner.analytic
            )
        if function is sp.exp:  # the commonest by far, and its own derivative
            return chain(inner, value, value, value if self.hessians else None)
        at = self._at_values(arguments)
        at._known[function(ARGUMENTS[0])] = Jet(value)
        try:
            first = at(derivative_of(function, 1)).value
            second = at(derivative_of(function, 2)).value if self.hessians else None
        except OutOfTime:
            raise
        except Undecidable:
            raise Undecidable(f"there is no rigorous way to differentiate {brief(node)}") from None
        return chain(inner, value, first, second)

    def _power(self, node: sp.Expr) -> Jet:
        base, numbers, given = self(node.base), self.numbers, self.exponent(node)
        if given is None:
            logarithm = self._function(node, sp.log, [base])
            return self._function(node, sp.exp, [self._product(self(node.exp), logarithm)])
        exponent, x = fmpq(given.p, given.q), base.value
        natural = given.is_Integer and given.p >= 0
        if natural and given.p <= 1:
            return base if given.p else chain(base, self(sp.S.One).value, 0, None, 0)
        if not natural:
            side = numbers.sign(x)
            if (side == 0 and exponent < 0) or (side < 0 and not given.is_Integer):
                raise NotSmooth(f"{brief(node)} has no value at the point")
            if side == 0:
                return self._power_of_zero(node, base, exponent)
        degree = given.p if natural else math.inf
        if not base.gradient:
            return chain(base, numbers.power(x, exponent), 0, None, degree)
        lowest = numbers.power(x, exponent - 2)
        second = lowest * (exponent * (exponent - 1)) if self.hessians else None
        return chain(base, lowest * x * x, lowest * x * exponent, second, degree)

    def _power_of_zero(self, node: sp.Expr, base: Jet, exponent: fmpq) -> Jet:
        """A positive fractional power where its base is zero or, among balls, may be.

        Its derivatives are given as zero. Whether they exist is for `smoothness` to prove.
        """
        if base.gradient and exponent < 1:
            raise NotSmooth(f"{brief(node)} has no gradient at the point")
        value = base.value
        if not self.numbers.exact:
            if not (base.is_constant or is_nonnegative(node.base)):
                raise NotSmooth(f"{brief(node)} may not be smooth on every side of the point")
            if not value.is_zero():
                value = arb(0).union(value.abs_upper() ** exponent)
        return replace(chain(base, value, 0, None), analytic=base.is_constant)


class Enclosure(Evaluator):
    """Values only, in balls, that hold on every side of a kink. A result also proves the domain open."""

    def __init__(self, leaves: Mapping[sp.Expr, Jet | sp.Expr]) -> None:
        super().__init__(Balls(), leaves)

    def _kink(self, node: sp.Expr) -> Jet:
        jet = super()._kink(node)
        if not any(self.side(switch)[1] is not None for switch in self.choice(node)[1]):
            return jet
        if isinstance(node, sp.Piecewise):
            if node.args[-1].cond != sp.true:
                raise NotSmooth(f"{brief(node)} may have no value beside the point")
            for comparison in bottom_up(pair.cond for pair in node.args):
                if comparison.is_Relational:
                    self(comparison.lhs), self(comparison.rhs)
            value = reduce(arb.union, (self(value).value for value, _ in node.args))
        elif isinstance(node, sp.Max | sp.Min):
            pick = arb.max if isinstance(node, sp.Max) else arb.min
            value = reduce(pick, (self(argument).value for argument in node.args))
        elif isinstance(node, sp.Heaviside):
            value = arb(0).union(1).union(self(node.args[1]).value)
        else:
            value = abs(jet.value) if isinstance(node, sp.Abs) else arb(0, 1)
        return replace(jet, value=value, degree=math.inf)


def exact_constants(parameters: Mapping[sp.Symbol, sp.Expr] | None = None) -> Evaluator:
    """An evaluator of constant expressions, with a fresh exact number system."""
    constants: Evaluator = Evaluator(Exact(lambda expression: constants(expression).value), parameters or {})
    return constants
