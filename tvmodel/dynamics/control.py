"""`OptimalControl`: the best way to steer an `ODE`."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.api import solve
from tvmodel.dynamics.collocation import Mesh
from tvmodel.dynamics.ode import ODE
from tvmodel.dynamics.switches import merged
from tvmodel.dynamics.trajectory import Trajectory
from tvmodel.dynamics.transcription import Statement, checked_constraint, expressions_in, require_one_number
from tvmodel.errors import ModelWarning, OptionError
from tvmodel.evaluation.formulas import Formulas, names_in
from tvmodel.model import Model
from tvmodel.model.importing import describe
from tvmodel.model.mappings import name_of
from tvmodel.model.python.subject_to import named_constraints
from tvmodel.model.stating import by_name, floats_of, formula_of, model_of_constants, parameter_values
from tvmodel.model.tables import table_of
from tvmodel.result.names import family_of
from tvmodel.solver.runs import STOPPED, Runs
from tvmodel.solver.settings import Settings, require_between
from tvmodel.support.mistakes import Mistake, at, listing, plain_errors, shorten


@dataclass(frozen=True)
class ControlSettings:
    """The meshes.

    Attributes:
        stages: The Radau points of a step, which give order 5.
        rounds, steps: The most meshes that one solve tries, and the most steps that refinement adds.
    """

    stages: int = 3
    rounds: int = 8
    steps: int = 5000


_SETTINGS = ControlSettings()


class OptimalControl:
    """The controls that steer an ODE best. Each is constant on each of some equal intervals of time.

    Args:
        controls: The symbols in the rates that may be chosen anew for each interval. Any other symbol that
            is not in `parameters` is a variable with one value for all time.
        duration: A number, or a symbol that may be a variable.
        minimize, maximize: The objective, in terms of `ode.integral(...)` and `ode.final(...)`.
        subject_to: Constraints. One with a state or a control outside those two holds at all times.
        bounds, parameters, name: As in a `Model`.
        start: A guess. For a state or a control it is a number, a formula in the time, or values that are
            spread evenly over the duration. By default the states keep their first values.

    Attributes:
        model: The `Model` on the first mesh, which has a step for each interval.

    >>> x, u, t = sp.symbols("x u t")
    >>> ode = ODE({x: u}, time=t, initial={x: 0})
    >>> problem = OptimalControl(ode, [u], 2, minimize=ode.integral(u**2), subject_to=[ode.final(x) >= 1])
    >>> print(round(problem.solve().objective, 6))
    0.5
    """

    def __init__(
        self,
        ode: ODE,
        controls: Iterable[sp.Symbol | str] | sp.Symbol,
        duration: Any,
        intervals: int = 50,
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Any = None,
        bounds: Mapping[Any, Any] | None = None,
        start: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        name: str = "",
    ) -> None:
        with plain_errors():
            names = _control_names(ode, controls)
            if isinstance(intervals, bool) or not isinstance(intervals, numbers.Integral) or intervals < 1:
                raise Mistake(
                    f"expected a whole number, 1 or more, not {describe(intervals)}.", ("intervals",)
                )
            if (minimize is None) == (maximize is None):
                raise Mistake("give exactly one of minimize= and maximize=.")
            varying, time = [*ode.names, *names], ode.time.name
            goal = ("minimize", minimize) if maximize is None else ("maximize", maximize)
            objective, duration = (
                _one_number(*each, {*varying, time}) for each in (goal, ("duration", duration))
            )
            constraints = {}
            for key, item in named_constraints(subject_to):
                with at("constraints", key):
                    constraints[key] = checked_constraint(item)
            with at("start"):
                guesses = by_name(start, "{x: 1}")
            with at("parameters"):
                known = by_name(parameters, "{g: 9.81}")
                if fixed := known.keys() & {*varying, time}:
                    raise Mistake(f"'{shorten(min(fixed))}' changes with time, so it cannot be a parameter.")
            free = {each.name: 1 for each in duration.atoms(sp.Symbol) if each.name not in known}
            steady = free | {key: guess for key, guess in guesses.items() if key not in varying}
            expressions = [*ode.states, *ode.expressions, objective, duration, *expressions_in(constraints)]
            alone = model_of_constants(expressions, [time], bounds=bounds, start=steady, parameters=known)
            self._statement: Statement = Statement(
                ode,
                names,
                duration,
                int(intervals),
                objective,
                minimize is None,
                constraints,
                alone,
                known,
                name,
            )
            self._guesses: Mapping[str, Any] = guesses
            self._mesh: Mesh = self._statement.first_mesh(parameter_values(alone), _SETTINGS.stages)
            self.model: Model = self._statement.on(self._mesh, self._guess_on(self._mesh))

    def solve(
        self,
        start: Trajectory | None = None,
        parameters: Mapping[Any, Any] | None = None,
        accuracy: float = 1e-4,
        **options: Any,
    ) -> Trajectory:
        """Solve, check the answer against `solve_ivp`, and solve again on a finer mesh if that is needed.

        Args:
            start: An earlier answer, whose mesh and compiled model are used again.
            parameters: Values that replace the problem's own.
            accuracy: The error that is allowed in each state, as a share of its largest size.
            options: Others of `tvmodel.solve`, such as `time_limit`.

        Warns:
            ModelWarning: If the solver converged, but the mesh is still too coarse.
        """
        require_between("accuracy", accuracy, 1e-10, 1)
        statement, runs = self._statement, Runs(Settings(time_limit=options.pop("time_limit", None)))
        if not (start is None or isinstance(start, Trajectory) and start.statement is statement):
            raise OptionError("start must be what an earlier solve of this problem returned")
        values = parameter_values(statement.alone.with_parameters(parameters or {}))
        mesh, model, warm = (
            (start.mesh, start.model, start.result) if start else (self._mesh, self.model, None)
        )
        with plain_errors():
            first = statement.first_mesh(values, _SETTINGS.stages)
        if len(merged(mesh.edges, first.edges)) > len(mesh.edges):  # a parameter has moved a switch
            guess = start.start_on(first) if start else self._guess_on(first)
            mesh, model, warm = first, statement.on(first, guess), None
        for left in reversed(range(_SETTINGS.rounds)):
            result = solve(
                model, start=warm, parameters=parameters, time_limit=runs.seconds_left(), **options
            )
            found = Trajectory(statement, mesh, model, result, values, accuracy)
            if found.success or found.jump or result.status in STOPPED or not left:
                break
            finer = found.check.refined(always=result.success)
            if not mesh.steps < finer.steps <= first.steps + _SETTINGS.steps:
                break
            mesh, model, warm = finer, statement.on(finer, found.start_on(finer)), None
        if result.success and not found.success:
            warnings.warn(found.message, ModelWarning, stacklevel=2)
        return found

    def _guess_on(self, mesh: Mesh) -> dict[str, Any]:
        statement, ode = self._statement, self._statement.ode
        given = parameter_values(statement.alone) | statement.starts
        spread = np.linspace(0, 1, statement.intervals)
        start: dict[str, Any] = statement.starts | dict(zip(ode.names, ode.first.values(given), strict=True))
        for name in self._guesses.keys() & statement.varying:
            guess, shares = self._guesses[name], mesh.times if name in ode.names else spread
            with at("start", name):
                if isinstance(guess, sp.Expr):
                    formula, times = formula_of(guess), ode.origin + statement.duration_at(given) * shares
                    if strangers := set(names_in(formula)) - {*given, ode.time.name}:
                        raise Mistake(f"'{shorten(min(strangers))}' has no value.")
                    start[name] = Formulas([formula]).values(given | {ode.time.name: times}, shares.shape)[0]
                elif not (values := floats_of(guess)).size or values.ndim > 1:
                    raise Mistake("expected a number, a formula in the time, or a list of numbers.")
                else:
                    if values.ndim:
                        table_of(guess).aligned(0, None, name)  # refuses an index that is left from sorting
                    start[name] = np.interp(shares, np.linspace(0, 1, values.size), values.ravel())
        return start


def _control_names(ode: Any, controls: Any) -> tuple[str, ...]:
    if not isinstance(ode, ODE):
        raise Mistake(f"expected an ODE first, not {describe(ode)}.")
    listed = [controls] if isinstance(controls, str) or not isinstance(controls, Iterable) else controls
    names, in_rates = tuple(dict.fromkeys(map(name_of, listed))), names_in(*ode.flow.rates.formulas)
    free = [name for name in ode.constants if name in in_rates and name == family_of(name)]
    for name in names:
        if name not in free:
            advice = f"That leaves {listing(free)}." if free else ""
            cause = "a control is a plain symbol in the rates, other than the states and the time"
            raise Mistake(f"'{shorten(name)}' cannot be one: {cause}. {advice}".rstrip(), ("controls",))
        if name in names_in(*ode.first.formulas):
            raise Mistake(f"a first value cannot hold the control '{shorten(name)}'.", ("controls",))
    return names


def _one_number(place: str, expression: Any, varying: set[str]) -> sp.Expr:
    with at(place):
        formula_of(expression)
        require_one_number(sp.sympify(expression), varying)
    return sp.sympify(expression)
