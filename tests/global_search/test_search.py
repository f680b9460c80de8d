"""What `solve_global` finds and proves, on models whose answers are known by hand."""

import json
import math
import os
import tomllib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import highspy
import numpy as np
import pytest
import sympy as sp
from typer.testing import CliRunner

import tvmodel
from tvmodel import Model
from tvmodel.cli import app
from tvmodel.global_search.outcome import shown_bound
from tvmodel.global_search.search import BranchAndBound, Limits

x, y, z, p = sp.symbols("x y z p")
SQUARE = {x: (-2, 2), y: (-2, 2)}
WELLS = z**4 - 4 * z**2 + z  # least at -1.47, and locally at 1.35
TARIFF = tvmodel.interpolate([0, 1, 2, 3, 4, 5], [3, 1, 2, 5, -1, 4], kind="pchip")


def proved(best):
    verification = tvmodel.verify(json.loads(best.to_json()))
    assert verification.valid, verification.problems
    return verification.checked


def camel():
    """The six-hump camel function, whose least value is -1.0316285."""
    humps = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
    return Model(minimize=humps, bounds={x: (-3, 3), y: (-2, 2)}, start={x: 1.7, y: -0.8})


def indexed():
    v, c, i = sp.IndexedBase("v"), sp.IndexedBase("c"), sp.Symbol("i", integer=True)
    return Model(
        maximize=sp.Sum(c[i] * v[i] ** 2, (i, 0, 2)),
        subject_to=[sp.Sum(v[i], (i, 0, 2)) <= 1, tvmodel.ForAll(v[i] >= 0, (i, 0, 2))],
        parameters={c: [1, 3, 2]},
    )


KNOWN = {
    "humps": (camel, -1.0316285),
    "indexed data": (indexed, 3),
    "bounds from rows": (
        lambda: Model(minimize=-(x**2) - y**2, subject_to=[x + 2 * y <= 4, y - 3 * x <= 2, x - y <= 1]),
        -8.5,
    ),
    "bounds from the best value": (
        lambda: Model(minimize=(x**2 - 1) ** 2 + (y - x) ** 2 + 1, start={x: 2}),
        1,
    ),
    "a can": (
        lambda: Model(
            minimize=2 * sp.pi * x * (x + y),
            subject_to=[sp.pi * x**2 * y >= 2 * sp.pi],
            bounds={x: (0, None), y: (0, None)},
            start={x: 3, y: 3},
        ),
        6 * math.pi,
    ),
    "a pole inside": (lambda: Model(minimize=1 / x**2 + (x + 1) ** 2 + 4 * x, start={x: 1}), -7.8902124),
    "a domain": (lambda: Model(minimize=sp.sqrt(x) + sp.sqrt(4 - x) - x, start={x: 1}), -2),
    "entropy": (lambda: Model(minimize=x * sp.log(x), bounds={x: (0, 2)}, start={x: 1}), -1 / math.e),
    "kinks": (lambda: Model(maximize=abs(x - 1) + sp.Min(y, 1 - y), bounds=SQUARE, start={x: 1.5}), 3.5),
    "a dead branch": (
        lambda: Model(
            minimize=sp.Piecewise((sp.log(x), x > 1), ((x + 1) ** 2 - 4, True)),
            bounds={x: (-2, 2)},
            start={x: 2},
        ),
        -4,
    ),
    "a circle": (lambda: Model(minimize=x * y, subject_to=[sp.Eq(x**2 + y**2, 2)], start={x: 1, y: 1}), -1),
    "complementarity": (
        lambda: Model(
            minimize=(x - 1) ** 2 + (y - 2) ** 2, subject_to=[tvmodel.Complementary(x, y)], start={x: 1}
        ),
        1,
    ),
    "a mixture": (
        lambda: Model(
            minimize=x * (sp.log(x / (x + y)) + 1) + y * sp.log(y / (x + y)),
            subject_to=[sp.Eq(x + y, 2)],
            bounds={x: (0, None), y: (0, None)},
            start={x: 1, y: 1},
        ),
        -2 * math.log(1 + 1 / math.e),
    ),
    "a convex quadratic": (lambda: Model(minimize=x**2 + y**2 + z**2 + x * y + y * z - 2 * x - 2 * z), -4),
    "a convex quadratic in factors": (
        lambda: Model(minimize=(x - 300) * (x - 302) + (y + 70) * (y + 74) + z * (z + x + y - 229) + 9),
        4,
    ),
    "a geometric program": (
        lambda: Model(
            minimize=40 / (x * y * z) + 40 * y * z + 20 * x * z + 10 * x * y,
            bounds=dict.fromkeys((x, y, z), (0, None)),
            start={x: 1, y: 1, z: 1},
        ),
        100,
    ),
    "a geometric program with rows": (
        lambda: Model(
            minimize=z,
            subject_to=[z >= 2 * sp.pi * x * y + sp.sqrt(4 * y) / x, x**2 * y**3 >= x**2 + 1 + x**4 / 4],
            bounds=dict.fromkeys((x, y, z), (0, None)),
            start={x: 1, y: 2, z: 20},
        ),
        min(
            2 * np.pi * u * (v := (1 / u + u / 2) ** (2 / 3)) + 2 * v**0.5 / u
            for u in np.arange(0.1, 3, 1e-4)
        ),
    ),
    "an unbounded polynomial": (
        lambda: Model(minimize=camel().objective, start={x: 1.7, y: -0.8}),
        -1.0316285,
    ),
    "waves": (lambda: Model(minimize=sp.sin(x) + sp.sin(10 * x / 3), bounds={x: (2.7, 7.5)}), -1.899599),
    "a species that is pinned at 0": (
        lambda: Model(minimize=x * sp.log(x) + WELLS, subject_to=[x <= 0], bounds={x: (0, 1)}, start={z: 2}),
        -5.4441921,
    ),
    "a row of rounded data": (
        lambda: Model(minimize=WELLS, subject_to=[sp.Eq(3 * p, 1)], parameters={p: 1 / 3}, start={z: 2}),
        -5.4441921,
    ),
    "a soft maximum": (
        lambda: Model(minimize=sp.log(sp.exp(x + y) + sp.exp(x - y) + sp.exp(-2 * x))),
        math.log(3),
    ),
    "a soft hinge": (lambda: Model(minimize=sp.log(1 + sp.exp(x)) - x / 2), math.log(2)),
    "a table": (lambda: Model(minimize=TARIFF(x) * TARIFF(y), start={x: 1, y: 1}), -5),
    "a variable exponent": (lambda: Model(minimize=x**x, bounds={x: (0.1, 2)}), math.exp(-1 / math.e)),
}


