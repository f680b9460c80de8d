"""The shape of a term: what is left when its variables and constants are taken out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import sympy as sp
from sympy.logic.boolalg import Boolean

from tvmodel.derivatives.calls import call_of, foreign_expression
from tvmodel.errors import ModelError
from tvmodel.expressions.functions.numeric import real_or_nan
from tvmodel.expressions.graph import arguments_of, construct
from tvmodel.expressions.numbers import SYMPY_LOCK, as_float
from tvmodel.problem import Indices

#: An operation, then the earlier steps it acts on. An operation is a name, a `Call`, or a
#: number, which means raising to that power.
Step = tuple[Any, ...]
#: The steps that compute a term. The last gives its value.
Shape = tuple[Step, ...]
#: Where an input is read: in one slot, or in a slot for each pass.
Slots = int | Indices

VARIABLE: Step = ("variable",)
CONSTANT: Step = ("constant",)

# A template's size grows with the square of its variables, so wider or deeper parts are cut off and
# computed apart. That also bounds the recursion.
_MOST_OPERANDS = 8
_MOST_VARIABLES = 10
_MOST_DEPTH = 24

_ASSOCIATIVE = {sp.Add: "add", sp.Mul: "multiply", sp.Max: "max", sp.Min: "min"}
_NAMES: dict[type, str] = {
    **_ASSOCIATIVE,
    sp.Abs: "abs",
    sp.sign: "sign",
    sp.Lt: "<",
    sp.Le: "<=",
    sp.Gt: ">",
    sp.Ge: ">=",
    sp.Eq: "==",
    sp.Ne: "!=",
    sp.And: "and",
    sp.Or: "or",
    sp.Not: "not",
    sp.Heaviside: "heaviside",
    sp.re: "identity",
    sp.conjugate: "identity",
}
_FIXED_POWERS = frozenset({*range(-8, 0), *range(1, 9), 0.5, -0.5})


class Inputs(Protocol):
    """Where the inputs of a term are kept."""

    def number(self, value: float) -> Any:
        """The slot of a number."""

    def place(self, expression: sp.Expr) -> tuple[Slots, bool]:
        """The slot of a symbol or of a part that was cut off, and whether it depends on the variables."""


def trace(
    factors: Sequence[sp.Expr], inputs: Inputs, *, cut: bool = True
) -> tuple[Shape, list[Any], list[Any]]:
    """The shape of a product of factors, and the slots of its variable and its constant inputs, in order."""
    tracer = _Tracer(inputs, cut)
    if len(factors) == 1:
        tracer.visit(factors[0], 0)
    else:
        tracer.combine(sp.Mul, factors, 0)
    return tuple(tracer.steps), tracer.variables, tracer.constants


class _Tracer:
    """Walks one term. Each method returns the position of the step that holds its result."""

    def __init__(self, inputs: Inputs, cut: bool) -> None:
        self.inputs = inputs
        self.cut = cut
        self.steps: list[Step] = []
        self.variables: list[Slots] = []
        self.constants: list[Slots] = []
        self.seen: dict[sp.Basic, int] = {}

    def visit(self, expression: sp.Basic, depth: int) -> int:
        if expression.is_Number:
            return self._number(as_float(expression))
        position = self.seen.get(expression)
        if position is None:
            if expression.is_Symbol or (depth and self._too_large(expression, depth)):
                position = self._input(expression)
            else:
                position = self._operation(expression, depth + 1)
            self.seen[expression] = position
        return position

    def combine(self, kind: type, operands: Sequence[sp.Basic], depth: int) -> int:
        """An associative operation. A long one is split in halves, which are cut off."""
        if self.cut and len(operands) > _MOST_OPERANDS:
            middle = len(operands) // 2
            halves = (construct(kind, half) for half in (operands[:middle], operands[middle:]))
            return self._step(_NAMES[kind], *map(self._input, halves))
        return self._step(_NAMES[kind], *[self.visit(operand, depth) for operand in operands])

    def _too_large(self, expression: sp.Basic, depth: int) -> bool:
        if expression.is_Add and len(expression.args) > _MOST_OPERANDS:
            return self.cut
        full = depth > _MOST_DEPTH or len(self.variables) >= _MOST_VARIABLES
        return full and self.cut and isinstance(expression, sp.Expr)

    def _operation(self, expression: sp.Basic, depth: int) -> int:
        kind, operands = type(expression), arguments_of(expression)
        if kind in _ASSOCIATIVE:
            return self.combine(kind, operands, depth)
        if kind is sp.Pow:
            base, exponent = operands
            if exponent.is_Number and (power := as_float(exponent)) in _FIXED_POWERS:
                return self._step(power, self.visit(base, depth))
            return self._step("pow", self.visit(base, depth), self.visit(exponent, depth))
        if kind is sp.Piecewise:
            return self._step("piecewise", *[self.visit(part, depth) for pair in operands for part in pair])
        if kind in _NAMES:
            return self._step(_NAMES[kind], *[self.visit(operand, depth) for operand in operands])
        return self._unusual(expression, depth)

    def _unusual(self, expression: sp.Basic, depth: int) -> int:
        operands = arguments_of(expression)
        if isinstance(expression, Boolean):
            return self._condition(expression, depth)
        if isinstance(expression, sp.im):  # Where a model is defined, all its parts are real.
            return self._number(0.0)
        if (
            isinstance(expression, sp.Function)
            and operands
            and all(isinstance(part, sp.Expr) for part in operands)
        ):
            function = call_of(expression.func, len(operands))
        else:
            operands = tuple(sorted(expression.free_symbols, key=str))
            if not operands:
                with SYMPY_LOCK:
                    return self._number(real_or_nan(expression))
            function = foreign_expression(expression, operands)
        return self._step(function, *[self.visit(operand, depth) for operand in operands])

    def _condition(self, condition: Boolean, depth: int) -> int:
        if not condition.args:
            return self._step("true" if condition else "false")
        plain = sp.to_nnf(condition, simplify=False)
        if plain == condition:
            raise ModelError(f"The condition {condition} cannot be evaluated; write it with inequalities.")
        return self.visit(plain, depth)

    def _number(self, value: float) -> int:
        self.constants.append(self.inputs.number(value))
        self.steps.append(CONSTANT)
        return len(self.steps) - 1

    def _input(self, expression: sp.Expr) -> int:
        slot, varies = self.inputs.place(expression)
        (self.variables if varies else self.constants).append(slot)
        self.steps.append(VARIABLE if varies else CONSTANT)
        return len(self.steps) - 1

    def _step(self, *step: Any) -> int:
        self.steps.append(step)
        return len(self.steps) - 1
