"""SymPy expressions as MathML Core, which browsers typeset with no script and no network.

SymPy's own MathML printer has no limit on size, and writes names unescaped.
"""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal

import sympy as sp
from sympy.core.alphabets import greeks
from sympy.core.relational import Relational

from tvmodel.document import escape_html

_NODE_BUDGET = 400
_LONGEST_FRACTION = 10**6
_SUBSCRIPTED = re.compile(r"(.+?)\[(.+)\]|([^\W\d_]+)_?(\d+)|([^\W\d_])_([^\W_]+)")
_RELATIONS = {"<=": "≤", ">=": "≥", "<": "&lt;", ">": "&gt;", "==": "=", "!=": "≠"}
_CONSTANTS = {sp.pi: "π", sp.E: "e", sp.oo: "∞", sp.true: "true", sp.false: "false"}
_FUNCTION_NAMES = {"Max": "max", "Min": "min"}
_SPACE = '<mspace width="0.17em"/>'
_ELLIPSIS = "<mi>⋯</mi>"


def formula(*parts: sp.Basic | str) -> str:
    """Expressions, and relations such as "<=" between them, as HTML that may wrap between terms."""
    pieces: list[str] = []
    for part in parts:
        pieces += [_operator(_RELATIONS[part])] if isinstance(part, str) else _Typesetter().terms(part)
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)


class _Typesetter:
    """Typesets one expression, with an ellipsis for whatever lies past a budget of nodes."""

    def __init__(self) -> None:
        self.budget = _NODE_BUDGET

    def terms(self, expression: sp.Basic) -> list[str]:
        """The terms of a sum, each with its sign."""
        pieces: list[str] = []
        for term in _reading_order(expression):
            if self.budget <= 0:
                return [*pieces, _operator("+") + _ELLIPSIS if pieces else _ELLIPSIS]
            self.budget -= 1
            negative = _is_negative(term)
            sign = _operator("−" if negative else "+") if pieces else "<mo>−</mo>" * negative
            pieces.append(_row(sign + self.factor(-term if negative else term)))
        return pieces

    def whole(self, expression: sp.Basic) -> str:
        return _row("".join(self.terms(expression)))

    def factor(self, expression: sp.Basic) -> str:
        """An expression that is safe to put in a product."""
        if expression.is_Add or _is_negative(expression):
            return _fenced(self.whole(expression))
        if expression in _CONSTANTS:
            return f"<mi>{_CONSTANTS[expression]}</mi>"
        if expression.is_Symbol:
            return _symbol(expression.name)
        if expression.is_Number:
            return _number(expression)
        self.budget -= 1
        if expression.is_Mul or _is_reciprocal(expression):
            return self.quotient(expression)
        if expression.is_Pow:
            return self.power(*expression.args)
        return self.application(expression)

    def quotient(self, expression: sp.Expr) -> str:
        above, below = [], []
        for factor in sp.Mul.make_args(expression):
            if _is_reciprocal(factor):
                below.append(sp.Pow(factor.base, -factor.exp))
            else:
                above.append(factor)
        if not below:
            return self.product(above)
        if above and above[0].is_Rational and _is_fraction(above[0]):
            below.insert(0, sp.Integer(above[0].q))
            above[:1] = [sp.Integer(above[0].p)] * (above[0].p != 1)
        return f"<mfrac>{self.product(above or [sp.S.One])}{self.product(below)}</mfrac>"

    def product(self, factors: list[sp.Expr]) -> str:
        if len(factors) == 1:
            return self.whole(factors[0])
        factors.sort(key=lambda factor: (not factor.is_Number, not factor.is_Symbol))
        pieces = []
        for position, factor in enumerate(factors):
            if self.budget <= 0:
                pieces.append(_ELLIPSIS)
                break
            self.budget -= 1
            needs_dot = position and (factor.base if factor.is_Pow else factor).is_Number
            pieces.append("<mo>·</mo>" * bool(needs_dot) + self.factor(factor))
        return _row(_SPACE.join(pieces))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent is sp.S.Half:
            return f"<msqrt>{self.whole(base)}</msqrt>"
        bare = base.is_Symbol or base in _CONSTANTS or (base.is_Integer and 0 <= base < _LONGEST_FRACTION)
        raised = self.factor(base) if bare else _fenced(self.whole(base))
        return f"<msup>{raised}{self.whole(exponent)}</msup>"

    def application(self, expression: sp.Basic) -> str:
        if isinstance(expression, sp.Piecewise):
            return self.cases(expression)
        arguments = [self.whole(argument) for argument in expression.args[:_NODE_BUDGET]]
        if isinstance(expression, Relational):
            return _row(_operator(_RELATIONS[expression.rel_op]).join(arguments))
        if isinstance(expression, sp.Abs):
            return _fenced(arguments[0], "|", "|")
        name = type(expression).__name__
        if isinstance(expression, sp.And | sp.Or):
            return _fenced(f"<mtext>&nbsp;{name.lower()}&nbsp;</mtext>".join(arguments))
        title = f'<mi mathvariant="normal">{escape_html(_FUNCTION_NAMES.get(name, name))}</mi>'
        return _row(title + _fenced("<mo>,</mo>".join(arguments)) if arguments else title)

    def cases(self, expression: sp.Piecewise) -> str:
        rows = []
        for value, condition in expression.args:
            when = "<mtext>otherwise</mtext>"
            if condition is not sp.true:
                when = f"<mtext>if&nbsp;</mtext>{self.whole(condition)}"
            rows.append(f"<mtr><mtd>{self.whole(value)}</mtd><mtd>{when}</mtd></mtr>")
        return _row(f"<mo>{{</mo><mtable>{''.join(rows)}</mtable>")


