"""One solve of a numeric problem, from the start to the Result."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np

from tvmodel.problem import Problem, Vector
from tvmodel.result import Multipliers, Result, Status
from tvmodel.solver.bfgs import LARGEST_BFGS
from tvmodel.solver.branches import Branches
from tvmodel.solver.driver import Driver
from tvmodel.solver.ending import Ending, Prices, conclude
from tvmodel.solver.methods import Adaptive, Method
from tvmodel.solver.pairs import with_pairs
from tvmodel.solver.published import run_published
from tvmodel.solver.record import Record, Stop
from tvmodel.solver.settings import Settings
from tvmodel.subproblem import Route
from tvmodel.support.reductions import count


def minimize(
    problem: Problem,
    method: Method = Adaptive(),  # noqa: B008
    settings: Settings = Settings(),  # noqa: B008
    *,
    warm: Multipliers | None = None,
) -> Result:
    """Solve from `problem.start`. `warm` has the multipliers of a nearby solution."""
    record, rule = Record(problem, settings), getattr(method, "hessian", "identity")
    bfgs = rule == "bfgs" or problem.hessian_pattern is None
    dense = (
        len(problem.start) <= LARGEST_BFGS
        and (bfgs or not isinstance(method, Adaptive))
        and rule != "identity"
    )
    with np.errstate(all="ignore"):
        driver = Driver(problem, record, settings, bfgs=bfgs, dense=dense)
        try:
            prices = _prices(problem, warm) if warm is not None and warm.tau == 1 else None
            plain = bfgs or not isinstance(method, Adaptive)
            rewritten, pairs = (problem, None) if plain else with_pairs(problem, again=warm is not None)
            if not isinstance(method, Adaptive):
                ending = run_published(
                    driver, record, method, Route(settings.route or Route.CVXPY), settings.tolerance
                )
            elif pairs is None:
                ending = driver.run(prices)
            else:
                promised = count((problem.row_lower < problem.row_upper)[pairs.products]) > 0
                ending = Branches(rewritten, pairs, record, settings, promised).run(prices)
                if not ending.final and problem.complementary is None:
                    ending = driver.run(None, record.iterate.x if record.descends else None)
        except Stop as stop:
            ending = Ending(stop.status, stop.reason)
        except KeyboardInterrupt:
            ending = Ending(Status.INTERRUPTED, "The solve was interrupted")
        if not record.history:
            record.add(driver.form, driver.form.point(problem.start), 0.0)
        if settings.callback is not None:
            with contextlib.suppress(Stop, KeyboardInterrupt):
                record.announce()
        best = record.best
        if ending.prices is None and best is not None and best.y is not None and best.form is driver.form:
            ending = ending._replace(prices=driver.judge.prices(best.point, 1.0, best.form.signed(best.y)))
        return conclude(problem, record, ending, settings.tolerance, method.name)


def _prices(problem: Problem, known: Multipliers) -> Prices:
    """An earlier solution's multipliers, matched by name."""
    rows = _in_order(known.constraints, problem.constraint_names)
    return Prices(1.0, rows, _in_order(known.bounds, problem.variable_names))


def _in_order(values: Mapping[str, float], names: tuple[str, ...]) -> Vector:
    ordered = values.values() if tuple(values) == names else (values.get(name, 0.0) for name in names)
    return np.fromiter(ordered, float, len(names))
