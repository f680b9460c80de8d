"""A model written out, differentiated by SymPy, and turned into code by `sympy.lambdify`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from tvmodel.derivatives.calls import call_of, without_impulses
from tvmodel.expressions.functions import facts_of
from tvmodel.expressions.functions.numeric import Hypergeometric, SincDerivative
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.numbers import SYMPY_LOCK, as_float
from tvmodel.model import Model
from tvmodel.problem import Vector

_LONGEST_SUM = (
    100  # Terms. A longer sum is written as a call, since Python's parser recurses along a + b + ...
)

# SymPy differentiates the first of these as functions of a complex number, and gives 0/0 at 0 for the rest.
_STOOD_IN_FOR = {sp.Abs, sp.sign, sp.floor, sp.ceiling}
_STOOD_IN_FOR |= {
    sp.sinc,
    sp.Si,
    sp.Shi,
    sp.LambertW,
    sp.elliptic_k,
    sp.elliptic_e,
    SincDerivative,
    Hypergeometric,
}


class Written:
    """A model's expressions in x0, x1, ... and p0, p1, ..., so that no name of the user's is run."""

    def __init__(self, model: Model) -> None:
        self._variables = [sp.Symbol(f"x{index}", real=True) for index in range(len(model.variables))]
        self._columns = {variable: index for index, variable in enumerate(self._variables)}
        names = dict(zip(model.variables, self._variables, strict=True))
        names |= {symbol: sp.Symbol(f"p{index}", real=True) for index, symbol in enumerate(model.parameters)}
        with SYMPY_LOCK:
            self._functions = _renamed([model.objective, *(row.body for row in model.constraints)], names)
            self._slopes = [self._differentiate(function) for function in self._functions]

    @cached_property
    def jacobian_cells(self) -> Any:
        """The rows and the columns of the values that `jacobian` gathers."""
        cells = [(row, column) for row, slopes in enumerate(self._slopes[1:]) for column in slopes]
        return np.array(cells, dtype=np.intp).reshape(-1, 2).T

    @cached_property
    def first_order(self) -> list[Any]:
        """The fields of `Lambdified`."""
        (objective, *bodies), (gradient, *rows), n = self._functions, self._slopes, len(self._variables)
        cells = {
            row * n + column: slope for row, slopes in enumerate(rows) for column, slope in slopes.items()
        }
        return [
            self._lambdify([objective], lambda values: np.float64(values[0])),
            self._lambdify(gradient.values(), _filling((n,), gradient)),
            self._lambdify(bodies, _filling((len(bodies),), range(len(bodies)))),
            self._lambdify(cells.values(), _filling((len(bodies), n), cells)),
        ]

    @cached_property
    def second_order(self) -> list[tuple[Any, ...]]:
        """The objective's and the bodies' second derivatives: a function, and each one's row and cell."""
        found = []
        for rows in (self._slopes[:1], self._slopes[1:]):
            with SYMPY_LOCK:
                cells = {
                    (row, first, second): curvature
                    for row, slopes in enumerate(rows)
                    for first, slope in slopes.items()
                    for second, curvature in self._differentiate(slope, first).items()
                }
            function = self._lambdify(cells.values(), _filling((len(cells),), range(len(cells))))
            found.append((function, *np.array(list(cells), dtype=np.intp).reshape(-1, 3).T))
        return found

    def _differentiate(self, function: sp.Expr, first: int = 0) -> dict[int, sp.Expr]:
        """The derivatives by column, from some column on, taken term by term."""
        parts: dict[int, list[sp.Expr]] = {}
        for term in sp.Add.make_args(function):
            for symbol in term.free_symbols:
                if self._columns.get(symbol, -1) >= first:
                    parts.setdefault(self._columns[symbol], []).append(without_impulses(term.diff(symbol)))
        return {column: sp.Add(*parts[column]) for column in sorted(parts)}

    def _lambdify(self, expressions: Iterable[sp.Expr], gather: Callable[[Any], Any]) -> Any:
        calls: dict[str, Any] = {"gather": gather}
        whole = sp.Function("gather")(sp.Tuple(*expressions))
        with SYMPY_LOCK:
            function = sp.lambdify(
                [self._variables], whole, "numpy", _Printer(calls), use_imps=False, docstring_limit=200
            )
        function.__globals__.update(calls)
        return function


def _filling(shape: tuple[int, ...], cells: Iterable[int]) -> Callable[[Any], Vector]:
    places = np.array(list(cells), dtype=np.intp)

    def filled(values: Sequence[Any]) -> Vector:
        array = np.zeros(shape)
        array.ravel()[places] = values
        return array

    return filled


def _renamed(expressions: Sequence[sp.Expr], names: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """The expressions in other symbols, and with stand-ins for the functions that SymPy would get wrong."""
    made: dict[int, sp.Basic] = {}
    for node in bottom_up(expressions):
        parts = [made[id(part)] for part in arguments_of(node)]
        if node.func in _STOOD_IN_FOR and facts_of(node.func, len(parts)):
            made[id(node)] = _stand_in(node.func, len(parts))(*parts)
        elif node.is_Pow and node.base.is_Rational and node.exp.is_Integer:  # too long to work out exactly
            made[id(node)] = sp.Float(as_float(node))
        else:
            made[id(node)] = node.func(*parts) if parts else names.get(node, node)
    return [made[id(expression)] for expression in expressions]


@cache
def _stand_in(head: type, arity: int) -> type:
    """The same function, with the table's derivative."""
    call = call_of(head, arity)

    def fdiff(self: sp.Function, argindex: int = 1) -> sp.Expr:
        slope = call.slope(argindex - 1)
        return (
            sp.nan
            if slope is None
            else _renamed([slope], dict(zip(call.arguments, self.args, strict=True)))[0]
        )

    return type(f"real_{head.__name__}", (sp.Function,), {"fdiff": fdiff, "stands_for": head})


class _Printer(NumPyPrinter):
    """Has functions computed as the table says, since SciPy's may differ from SymPy's."""

    def __init__(self, calls: dict[str, Any]) -> None:
        super().__init__({"fully_qualified_modules": False, "order": "none"})
        self._calls = calls

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Float | sp.Rational) and not (expr.is_Integer and abs(expr) < 2**53):
            return repr(as_float(expr))
        if isinstance(expr, sp.Add) and len(expr.args) > _LONGEST_SUM:
            return f"sum({self._print(sp.Tuple(*expr.args))})"
        if not isinstance(expr, sp.Function) or isinstance(expr, sp.Piecewise):
            return super()._print(expr, **settings)
        name = "gather"
        if not isinstance(expr.args[0], sp.Tuple):
            call = call_of(getattr(expr, "stands_for", expr.func), len(expr.args))
            name = call.name or f"function{id(call)}"
            self._calls[name] = call.on_arrays
        return f"{name}({', '.join(map(self._print, expr.args))})"
