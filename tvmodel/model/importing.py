"""Brings users' own SymPy expressions and Python numbers into a model's `Algebra`."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.numbers import as_fraction, bounded, from_float, read_decimal
from tvmodel.formats.toml.expressions import parse_expression
from tvmodel.model.draft import name_of
from tvmodel.support.mistakes import Mistake, shorten

UNKNOWNS = (sp.Symbol, sp.Indexed, MatrixElement)
_POSTPONED = (sp.Sum, sp.Product, sp.Derivative, sp.Integral, sp.Subs, sp.Trace, sp.Determinant)
_DIRECT = (sp.Add, sp.Mul, sp.Pow, sp.Max, sp.Min, sp.Function, sp.Rel, sp.And, sp.Or, sp.Not, ExprCondPair)
_NOT_A_NUMBER = "NaN (not a number) cannot be used in a model."


class Importer:
    """Rebuilds expressions over real symbols and exact numbers.

    Attributes:
        originals: The user's own symbol for each name met so far.
    """

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.originals: dict[str, sp.Expr] = {}
        self._made: dict[int, sp.Basic] = {}
        self._alive: list[sp.Basic] = []  # keeps the ids in `_made` from being used again

    def expression(self, value: object, *, infinite: bool = False) -> sp.Expr:
        """A number or a scalar expression."""
        if isinstance(value, sp.MatrixBase | sp.MatrixExpr | np.ndarray) and np.prod(value.shape) == 1:
            value = value.item() if isinstance(value, np.ndarray) else value[0, 0]
        if isinstance(value, sp.Poly):
            value = value.as_expr()
        if isinstance(value, sp.Expr) and not value.is_Matrix and not isinstance(value, sp.IndexedBase):
            return self.algebra.finished(self.node(value), infinite=infinite)
        if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            return self.algebra.finished(self._number(value), infinite=infinite)
        advice = " Use SymPy symbols; text belongs in a model file or Model.from_dict." * isinstance(
            value, str
        )
        raise Mistake(f"expected a real number or a SymPy expression, not {describe(value)}.{advice}")

    def limit(self, value: object, absent: sp.Expr) -> sp.Expr:
        """A bound or one end of a range, where None stands for the infinity `absent`."""
        return absent if value is None else self.expression(value, infinite=True)

    def constant(self, value: object) -> sp.Expr:
        """A finite number, which may be given as text such as "1/3"."""
        if isinstance(value, str):
            try:
                value = parse_expression(value)
            except ValueError as error:
                raise Mistake(f"'{shorten(value)}' is not a number: {error}") from None
        number = self.expression(value)
        if not self.algebra.is_constant(number):
            raise Mistake(f"expected a number, not {describe(value)}.")
        return number

    def node(self, root: sp.Basic) -> sp.Basic:
        """Any expression or condition."""
        self._alive.append(root)
        for node in bottom_up([root], _parts, self._made):
            self._made[id(node)] = self._convert(node)
        return self._made[id(root)]

    def _number(self, value: numbers.Real | Decimal) -> sp.Expr:
        if isinstance(value, numbers.Rational):
            return self.algebra.number(bounded(Fraction(int(value.numerator), int(value.denominator))))
        text = str(value if isinstance(value, Decimal | np.floating) else float(value)).lower()
        if "nan" in text:
            raise Mistake(_NOT_A_NUMBER)
        if "inf" in text:
            return -sp.oo if text.startswith("-") else sp.oo
        return self.algebra.number(bounded(read_decimal(text)))

    def _convert(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, UNKNOWNS):
            return self._unknown(node)
        if node.is_Atom:
            return self._atom(node)
        if isinstance(node, _POSTPONED):
            return self._written_out(node)
        parts = [self._made[id(part)] for part in _parts(node)]
        if isinstance(node, sp.re | sp.conjugate | sp.UnevaluatedExpr):
            return parts[0]
        if isinstance(node, sp.im):
            return self.algebra.number(0)
        if isinstance(node, _DIRECT):
            return self.algebra.apply(node.func, parts)
        if isinstance(node, BooleanFunction):
            return self.node(node.to_nnf(simplify=False))
        raise Mistake(f"{describe(node)} cannot be used in a model.")

    def _unknown(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, MatrixElement) and not isinstance(node.parent, sp.MatrixSymbol):
            return self.node(node.parent.as_explicit()[node.i, node.j])
        name = name_of(node)
        if not all(index.is_Integer for index in node.args[1:]):
            raise Mistake(f"{shorten(name)} has an index that is not a whole number.")
        if self.originals.setdefault(name, node) != node:
            raise Mistake(
                f"two different symbols are named '{shorten(name)}'. SymPy tells symbols apart by their "
                "assumptions, so create the symbol once and use it everywhere."
            )
        return self.algebra.symbol(name)

    def _atom(self, atom: sp.Basic) -> sp.Basic:
        if atom.is_Rational or atom.is_Float:
            return self.algebra.number(bounded(as_fraction(atom) if atom.is_Rational else from_float(atom)))
        if atom in (sp.pi, sp.E, sp.oo, -sp.oo, sp.true, sp.false):
            return self.algebra.atom(atom)
        if atom.is_NumberSymbol:
            return self._atom(atom.evalf(40))
        if atom is sp.nan:
            raise Mistake(_NOT_A_NUMBER)
        if atom is sp.zoo:
            raise Mistake("this holds zoo, SymPy's result for a division by zero or for log(0).")
        if atom is sp.I:
            raise Mistake(
                "this holds the imaginary unit, perhaps from a root or logarithm of a negative number."
            )
        raise Mistake(f"{describe(atom)} cannot be used in a model.")

    def _written_out(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Sum | sp.Product):
            index, first, last = node.limits[-1]
            if not (first.is_Integer and last.is_Integer):
                raise Mistake(f"the limits of {describe(node)} must be whole numbers, not symbols.")
            body = node.func(node.function, *node.limits[:-1]) if node.limits[:-1] else node.function
            terms = [self.node(body.subs(index, value)) for value in range(first, last + 1)]
            return self.algebra.apply(sp.Add if isinstance(node, sp.Sum) else sp.Mul, terms)
        value = node.doit()
        if value.has(*_POSTPONED):
            raise Mistake(f"SymPy finds no closed form for {describe(node)}.")
        return self.node(value)


def describe(value: object) -> str:
    """A short account of a value of any kind."""
    return shorten(value if isinstance(value, sp.Basic) else repr(value))


def _parts(node: sp.Basic) -> Sequence[sp.Basic]:
    return () if isinstance(node, (*UNKNOWNS, *_POSTPONED)) else arguments_of(node)
