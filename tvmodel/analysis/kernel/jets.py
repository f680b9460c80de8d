"""Values, gradients and Hessians of expressions at a point, in either number system."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import sympy as sp
from flint import arb, fmpq

from tvmodel.analysis.kernel.balls import Balls
from tvmodel.analysis.kernel.elementary import ARGUMENTS, KINKS, REWRITES, RULES, Numbers, branch, canonical
from tvmodel.analysis.kernel.expressions import brief, is_small
from tvmodel.analysis.kernel.limits import NotSmooth, Undecidable, tick
from tvmodel.analysis.kernel.reals import Number
from tvmodel.analysis.kernel.surds import Exact
from tvmodel.expressions.graph import bottom_up, symbols_in

Triangle = dict[tuple[int, int], Number]  # the upper triangle of a sparse symmetric matrix


@dataclass(frozen=True, slots=True, eq=False)
class Jet:
    """A function to second order, on the piece that the evaluator's signs select.

    Attributes:
        degree: A bound on its degree as a polynomial; 0 for a constant, infinite if it is none.
        ties: The switching functions of its kinks that are zero at the point, inner ones first.
    """

    value: Number
    gradient: dict[int, Number] = field(default_factory=dict)
    hessian: Triangle = field(default_factory=dict)
    degree: float = 0
    ties: tuple[sp.Expr, ...] = ()


class Evaluator:
    """Forward differentiation at one point.

    Args:
        leaves: The jet of each variable, and the value of each parameter. Variables without a
            gradient make this an evaluator of values only.
        signs: The side to take at each tie; where none is given, the tie itself.

    Attributes:
        edges: Terms whose domain may end at the point.
        rough: Terms whose gradient is continuous at the point, but not Lipschitz.
    """

    def __init__(
        self,
        numbers: Numbers,
        leaves: Mapping[sp.Expr, Jet | sp.Expr],
        signs: Mapping[sp.Expr, int] | None = None,
    ) -> None:
        self.numbers, self.leaves, self.signs = numbers, leaves, signs or {}
        self.edges: list[sp.Expr] = []
        self.rough: list[sp.Expr] = []
        self._known: dict[sp.Expr, Jet] = {}

    def __call__(self, node: sp.Expr) -> Jet:
        if node not in self._known:
            for part in bottom_up([node], self._needed):
                if part not in self._known:
                    tick()
                    self._known[part] = self._evaluate(part)
        return self._known[node]

    def _needed(self, node: sp.Basic) -> tuple[sp.Basic, ...]:
        """The parts to evaluate first. A kink picks its own, so that a dead branch does no harm."""
        return () if node in self._known or isinstance(node, KINKS) else node.args

    def side(self, switch: sp.Expr) -> tuple[int, sp.Expr | None]:
        """The sign that a switching function takes, and its representative if it is tied."""
        jet = self(switch)
        side = self.numbers.sign(jet.value)
        if side or (jet.degree == 0 and not jet.ties and (self.numbers.exact or jet.value.is_zero())):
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

    def _evaluate(self, node: sp.Expr) -> Jet:
        if node.is_Symbol and node in self.leaves:
            leaf = self.leaves[node]
            return leaf if isinstance(leaf, Jet) else self(leaf)
        if node.is_Rational:
            return Jet(self.numbers.rational(fmpq(node.p, node.q)))
        if node.is_Add:
            return _sum([self(term) for term in node.args])
        if node.is_Mul:
            return reduce(_product, map(self, node.args))
        if node.is_Pow:
            return self._power(node)
        if node.func in RULES:
            return self._function(node, node.func, self(node.args[0]))
        if node.func in REWRITES:
            try:
                arguments = dict(zip(ARGUMENTS, map(self, node.args), strict=False))
                return Evaluator(self.numbers, arguments)(REWRITES[node.func])
            except NotSmooth:
                raise NotSmooth(f"{brief(node)} is not smooth at the point") from None
        return self._kink(node) if isinstance(node, KINKS) else self._constant(node)

    def _constant(self, node: sp.Expr) -> Jet:
        if node is sp.pi:
            return Jet(self.numbers.pi())
        if node is sp.E:
            return Jet(self.numbers.apply(sp.exp, self(sp.S.One).value))
        if node is sp.GoldenRatio:
            return self((1 + sp.sqrt(5)) / 2)
        if node.is_Float:
            return self(sp.Rational(repr(float(node))))
        if node in (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise NotSmooth("a term has no real value at the point")
        raise Undecidable(f"there is no rigorous way to evaluate {brief(node)}")

    def _kink(self, node: sp.Expr) -> Jet:
        chosen, switches = self.choice(node)
        ties = [(*self(switch).ties, self.side(switch)[1]) for switch in switches]
        jet = self(chosen)
        return replace(jet, ties=tuple(tie for tie in _merged([*ties, jet.ties]) if tie is not None))

    def _function(self, node: sp.Expr, function: type[sp.Function], inner: Jet) -> Jet:
        rule, x = RULES[function], inner.value
        side = 1 if rule.inside is None else self.numbers.sign(rule.inside(x))
        if side < 0 or (side == 0 and not rule.closed):
            raise NotSmooth(f"{brief(node)} has no value at the point")
        if side == 0 and inner.degree and (inner.gradient or not self.numbers.exact):
            raise NotSmooth(f"{brief(node)} has no gradient at the point")
        value = self.numbers.apply(function, x)
        if not inner.gradient:
            return _chain(inner, value, 0, 0, math.inf)
        first = rule.first(self.numbers, x, value)
        return _chain(inner, value, first, rule.second(x, value, first), math.inf)

    def _power(self, node: sp.Expr) -> Jet:
        base, numbers = self(node.base), self.numbers
        given = node.exp
        if not given.is_Rational and not any(isinstance(self.leaves[s], Jet) for s in symbols_in(given)):
            given = given.xreplace(self.leaves) if is_small(given) else given
        if not given.is_Rational:
            logarithm = self._function(node, sp.log, base)
            return self._function(node, sp.exp, _product(self(node.exp), logarithm))
        exponent, x = fmpq(given.p, given.q), base.value
        natural = given.is_Integer and given.p >= 0
        if natural and given.p <= 1:
            return base if given.p else self(sp.S.One)
        if not natural:
            side = numbers.sign(x)
            if (side == 0 and exponent < 0) or (side < 0 and not given.is_Integer):
                raise NotSmooth(f"{brief(node)} has no value at the point")
            if side == 0:
                return self._power_of_zero(node, base, exponent)
        degree = given.p if natural else math.inf
        if not base.gradient:
            return _chain(base, numbers.power(x, exponent), 0, 0, degree)
        lowest = numbers.power(x, exponent - 2)
        second = lowest * (exponent * (exponent - 1))
        return _chain(base, lowest * x * x, lowest * x * exponent, second, degree)

    def _power_of_zero(self, node: sp.Expr, base: Jet, exponent: fmpq) -> Jet:
        """A positive fractional power where its base is zero or, among balls, may be."""
        one_sided = base.degree > 0 and not (is_small(node.base) and node.base.is_nonnegative)
        if base.gradient and exponent < 1:
            raise NotSmooth(f"{brief(node)} has no gradient at the point")
        if not self.numbers.exact and (base.gradient or one_sided):
            raise NotSmooth(f"{brief(node)} may not be smooth on every side of the point")
        if one_sided:
            self.edges.append(node)
        if base.degree and exponent < 2 and (exponent < 1 or one_sided or any(base.gradient.values())):
            self.rough.append(node)
        value = base.value
        if not self.numbers.exact and not value.is_zero():
            value = arb(0).union(value.abs_upper() ** exponent)
        return _chain(base, value, 0, 0, math.inf)


class Enclosure(Evaluator):
    """Values only, in balls, that hold on every side of a kink. A result also proves the domain open."""

    def __init__(self, leaves: Mapping[sp.Expr, Jet | sp.Expr]) -> None:
        super().__init__(Balls(), leaves)

    def _kink(self, node: sp.Expr) -> Jet:
        jet = super()._kink(node)
        if not jet.ties:
            return jet
        if isinstance(node, sp.Piecewise):
            if node.args[-1].cond != sp.true:
                raise NotSmooth(f"{brief(node)} may have no value beside the point")
            value = reduce(arb.union, (self(value).value for value, _ in node.args))
        elif isinstance(node, sp.Max | sp.Min):
            pick = arb.max if isinstance(node, sp.Max) else arb.min
            value = reduce(pick, (self(argument).value for argument in node.args))
        else:
            value = abs(jet.value) if isinstance(node, sp.Abs) else arb(0, 1)
        return replace(jet, value=value, degree=math.inf)


def exact_constants() -> Evaluator:
    """An evaluator of constant expressions, with a fresh exact number system."""
    constants: Evaluator = Evaluator(Exact(lambda expression: constants(expression).value), {})
    return constants


def _merged(groups: Iterable[Iterable[sp.Expr]]) -> tuple[sp.Expr, ...]:
    return tuple(dict.fromkeys(tie for group in groups for tie in group))


def _accumulate(total: dict, part: dict, factor: Number = None) -> None:
    for key, entry in part.items():
        entry = entry if factor is None else entry * factor
        total[key] = total[key] + entry if key in total else entry


def _sum(terms: list[Jet]) -> Jet:
    gradient: dict[int, Number] = {}
    hessian: Triangle = {}
    for term in terms:
        _accumulate(gradient, term.gradient)
        _accumulate(hessian, term.hessian)
    value, degree = sum(term.value for term in terms), max(term.degree for term in terms)
    return Jet(value, gradient, hessian, degree, _merged(term.ties for term in terms))


def _product(left: Jet, right: Jet) -> Jet:
    gradient: dict[int, Number] = {}
    hessian: Triangle = {}
    for one, other in ((left, right), (right, left)):
        _accumulate(gradient, one.gradient, other.value)
        _accumulate(hessian, one.hessian, other.value)
    for i, slope in left.gradient.items():
        tick()
        row = {(min(i, j), max(i, j)): 2 * entry if i == j else entry for j, entry in right.gradient.items()}
        _accumulate(hessian, row, slope)
    ties = _merged([left.ties, right.ties])
    return Jet(left.value * right.value, gradient, hessian, left.degree + right.degree, ties)


def _chain(inner: Jet, value: Number, first: Number, second: Number, degree: float) -> Jet:
    """The jet of a function of `inner`, from that function's value and derivatives."""
    gradient = {i: slope * first for i, slope in inner.gradient.items()}
    hessian = {key: entry * first for key, entry in inner.hessian.items()}
    for i, slope in inner.gradient.items():
        tick()
        _accumulate(hessian, {(i, j): entry for j, entry in inner.gradient.items() if i <= j}, slope * second)
    return Jet(value, gradient, hessian, inner.degree and inner.degree * degree, inner.ties)
