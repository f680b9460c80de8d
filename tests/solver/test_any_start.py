"""Everyday use: the answer is right from a cold start, from the last answer, and from leftovers."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq
from solver_cases import model, watched_solve, x, y, z
from sympy import Eq, exp, log, sqrt

import tvmodel

p, k = sp.Symbol("p"), sp.Symbol("k", integer=True)


def convex_model(seed, size, curved):
    """Least squares of low rank with a price p, over a simplex cut by rows; and its minimum for each p."""
    random = np.random.default_rng(seed)
    A, cuts = random.normal(size=(size // 2, size)).round(1), random.normal(size=(2, size)).round(1)
    costs, v, u = random.normal(size=size).round(1), np.array(sp.symbols(f"v:{size}")), cp.Variable(size)
    limits = (cuts.mean(axis=1) + 0.1).round(2)
    rows = [Eq(v.sum(), 1), *(body <= limit for body, limit in zip(cuts @ v, limits, strict=True))]
    rows += [each >= 0 for each in v[::2]] + [v @ v <= 0.6] * curved
    subject = tvmodel.Model(
        minimize=sum((A @ v) ** 2) + p * (costs @ v),
        subject_to=rows,
        bounds=dict.fromkeys(v[1::2], (0, None)),
        parameters={p: 5},
        variables=list(v),
    )
    same = [cp.sum(u) == 1, cuts @ u <= limits, u >= 0] + [cp.sum_squares(u) <= 0.6] * curved
    return subject, lambda price: cp.Problem(
        cp.Minimize(cp.sum_squares(A @ u) + price * costs @ u), same
    ).solve(cp.CLARABEL)


@settings(max_examples=20, deadline=None, derandomize=True, phases=["generate"])
@given(st.integers(0, 10**6), st.sampled_from([4, 9, 24]), st.booleans())
def test_convex_models_agree_with_clarabel_from_every_kind_of_start(seed, size, curved):
    (subject, minimum), last = convex_model(seed, size, curved), None
    dust = 10.0 ** -np.random.default_rng(seed).uniform(9, 45, size)
    for price in (5, 0.3, -2):
        starts = [None, dust] + ([] if last is None else [np.where(last.x == 0, dust, last.x), last.x, last])
        best = minimum(price)
        for start in starts:
            last = tvmodel.solve(subject, start=start, parameters={p: price})
            assert last.success and last.objective == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("start", [1e-9, 1e-17, 1e-42])
def test_a_leftover_is_not_taken_for_a_size(start):
    assert tvmodel.solve(model(abs(x - 1) + abs(x) / 2), start=[start])["x"] == pytest.approx(1)
    entropy = model(x * log(x) + (y - 1) ** 2, bounds={x: (0, None)}, start=(start, 1))
    assert watched_solve(entropy)["x"] == pytest.approx(1 / math.e)


def test_a_regulator_is_followed_until_its_state_has_decayed_to_nothing():
    s, u, steps = sp.IndexedBase("s"), sp.IndexedBase("u"), (k, 0, 39)
    subject = tvmodel.Model(
        minimize=sp.Sum(s[k] ** 2 + 0.01 * u[k] ** 2, steps),
        subject_to=[Eq(s[0], p), tvmodel.ForAll(Eq(s[k + 1], 0.9 * s[k] + u[k]), steps)],
        bounds={u: (-5, 5)},
        parameters={p: 1},
    )
    cost, state, last = solve_discrete_are([[0.9]], [[1]], [[1]], [[0.01]]).item(), 1.0, None
    for _ in range(20):
        last = tvmodel.solve(subject, start=last, parameters={p: state})
        assert last.success and last.objective == pytest.approx(cost * state**2, rel=1e-6, abs=0)
        state = last["s[1]"]
    assert abs(state) < 1e-30 and tvmodel.solve(subject, start=last, parameters={p: 0}).objective < 1e-100


@pytest.mark.parametrize(("origin", "spacing"), [(1.7e9, 3600), (1.7e9, 1), (1.7e12, 100)])
def test_a_line_through_clock_times_is_the_least_squares_line(origin, spacing):
    t, seen = sp.IndexedBase("t"), sp.IndexedBase("seen")
    offsets = spacing * np.arange(20.0)
    readings = (np.linspace(10, 15, 20) + 0.2 * np.random.default_rng(1).normal(size=20)).round(2)
    squares = sp.Sum((x + y * t[k] - seen[k]) ** 2, (k, 0, 19))
    result = tvmodel.solve(model(squares, parameters={t: origin + offsets, seen: readings}))
    assert result["y"] == pytest.approx(
        np.polyfit(offsets, readings, 1)[0], rel=1e-3 if origin > 1e10 else 1e-6
    )


@pytest.mark.parametrize(
    "subject",
    [
        model(0, Eq((1 - exp(-x)) / x, 1.2), start=(1,), bounds={x: (0, 10)}),
        model(0, Eq(x + y, 2), Eq(x, 3 - z), Eq((x - y) / log(x / y), 5 * z), Eq(z, 2), start=(1.5, 0.2, 1)),
    ],
    ids=["quotient", "log mean"],
)
def test_rounding_excuses_no_miss(subject):
    assert not tvmodel.solve(subject).success


def test_the_pole_of_a_slack_row_hides_no_other_variable():
    result = tvmodel.solve(model((x - 4) ** 2 + (y - 3) ** 2, log(2 - x) <= 1, start=(1, 0)))
    assert not result.success or result["y"] == pytest.approx(3)


def test_a_concave_kink_is_passed():
    result = tvmodel.solve(model((x - 1) ** 2 + y**2 + sp.Min(0, y), start=(1, 1)))
    assert result.success and result.objective == pytest.approx(-0.25)


@pytest.mark.parametrize("pin", [Eq(x, 0), x + y <= 0, Eq(x + 2 * y, 0)], ids=str)
@pytest.mark.parametrize("term", [sqrt(x), x * log(x)], ids=str)
def test_a_variable_that_the_rows_pin_at_zero_does_no_harm(pin, term):
    result = tvmodel.solve(
        model(term + y + (z - 2) ** 2, pin, start=(0.3,) * 3, bounds=dict.fromkeys((x, y), (0, 1)))
    )
    assert result.success and result.x == pytest.approx([0, 0, 2], abs=1e-8)


def test_a_pole_at_a_pinned_variable_is_no_limit():
    assert tvmodel.solve(model(log(x) + y**2, Eq(x, 0), bounds={x: (0, 1)})).status == "evaluation_error"


@pytest.mark.parametrize(("total", "status"), [(0.3, "converged"), (0.3 + 1e-9, "infeasible")])
def test_a_row_of_fixed_variables_need_hold_only_to_rounding(total, status):
    subject = model((z - 1) ** 2, Eq(x + y, total), bounds={x: (0.1, 0.1), y: (0.2, 0.2)})
    assert tvmodel.solve(subject).status == status


def test_a_row_that_became_a_bound_keeps_its_multiplier():
    result = tvmodel.solve(model((x + 1) ** 2 + (y - 2) ** 2, 4 * x >= 0, y <= 1))
    assert list(result.multipliers.values()) == pytest.approx([-0.5, 2]) and not any(
        result.multipliers.bounds.values()
    )


def test_a_chain_of_400_rigid_links_hangs_from_its_chord():
    n, across, down = 400, sp.IndexedBase("across"), sp.IndexedBase("down")
    links, weights = (k, 1, n), np.arange(n) - (n - 1) / 2
    lengths = (across[k] - across[k - 1]) ** 2 + (down[k] - down[k - 1]) ** 2
    chain = tvmodel.Model(
        minimize=sp.Sum(down[k], links),
        subject_to=[
            tvmodel.ForAll(Eq(lengths, (3 / n) ** 2), links),
            *map(Eq, (across[0], down[0], across[n], down[n]), (0, 0, 1, 0)),
        ],
        start={across: np.linspace(0, 1, n + 1)},
    )
    tension = brentq(lambda h: (3 / n * h / np.hypot(h, weights)).sum() - 1, 1e-3, 1e3)
    result = tvmodel.solve(chain)
    assert result.success and result.objective == pytest.approx(
        np.cumsum(3 / n * weights / np.hypot(tension, weights)).sum()
    )


@pytest.mark.parametrize("start", [(0, 0), (5, 1), (2, -2)])
def test_rows_that_become_crossing_bounds_are_a_conflict(start):
    rows = [Eq(y - x, -4), -3 * y <= 0, 2 * y <= -4]
    result = tvmodel.solve(model(x**2, *rows, start=start, bounds={y: (-2, 1)}), explain=False)
    assert result.status == "infeasible" and result.point_kind == "infeasible"


def test_a_quadratic_program_follows_its_limits_in_one_step():
    level = sp.Symbol("level")
    cost, rows = (x - 1) ** 2 + 2 * (y - 1) ** 2, [Eq(x + y, level), x <= 3]
    program = tvmodel.Model(minimize=cost, subject_to=rows, parameters={level: 1})
    result = tvmodel.solve(program)
    for value in (2.5, 4, 8, 1e-3):
        result = tvmodel.solve(program, start=result, parameters={level: value})
        assert result.success and result.iterations == 1
        assert result["x"] == pytest.approx(min(1 + 2 * (value - 2) / 3, 3), rel=1e-12)


def test_a_reactor_that_starts_almost_dry_finds_its_flow():
    """No flow at all is a local minimum too."""
    balances = [Eq(x * (5 - y) - y, 0), Eq(x * (0.01 - z) + y, 0)]
    positive = dict.fromkeys((x, y, z), (0, None))
    result = watched_solve(model((x - 0.3) ** 2, *balances, start=(0.01,) * 3, bounds=positive))
    assert result.success and result["y"] == pytest.approx(1.5 / 1.3)


@pytest.mark.parametrize("seed", [6, 9])
def test_a_sum_of_squares_that_rounding_defeats_is_not_unbounded(seed):
    days, k = 2460000 + np.linspace(0, 0.1, 30), sp.Symbol("k", integer=True)
    seen = 3 * (days - days[0]) + 0.02 * np.random.default_rng(seed).normal(size=30)
    times, values = sp.IndexedBase("times"), sp.IndexedBase("values")
    squares = sp.Sum((x + y * times[k] - values[k]) ** 2, (k, 0, 29))
    result = tvmodel.solve(tvmodel.Model(minimize=squares, parameters={times: days, values: seen}))
    least = np.polyfit(days - days[0], seen, 1, full=True)[1][0]
    assert result.status == "stalled" or result.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("gap", [0, 1e-12, 2e-9])
def test_a_row_that_became_a_bound_has_its_price_a_hair_inside(gap):
    result = tvmodel.solve(model((y - 1) ** 2 - 3 * x, x <= 2, start=(2 - gap, 1)))
    assert result.success and result.multipliers["c1"] == pytest.approx(3)


def test_the_sizes_of_a_small_solution_hide_no_saddle_in_a_large_one():
    bend, size = sp.symbols("bend size")
    box = model(bend * x**2 - y, bounds={x: (-size, size), y: (0, size**2)}, parameters={bend: 1, size: 1})
    last = tvmodel.sweep(box, {"bend": [1, 1, -1], "size": [1, 1e4, 1e4]})[2]
    assert last.success and last.objective == pytest.approx(-2e8)


def test_a_degenerate_vertex_of_zeros_is_accepted():
    v = np.array(sp.symbols("v:4"))
    rows = np.array([[0, -2, -2, 3], [-2, 0, -2, -1], [0, 1, 2, 0], [3, 0, 0, -1], [-2, 0, 3, -3]]) @ v
    limits = [row <= limit for row, limit in zip(rows, [0, -2, 0, 3, -2], strict=True)]
    limits += [Eq(v @ row, 2) for row in ([2, -2, -3, 3], [2, -2, 2, 3])]
    result = tvmodel.solve(tvmodel.Model(minimize=v @ [0, -1, 2, 1], subject_to=limits))
    assert result.success and result.x == pytest.approx([1, 0, 0, 0], abs=1e-9)


def test_phase_one_stays_near_the_start_in_a_thin_wedge():
    wedge = [y >= sp.sin(x), y <= sp.sin(x) + x / 10_000]
    result = tvmodel.solve(tvmodel.Model(sp.cos(x), subject_to=wedge, start={x: 1, y: 5}))
    assert result.success and max(abs(iterate.x).max() for iterate in result.history) < 20


@pytest.mark.parametrize("unit", [1, 1e-8, 4e-21])
def test_a_sweep_follows_a_bifurcation_in_any_unit(unit):
    energy = model(unit * (x**4 / 4 - p * x**2 / 2 + y**2), start=(0.3, 0.3), parameters={p: 1})
    last = tvmodel.sweep(energy, {"p": [-1, -0.5, 0.5, 1]})[3]
    assert last.success and last.objective / unit == pytest.approx(-0.25)


@pytest.mark.parametrize("warm", [False, True])
def test_a_budget_far_below_the_start_leaves_room_for_a_logarithm(warm):
    positive = dict.fromkeys((x, y), (0, None))
    utility = model(-log(x) - log(y), x + 1000 * y <= p, start=(1, 1), bounds=positive, parameters={p: 1e3})
    result = tvmodel.solve(utility, start=tvmodel.solve(utility) if warm else None, parameters={p: 1e-6})
    assert result.success and result.x == pytest.approx([5e-7, 5e-10], rel=1e-5, abs=0)


def test_an_equality_that_was_not_tried_is_no_evidence_of_infeasibility():
    """Only the corner meets the first row, and rounding decides whether it does."""
    rows = [exp(-x) + exp(-y) <= np.nextafter(2 * np.exp(-3), 0), Eq(z, x**2 + 5)]
    subject = model(z, *rows, start=(1, 1, 0), bounds=dict.fromkeys((x, y), (0, 3)))
    assert tvmodel.solve(subject, explain=False).status in ("converged", "stalled")


def test_a_dilute_element_has_its_potential():
    random, amounts, cost = np.random.default_rng(0), sp.IndexedBase("amounts"), sp.IndexedBase("cost")
    atoms, potentials = np.hstack([np.eye(3), random.integers(0, 4, (3, 70))]), np.array([20.0, -3.0, 7.0])
    atoms[0, atoms.sum(axis=0) == 0] = 1
    elements = np.array([400, 0.03, 2e-6])
    truth = np.array([elements[column > 0].min() for column in atoms.T])
    truth[3:] *= np.exp(-random.uniform(0, 60, 70))
    each = np.array([amounts[j] for j in range(73)])
    subject = tvmodel.Model(
        minimize=sp.Sum(amounts[k] * (cost[k] + log(amounts[k]) - 1), (k, 0, 72)),
        subject_to=list(map(Eq, atoms @ each, atoms @ truth)),
        bounds={amounts: (0, None)},
        parameters={cost: -np.log(truth) - potentials @ atoms},
    )
    result = tvmodel.solve(subject)
    assert result.success and list(result.multipliers.values()) == pytest.approx(potentials, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("assets", [5, 30])
def test_a_covariance_of_too_few_observations_has_a_least_variance_of_zero(assets, seed):
    """Rounding leaves it a little indefinite, which must not be followed."""
    weights, covariance = sp.MatrixSymbol("weights", assets, 1), sp.MatrixSymbol("covariance", assets, assets)
    returns = np.random.default_rng(seed).normal(0, 0.1, (assets, assets // 2))
    invested = Eq(sp.Sum(weights[k, 0], (k, 0, assets - 1)), 1)
    variance = weights.T @ covariance @ weights
    result = tvmodel.solve(
        tvmodel.Model(variance, subject_to=[invested], parameters={covariance: np.cov(returns)})
    )
    assert result.success and abs(result.objective) < 1e-14 and abs(result.x).max() < 100


def test_the_multiplier_of_a_tiny_budget_leaves_no_trace_in_that_of_a_large_one():
    positive = dict.fromkeys((x, y), (0, None))
    firm = model(-((x * y) ** 0.3), Eq(2 * x + 3 * y, p), start=(1, 1), bounds=positive, parameters={p: 1e-9})
    result = tvmodel.solve(firm, start=tvmodel.solve(firm), parameters={p: 1e6})
    assert result.multipliers["c1"] == pytest.approx(0.6 * (1e12 / 24) ** 0.3 / 1e6)
