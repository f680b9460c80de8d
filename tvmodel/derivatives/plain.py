"""The plain pipeline: the model written out, differentiated by SymPy, and run by `sympy.lambdify`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from tvmodel.derivatives.calls import call_of, without_impulses
from tvmodel.derivatives.compiled import CompiledFunctions, kept_with
from tvmodel.derivatives.sparse import quietly, totals, weighted
from tvmodel.expressions.functions.numeric import SincDerivative
from tvmodel.expressions.graph import arguments_of, bottom_up
from tvmodel.expressions.numbers import SYMPY_LOCK, as_float
from tvmodel.model import Model
from tvmodel.problem import Pattern, Vector
from tvmodel.support.mistakes import plain_errors

_LONGEST_SUM = (
    100  # Terms. A longer sum is written as a call, since Python's parser recurses along a + b + ...
)


class Lambdified(NamedTuple):
    """Functions made by `sympy.lambdify`. Each takes one vector, ordered as the model's variables.

    Attributes:
        objective: In the user's sense, without any recourse.
        gradient: Of the objective, as a vector.
        constraints: The body of each constraint, as a vector.
        jacobian: Of the bodies, as a dense matrix.
    """

    objective: Callable[[Any], float]
    gradient: Callable[[Any], Vector]
    constraints: Callable[[Any], Vector]
    jacobian: Callable[[Any], Vector]


def lambdified(model: Model) -> Lambdified:
    """The model's functions and SymPy's derivatives of them, at its parameter values."""
    with plain_errors():
        written = kept_with(model, __name__, lambda: _Written(model))
        return Lambdified(*(_at(function, model) for function in written.first_order))


class PlainFunctions:
    """The `Functions` of a model through `sympy.lambdify`, on the patterns of the compiled ones.

    Term sizes and explanations, which SymPy does not offer, are those of the compiled functions.
    """

    def __init__(self, model: Model, compiled: CompiledFunctions) -> None:
        self._plain, self._sign = lambdified(model), -1.0 if model.maximize else 1.0
        self._jacobian, hessian = compiled.compiled.jacobian_pattern, compiled.compiled.hessian_pattern
        self.explain, self.objective_size = compiled.explain, compiled.objective_size
        self.gradient_sizes, self.jacobian_sizes = compiled.gradient_sizes, compiled.jacobian_sizes
        self.constraint_sizes = compiled.constraint_sizes
        self._hessian = hessian
        with plain_errors():
            second = kept_with(model, __name__, lambda: _Written(model)).second_order if hessian else []
        self._curvatures = [
            (_at(function, model), rows, *_located(hessian, first, last))  # type: ignore[arg-type]
            for function, rows, first, last in second
        ]

    @quietly
    def objective(self, x: Vector) -> float:
        return self._sign * float(self._plain.objective(x))

    @quietly
    def gradient(self, x: Vector) -> Vector:
        return self._sign * self._plain.gradient(x)

    @quietly
    def constraints(self, x: Vector) -> Vector:
        return self._plain.constraints(x)

    @quietly
    def jacobian(self, x: Vector) -> Vector:
        return self._plain.jacobian(x)[self._jacobian.rows, self._jacobian.columns]

    @quietly
    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        if self._hessian is None:
            raise NotImplementedError("This problem offers no second derivatives.")
        entries, both = np.zeros(len(self._hessian)), (np.array([self._sign * objective_weight]), multipliers)
        for (function, rows, places, present), weights in zip(self._curvatures, both, strict=False):
            if np.any(weights):
                entries += totals(places, weighted(weights[rows], function(x))[present], len(entries))
        return entries


def _located(pattern: Pattern, rows: Any, columns: Any) -> tuple[Any, Any]:
    """Where some cells are in a pattern, and which of them are in it. The others are zero."""
    cells = rows * pattern.shape[1] + columns
    present = np.isin(cells, pattern.cells)
    return np.searchsorted(pattern.cells, cells[present]), present


def _at(function: Any, model: Model) -> Any:
    """The same code, with the model's parameter values among its global names."""
    values = {
        f"p{index}": np.float64(as_float(value)) for index, value in enumerate(model.parameters.values())
    }
    bound = FunctionType(function.__code__, function.__globals__ | values)
    bound.__doc__ = function.__doc__
    return bound


class _Written:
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


def _renamed(expressions: Sequence[sp.Expr], names: Mapping[sp.Symbol, sp.Symbol]) -> list[sp.Expr]:
    """The expressions in other symbols. SymPy's slope of sinc is 0/0 at 0, so sinc is replaced too."""
    made: dict[int, sp.Basic] = {}
    for node in bottom_up(expressions):
        parts = [made[id(part)] for part in arguments_of(node)]
        if node.func is sp.sinc:
            made[id(node)] = SincDerivative(0, -1, *parts)
        else:
            made[id(node)] = node.func(*parts) if parts else names.get(node, node)
    return [made[id(expression)] for expression in expressions]


class _Printer(NumPyPrinter):
    """Has functions computed as the table says, since SciPy's may differ from SymPy's."""

    def __init__(self, calls: dict[str, Any]) -> None:
        super().__init__({"fully_qualified_modules": False, "order": "none"})
        self._calls = calls

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Add) and len(expr.args) > _LONGEST_SUM:
            return f"sum({self._print(sp.Tuple(*expr.args))})"
        if not isinstance(expr, sp.Function) or isinstance(expr, sp.Piecewise):
            return super()._print(expr, **settings)
        name = "gather"
        if not isinstance(expr.args[0], sp.Tuple):
            call = call_of(expr.func, len(expr.args))
            name = call.name or f"function{id(call)}"
            self._calls[name] = call.on_arrays
        return f"{name}({', '.join(map(self._print, expr.args))})"
