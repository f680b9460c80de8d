"""The convex set that the bounds and the linear rows allow, which holds every feasible point."""

from __future__ import annotations

import math
from collections.abc import Hashable
from fractions import Fraction

import sympy as sp
from flint import fmpq

from tvmodel.analysis.kernel.jets import Enclosure, Evaluator, exact_constants
from tvmodel.analysis.kernel.limits import Undecidable, tick
from tvmodel.analysis.kernel.linear import ZERO
from tvmodel.analysis.kernel.polynomials import Polynomials
from tvmodel.analysis.kernel.program import Program
from tvmodel.analysis.kernel.quadratics import is_convex_form
from tvmodel.analysis.kernel.ranges import Range, around, exactly
from tvmodel.expressions.graph import arguments_of, bottom_up


class Region:
    """What is known of a program's terms on all of that set.

    Args:
        constants: The exact number system to work in.

    Attributes:
        at_origin: Exact jets, which say all there is about polynomials of degree two or less.
    """

    def __init__(self, program: Program, constants: Evaluator | None = None) -> None:
        self.program, self.polynomials = program, Polynomials(program)
        self.constants = constants or exact_constants(program.parameters)
        self.at_origin = Evaluator(self.constants.numbers, program.slopes([ZERO] * len(program.variables)))
        self.enclosure = Enclosure(program.parameters)
        self._degrees: dict[sp.Basic, float] = dict.fromkeys(program.variables, 1)
        self.linear = [row for row in program.rows if self.degree(row.body) <= 1]
        self._limits: dict[Hashable, Range] = {}
        for row in self.linear:
            if (form := self._form(row.body)) is not None:
                key, factor, offset = form
                limit = self.constant(row.limit)
                if not row.equality:
                    limit = Range(high=limit.high) if row.orientation > 0 else Range(low=limit.low)
                limit = limit.plus(exactly(-offset)).times(exactly(1 / factor))
                self._limits[key] = limit.meet(self._limits.get(key, Range()))

    def degree(self, node: sp.Basic) -> float:
        """A bound on its degree as a polynomial: 0 for a constant, and infinite if it is none."""
        known = self._degrees
        for part in (
            bottom_up([node], lambda n: () if n in known else arguments_of(n)) if node not in known else ()
        ):
            if part not in known:
                degrees = [known[inner] for inner in arguments_of(part)]
                if part.is_Add or not any(degrees):
                    known[part] = max(degrees, default=0)
                elif part.is_Pow and (power := self.exponent(part)) and power > 0 and power.denominator == 1:
                    known[part] = degrees[0] * int(power)
                else:
                    known[part] = sum(degrees) if part.is_Mul else math.inf
        return known[node]

    def exponent(self, power: sp.Expr) -> Fraction | None:
        given = self.at_origin.exponent(power)
        return None if given is None else Fraction(given.p, given.q)

    def constant(self, node: sp.Expr) -> Range:
        """The range of a term without variables."""
        node = self.program.parameters.get(node, node) if node.is_Symbol else node
        if node.is_Rational:
            return exactly(Fraction(node.p, node.q))
        try:
            if (terms := self.polynomials(node)).keys() <= {()}:
                return exactly(_fraction(terms.get((), ZERO)))
            return around(self.enclosure(node).value)
        except Undecidable:
            tick()
            return Range()

    def curves(self, quadratic: sp.Expr) -> tuple[bool, bool]:
        """Whether a polynomial of degree two is convex, and whether it is concave."""
        form = self.at_origin(quadratic).hessian
        return is_convex_form(form), is_convex_form({key: -entry for key, entry in form.items()})

    def is_sum_of_squares(self, quadratic: sp.Expr) -> bool:
        """Whether a polynomial of degree two is negative nowhere."""
        jet, last = self.at_origin(quadratic), len(self.program.variables)
        border = {(j, last): slope for j, slope in jet.gradient.items()}
        return is_convex_form({**jet.hessian, **border, (last, last): 2 * jet.value})

    def stated(self, affine: sp.Expr) -> Range:
        """What the bounds and linear rows say directly of an affine term."""
        form = self._form(affine)
        if form is None or form[0] not in self._limits:
            return Range()
        return self._limits[form[0]].times(exactly(form[1])).plus(exactly(form[2]))

    def _form(self, affine: sp.Expr) -> tuple[Hashable, Fraction, Fraction] | None:
        """A term as factor * key + offset, with a key that all its multiples share."""
        terms = dict(self.polynomials(affine))
        offset = terms.pop((), ZERO)
        if not terms:
            return None
        factor = terms[min(terms)]
        return frozenset((key, c / factor) for key, c in terms.items()), _fraction(factor), _fraction(offset)


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
