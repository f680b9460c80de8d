"""Two-stage programs: against the extensive form, passes for each method, and growth with the scenarios.

python tests/benchmarks/stochastic.py [extensive] [passes] [growth]
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import cvxpy as cp
import numpy as np
import sympy as sp

import tvmodel
from tvmodel.stochastic.expected_cost import TwoStageFunctions
from tvmodel.support.document import Table

VARIABLES, RECOURSE_VARIABLES, ROWS = 10, 6, 12


def instance(count, seed):
    """A random two-stage program: min c'x + |x|^2/2 + recourse, with Ax <= b and x >= 0."""
    random = np.random.default_rng(seed)
    root = random.normal(size=(RECOURSE_VARIABLES, RECOURSE_VARIABLES))
    first_stage = random.normal(size=VARIABLES), random.uniform(size=(3, VARIABLES)), np.full(3, 2.0)
    return first_stage, {
        "H": root @ root.T / RECOURSE_VARIABLES + np.eye(RECOURSE_VARIABLES),
        "T": random.normal(size=(RECOURSE_VARIABLES, VARIABLES)),
        "W": random.normal(size=(ROWS, RECOURSE_VARIABLES)),
        "q": random.uniform(0.5, 1.5, ROWS),
        "scenarios": random.normal(1.0, 1.0, size=(count, RECOURSE_VARIABLES)),
    }


def build_and_solve(first_stage, second_stage, **options):
    c, A, b = first_stage
    x = np.array(sp.symbols(f"x:{VARIABLES}"))
    model = tvmodel.Model(
        minimize=c @ x + x @ x / 2,
        subject_to=[row @ x <= limit for row, limit in zip(A, b, strict=True)],
        bounds=dict.fromkeys(x, (0, None)),
        recourse=tvmodel.QuadraticRecourse(variables=x, **second_stage),
    )
    return tvmodel.solve(model, **options)


def solve_extensive_form(first_stage, second_stage):
    c, A, b = first_stage
    H, T, W, q, scenarios = second_stage.values()
    x = cp.Variable(VARIABLES, nonneg=True)
    duals = cp.Variable((len(scenarios), ROWS), nonneg=True)
    residuals = (scenarios - (T @ x)[None] - duals @ W) @ np.linalg.inv(np.linalg.cholesky(H)).T
    recourse = (cp.sum_squares(residuals) / 2 + cp.sum(duals @ q)) / len(scenarios)
    problem = cp.Problem(cp.Minimize(c @ x + cp.sum_squares(x) / 2 + recourse), [A @ x <= b])
    return problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def counted_passes():
    evaluate = TwoStageFunctions._evaluate
    return mock.patch.object(TwoStageFunctions, "_evaluate", autospec=True, side_effect=evaluate)


def extensive(options):
    """Build and solve in both ways, after a small solve has paid for the imports of each."""
    build_and_solve(*instance(10, seed=99))
    solve_extensive_form(*instance(10, seed=99))
    rows = []
    for seed in range(options.instances):
        data = instance(options.scenarios, seed)
        result, ours = timed(build_and_solve, *data)
        truth, theirs = timed(solve_extensive_form, *data)
        difference = f"{abs(result.objective / truth - 1):.1e}"
        rows.append(
            [seed, result.status, difference, round(ours, 3), round(theirs, 2), round(theirs / ours, 1)]
        )
    return Table(["seed", "status", "relative difference", "tvmodel s", "Clarabel s", "ratio"], rows)


def passes(options):
    """Passes over the scenarios until the objective is within 1e-6 of the optimum, or the budget is spent."""
    data = instance(options.scenarios, 0)
    optimum = build_and_solve(*data).objective
    methods = {
        "adaptive": "adaptive",
        "line-search": "line-search",
        "unit-step, Theorem 5.1's weights": "unit-step",
        "unit-step, doubling weights": tvmodel.UnitStep(),
        "topkis-veinott": "topkis-veinott",
    }
    rows = []
    for name, method in methods.items():
        with counted_passes() as spy:

            def done(iterate):
                return iterate.objective <= optimum + 1e-6 * abs(optimum) or spy.call_count >= options.budget

            result = build_and_solve(*data, method=method, callback=done)
        gap = f"{abs(result.objective / optimum - 1):.1e}"
        rows.append([name, spy.call_count, result.iterations, result.effort.refused_steps, gap])
    return Table(["method", "passes", "iterations", "refused steps", "relative gap"], rows)


def measure_growth(count):
    import resource

    build_and_solve(*instance(10, seed=99))
    with counted_passes() as spy:
        result, seconds = timed(build_and_solve, *instance(count, 0))
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
    each = round(1e6 * seconds / count, 1)
    return [count, result.status, spy.call_count, round(seconds, 2), each, megabytes]


def growth(options):
    """Each size runs in a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(
            pool.map(measure_growth, [options.largest // 100, options.largest // 10, options.largest])
        )
    return Table(["scenarios", "status", "passes", "seconds", "microseconds a scenario", "peak MB"], rows)


def main():
    parts = {part.__name__: part for part in (growth, extensive, passes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--largest", type=int, default=1_000_000)
    parser.add_argument("--budget", type=int, default=500, help="the most passes for a method")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    for name in options.parts or parts:
        print(f"{name}: {parts[name].__doc__}\n\n{parts[name](options).text()}\n", flush=True)


if __name__ == "__main__":
    main()
