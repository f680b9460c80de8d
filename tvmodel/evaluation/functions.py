"""A model compiled once, and the numeric problem that it gives for each choice of parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from tvmodel.evaluation.compiler.magnitudes import jacobian_sizes, value_sizes
from tvmodel.evaluation.compiler.sparse import as_slice, quietly, union
from tvmodel.evaluation.compiler.system import CompiledBlock
from tvmodel.evaluation.compiler.tally import Bound
from tvmodel.evaluation.explain import explain
from tvmodel.evaluation.floats import AsWritten
from tvmodel.evaluation.precise import PreciseFunctions
from tvmodel.evaluation.stated import Stated, kept_with
from tvmodel.expressions.arrays import Data
from tvmodel.problem import Indices, Sparsity, Vector


def functions_of(model: Stated) -> CompiledFunctions:
    """The model's compiled functions at its parameter values. Those for the latest values are kept."""
    latest = kept_with(model, __name__, lambda: [CompiledFunctions(Compiled(model), model.data)])
    functions = latest[0]
    if functions.data is not model.data:
        functions = latest[0] = CompiledFunctions(functions.compiled, model.data)
    return functions


class Compiled:
    """All that does not depend on the parameters' values. The objective is kept apart from the rest."""

    def __init__(self, model: Stated) -> None:
        program, variables = model.program, len(model.vectors.lower)
        self.program = program
        self.sign = -1.0 if program.maximize else 1.0
        self.memo: dict[object, object] = {}
        self.objective = CompiledBlock(program.objective, program, variables)
        self.constraints = CompiledBlock(program.bodies, program, variables)
        self.jacobian_pattern, self.linear = self.constraints.jacobian_pattern, self.constraints.linear
        self.hessian_pattern: Sparsity | None = None
        first, second = self.objective.hessian_pattern, self.constraints.hessian_pattern
        if first is not None and second is not None:
            parts = [(first.rows, first.columns), (second.rows, second.columns)]
            self.hessian_pattern, targets = union((variables, variables), parts)
            self.objective_targets = as_slice(targets[: len(first)]) if len(first) else None
            self.constraint_targets = as_slice(targets[len(first) :]) if len(second) else None
            self.overlap = len(self.hessian_pattern) < len(targets)
        self.objective_sizes, self.constraint_sizes = (
            value_sizes(self.objective),
            value_sizes(self.constraints),
        )
        self.jacobian_sizes = jacobian_sizes(self.constraints)

    @cached_property
    def gradient_sizes(self) -> Callable[[Vector, Bound], Vector]:
        """Where the objective's Jacobian is too large to hold, each slope counts as one term."""
        objective = self.objective
        if objective.has_jacobian:
            return objective.dense(jacobian_sizes(objective))
        return lambda x, bound: abs(objective.gradient(x, bound))


class CompiledFunctions:
    """The `Functions` of a compiled model at given parameter values."""

    def __init__(self, compiled: Compiled, data: Mapping[str, Data]) -> None:
        self.compiled, self.data, self._sign = compiled, data, compiled.sign
        self._objective, self._constraints = compiled.objective, compiled.constraints
        self._objective_data = compiled.objective.bind(data)
        self._constraint_data = compiled.constraints.bind(data)

    def objective(self, x: Vector) -> float:
        return self._sign * self._objective.values(np.asarray(x, float), self._objective_data).item()

    def gradient(self, x: Vector) -> Vector:
        gradient = self._objective.gradient(np.asarray(x, float), self._objective_data)
        return 0.0 - gradient if self._sign < 0 else gradient

    def constraints(self, x: Vector) -> Vector:
        return self._constraints.values(np.asarray(x, float), self._constraint_data)

    def jacobian(self, x: Vector) -> Vector:
        return self._constraints.jacobian(np.asarray(x, float), self._constraint_data)

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        compiled, x = self.compiled, np.asarray(x, float)
        if compiled.hessian_pattern is None:
            raise NotImplementedError("This problem offers no second derivatives.")
        if objective_weight and compiled.objective_targets is not None:
            entries = self._objective_hessian(x, self._sign * objective_weight)
        else:
            entries = np.zeros(len(compiled.hessian_pattern))
        if compiled.constraint_targets is not None:
            found = self._constraints.hessian(x, self._constraint_data, np.asarray(multipliers, float))
            if compiled.overlap:
                _add_at(entries, compiled.constraint_targets, found)
            else:
                entries[compiled.constraint_targets] = found
        return entries

    @property
    def quadratic(self) -> bool:
        """Whether the objective's Hessian is the same everywhere."""
        return self.compiled.hessian_pattern is not None and self._objective.quadratic

    @cached_property
    def precise(self) -> PreciseFunctions:
        """The same functions in Arb."""
        return PreciseFunctions(self.compiled.program, self.data, self.compiled.jacobian_pattern)

    def objective_size(self, x: Vector) -> float:
        return self.compiled.objective_sizes(np.asarray(x, float), self._objective_data).item()

    def gradient_sizes(self, x: Vector) -> Vector:
        return self.compiled.gradient_sizes(np.asarray(x, float), self._objective_data)

    def objective_underflows(self, x: Vector) -> bool:
        evaluation = AsWritten(self.compiled.program.places, self.data, x)
        evaluation.entries(self.compiled.program.objective)
        return evaluation.underflowed

    def constraint_sizes(self, x: Vector) -> Vector:
        return self.compiled.constraint_sizes(np.asarray(x, float), self._constraint_data)

    def jacobian_sizes(self, x: Vector) -> Vector:
        return self.compiled.jacobian_sizes(np.asarray(x, float), self._constraint_data)

    def explain(self, x: Vector, row: int | None) -> str:
        program = self.compiled.program
        block = program.objective if row is None else program.bodies
        return explain(block, row or 0, program, self.data, np.asarray(x, float))

    def on_switch(self, x: Vector, multipliers: Vector) -> bool:
        """Whether the objective, or a row with a multiplier, is about to change from one piece to another."""
        systems = [(self._objective, self._objective_data, np.ones(1))]
        systems.append((self._constraints, self._constraint_data, multipliers))
        return any(
            system.switching(np.asarray(x, float), bound)[on != 0].any() for system, bound, on in systems
        )

    def _objective_hessian(self, x: Vector, weight: float) -> Vector:
        """On the whole pattern. That of a quadratic is kept with the data that the objective reads."""
        compiled, bound, quadratic = self.compiled, self._objective_data, self._objective.quadratic
        if quadratic and (known := bound.kept.get(compiled)) is not None and known[0] == weight:
            return known[1].copy()
        entries = self._objective.hessian(np.zeros(len(x)) if quadratic else x, bound, np.array([weight]))
        if len(entries) < (size := len(compiled.hessian_pattern or ())):
            entries, found = np.zeros(size), entries
            entries[compiled.objective_targets] = found
        if quadratic:
            bound.kept[compiled] = weight, entries.copy()
        return entries


@quietly
def _add_at(vector: Vector, places: slice | Indices, amounts: Vector) -> None:
    vector[places] += amounts
