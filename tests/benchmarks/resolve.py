"""Solving again from the last solution after a 1% change of a parameter, against warm-started Ipopt.

Each parameter of each model is raised by 1% and lowered by 1% in turn; sizes are left alone. Both solvers
start from their own primal and dual solution, and neither compiles anything. Ipopt is given a small
initial barrier parameter and is told to keep its start where it is. A case counts if both succeed and
CasADi finds both answers feasible and equally good. Times are processor seconds, the best of five.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import referee
import sympy as sp
from casadi_model import CasadiModel, numeric_data
from contestants import Ipopt, Limits, timed

import tvmodel
from tvmodel.support.document import Table, as_markdown

MODELS = Path(__file__).parent / "models"
CHANGES = (sp.Rational(101, 100), sp.Rational(99, 100))
TIME_LIMIT = 60.0
WARM_START = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{name}": 1e-9
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


@dataclass(frozen=True)
class Case:
    agree: bool
    iterations: int
    ipopt_iterations: int
    time_ratio: float


def changed_models(model):
    """The changed parameter values and the model that has them, for every parameter that is not a size."""
    for parameter, value in model.parameters.items():
        for factor in CHANGES if value else ():
            values = {parameter.name: factor * value}
            try:
                changed = model.with_parameters(values)
            except tvmodel.TVModelError:
                continue
            if changed.compiled is model.compiled:
                yield values, changed


def run_model(model, repeats=5):
    """A case for each change of a parameter."""
    problem = CasadiModel(model)
    ours = tvmodel.solve(model)
    theirs = Ipopt(model, problem, Limits(TIME_LIMIT)).solver(x0=problem.start, **problem.data)
    warm = Ipopt(model, problem, Limits(TIME_LIMIT), **WARM_START).solver
    start = {"x0": theirs["x"], "lam_x0": theirs["lam_x"], "lam_g0": theirs["lam_g"]}
    for values, changed in changed_models(model):
        problem.data = numeric_data(changed)
        result, seconds = _best(partial(tvmodel.solve, model, start=ours, parameters=values), repeats)
        solution, ipopt_seconds = _best(partial(warm, **start, **problem.data), repeats)
        stats = warm.stats()
        agree = (
            result.success and stats["success"] and _agree(problem, result.x, solution["x"].full().ravel())
        )
        yield Case(agree, result.iterations, stats["iter_count"], seconds / ipopt_seconds)


def _best(action, repeats):
    return min((timed(action) for _ in range(repeats)), key=lambda outcome: outcome[1])


def _agree(problem, *points):
    first, second = map(problem.objective, points)
    feasible = all(referee.violation(problem, point) <= referee.FEASIBLE for point in points)
    return feasible and abs(first - second) <= referee.OPTIMAL * max(1.0, abs(second))


def _row(name, cases):
    good = [case for case in cases if case.agree]
    if not good:
        return name, f"0 of {len(cases)}", "none", "none", "none"
    return (
        name,
        f"{len(good)} of {len(cases)}",
        f"{median(case.iterations for case in good):g}",
        f"{median(case.ipopt_iterations for case in good):g}",
        f"{geometric_mean(case.time_ratio for case in good):.2f}",
    )


def _enlarged(model, times):
    return model.with_parameters({"n": times * model.parameters["n"]}) if times > 1 else model


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=MODELS, help="default: the bundled models")
    parser.add_argument("--times", type=int, default=1, help="multiply each model's size n by this")
    options = parser.parse_args(arguments)
    models = {path.stem: tvmodel.load(path) for path in sorted(options.folder.glob("*.toml"))}
    cases = {name: list(run_model(_enlarged(model, options.times))) for name, model in models.items()}
    rows = [_row(name, group) for name, group in cases.items() if group]
    rows.append(_row("all", [case for group in cases.values() for case in group]))
    header = ("model", "cases that agree", "median iterations", "Ipopt's", "time over Ipopt's")
    print(as_markdown([Table(header, rows)]))


if __name__ == "__main__":
    main()
