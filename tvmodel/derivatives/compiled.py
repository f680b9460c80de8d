"""A model compiled once, and the numeric problem that it gives for each choice of parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from tvmodel.derivatives.explain import Point, explain
from tvmodel.derivatives.sparse import union
from tvmodel.derivatives.system import System
from tvmodel.expressions.numbers import as_float
from tvmodel.model import Model
from tvmodel.model.draft import Valuation
from tvmodel.problem import Pattern, Problem, Vector
from tvmodel.support.collector import no_garbage_collection


def numeric_problem(model: Model) -> Problem:
    """The model's numeric problem at its parameter values, without any recourse.

    The first call compiles the model and keeps the result in `model.compiled`, which copies with other
    parameter values share.
    """
    compiled = model.compiled.get(__name__)
    if not isinstance(compiled, _Compiled):
        with no_garbage_collection():
            compiled = model.compiled[__name__] = _Compiled(model)
    lower, upper = compiled.bounds.at(model.parameters)
    row_lower, row_upper = compiled.limits.at(model.parameters)
    return Problem(
        functions=_Functions(compiled, [as_float(model.parameters[name]) for name in compiled.parameters]),
        variable_names=model.variable_names,
        start=np.minimum(np.maximum(model.start.listed(), lower), upper),
        lower=lower,
        upper=upper,
        constraint_names=compiled.constraint_names,
        row_lower=row_lower,
        row_upper=row_upper,
        linear=compiled.constraints.linear.copy(),
        jacobian_pattern=compiled.constraints.jacobian_pattern,
        hessian_pattern=compiled.hessian_pattern,
        maximize=model.maximize,
        memo=compiled.memo,
    )


class _Intervals:
    """Lower and upper limits. Those with parameters are computed exactly, and rounded once."""

    def __init__(self, pairs: Sequence[tuple[sp.Expr, sp.Expr]]) -> None:
        limits = [lower for lower, _ in pairs] + [upper for _, upper in pairs]
        distinct = {limit: index for index, limit in enumerate(dict.fromkeys(limits))}
        self._sources = np.array([distinct[limit] for limit in limits], dtype=np.intp).reshape(2, -1)
        self._numbers = np.array([as_float(limit) if limit.is_Number else 0.0 for limit in distinct])
        self._formulas = [(index, limit) for limit, index in distinct.items() if not limit.is_Number]

    def at(self, parameters: Mapping[sp.Symbol, sp.Expr]) -> Vector:
        numbers = self._numbers.copy()
        if self._formulas:
            valuation = Valuation(parameters)
            for index, formula in self._formulas:
                exact = parameters[formula] if formula.is_Symbol else valuation.number(formula)
                numbers[index] = as_float(exact)
        return numbers[self._sources]


class _Compiled:
    """All that does not depend on the parameters' values. The objective is kept apart from the rest."""

    def __init__(self, model: Model) -> None:
        self.variables, self.parameters = model.variables, tuple(model.parameters)
        self.sign = -1.0 if model.maximize else 1.0
        self.memo: dict[object, object] = {}
        self.goal = model.objective
        self.bodies = [constraint.body for constraint in model.constraints]
        self.constraint_names = tuple(constraint.name for constraint in model.constraints)
        self.bounds = _Intervals([model.bounds[variable] for variable in model.variables])
        self.limits = _Intervals([(constraint.lower, constraint.upper) for constraint in model.constraints])
        self.objective = System([self.goal], self.variables, self.parameters)
        self.constraints = System(self.bodies, self.variables, self.parameters)
        self.hessian_pattern: Pattern | None = None
        first, second = self.objective.hessian_pattern, self.constraints.hessian_pattern
        if first is not None and second is not None:
            self.hessian_pattern, targets = union([first, second])
            self.objective_targets, self.constraint_targets = targets[: len(first)], targets[len(first) :]


class _Functions:
    """The `Functions` of a compiled model at given parameter values."""

    def __init__(self, compiled: _Compiled, parameters: list[float]) -> None:
        self._compiled, self._parameters = compiled, parameters
        self._objective, self._constraints = compiled.objective, compiled.constraints
        self._objective_state = compiled.objective.bind(parameters)
        self._constraint_state = compiled.constraints.bind(parameters)

    def objective(self, x: Vector) -> float:
        state = self._objective.state(self._objective_state, x)
        return self._compiled.sign * self._objective.values(state).item()

    def gradient(self, x: Vector) -> Vector:
        entries = self._objective.jacobian(self._objective.state(self._objective_state, x))
        gradient = np.zeros(len(x))
        gradient[self._objective.jacobian_pattern.columns] = -entries if self._compiled.sign < 0 else entries
        return gradient

    def constraints(self, x: Vector) -> Vector:
        return self._constraints.values(self._constraints.state(self._constraint_state, x))

    def jacobian(self, x: Vector) -> Vector:
        return self._constraints.jacobian(self._constraints.state(self._constraint_state, x))

    def objective_size(self, x: Vector) -> float:
        return self._objective.value_sizes(self._objective.state(self._objective_state, x)).item()

    def gradient_sizes(self, x: Vector) -> Vector:
        sizes, state = np.zeros(len(x)), self._objective.state(self._objective_state, x)
        sizes[self._objective.jacobian_pattern.columns] = self._objective.jacobian_sizes(state)
        return sizes

    def constraint_sizes(self, x: Vector) -> Vector:
        return self._constraints.value_sizes(self._constraints.state(self._constraint_state, x))

    def jacobian_sizes(self, x: Vector) -> Vector:
        return self._constraints.jacobian_sizes(self._constraints.state(self._constraint_state, x))

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        compiled = self._compiled
        if compiled.hessian_pattern is None:
            raise NotImplementedError("This problem offers no second derivatives.")
        entries = np.zeros(len(compiled.hessian_pattern))
        if len(compiled.constraint_targets):
            state = self._constraints.state(self._constraint_state, x)
            entries[compiled.constraint_targets] = self._constraints.hessian(state, np.asarray(multipliers))
        if objective_weight and len(compiled.objective_targets):
            state = self._objective.state(self._objective_state, x)
            weights = np.array([compiled.sign * objective_weight])
            entries[compiled.objective_targets] += self._objective.hessian(state, weights)
        return entries

    def explain(self, x: Vector, row: int | None) -> str:
        compiled = self._compiled
        point = Point(
            dict(zip(compiled.variables, map(float, x), strict=True)),
            dict(zip(compiled.parameters, self._parameters, strict=True)),
        )
        return explain(compiled.goal if row is None else compiled.bodies[row], point)
