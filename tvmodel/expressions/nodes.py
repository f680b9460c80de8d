"""A store of SymPy nodes, each made once and without SymPy's automatic evaluation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.basic import ordering_of_classes

from tvmodel.expressions import constants, limits
from tvmodel.expressions.budget import TOO_MANY_TERMS, Budget
from tvmodel.expressions.graph import arguments_of, construct
from tvmodel.expressions.numbers import LARGEST, ROUNDED, TOO_LARGE, Exact, Rounded, as_fraction
from tvmodel.expressions.patterns import Read
from tvmodel.support.mistakes import Mistake, shorten

INFINITIES = (sp.oo, -sp.oo)
_RANKS = {name: rank for rank, name in enumerate(ordering_of_classes)}
_REAL = sp.Symbol("real", real=True)
_TRUSTED = 1e-25  # a larger relative error has a constant worked out again in higher precision
_SMALL_CONSTANT = 60  # nodes for which that is quick
_FEW = 8  # operands that are counted well enough where they were typed


class NodeFacts(NamedTuple):
    """What is known of a node without walking it.

    Attributes:
        order: Sorts as `Basic.compare` does, so that sums and products equal those SymPy makes.
        size: The number of nodes, counting a shared part each time that it occurs.
        reads: Whether it holds a `Read`.
        fault: Why the node cannot be part of a model, though it may be a step on the way to one.
    """

    order: tuple[Any, ...]
    size: int
    depth: int
    constant: bool
    reads: bool
    fault: str | None = None


class Nodes:
    """Makes nodes so that equal ones are the same object. Arguments must come from the same store.

    Args:
        limited: Whether the limits on model files apply.

    Attributes:
        rounded: A sentence on each way in which a node is not exactly what was stated.
    """

    def __init__(self, limited: bool = False) -> None:
        self._limited = limited
        self.budget = Budget()
        self._nodes: dict[object, sp.Basic] = {}
        self._balls: dict[int, constants.Ball] = {}
        self.rounded: dict[str, None] = {}
        self.facts: dict[int, NodeFacts] = {}
        self.heads: set[type] = set()
        for atom in (sp.true, sp.false):
            self.atom(atom)
        self.number(0)
        self.number(1)
        for atom in INFINITIES:
            self._keep(atom, atom, (), True, "infinity can only be a bound, or one side of a constraint.")

    def number(self, value: Exact) -> sp.Rational:
        """A rational number."""
        if type(value) is Rounded:
            self.rounded[ROUNDED] = None
        key = top, bottom = value.numerator, value.denominator
        if (node := self._nodes.get(key)) is None:
            node = sp.Integer(top) if bottom == 1 else sp.Rational(top, bottom)
            fault = TOO_LARGE if top.bit_length() > 1000 and abs(top) > LARGEST * bottom else None
            self._keep(key, node, key, True, fault)
        return node

    def symbol(self, name: str) -> sp.Symbol:
        """The real symbol with this name."""
        if (node := self._nodes.get(name)) is None:
            node = self._keep(name, real_symbol(name), (name,), False)
        return node

    def leaf(self, atom: sp.Basic) -> sp.Basic:
        """An atom from anywhere as a node of this store."""
        if atom.is_Rational:
            return self.number(as_fraction(atom))
        return atom if id(atom) in self.facts else self.atom(atom)

    def atom(self, atom: sp.Basic) -> sp.Basic:
        """A constant such as pi, a truth value, or a symbol just as it is."""
        if type(atom) is sp.Symbol and atom._assumptions0 == _REAL._assumptions0:
            return self.symbol(atom.name)
        if (node := self._nodes.get(atom)) is None:
            node = self._keep(atom, atom, (getattr(atom, "name", ""),), not atom.is_Symbol)
        return node

    def node(self, head: type, arguments: Sequence[sp.Basic]) -> sp.Basic:
        """head(*arguments), unevaluated. A constant is checked to be real and finite."""
        key: tuple[Any, ...] = (head, *map(id, arguments))
        if (node := self._nodes.get(key)) is not None:
            return node
        orders, sizes, depths, fixed, reads, faults = zip(*map(self.facts.__getitem__, key[1:]), strict=True)
        if any(faults):
            raise Mistake(next(filter(None, faults)))
        order = (_RANKS.get(head.__name__, len(_RANKS)), head.__name__, len(orders), *orders)
        facts = NodeFacts(order, sum(sizes) + 1, max(depths) + 1, all(fixed), any(reads))
        if self._limited:
            _check_limits(facts)
        node = construct(head, arguments)
        self.heads.add(head)
        if facts.constant and isinstance(node, sp.Expr):
            self._balls[id(node)] = self._evaluate(node)
        self._nodes[key], self.facts[id(node)] = node, facts
        return node

    def ordered(self, nodes: list[sp.Basic]) -> list[sp.Basic]:
        """Nodes in SymPy's canonical order."""
        return sorted(nodes, key=lambda node: self.facts[id(node)].order) if len(nodes) > 1 else nodes

    def operands(self, head: type, outer: sp.Basic) -> Sequence[sp.Basic]:
        """What a node adds to the arguments of head(...): its own, if it has the same head."""
        if type(outer) is not head:
            return (outer,)
        parts = arguments_of(outer)
        if self._limited and len(parts) > _FEW:
            self.budget.spend(len(parts))
        return parts

    def is_constant(self, node: sp.Basic) -> bool:
        """Whether a node has no symbols."""
        return self.facts[id(node)].constant

    def value(self, constant: sp.Expr) -> sp.Expr:
        """A constant as a SymPy number: exact if it is rational, else to 50 digits."""
        if constant.is_Number:
            return constant
        return sp.Float(self._ball(constant).value, constants.DIGITS)

    def sign(self, constant: sp.Expr) -> int:
        """The sign of a constant. One that cannot be told from 0 is taken to be 0, and `rounded` says so."""
        if constant.is_Rational:
            return (constant.p > 0) - (constant.p < 0)
        if (sign := self._ball(constant).sign()) is None:
            self.rounded[f"a constant that is 0 to {constants.DIGITS} digits or more was taken to be 0."] = (
                None
            )
        return sign or 0

    def finished(self, node: sp.Basic, *, infinite: bool = False) -> sp.Basic:
        """The node, once it is known to be fit for a model."""
        fault = self.facts[id(node)].fault
        if fault and not (infinite and node in INFINITIES):
            raise Mistake(fault)
        return node

    def _keep(
        self, key: object, atom: sp.Basic, content: tuple[Any, ...], constant: bool, fault: str | None = None
    ) -> sp.Basic:
        kind = type(atom).__name__
        self._nodes[key] = atom
        self.facts[id(atom)] = NodeFacts(
            (_RANKS.get(kind, len(_RANKS)), kind, 0, *content), 1, 0, constant, type(atom) is Read, fault
        )
        return atom

    def _ball(self, constant: sp.Expr) -> constants.Ball:
        return self._balls[id(constant)] if constant.args else constants.ball_of(constant)

    def _evaluate(self, node: sp.Expr) -> constants.Ball:
        arguments = arguments_of(node)
        ball = constants.applied(node.func, [self._ball(argument) for argument in arguments])
        cancelled = ball is None or ball.error > _TRUSTED * abs(ball.value)
        if cancelled and sum(self.facts[id(argument)].size for argument in arguments) <= _SMALL_CONSTANT:
            ball = constants.closely(node)
        if ball is None:
            given = [each if each.is_Integer else sp.Float(self._ball(each).value, 6) for each in arguments]
            raise Mistake(f"{shorten(construct(node.func, given))} is not a finite real number.")
        return ball if ball.sign() is not None else constants.Ball(0, abs(ball.value) + ball.error)


def real_symbol(name: str) -> sp.Symbol:
    """Symbol(name, real=True), without the constructor's checks and cache, which cost ten times as much."""
    symbol = object.__new__(sp.Symbol)
    symbol.name, symbol._args, symbol._mhash = name, (), None
    symbol._assumptions, symbol._assumptions0 = _REAL._assumptions, _REAL._assumptions0
    symbol._assumptions_orig = _REAL._assumptions_orig
    return symbol


def _check_limits(facts: NodeFacts) -> None:
    if facts.size > limits.EXPANSION:
        raise Mistake(f"{TOO_MANY_TERMS} Make intermediate results variables, tied by equality constraints.")
    if facts.depth > limits.DEPTH:
        raise Mistake(f"written out in full, this is nested more than {limits.DEPTH:,} deep, the limit.")