@pytest.mark.filterwarnings("ignore::tvmodel.ModelWarning")
@pytest.mark.parametrize("name", KNOWN)
def test_a_known_optimum_is_found_and_proved(name):
    make, optimum = KNOWN[name]
    model = make()
    best, sense = tvmodel.solve_global(model), -1 if model.maximize else 1
    assert best.status == "optimal"
    assert best.objective == pytest.approx(optimum, rel=1e-4)
    assert 0 <= sense * (best.objective - best.bound) <= 1e-4 * abs(best.objective)
    assert sense * best.bound <= sense * optimum
    assert best.result.violation <= 1e-8
    assert {"bound", "point", "optimal"} <= set(proved(best))


@pytest.mark.parametrize("slope", [-70, -9, 2.5, 30])
@pytest.mark.parametrize("bump", [1 / x**2, 5 * sp.sin(x), 8 / (1 + x**2)])
def test_an_endless_range_is_excluded_where_the_objective_grows(slope, bump):
    formula = (x + 1) ** 2 / 2 + slope * x + bump
    best = tvmodel.solve_global(Model(minimize=formula, start={x: 1}))
    least = sp.lambdify(x, formula)(np.linspace(-100, 100, 200_000)).min()
    assert best.status == "optimal" and least - 2e-4 * abs(least) <= best.bound <= least
    assert "optimal" in proved(best)


def test_pooling_leaves_the_local_maximum_and_its_point_exists(examples):
    best = tvmodel.solve_global(tvmodel.load(examples / "pooling.toml"), gap=1e-7)
    assert (best.status, best.result.status, best.exists) == ("optimal", "converged", True)
    assert 400 <= best.bound <= 400.00004
    assert best.history[0].objective <= best.history[-1].objective == pytest.approx(400)
    assert "exists" in proved(best)


def test_parameters_are_those_of_the_proof():
    model = Model(minimize=-((x - p) ** 2), bounds={x: (0, 3)}, parameters={p: 1})
    best = tvmodel.solve_global(model, parameters={p: 2.5})
    assert best.objective == pytest.approx(-6.25)
    assert proved(best) and best.result.parameters["p"] == 2.5


@pytest.mark.parametrize(
    "rows",
    [[x * y >= 1.01, x**2 + y**2 <= 2], [x + y >= 1, y + z >= 1, x + 2 * y + z <= 1.9], [sp.exp(x) <= x]],
)
def test_infeasibility_is_proved(rows):
    best = tvmodel.solve_global(Model(maximize=x, subject_to=rows))
    assert (best.status, best.result, best.objective, best.bound) == ("infeasible", None, None, -math.inf)
    assert proved(best) == ("infeasible",)


