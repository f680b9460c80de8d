"""One attempt at a model from one start, by the route that the model needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from tvmodel.api.simulating import minimize_simulated, require_default_method
from tvmodel.api.stated import Projection
from tvmodel.api.tips import Continuation
from tvmodel.evaluation import numeric_problem
from tvmodel.model import Model
from tvmodel.model.kinks.norms import Norms
from tvmodel.model.simulators import simulator_of
from tvmodel.problem import Vector
from tvmodel.result import Iterate, Multipliers, Result
from tvmodel.solver import Adaptive, Lipschitz, Method, Settings, UnitStep, method_named, minimize
from tvmodel.stochastic import lipschitz_constant, with_recourse

_MOST_LAMBDIFIED = 20_000  # nodes of the written-out model; SymPy takes seconds to differentiate more


class Outcome(NamedTuple):
    """A result as the solver gave it, with any hidden variables and rows, and in the model's own terms."""

    inner: Result
    stated: Result


class Attempt:
    """Solves a model through its smooth form. The arguments are those of `solve`."""

    def __init__(self, model: Model, method: str | Method, derivatives: str | None, executor: Any) -> None:
        self._model, self._smooth, self._executor = model, model.smooth, executor
        self._method, self._simulator = method_named(method), simulator_of(model)
        if self._simulator:
            require_default_method(model, self._simulator, self._method, derivatives)
        self._is_default = isinstance(self._method, Adaptive)
        if derivatives is None:
            plain = not self._is_default and self._smooth.written_size <= _MOST_LAMBDIFIED
            derivatives = "lambdify" if plain else "compiled"
        self._derivatives = derivatives
        if model.recourse is not None and method == UnitStep.name:
            problem = numeric_problem(self._smooth, derivatives)
            constant = lipschitz_constant(problem, self._smooth) if problem.linear.all() else None
            self._method = self._method if constant is None else UnitStep(lipschitz=Lipschitz(constant))

    def run(self, x: Vector | None, warm: Multipliers | None, settings: Settings) -> Outcome:
        """Solve from a point of the model, or from its own start."""
        model, smooth = self._model, self._smooth
        if x is None:
            x = smooth.vectors.start.copy()
        elif smooth is not model:
            x = self._lifted(x, settings)
        norms = Norms(smooth)
        has_tips = bool(norms.nodes) and self._is_default and not self._simulator
        if smooth is model and not has_tips:
            result = self._run(smooth, x, settings, warm)
            return Outcome(result, result)
        projection = Projection(model, numeric_problem(smooth))
        if settings.callback is not None:
            settings = replace(settings, callback=_projected(settings.callback, projection))
        if not has_tips:
            result = self._run(smooth, x, settings, warm)
            return Outcome(result, projection.result(result))
        continuation = Continuation(smooth, norms, self._run, settings)
        result = continuation.solve(x, warm)
        return Outcome(
            result, projection.result(result) if continuation.has_rounded or model.epigraph else result
        )

    def _lifted(self, x: Vector, settings: Settings) -> Vector:
        """The point with its hidden variables. If their values need a feasible point, one is found first."""
        epigraph = self._model.epigraph
        if epigraph and epigraph.needs_feasible_start(x):
            until_feasible = Settings(
                max_iterations=settings.max_iterations,
                time_limit=settings.time_limit,
                callback=lambda iterate: iterate.phase == 2,
            )
            x = (
                Attempt(epigraph.constraints_alone, Adaptive(), None, None)
                .run(x, None, until_feasible)
                .stated.x
            )
        return self._model.lift(x)

    def _run(self, form: Model, x: Vector, settings: Settings, warm: Multipliers | None) -> Result:
        derivatives, recourse = (
            self._derivatives if form is self._smooth else "compiled",
            self._model.recourse,
        )
        problem = numeric_problem(form, derivatives, start=x, piecewise=self._model.piecewise)
        if self._simulator:
            return minimize_simulated(form, problem, settings)
        if recourse is None:
            return minimize(problem, self._method, settings, warm=warm)
        with with_recourse(problem, recourse, self._executor) as whole:
            return minimize(whole, self._method, settings, warm=warm)


def _projected(callback: Callable[[Iterate], object], projection: Projection) -> Callable[[Iterate], object]:
    return lambda iterate: callback(projection.iterate(iterate))
