"""What the analysis takes from the table of functions, and the branches of kinks."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import sympy as sp
from flint import fmpq

from tvmodel.analysis.kernel.balls import IN_ARB
from tvmodel.analysis.kernel.expressions import brief, is_small
from tvmodel.analysis.kernel.limits import Undecidable
from tvmodel.analysis.kernel.reals import Number
from tvmodel.expressions.functions import SWITCHES, facts_of


class Numbers(Protocol):
    """A number system: exact, balls, or power series."""

    exact: bool

    def rational(self, value: fmpq) -> Number: ...

    def constant(self, symbol: sp.Expr) -> Number: ...

    def sign(self, value: Number) -> int: ...

    def power(self, base: Number, exponent: fmpq) -> Number: ...

    def apply(self, function: type[sp.Function], argument: Number) -> Number: ...


ARGUMENTS = (sp.Dummy(real=True), sp.Dummy(real=True))
KINKS = SWITCHES


class Rule(NamedTuple):
    """A function's entry in the table, as formulas in `ARGUMENTS`.

    Attributes:
        analytic: The condition under which it is analytic.
        edge: The condition for the other points at which it has a value.
        rewrite: The same function in more basic ones; None if it is basic itself.
    """

    analytic: sp.Basic
    edge: sp.Basic
    rewrite: sp.Expr | None


@cache
def rule_of(function: Any, arity: int) -> Rule | None:
    """None for a function that cannot be evaluated rigorously."""
    facts = facts_of(function, arity)
    if facts is None or not (facts.rewrite or (arity == 1 and function in IN_ARB)):
        return None
    arguments = ARGUMENTS[:arity]
    rewrite = facts.rewrite(*arguments) if facts.rewrite else None
    return Rule(sp.sympify(facts.analytic(*arguments)), sp.sympify(facts.edge(*arguments)), rewrite)


@cache
def derivative_of(function: Any, order: int) -> sp.Expr:
    """A derivative of a basic function, as a formula in the first of `ARGUMENTS`."""
    if order > 1:
        return derivative_of(function, order - 1).diff(ARGUMENTS[0])
    facts = facts_of(function)
    if facts is None or facts.slopes is None:
        raise Undecidable(f"the derivative of {function.__name__} is not known")
    return facts.slopes(ARGUMENTS[0])[0]


Side = Callable[[sp.Expr], int]

_SATISFIED_BY = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


def branch(kink: sp.Expr, side: Side) -> sp.Expr:
    """The expression that a kink equals, given the sign of each switching function."""
    first = kink.args[0]
    if isinstance(kink, sp.Abs):
        return -first if side(first) < 0 else first
    if isinstance(kink, sp.sign):
        return sp.Integer(side(first))
    if isinstance(kink, sp.Heaviside):
        return (kink.args[1], sp.S.One, sp.S.Zero)[side(first)]
    if isinstance(kink, sp.Piecewise):
        return next((value for value, condition in kink.args if holds(condition, side)), sp.nan)
    if not isinstance(kink, sp.Max | sp.Min):
        raise Undecidable(f"there is no rigorous way to evaluate {brief(kink)}")
    for other in kink.args[1:]:
        if side(other - first) == (1 if isinstance(kink, sp.Max) else -1):
            first = other
    return first


def holds(condition: sp.Basic, side: Side) -> bool:
    """Whether a condition is true, given the sign of each difference that it compares."""
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.core.relational.Relational):
        return side(condition.lhs - condition.rhs) in _SATISFIED_BY[condition.rel_op]
    if isinstance(condition, sp.And | sp.Or):
        combine = all if isinstance(condition, sp.And) else any
        return combine(holds(part, side) for part in condition.args)
    if isinstance(condition, sp.Not):
        return not holds(condition.args[0], side)
    if isinstance(condition, sp.ITE):
        return holds(condition.args[1 if holds(condition.args[0], side) else 2], side)
    raise Undecidable(f"the condition {brief(condition)} cannot be analysed")


def canonical(switch: sp.Expr) -> tuple[sp.Expr, int]:
    """One representative for all rational multiples of a switch, and the sign of this multiple."""
    if not is_small(switch):
        return switch, 1
    key = switch.doit(deep=False).as_content_primitive()[1]
    return (-key, -1) if key.could_extract_minus_sign() else (key, 1)
