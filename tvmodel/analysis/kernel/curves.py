"""Convexity of sums of terms in one variable each, such as x**2 + cos(x), by their second derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import sympy as sp
from flint import fmpq

from tvmodel.analysis.kernel.expressions import is_small
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.ranges import Range
from tvmodel.analysis.kernel.reals import Number, to_sympy
from tvmodel.analysis.kernel.shapes import Shapes
from tvmodel.expressions.functions import facts_of
from tvmodel.expressions.graph import bottom_up, symbols_in

_HIGHEST_DEGREE = 30


def convex_curves(shapes: Shapes, terms: Mapping[sp.Expr, Number]) -> set[sp.Expr]:
    """The terms in one variable whose sum, over that variable, is shown to be convex."""
    program, groups = shapes.region.program, {}  # type: ignore[var-annotated]
    for node, weight in terms.items():
        own = [symbol for symbol in symbols_in(node) if symbol not in program.parameters]
        if len(own) == 1 and isinstance(weight, fmpq) and is_small(node) and _is_entire(shapes, node):
            groups.setdefault(own[0], []).append(node)
    found: set[sp.Expr] = set()
    for variable, nodes in groups.items():
        if all(shapes(node).curves(1 if terms[node] > 0 else -1) for node in nodes):
            continue
        tick()
        total = sp.Add(*(to_sympy(terms[node]) * node for node in nodes)).xreplace(program.parameters)
        second = total.diff(variable, 2)
        if shapes(second).range.low >= 0 or _is_nonnegative(shapes, second, variable):
            found.update(nodes)
    return found


def _is_entire(shapes: Shapes, term: sp.Expr) -> bool:
    """Whether each operation in it is analytic on the whole line."""

    def is_analytic(node: sp.Basic) -> bool:
        if node.is_Add or node.is_Mul or node.is_Symbol or not shapes.region.degree(node):
            return True
        if node.is_Pow:
            exponent = shapes.region.exponent(node)
            return exponent is not None and exponent.denominator == 1 and 0 < exponent <= _HIGHEST_DEGREE
        facts = facts_of(node.func) if len(node.args) == 1 else None
        return (
            facts is not None and facts.slopes is not None and facts.analytic(sp.Dummy(real=True)) is sp.true
        )

    return all(map(is_analytic, bottom_up([term])))


def _is_nonnegative(shapes: Shapes, formula: sp.Expr, variable: sp.Symbol) -> bool:
    """For a polynomial: it changes sign nowhere inside the variable's range, and is positive somewhere."""
    span: Range = shapes(variable).range
    if shapes.region.degree(formula) > _HIGHEST_DEGREE or not span.low < span.high:
        return False
    polynomial = formula.as_poly(variable)
    if polynomial is None or not (polynomial.domain.is_ZZ or polynomial.domain.is_QQ):
        return False
    content, factors = polynomial.sqf_list()
    odd = sp.prod((factor for factor, power in factors if power % 2), sp.Poly(content, variable))
    ends = [
        sp.Rational(end.numerator, end.denominator) if isinstance(end, Fraction) else None for end in span
    ]
    known = [end for end in ends if end is not None]
    inside = sum(known) / 2 if len(known) == 2 else sum(known) + (1 if ends[1] is None else -1)
    crossings = odd.count_roots(*ends) - sum(odd.eval(end) == 0 for end in known)
    return bool(crossings == 0 and odd.eval(inside) > 0)
