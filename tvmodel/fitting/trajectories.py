"""The fit of differential equations. The model holds the states at the nodes of a mesh as variables too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.api import solve
from tvmodel.dynamics.collocation import Collocation, Mesh, with_constraints
from tvmodel.dynamics.flow import Flow, IntegrationError, Path
from tvmodel.dynamics.ode import ODE, SIMULATION
from tvmodel.evaluation.formulas import Formulas
from tvmodel.expressions.tape import Node
from tvmodel.fitting.curves import Coefficients, Curve, Solved, sum_of_squares
from tvmodel.fitting.observations import Observations
from tvmodel.model import Model
from tvmodel.model.stating import Names, replaced
from tvmodel.problem import Vector
from tvmodel.result import Result
from tvmodel.solver.runs import STOPPED, Runs
from tvmodel.support.mistakes import Mistake


@dataclass(frozen=True)
class TrajectorySettings:
    """The mesh is the steps that `solve_ivp` takes at the latest coefficients.

    With e the weighted differences between collocation and `solve_ivp` at the measurements, the mesh is fine
    enough if |e| <= max(of_scatter * s, of_size * |values|), where s is the residuals' root mean square. To
    first order, the first of those moves no coefficient by more than `of_scatter` standard errors.

    Attributes:
        tolerances: Those of `solve_ivp`, for each mesh in turn.
    """

    stages: int = 5
    tolerances: tuple[float, ...] = (1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
    of_scatter: float = 1e-3
    of_size: float = 1e-7


_SETTINGS = TrajectorySettings()


class Trajectories(Curve):
    """Quantities that are formulas in the states of an ODE."""

    precision = 1e-7

    def __init__(self, ode: ODE, quantities: Mapping[str, sp.Expr], coefficients: Coefficients) -> None:
        self.ode = ode
        super().__init__(quantities, coefficients)

    def values(self, data: Mapping[str, Vector], x: Vector) -> Vector:
        times = data[self.ode.time.name]
        return self._of_states(self.ode.path(times, self.coefficients.given(x)).at(times), data, x)

    def _differentiated(self, data: Mapping[str, Vector], x: Vector) -> tuple[Vector, Vector]:
        ode, given, times = self.ode, self.coefficients.given(x), data[self.ode.time.name]
        edges, first = ode.edges(times, given), Formulas(ode.first.formulas, self.coefficients.names)
        initial = np.vstack([first.values(given), first.slopes(given).T])
        sizes = ode.sizes(edges, given) / np.append(1, np.where(x == 0, 1, abs(x)))[:, None]
        path = self._sensitivities.path(initial.ravel(), edges, given, SIMULATION.accurate, sizes.ravel())
        states, *moves = path.at(times).reshape(*initial.shape, -1)
        slopes = self._formulas.slopes(
            {**given, **data, **dict(zip(ode.names, states, strict=True))}, times.shape
        )
        by_state, direct = np.split(slopes, [len(states)], axis=1)
        chain, terms = (np.einsum("qsr,psr->pqr", f(by_state), f(moves)) for f in (np.array, np.abs))
        jacobian = chain + direct.swapaxes(0, 1)
        cancelled = abs(jacobian).max(axis=(1, 2)) <= self.precision * terms.max(axis=(1, 2))
        jacobian[cancelled] = 0
        return self._of_states(states, data, x), jacobian

    def solved(self, observations: Observations, runs: Runs) -> Solved:
        """States that were measured start on their data, which avoids most poor local minima."""
        guesses = self._guesses(observations)
        first = self._refined(observations, guesses, runs)
        if first.success or first.result.status in STOPPED or not guesses:
            return first
        second = self._refined(observations, {}, runs)
        return second if second.success else first

    def _guesses(self, observations: Observations) -> dict[str, Any]:
        """For each state that was measured, straight lines from its first value through its data."""
        ode, guesses = self.ode, {}
        first = ode.first.values(self.coefficients.given(self.coefficients.model.vectors.start))
        for title, values, present in zip(
            self.quantities, observations.values, observations.present, strict=True
        ):
            if title in ode.names and present.any():
                times = np.append(ode.origin, observations.data[ode.time.name][present])
                values, order = np.append(first[ode.names.index(title)], values[present]), np.argsort(times)
                guesses[title] = partial(np.interp, xp=times[order], fp=values[order])
        return guesses

    def _refined(self, observations: Observations, guesses: Mapping[str, Any], runs: Runs) -> Solved:
        """Solves on one mesh after another, until `solve_ivp` agrees."""
        x, times = self.coefficients.model.vectors.start, observations.data[self.ode.time.name]
        ode, solved = self.ode, None
        for tolerance in _SETTINGS.tolerances:
            try:
                path = ode.path(times, self.coefficients.given(x), tolerance)
                mesh = Mesh(path.steps, _SETTINGS.stages)
                model = self._collocated(observations, mesh, path, x)
                start = {name: guess(mesh.times) for name, guess in guesses.items()}
                solved = Solved(
                    model, result := solve(model, start=start or None, **runs.options(apart=True))
                )
                x, guesses = self.coefficients.within(result), {}
                nodes = {name: result[name] for name in ode.names} | {ode.time.name: mesh.times}
                if jump := ode.switches.jump(nodes, self.coefficients.given(x), self._variables()):
                    return solved._replace(doubt=jump)
                if result.status in STOPPED or not (doubt := self._doubt(observations, mesh, result)):
                    return solved
                solved = solved._replace(doubt=doubt)
            except IntegrationError as error:
                if solved is None:
                    raise Mistake(f"with these coefficients {error} Try others.", ("start",)) from None
                return solved._replace(
                    doubt=f"The fit cannot be checked: with its coefficients {error} Bound them."
                )
        assert solved is not None
        return solved

    @cached_property
    def _sensitivities(self) -> Flow:
        return self.ode.flow.with_sensitivities(self.coefficients.names)

    def _all_formulas(self) -> Sequence[Node]:
        return (*self._formulas.formulas, *self.ode.flow.rates.formulas, *self.ode.first.formulas)

    def _variables(self) -> Sequence[str]:
        return (*self.ode.names, *self.coefficients.names)

    def _of_states(self, states: Vector, data: Mapping[str, Vector], x: Vector) -> Vector:
        return super().values({**data, **dict(zip(self.ode.names, states, strict=True))}, x)

    def _collocated(self, observations: Observations, mesh: Mesh, path: Path, x: Vector) -> Model:
        ode, names, arguments = self.ode, Names(self.coefficients.taken), dict(self.coefficients.arguments)
        collocation, row = Collocation(ode, mesh, names), names.index("i")
        meanings = collocation.between(observations.data[ode.time.name], row)
        formulas = [replaced(quantity, meanings) for quantity in self.quantities.values()]
        squares = sum_of_squares(formulas, observations, row, names, collocation.parameters)
        arguments["subject_to"] = with_constraints(arguments["subject_to"], collocation.constraints())
        arguments["parameters"] = {**arguments["parameters"], **collocation.parameters}
        start = dict(zip(self._variables(), [*path.at(mesh.times), *x.tolist()], strict=True))
        scale = {name: peak for name, peak in zip(ode.names, path.peaks.tolist(), strict=True) if peak}
        return Model(squares, start=start, scale=scale, **arguments)

    def _doubt(self, observations: Observations, mesh: Mesh, result: Result) -> str:
        """Why the mesh is too coarse at a result, if it is."""
        x, data = self.coefficients.within(result), observations.data
        states = mesh.interpolated(
            np.array([result[name] for name in self.ode.names]), data[self.ode.time.name]
        )
        own, true = self._of_states(states, data, x), self.values(data, x)
        error, misfit, size = (
            np.linalg.norm(observations.weighted(each))
            for each in (own - true, own - observations.values, own)
        )
        if error <= max(_SETTINGS.of_scatter * misfit / observations.count**0.5, _SETTINGS.of_size * size):
            return ""
        return (
            f"The mesh of {mesh.steps:,} steps is too coarse: the fitted values differ from those of "
            f"solve_ivp by {error / size:.1g} of their size."
        )