def _reading_order(expression: sp.Basic) -> list[sp.Basic]:
    """The terms of a sum by the first name in each, with constants last and a positive term first."""
    if not expression.is_Add:
        return [expression]

    def first_name(term: sp.Basic) -> list[str | int]:
        while operands := [argument for argument in term.args if not argument.is_Number]:
            term = operands[0]
        parts = re.split(r"(\d+)", term.name) if term.is_Symbol else ["\U0010ffff"]
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    terms = sorted(expression.args, key=first_name)
    if len(terms) == 2 and _is_negative(terms[0]) and not _is_negative(terms[1]):
        terms.reverse()
    return terms


def _is_negative(term: sp.Basic) -> bool:
    leading = term.args[0] if term.is_Mul else term
    return bool(leading.is_Number and leading.is_extended_negative)


def _is_reciprocal(factor: sp.Basic) -> bool:
    return bool(factor.is_Pow and _is_negative(factor.exp))


def _is_fraction(number: sp.Rational) -> bool:
    """Whether a rational reads best as p/q: it is short and has no finite decimal."""
    return max(abs(number.p), number.q) < _LONGEST_FRACTION and 10**20 % number.q != 0


def _number(number: sp.Expr) -> str:
    if number.is_Rational and _is_fraction(number):
        return f"<mfrac><mn>{number.p}</mn><mn>{number.q}</mn></mfrac>"
    value = Decimal(str(sp.Float(number, 15))).normalize()
    if -5 < value.adjusted() < 9:
        return f"<mn>{value:f}</mn>"
    digits = value.scaleb(-value.adjusted())
    power = f"<msup><mn>10</mn><mn>{value.adjusted()}</mn></msup>".replace("-", "−")
    return power if digits == 1 else _row(f"<mn>{digits:f}</mn><mo>×</mo>{power}")


def _symbol(name: str) -> str:
    match = _SUBSCRIPTED.fullmatch(name)
    stem, *index = filter(None, match.groups()) if match else [name]
    if stem in greeks:
        stem = unicodedata.lookup(f"greek small letter {stem.replace('lambda', 'lamda')}")
    letter = f"<mi>{escape_html(stem)}</mi>"
    return f"<msub>{letter}<mn>{escape_html(index[0])}</mn></msub>" if index else letter


def _row(content: str) -> str:
    return f"<mrow>{content}</mrow>"


def _operator(sign: str) -> str:
    return f'<mo form="infix" lspace="0.25em" rspace="0.25em">{sign}</mo>'


def _fenced(content: str, left: str = "(", right: str = ")") -> str:
    return _row(f"<mo>{left}</mo>{content}<mo>{right}</mo>")