def test_a_single_feasible_point_is_not_lost_to_rounding():
    rows = [x * y >= sp.Rational(1, 100), x + y <= sp.Rational(1, 5)]
    best = tvmodel.solve_global(Model(minimize=x, subject_to=rows, bounds={x: (0, 1), y: (0, 1)}))
    assert best.status != "infeasible" and best.bound <= 0.1
    assert "bound" in proved(best)


def test_a_point_that_only_floats_can_reach_is_neither_best_nor_infeasible():
    best = tvmodel.solve_global(Model(minimize=sp.exp(-1 / x**2) + y, bounds={x: (0, 0), y: (0, 1)}))
    assert (best.status, best.result, best.bound) == ("undecided", None, -math.inf)


@pytest.mark.parametrize(
    "rows",
    [[sp.Eq(x**2 + y**2, 1), sp.Eq(x + y, 1.4142135624)], [x >= 1, y >= 1, sp.Eq(x * y, 1 - 1e-13)]],
)
def test_a_bound_that_holds_for_want_of_any_point_makes_no_optimum(rows):
    best = tvmodel.solve_global(Model(minimize=WELLS + x, subject_to=rows, start={x: 1, y: 1, z: 2}))
    assert best.status in ("undecided", "infeasible") and "optimal" not in proved(best)


def test_a_row_of_large_terms_is_met_beside_the_point():
    """Squared pressures in pascals, which no doubles balance to 1e-6."""
    rows = [sp.Eq(x**2 - y**2, 3.7e9 * z**2), sp.Eq(1.3 * x - y, 2.1e6)]
    bounds = {x: (3e6, 7e6), y: (3e6, 7e6), z: (10.1, 100)}
    best = tvmodel.solve_global(
        Model(minimize=z, subject_to=rows, bounds=bounds, start={x: 5e6, y: 4e6, z: 30})
    )
    assert (best.status, best.objective) == ("optimal", pytest.approx(10.1)) and "exists" in proved(best)


def test_a_point_on_a_jump_is_itself_the_feasible_one():
    charges = sp.Piecewise((0, x <= 0), (5 + x, True)) + sp.Piecewise((0, y <= 0), (1 + 3 * y, True))
    model = Model(
        minimize=charges, subject_to=[x + y >= 3], bounds={x: (0, 5), y: (0, 5)}, start={x: 1, y: 2}
    )
    best = tvmodel.solve_global(model)
    assert (best.status, best.objective) == ("optimal", pytest.approx(8)) and "exists" in proved(best)


def test_a_vast_bound_is_replayed(load_text):
    """With no point to cut them off, the ranges grow until a small term is lost beside a large one."""
    row = "exp(x)^2 - exp(x)*max(x, x + 2*y) + 0.25*max(x, x + 2*y)^2 <= -0.5"
    variables = "x = { lower = 0 }\ny = { lower = -3, upper = 0.5 }"
    with pytest.warns(tvmodel.ModelWarning):
        model = load_text(
            f'minimize = "2^(x + 2*y) - y^1.5"\n[variables]\n{variables}\n[constraints]\nc = "{row}"'
        )
    assert proved(tvmodel.solve_global(model, callback=lambda now: now.nodes >= 25))


def test_a_pole_leaves_no_bound():
    best = tvmodel.solve_global(Model(minimize=1 / x, bounds={x: (-1, 1)}, start={x: 0.5}))
    assert (best.status, best.bound, best.gap) == ("undecided", -math.inf, math.inf)
    assert "bound" not in proved(best)


def stopped_by(error):
    def callback(now):
        if now.nodes == 5:
            raise error

    return callback


@pytest.mark.parametrize("callback", [lambda now: now.nodes >= 5, stopped_by(KeyboardInterrupt)])
def test_an_interruption_leaves_a_point_and_a_bound(callback):
    best = tvmodel.solve_global(camel(), callback=callback)
    assert (best.status, best.nodes) == ("interrupted", 5)
    assert -math.inf < best.bound < -1.0316285 <= best.objective + 1e-6
    assert "bound" in proved(best) and "optimal" not in proved(best)


def test_a_bound_is_shown_rounded_outward():
    assert [shown_bound(2 / 3, maximize) for maximize in (False, True)] == ["0.666666666", "0.666666667"]
    assert shown_bound(-math.inf, False) == "-inf"


