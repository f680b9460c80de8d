"""Models whose numbers are far from 1, and the claims that a solve may end with."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from rescaled import rescale
from solver_cases import model, rosen_suzuki, w, watched_solve, x, y, z
from sympy import Eq, exp, log

import tvmodel
from tvmodel.evaluation import numeric_problem
from tvmodel.solver import minimize

POSITIVE = (0, None)


def positive(*symbols):
    return dict.fromkeys(symbols, POSITIVE)


@settings(max_examples=12, deadline=None, derandomize=True, phases=["generate"])
@given(st.integers(0, 10**6))
def test_a_solve_takes_about_as_many_steps_in_any_units(seed):
    random = np.random.default_rng(seed)
    problem = numeric_problem(rosen_suzuki(random.choice([0, 0.5, 4], 4)))
    other = rescale(problem, random)
    plain, scaled = (minimize(each) for each in (problem, other))
    assert (scaled.status, scaled.point_kind) == ("converged", "kkt")
    assert scaled.x * other.functions.variables == pytest.approx([0, 1, 2, -1], abs=1e-6)
    assert scaled.iterations <= 2 * plain.iterations


def test_a_given_scale_finds_what_no_derivative_shows():
    hidden = -exp(-(((x / 1e-12) ** 2 - 1) ** 4)) * (x / 1e-12) ** 4
    result = tvmodel.solve(model(hidden, scale={x: 1e-12}))
    assert result.success and 1e-12 < abs(result["x"]) < 2e-12 and result.objective < -1


@pytest.mark.parametrize("start", [(1e-15, 0.017), (1e-12, 0.026), (1e-6, 0.05)])
def test_a_saturation_current_is_found(start):
    rows = [Eq(x * (exp(volts / y) - 1), 3e-12 * math.expm1(volts / 0.03)) for volts in (0.55, 0.8)]
    result = watched_solve(model(y, *rows, start=start, bounds={x: POSITIVE, y: (0.01, None)}))
    assert (result.status, result.point_kind) == ("converged", "kkt")
    assert result.x == pytest.approx([3e-12, 0.03], rel=1e-6, abs=0)


@pytest.mark.parametrize("product", [1e-10, 1e-54, 1e20])
def test_a_product_is_met_from_zero(product):
    result = watched_solve(model(x + 4 * y, Eq(x * y, product), bounds=positive(x, y)))
    assert result.success and result.objective == pytest.approx(4 * math.sqrt(product), rel=1e-7, abs=0)


@pytest.mark.parametrize("energy", [12, 25, 46, 60])
def test_a_trace_species_has_its_amount(energy):
    gibbs = x * log(x / (x + y)) + y * (energy + log(y / (x + y)))
    result = watched_solve(model(gibbs, Eq(x + y, 1), start=(0.5, 0.5), bounds=positive(x, y)))
    assert result.success and result["y"] == pytest.approx(1 / (1 + math.exp(energy)), rel=1e-2, abs=0)


@pytest.mark.parametrize("start", [1e-6, 1.0])
def test_a_chain_of_equilibria_is_met_in_each_of_its_rows(start):
    rows = [Eq(w * y, 1e-9 * x), Eq(w * z, 1e-12 * y), Eq(x + y + z, 1e-5), Eq(w, y + 2 * z + 1e-3)]
    result = watched_solve(model(0, *rows, start=[start] * 4, bounds=positive(x, y, z, w)))
    assert result.success and result["z"] == pytest.approx(1e-20, rel=1e-4, abs=0)


@pytest.mark.parametrize(("discount", "periods"), [(0.5, 25), (0.7, 60)])
def test_the_late_periods_of_a_discounted_model_are_right_too(discount, periods):
    """With log utility and full depreciation, the share saved has a closed form."""
    c, k = sp.symbols(f"c:{periods}"), [0.2, *sp.symbols(f"k:{periods}")]
    subject = tvmodel.Model(
        maximize=sum(discount**t * log(c[t]) for t in range(periods)),
        subject_to=[Eq(c[t] + k[t + 1], k[t] ** 0.4) for t in range(periods)],
        bounds=dict.fromkeys([*c, *k[1:]], (1e-6, None)),
        start=dict.fromkeys([*c, *k[1:]], 0.3),
    )
    result, rate = tvmodel.solve(subject, max_iterations=150), 0.4 * discount
    saved = result[k[-3]] / result[k[-4]] ** 0.4
    assert result.success and saved == pytest.approx(rate * (1 - rate**2) / (1 - rate**3), rel=1e-3)


@pytest.mark.parametrize("method", ["adaptive", tvmodel.Adaptive(hessian="bfgs")], ids=str)
@pytest.mark.parametrize(
    ("subject", "solution"),
    [
        (model(1e12 * x - y / 1000, bounds={x: (0, 1), y: (0, 1000)}), [0, 1000]),
        (model(1e12 * x + (y - 5) ** 2 / 1000, bounds={x: (1, 2)}), [1, 5]),
        (model(1e12 * x - y / 1000, x + y <= 70, bounds=positive(x, y)), [0, 70]),
        (model((x / 1e9 - 1) ** 2 + (y - 1) ** 2), [1e9, 1]),
        (model(1e-20 / x + x + (y - 1) ** 2, start=(1, 0), bounds=positive(x)), [1e-10, 1]),
        (model(y, sp.cosh(1000 * x) <= y / 1e4, start=(0.001,)), [0, 1e4]),
    ],
    ids=["unlike costs", "cost on a bound", "shared row", "wide", "narrow", "wide in a row"],
)
def test_each_variable_is_right_whatever_the_others_weigh(subject, solution, method):
    result = watched_solve(subject, method)
    assert result.success and result.x == pytest.approx(solution, rel=1e-4, abs=1e-9 * (0 in solution))


@pytest.mark.parametrize("row", [x * y >= 1e-20, Eq(x * y, 1e-20)], ids=str)
def test_a_tiny_product_is_met_from_a_start_of_one(row):
    result = watched_solve(model(x + y, row, start=(1, 1), bounds=positive(x, y)))
    assert result.success and result.x == pytest.approx([1e-10, 1e-10], rel=1e-6, abs=0)


def test_a_start_with_no_gradients_is_left_for_a_better_neighbour():
    gap = model(-(y**2), x**2 >= 9 * y**2, bounds={x: (-3, 3), y: POSITIVE})
    assert watched_solve(gap).objective == pytest.approx(-1)


@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_a_size_that_no_derivative_shows_is_found_by_trial(size):
    assert watched_solve(model(1 + ((x / size) ** 4 - 1) ** 2)).objective == pytest.approx(1)
    cube = watched_solve(model(x + y + z, Eq(x * y * z, size**3), bounds=positive(x, y, z)))
    assert cube.success and cube.x == pytest.approx([size] * 3, rel=1e-6, abs=0)


def test_a_start_on_a_plateau_is_left_across_the_bounds():
    result = watched_solve(model((exp(-1 / x**2) - 0.3) ** 2, bounds={x: (0.01, 3)}))
    assert result.success and result["x"] == pytest.approx((-math.log(0.3)) ** -0.5)


def test_a_solution_with_dust_in_it_needs_no_second_solve():
    subject = model(x**2 + y, x + y**5 >= 0, x + y**2 + z**2 <= 0, start=(-2, 1.2, 0.3))
    assert tvmodel.solve(subject, start=tvmodel.solve(subject)).iterations <= 1


def test_a_constant_objective_stops_at_the_first_feasible_point():
    result = watched_solve(model(0, x >= 15 + y**2))
    assert result.success and sum(iterate.phase == 2 for iterate in result.history) == 1


def test_a_linear_model_is_followed_to_its_vertex():
    spread = watched_solve(model(y - 1.000000001 * x, Eq(x, y), start=(1, 1), bounds={x: (0, 1e12)}))
    assert spread.success and spread["x"] == 1e12
    times = dict.fromkeys((x, y), (1.7e12, 1.7e12 + 1000))
    assert (
        watched_solve(model(y - x, y - x >= 10, start=(1.7e12, 1.7e12 + 100), bounds=times)).objective
        < 10.001
    )


def test_the_tail_of_an_exponential_is_no_solution():
    assert not watched_solve(model(1 + exp(-x))).success


def test_a_start_beside_a_logarithms_pole_is_no_solution():
    result = watched_solve(model(-x - log(1 - x - y) / 100 + y**2, x + y <= 1, start=(0.9 - 1e-15, 0.1)))
    assert result.success and result.x == pytest.approx([1.49, -0.5], abs=1e-6)


def test_an_ill_conditioned_fit_reaches_its_digits():
    times, truth = np.linspace(0, 1.2, 24), [0.1, 1, 0.9, 3]
    data = truth[0] * np.exp(-truth[1] * times) + truth[2] * np.exp(-truth[3] * times)
    squares = sum(
        (x * exp(-y * t) + z * exp(-w * t) - value) ** 2 for t, value in zip(times, data, strict=True)
    )
    result = watched_solve(model(squares, start=(1.2, 0.3, 5.6, 5.5), variables=[x, y, z, w]))
    assert result.success and result.x == pytest.approx(truth, rel=1e-9)


def test_a_looser_level_is_reported():
    sharp, blunt = (
        tvmodel.solve(model(10 + (x - 1) ** a + (y - x) ** b, start=(3, 1))) for a, b in ((2, 2), (8, 4))
    )
    assert sharp.level == 1e-8 and "level" not in sharp.message
    assert blunt.success and 1e-8 < blunt.level <= 1e-2 and f"level of {blunt.level:.0e}" in blunt.reason
    assert blunt.message == f"{blunt.reason}; {blunt.advice}."
    assert math.isnan(tvmodel.solve(rosen_suzuki(), max_iterations=1).level)


@pytest.mark.parametrize(
    "subject",
    [
        model(-x, x <= 6e23),
        model(-x, x <= 1e60 * y, bounds={y: (0, 1)}),
        model(-x, x**2 <= 1e100, start=(1,)),
        model((x / 150) ** 4 - log(sp.cosh(x)), start=(1,), bounds={x: (0, 2000)}),
        model(-exp(x), bounds={x: (0, 1000)}),
        model(-exp(x), x <= 1000),
        model(x**2 / 1e50 - x, start=(1,)),
        model(x / 1e30 - sp.sqrt(x), start=(1,), bounds=positive(x)),
        model(sp.Abs(x - 1e13) + y**2, start=(1, 1)),
        model(-x, y >= x, y <= (1 - 1e-12) * x + 1e-6, bounds=positive(x)),
        model(x**0.01, start=(0.5,), bounds={x: (0, 1)}),
        model(1 / log(x), bounds={x: (2, None)}),
        model(1 / x, start=(1,), bounds=positive(x)),
        model(log(x + 1e-30), start=(1,), bounds=positive(x)),
    ],
    ids=lambda subject: str(subject.objective),
)
def test_a_cap_or_an_overflow_is_not_unbounded(subject):
    assert watched_solve(subject, max_iterations=300).status != "unbounded"


def test_limits_that_meet_in_floating_point_are_not_infeasible():
    subject = model(x, x + y >= 1000000.3, bounds={x: (0, 0.3), y: (1e6, 1e6)})
    assert tvmodel.solve(subject).status != "infeasible"


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_conflict_is_proved_in_any_units(unit):
    result = tvmodel.solve(model(x, x / 3 + 0.1 * y >= unit, x + 0.3 * y <= 2.999 * unit))
    assert result.status == "infeasible" and "proved" in result.reason


def test_advice_about_equalities_does_not_ask_for_an_equality():
    result = tvmodel.solve(model(x, Eq(x**2 + y**2, 1), Eq(x**2 + y**2, 1 + 2e-7), start=(2, 1)))
    assert not result.success and "as an equality" not in result.advice


@pytest.mark.parametrize(
    "subject",
    [
        model((y - 1700000100) ** 2 - log(y - x), y - x >= 1e-3, y - x <= 2e-3, bounds={x: (1.7e9, None)}),
        model((x - 1) ** 2 + y, y <= x * (1 + 1e-11), y >= x, start=(-1, 3)),
        model(x + y, x**2 + y**2 >= 1, x**2 + y**2 <= 1 + 1e-12, start=(1, 0)),
    ],
    ids=["strip", "wedge", "ring"],
)
def test_the_promise_is_exact_on_a_thin_set_that_implies_no_equality(subject):
    assert watched_solve(subject, max_iterations=60).evaluations > 0
