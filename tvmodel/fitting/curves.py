"""The fit of a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from tvmodel.api import solve
from tvmodel.evaluation.formulas import Formulas
from tvmodel.expressions.functions.simulated import Simulated
from tvmodel.expressions.tape import Node, in_order
from tvmodel.fitting.differences import PRECISION, differenced
from tvmodel.fitting.observations import Observations
from tvmodel.fitting.starts import better_start
from tvmodel.model import Model
from tvmodel.model.stating import Names, array_named, formula_of, parameter_values, replaced
from tvmodel.problem import Vector
from tvmodel.result import Result
from tvmodel.solver.runs import Runs


@dataclass(frozen=True, eq=False)
class Coefficients:
    """What is to be found, and what is known beforehand.

    Attributes:
        model: A model of the coefficients alone, which has read their start and the parameters.
        arguments: The bounds, constraints and parameters as they were given, for `Model`.
        taken: Every name that the user has used.
    """

    model: Model
    arguments: Mapping[str, Any]
    taken: Sequence[str]

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of every vector of coefficients."""
        return self.model.variable_names

    def given(self, x: Vector) -> dict[str, float]:
        """The values of the parameters and the coefficients, by name."""
        return self._parameters | dict(zip(self.names, x.tolist(), strict=True))

    @cached_property
    def _parameters(self) -> dict[str, float]:
        return parameter_values(self.model)

    def within(self, result: Result) -> Vector:
        """Their values in a result, which may have other variables too."""
        return np.array([result[name] for name in self.names])


class Solved(NamedTuple):
    """A model and its result, with a sentence on why that result cannot be trusted, if it cannot."""

    model: Model
    result: Result
    doubt: str = ""

    @property
    def success(self) -> bool:
        """Whether it converged, and can be trusted."""
        return self.result.success and not self.doubt


class Curve:
    """The quantities that were observed, as functions of the data and the coefficients.

    Attributes:
        simulated: Whether they call a Python function.
        precision: The relative error of the values and their derivatives, with a margin.
    """

    precision = 1e-12

    def __init__(self, quantities: Mapping[str, sp.Expr], coefficients: Coefficients) -> None:
        self.quantities, self.coefficients = quantities, coefficients
        self._formulas = Formulas(list(map(formula_of, quantities.values())), self._variables())
        self.simulated = any(isinstance(node.op, Simulated) for node in in_order(self._all_formulas()))
        self.precision = PRECISION if self.simulated else self.precision

    def values(self, data: Mapping[str, Vector], x: Vector) -> Vector:
        """A row for each quantity."""
        return self._formulas.values({**self.coefficients.given(x), **data}, _shape(data))

    def linearised(self, data: Mapping[str, Vector], x: Vector) -> tuple[Vector, Vector]:
        """The values, and an array like them for their derivative in each coefficient."""
        if self.simulated:
            return differenced(partial(self.values, data), x, self.coefficients.model)
        return self._differentiated(data, x)

    def solved(self, observations: Observations, runs: Runs) -> Solved:
        """The least sum of squares."""
        vectors = self.coefficients.model.vectors
        start = vectors.start
        if not (self.simulated or self.coefficients.arguments["subject_to"]):  # it knows only of bounds
            start = better_start(self.linearised, observations, start, vectors.lower, vectors.upper)
        model = self._model(observations, start)
        return Solved(model, solve(model, **runs.options(apart=True)))

    def _differentiated(self, data: Mapping[str, Vector], x: Vector) -> tuple[Vector, Vector]:
        values, slopes = self._formulas.linearised({**self.coefficients.given(x), **data}, _shape(data))
        return values, slopes.swapaxes(0, 1)

    def _all_formulas(self) -> Sequence[Node]:
        return self._formulas.formulas

    def _variables(self) -> Sequence[str]:
        return self.coefficients.names

    def _model(self, observations: Observations, start: Vector) -> Model:
        names, arguments = Names(self.coefficients.taken), dict(self.coefficients.arguments)
        row, parameters = names.index("i"), dict(observations.data)
        formula = replaced(self.quantities[""], {name: array_named(name)[row] for name in parameters})
        squares = sum_of_squares([formula], observations, row, names, parameters)
        arguments["parameters"] = {**arguments["parameters"], **parameters}
        start_values = dict(zip(self.coefficients.names, start.tolist(), strict=True))
        return Model(squares, start=start_values, **arguments)


def sum_of_squares(
    formulas: Sequence[sp.Expr],
    observations: Observations,
    row: sp.Symbol,
    names: Names,
    data: dict[Any, Any],
) -> sp.Expr:
    """The objective, from each quantity's formula in a row. What else it reads is added to the data."""
    sums = []
    for number, (formula, present) in enumerate(zip(formulas, observations.present, strict=True)):
        suffix = f"_{number + 1}" if len(formulas) > 1 else ""
        observed = names.array(f"observed{suffix}")
        data[observed], residual = observations.values[number], formula - observed[row]
        if observations.sigma is not None:
            sigma = names.array(f"sigma{suffix}")
            data[sigma], residual = np.where(present, observations.sigma[number], 1.0), residual / sigma[row]
        if not present.all():
            rows = names.array(f"rows{suffix}")
            data[observed], data[rows] = np.nan_to_num(data[observed]), np.flatnonzero(present)
            residual = residual.xreplace({row: rows[row]})
        sums.append(sp.Sum(residual**2, (row, 0, np.count_nonzero(present) - 1)))
    return sp.Add(*sums)


def _shape(data: Mapping[str, Vector]) -> tuple[int]:
    return (max(map(len, data.values()), default=1),)
