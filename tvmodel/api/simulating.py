"""Solves a model that calls Python functions, by the search that the SciPy method uses."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tvmodel.callables.models import ModelCallables, Parts
from tvmodel.callables.search import Search
from tvmodel.errors import ModelError, OptionError
from tvmodel.model import Model
from tvmodel.problem import Problem
from tvmodel.result import Iterate, Multipliers, Result, Status
from tvmodel.solver import Adaptive, Method, Settings
from tvmodel.solver.runs import Runs


def require_default_method(model: Model, name: str, method: Method, derivatives: str | None) -> None:
    """Refuse whatever needs exact derivatives."""
    if not isinstance(method, Adaptive) or derivatives == "lambdify":
        raise OptionError(f"the Python function '{name}' needs the default method and derivatives")
    if model.recourse is not None:
        raise ModelError(f"a model with recourse cannot call the Python function '{name}'.")


def minimize_simulated(model: Model, problem: Problem, settings: Settings) -> Result:
    """The result for a model whose kinks have been rewritten, from the start of its compiled problem."""
    parts, runs, start = Parts(model, problem), Runs(settings), problem.start
    names, sign = problem.constraint_names, -1.0 if problem.maximize else 1.0
    if parts.simulated.any() and not parts.screen.allows(start):
        entering = runs.settings()

        def enter(iterate: Iterate) -> bool:
            return iterate.phase == 2 or bool(entering.callback and entering.callback(iterate))

        runs.results.append(entry := parts.screen.enter(start, replace(entering, callback=enter)))
        if math.isnan(entry.objective):
            values = dict(zip(names, parts.bodies(entry.x).tolist(), strict=True))
            return runs.whole(replace(entry, constraint_values=values))
        start = entry.x
    limits = runs.settings()

    def announce(iterate: Iterate) -> object:
        return limits.callback and limits.callback(replace(iterate, objective=sign * iterate.objective + 0.0))

    with np.errstate(all="ignore"):
        functions = ModelCallables(parts, start)
        search = Search(functions, replace(limits, callback=announce), newton=False)
        result, rows = search.run(start), functions.rows.names
        known = result.multipliers
        prices = np.array([*known.constraints.values(), *known.bounds.values()])
        if result.success:
            prices = functions.measured(result.x, known.tau, prices) + 0.0
    values = {name: result.constraint_values[name] for name in names}
    if math.isnan(result.objective) and not parts.screen.allows(result.x):
        values = dict(zip(names, parts.bodies(result.x).tolist(), strict=True))
    by_row = dict(zip(rows, prices.tolist(), strict=False))
    by_bound = dict(zip(problem.variable_names, prices[len(rows) :].tolist(), strict=True))
    result = replace(
        result,
        objective=sign * result.objective + 0.0,
        multipliers=Multipliers({name: by_row[name] for name in names}, by_bound, known.tau),
        constraint_values=values,
    )
    runs.results += [replace(each, objective=sign * each.objective) for each in search.runs.results]
    advice = _ADVICE.get(result.status, result.advice)
    result = runs.whole(replace(result, advice=advice, message=f"{result.reason}; {advice}."))
    return replace(result, evaluations=functions.calls.fun.count)  # with those of the differences


_ADVICE = {
    Status.CONVERGED: "nothing can be proved of a Python function, so try other starts for a better point",
    Status.STALLED: "tighten the function's own tolerances, check any gradient, or try another start",
}