def test_no_time_leaves_no_claim():
    best = tvmodel.solve_global(camel(), time_limit=0)
    assert (best.status, best.bound, best.nodes) == ("time_limit", -math.inf, 0)
    assert "bound" not in proved(best)


def test_a_linear_program_that_stalls_is_given_up(monkeypatch):
    run, allowed = highspy.Highs.run, []

    def stalling(highs):
        allowed.append(highs.getOptions().time_limit - highs.getRunTime())
        if len(allowed) % 3 == 0:
            highs.setOptionValue("time_limit", 0.0)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", stalling)
    best = tvmodel.solve_global(camel(), time_limit=None, callback=lambda now: now.nodes >= 9)
    assert max(allowed) < 10 and best.bound <= -1.0316285 and "bound" in proved(best)


def test_memory_is_bounded():
    best = BranchAndBound(camel(), tvmodel.solve, Limits(memory=20_000)).run()
    assert best.status == "undecided" and "too large" in best.message
    assert best.bound < -1.0316285 and "bound" in proved(best)


@pytest.mark.filterwarnings("ignore::tvmodel.ModelWarning")
@pytest.mark.parametrize(
    ("row", "words"),
    [
        (sp.gamma(x) <= 3, "function gamma of a variable, in 'odd'"),
        (x**y <= 3, "a power .* in 'odd'"),
        (sp.Piecewise((x, sp.log(x) > y), (y, True)) <= 3, "a condition .* in 'odd'"),
    ],
)
def test_what_is_not_covered_is_named(row, words):
    with pytest.raises(tvmodel.ModelError, match=words):
        tvmodel.solve_global(Model(minimize=x + y, subject_to={"odd": row}, bounds=SQUARE, start={x: 1}))


@pytest.mark.parametrize(
    "option",
    [
        {"gap": -1},
        {"gap": math.nan},
        {"absolute_gap": "0"},
        {"time_limit": -1},
        {"executor": 2},
        {"callback": 1},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(tvmodel.OptionError, match=next(iter(option))):
        tvmodel.solve_global(camel(), **option)


def closes_the_camel(executor):
    best = tvmodel.solve_global(camel(), gap=1e-6, executor=executor)
    assert best.status == "optimal" and best.nodes > 40 and best.bound <= -1.0316285
    assert "optimal" in proved(best)


def test_subtrees_run_on_threads_and_on_dask():
    with ThreadPoolExecutor(2) as threads:
        closes_the_camel(threads)
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        closes_the_camel(client)


def test_the_work_of_a_lost_worker_is_done_again():
    pool = ProcessPoolExecutor(1, get_context("spawn"), initializer=os._exit, initargs=(1,))
    with pool, pytest.warns(RuntimeWarning, match="going on in this process"):
        closes_the_camel(pool)


def test_the_command_saves_a_proof_and_a_report(examples, tmp_path):
    def run(*words):
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    pooling, proof, page = examples / "pooling.toml", tmp_path / "proof.json", tmp_path / "report.html"
    outcome = run("solve", pooling, "--global", "--gap", 0.01, "--save", proof, "--report", page)
    assert outcome.exit_code == 0
    assert outcome.stdout.startswith("No feasible point is better than this one by more than about 3.96.")
    assert 'data-label="Global optimum"' in page.read_text() and "against time" in page.read_text()
    assert "no feasible point has an objective above 403.9" in run("verify", proof).stdout
    assert "time limit" in run("verify", proof, "--time-limit", 0).stdout
    assert run("solve", pooling, "--global", "--time-limit", 0).exit_code == 1
    assert "needs --global" in run("solve", pooling, "--gap", 0.1).stderr
    assert "--certify is for a local solve" in run("solve", pooling, "--global", "--certify").stderr


def test_a_report_needs_no_point():
    model = Model(minimize=x, subject_to=[x * y >= 5], bounds=SQUARE, name="<b>")
    report = tvmodel.Report(model, search=tvmodel.solve_global(model))
    assert 'data-label="Proved infeasible"' in report.to_html() and "<b>" not in report.to_html()
    assert json.loads(report.to_json())["status"] == "infeasible"


@pytest.mark.parametrize(("demand", "profit"), [(100, 400), (600, 600)])
def test_a_pool_is_blended_for_the_best_market(examples, demand, profit):
    """Interior steps from beside the second answer lead to the first."""
    document = tomllib.loads((examples / "pooling.toml").read_text("utf-8"))
    document["constraints"]["demand_x"] = f"pool_x + direct_x <= {demand}"
    best = tvmodel.solve_global(Model.from_dict(document))
    assert best.status == "optimal" and best.objective == pytest.approx(profit)
