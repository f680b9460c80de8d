"""With no derivatives given: the feasibility promise, and honesty about noise."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import tvmodel


def minimize(fun, x0, inside=lambda x: True, **keywords):
    """Solve with an objective that fails the test if it is called outside."""

    def guarded(x):
        assert inside(x), x.tolist()
        return fun(x)

    return scipy.optimize.minimize(guarded, x0, method=tvmodel.scipy_method, **keywords)


def within(slacks, fun, x0, **keywords):
    constraints = {"type": "ineq", "fun": slacks}
    return minimize(fun, x0, lambda x: np.min(slacks(x)) >= 0, constraints=constraints, **keywords)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 8), st.sampled_from([0.0, 0.5]))
def test_the_gradient_is_right_at_any_vertex(seed, size, count, curvature):
    random = np.random.default_rng(seed)
    inward, normals, slope = (
        random.normal(size=size),
        random.normal(size=(count, size)),
        random.normal(size=size),
    )
    normals *= np.sign(normals @ inward)[:, None] * 10.0 ** random.integers(-3, 4, (count, 1))
    bends = curvature * np.linalg.norm(normals, axis=1)
    result = within(
        lambda x: normals @ x - bends * (x @ x),
        lambda x: np.exp(slope @ x),
        np.zeros(size),
        options={"maxiter": 0},
    )
    assert_allclose(result.jac, slope * result.fun, atol=1e-6)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans())
def test_a_planted_degenerate_solution_is_found_from_outside(seed, size, as_function):
    random = np.random.default_rng(seed)
    best, inward, rows = (
        random.normal(size=size),
        random.normal(size=size),
        random.normal(size=(size + 2, size)),
    )
    level = random.normal(size=size)
    level -= inward * (level @ inward) / (inward @ inward)
    rows *= np.sign(rows @ inward)[:, None]
    target = best - rows[0] - level
    equality = {"type": "eq", "fun": lambda x: level @ (x - best)}
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        3 * random.normal(size=size),
        lambda x: (
            (rows @ x >= rows @ best).all() and abs(level @ (x - best)) <= (5e-11 if as_function else 1e-12)
        ),
        constraints=[
            LinearConstraint(rows, rows @ best),
            equality if as_function else LinearConstraint(level, level @ best, level @ best),
        ],
    )
    assert result.success
    assert_allclose(result.x, best, atol=1e-5)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-9, 1e-13])
def test_a_thin_slab(width):
    result = within(
        lambda x: [x[0] - x[1], x[1] - x[0] + width], lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [3, 3]
    )
    assert result.success
    assert_allclose(result.x, [0.5 + width / 2, 0.5 - width / 2], atol=1e-6)


@pytest.mark.parametrize("start", [[0, 0.5], [0.3, 0.1], [-1, 2], [1 - 4e-7, 0]])
def test_a_cusp(start):
    result = within(lambda x: [(1 - x[0]) ** 3 - x[1], x[1]], lambda x: (x[0] - 2) ** 2 + x[1] ** 2, start)
    assert 1 <= result.fun < 1.001


def test_a_start_where_the_constraint_has_no_slope():
    result = within(lambda x: -(x[0] ** 2) + x[1] ** 2 / 4, lambda x: (x[0] - 5) ** 2 + x[1] ** 2, [0, 0])
    assert result.success
    assert_allclose(abs(result.x), [1, 2], atol=1e-6)


def between_two_inequalities(body):
    pair = {"type": "ineq", "fun": lambda x: [body(x) - 1, 1 - body(x)]}
    return minimize(
        lambda x: np.sum((x - 3) ** 2), [1, 0], lambda x: abs(body(x) - 1) < 1e-13, constraints=pair
    )


def test_a_linear_equality_written_as_two_inequalities():
    result = between_two_inequalities(np.sum)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-6)


def test_multipliers_that_cancel_do_not_cause_false_success():
    result = between_two_inequalities(lambda x: x @ x)
    assert result.success == np.allclose(result.x, 0.5**0.5, atol=1e-5)


@pytest.mark.parametrize("declared", [True, False])
def test_entropy_on_a_simplex_from_a_vertex(declared):
    costs = np.array([0.0, 1, 2, 5, 12])
    total = LinearConstraint(np.ones(5), 1, 1) if declared else {"type": "eq", "fun": lambda x: x.sum() - 1}
    result = minimize(
        lambda x: costs @ x + scipy.special.xlogy(x, x).sum(),
        [0, 0, 0, 0, 1],
        lambda x: x.min() >= 0 and abs(x.sum() - 1) <= (1e-13 if declared else 1e-11),
        bounds=[(0, None)],
        constraints=total,
    )
    partition = np.exp(-costs).sum()
    assert result.success
    assert_allclose(result.x, np.exp(-costs) / partition, atol=1e-6)
    assert_allclose(result.multipliers, [np.nan if declared else 1 - np.log(partition)], atol=1e-3)


def test_fixed_variables_and_narrow_bounds():
    lower, upper = np.array([2, 0, 1.0]), np.array([2, 1e-9, 9.0])
    result = minimize(
        lambda x: x[0] + (1e9 * x[1] - 0.25) ** 2 + x[2],
        [0, 0, 5],
        lambda x: (lower <= x).all() and (x <= upper).all(),
        bounds=list(zip(lower, upper, strict=True)),
    )
    assert result.success
    assert_allclose(result.x, [2, 0.25e-9, 1], rtol=1e-6)
    assert_allclose(result.v[0], [np.nan, 0, -1], atol=1e-6)
    assert minimize(np.sum, [0.0], lambda x: x[0] == 2, bounds=[(2, 2)]).success


def test_constraints_are_called_only_inside_the_bounds():
    def root(x):
        assert x.min() >= 0
        return np.sqrt(x).sum()

    result = minimize(np.sum, [0, 0], bounds=[(0, None)], constraints=NonlinearConstraint(root, 2, np.inf))
    assert_allclose(result.x, 1, atol=1e-6)


def test_a_constraint_that_only_seems_affine():
    bent = {"type": "eq", "fun": lambda x: x[1] - x[0] - max(0, x[0] - 5) ** 2}
    result = minimize(lambda x: (x[0] - 10) ** 2 + (x[1] - 6) ** 2 / 0.75, [0, 0], constraints=bent)
    assert result.success
    assert_allclose(result.x, [6, 7], atol=1e-6)
    late = {"type": "ineq", "fun": lambda x: max(0, x[0] - 1.2) ** 2 - 0.01}
    assert "proved" not in minimize(lambda x: x[0], [0.0], constraints=late).message


def test_a_saddle_is_left():
    result = minimize(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0])
    assert result.success and result.fun < 1e-10


def jitter(x):
    return np.random.default_rng(x.view(np.uint32)).normal()


@pytest.mark.parametrize(
    ("fun", "unit", "accuracy"),
    [
        (lambda x: 1e-20 * rosen(x), 1, 1e-5),
        (lambda x: 1e9 * rosen(x), 1, 1e-5),
        (lambda x: 1e6 + rosen(x), 1, 1e-3),
        (lambda x: 1e9 + rosen(x), 1, 1e-2),
        (lambda x: rosen(x) + 1e8 - 1e8, 1, 1e-2),
        (lambda x: np.float32(1 + rosen(x)), 1, 1e-2),
        (lambda x: rosen(x) + 1e-8 * jitter(x), 1, 1e-2),
        (lambda x: rosen(1e6 * x), 1e-6, 1e-4),
        (lambda x: rosen(1e-6 * x), 1e6, 1e-4),
    ],
)
def test_scale_and_noise_do_not_cause_needless_failure(fun, unit, accuracy):
    result = minimize(fun, np.array([-1.2, 1]) * unit)
    assert result.success
    assert_allclose(result.x / unit, 1, atol=accuracy)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1e13 + rosen(x),
        lambda x: 1e16 + rosen(x),
        lambda x: np.round(rosen(x), 1),
        lambda x: rosen(x) + 1e-2 * jitter(x),
        lambda x: abs(x[0] - 1) + 100 * abs(x[1] - x[0] ** 2),
        lambda x: max(abs(x[0] - 1), abs(x[1] - 1)) + 50 * abs(x[0] - x[1]),
    ],
)
def test_noise_and_kinks_do_not_cause_false_success(fun):
    result = minimize(fun, [-1.2, 1], options={"maxiter": 150})
    assert not result.success or abs(result.x - 1).max() < 0.05


def test_a_tiny_start_is_taken_for_a_size_only_where_it_is_one():
    times = np.linspace(0, 2, 9)
    fit = minimize(lambda x: np.sum((x[0] * np.exp(-x[1] * times) - 3e-8 * np.exp(-times)) ** 2), [1e-8, 2])
    bowl = minimize(lambda x: (x[0] - x[1]) ** 2 + x[1] ** 2 - 2 * x[1], [1e-10, 1e-10])
    assert fit.success and bowl.success
    assert_allclose([*fit.x, *bowl.x], [3e-8, 1, 1, 1], rtol=1e-5)


def test_noise_in_a_constraint():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x + 1e-11 * jitter(x)}
    result = minimize(rosen, [0, 0], constraints=disc)
    assert result.success
    assert_allclose(result.x, [0.7864151542, 0.6176983125], atol=1e-4)


def test_a_gradient_costs_two_calls_for_each_direction():
    level = LinearConstraint(np.ones(6), 6, 6)
    costs = [minimize(rosen, np.eye(6)[0] * 6, constraints=level, options={"maxiter": 0}).nfev]
    costs.append(minimize(rosen, np.zeros(6), bounds=[(0, 1)], options={"maxiter": 0}).nfev)
    assert max(costs) <= 1 + 2 * 6


def test_a_constant_objective_finds_a_feasible_point():
    assert within(lambda x: 1 - np.sum((x - 5) ** 2), lambda x: 7.0, [0, 0]).success


@pytest.mark.parametrize("wrap", [lambda value: value, float], ids=["float32", "widened"])
def test_a_budget_is_split_in_single_precision(wrap):
    """The marginal returns top * half / (half + x)^2 are equal at the optimum."""
    top, half, total = np.float32([5e6, 3e6, 2e6]), np.float32([9e5, 2e6, 7e5]), 2e6
    result = minimize(
        lambda x: wrap(-np.sum(top * x.astype(np.float32) / (half + x.astype(np.float32)))),
        [total / 3] * 3,
        bounds=[(0, total)],
        constraints=LinearConstraint(np.ones(3), total, total),
    )
    roots = np.sqrt(top.astype(float) * half)
    assert result.success and 1e-8 < result.level < 1e-2 and "level" in result.message
    assert_allclose(result.x, roots / roots.sum() * (total + half.sum()) - half, atol=1e4)


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_a_constraint_may_be_in_single_precision(kind):
    circle = {"type": kind, "fun": lambda x: np.float32(2) - np.float32(x) @ np.float32(x)}
    result = minimize(lambda x: x[0] + x[1], [0.3, -1.0], constraints=circle)
    assert result.success
    assert_allclose(result.x, -1, atol=3e-3)


def test_differences_follow_a_saturation_current():
    volts = np.array([0.55, 0.8])
    law = {"type": "eq", "fun": lambda x: x[0] * np.expm1(volts / x[1]) - 3e-12 * np.expm1(volts / 0.03)}
    result = minimize(lambda x: x[1], [1e-14, 0.02], bounds=[(0, None), (0.01, None)], constraints=law)
    assert result.success
    assert_allclose(result.x, [3e-12, 0.03], rtol=1e-5)


@pytest.mark.parametrize("as_rows", [False, True])
def test_a_trace_amount_does_not_hold_back_the_others(as_rows):
    costs = np.array([0.0, 1, 16, 50])
    total, signs = LinearConstraint(np.ones(4), 1, 1), {"type": "ineq", "fun": lambda x: x}
    limits = {"constraints": [total, signs]} if as_rows else {"constraints": total, "bounds": [(1e-20, None)]}
    result = minimize(lambda x: costs @ x + scipy.special.xlogy(x, x).sum(), np.full(4, 0.25), **limits)
    assert result.success
    shares = np.exp(-costs) / np.exp(-costs).sum()
    assert_allclose(result.x[:2], shares[:2], rtol=1e-6)
    # Differences know the slope in a share of 8e-8, which is its logarithm, only to about 0.1.
    assert_allclose(result.x[2:], shares[2:], rtol=0.15, atol=1e-9)


@pytest.mark.parametrize(("kind", "size"), [(np.float32, 1e6), (np.float32, 1e10), (float, 1e20)])
def test_a_difference_that_rounds_to_zero_is_no_solution(kind, size):
    result = minimize(lambda x: kind(1 + (x[0] / size - 3) ** 2 + x[1] ** 2), [0.0, 0.0])
    assert result.success and result.fun < 1.00001


def test_an_answer_of_all_zeros_is_accepted():
    result = minimize(lambda x: x[0] ** 2 + 2 * x[1] ** 2, [0.7, 0.7])
    assert result.success
    assert_allclose(result.x, 0, atol=1e-9)


def test_a_leftover_of_zero_does_not_set_the_step():
    result = minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2 - 0.7, [1, -8e-12])
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-6)


def test_a_valley_that_falls_for_ever_is_no_success():
    assert not minimize(lambda x: (x[0] - 2 * x[1]) ** 2 - 2 * x[0] - 3 * x[1], [0, 0]).success


def test_two_rows_that_differ_in_one_variable_are_not_taken_for_an_equality():
    def slacks(x):
        return np.array([x[2] ** 2 - x[0] ** 2 - x[1] ** 2, x @ x - 4])

    result = minimize(
        lambda x: x[2] + (x[0] - 1) * (x[0] - 2) * (x[0] - 3),
        [0, 0, 3],
        lambda x: slacks(x).min() >= 0,
        bounds=[(0, None), (0, None), (0, 5)],
        constraints={"type": "ineq", "fun": slacks},
    )
    assert result.success and result.fun == pytest.approx(2**0.5 - 6)


def test_the_wall_of_a_narrow_valley_does_not_pass_for_its_floor():
    ticks = np.linspace(0, 6e4, 30)
    seen = ticks / 1e3 + np.random.default_rng(0).normal(size=30)
    result = minimize(lambda p: ((p[0] + p[1] * (1.7e12 + ticks) - seen) ** 2).sum(), [0, 0])
    assert not result.success or result.fun == pytest.approx(np.polyfit(ticks, seen, 1, full=True)[1][0])


@pytest.mark.parametrize("total", [0, 10])
def test_phase_one_of_a_large_model_never_asks_for_the_objective(total):
    """A sum of 10 cannot be had in this ellipsoid."""
    weights = np.linspace(1, 2, 25)
    result = within(lambda x: [1 - weights**4 @ x**2, x.sum() - total], lambda x: x @ x - x[0], 10 * weights)
    assert result.success == (total == 0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("start", [[0, 0, 1], [0, 0, 0]])
def test_noise_in_a_slope_of_zero_is_not_taken_for_a_size(seed, start):
    weights, sphere = (
        np.sort(np.random.default_rng(seed).uniform(1, 2, 3)),
        {"type": "eq", "fun": lambda x: x @ x - 1},
    )
    result = minimize(lambda x: weights @ x**2, start, bounds=[(0, None)] * 3, constraints=sphere)
    assert result.success and result.fun == pytest.approx(weights[0])


def test_a_long_run_is_not_reported_as_interrupted():
    assert within(lambda x: x[1] - np.exp(x[0]), lambda x: 1 - x[0], [0, 2]).reason in (
        "unbounded",
        "stalled",
    )


@pytest.mark.parametrize("seed", range(12))
def test_leftovers_in_the_start_are_not_taken_for_sizes(seed):
    random = np.random.default_rng(seed)
    rows, target = random.uniform(0.1, 1, (seed % 3, 5)), random.uniform(-1, 3, 5)
    totals = rows @ random.uniform(0, 2, 5)
    limits = {"bounds": [(0, None)] * 5, "constraints": [LinearConstraint(rows, totals, totals)][: seed % 3]}

    def distance(x):
        return 1000 * (seed % 2) + np.sum((x - target) ** 2)

    result = minimize(distance, 10.0 ** -random.choice([9, 16, 30, 100], 5), **limits)
    peer = scipy.optimize.minimize(distance, np.ones(5), method="SLSQP", tol=1e-12, **limits)
    assert result.success and result.fun == pytest.approx(peer.fun, abs=1e-5)
