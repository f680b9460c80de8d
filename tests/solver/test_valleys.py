"""Minima whose curvature the Hessian does not show: least squares with offsets, flat floors, rounded tips."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from solver_cases import model, watched_solve, x, y, z
from sympy import Eq, sqrt

import tvmodel

TRENDS = {
    "line in Unix milliseconds": (1.7e12 + 100.0 * np.arange(20), 1),
    "line in Julian dates": (2460000.5 + np.arange(20) / 256, 1),
    "parabola in Julian dates": (2460000.5 + np.arange(30.0), 2),
    "cubic in years": (1990.0 + np.arange(30), 3),
    "quartic in years": (1960.0 + 2 * np.arange(30), 4),
}


def trend(name):
    """The powers of the times, the data, and the least sum of squares, which centred times give plainly."""
    times, degree = TRENDS[name]
    random, centred = np.random.default_rng(1), (times - times[0]) / (times[-1] - times[0])
    data = np.polyval(5 * random.normal(size=degree + 1), centred) + 0.05 * random.normal(size=len(times))
    return np.vander(times, degree + 1), data, np.linalg.lstsq(np.vander(centred, degree + 1), data)[1][0]


def exact_sum(powers, data, coefficients):
    rows = (sum(map(lambda a, c: Fraction(a) * Fraction(c), row, coefficients)) for row in powers)  # noqa: C417
    return float(sum((row - Fraction(value)) ** 2 for row, value in zip(rows, data, strict=True)))


def as_model(powers, data, bounds=None, start=None):
    unknowns = sp.symbols(f"c:{powers.shape[1]}")
    squares = sum((powers @ unknowns - data) ** 2)
    return tvmodel.solve(tvmodel.Model(minimize=squares, variables=unknowns, bounds=bounds), start=start)


def as_function(powers, data, bounds, start, jac=None):
    return scipy.optimize.minimize(
        lambda c: np.sum((powers @ c - data) ** 2), start, jac=jac, bounds=bounds, method=tvmodel.scipy_method
    )


@pytest.mark.parametrize("name", TRENDS)
def test_a_trend_far_from_its_origin_reaches_the_least_squares(name):
    powers, data, least = trend(name)
    result = as_model(powers, data)
    assert result.success and exact_sum(powers, data, result.x) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("sloped", [True, False])
@pytest.mark.parametrize("name", TRENDS)
def test_so_it_does_as_a_plain_function(name, sloped):
    powers, data, least = trend(name)
    jac = (lambda c: 2 * (powers @ c - data) @ powers) if sloped else None
    result = as_function(powers, data, None, np.zeros(powers.shape[1]), jac)
    assert exact_sum(powers, data, result.x) == pytest.approx(least, rel=1e-3)
    assert result.success or not sloped


def test_a_redundant_coefficient_is_no_obstacle():
    result = scipy.optimize.minimize(
        lambda c: (c[0] + c[1] - 3) ** 2 + (c[0] + c[1] - c[2]) ** 2 + 1,
        [0, 0, 0],
        method=tvmodel.scipy_method,
    )
    assert result.success and result.x[2] == pytest.approx(3) and abs(result.x).max() < 10


@pytest.mark.parametrize("rounding", [1e-12, 1e-18, 1e-24])
def test_a_start_on_a_rounded_tip_that_is_no_minimum_is_left(rounding):
    """The middle one of three towns on a line is nearest to them all."""
    distances = sum(sqrt((x - a) ** 2 + (y - a) ** 2 + rounding) for a in (1, 4, 9))
    result = tvmodel.solve(model(distances, start=(9, 9)))
    assert result.x == pytest.approx([4, 4], abs=1e-5)


@pytest.mark.parametrize("power", [4, 6])
def test_a_singular_minimum_takes_few_steps(power):
    result = watched_solve(model((x - 2) ** power + (y - z) ** 2, Eq(x + y + z, 4), start=(7, -3, 0)))
    assert result.success and result.x == pytest.approx([2, 1, 1], abs=1e-3) and result.iterations <= 16


@pytest.mark.parametrize("solve", [as_model, as_function])
@pytest.mark.parametrize("binds", [False, True])
@pytest.mark.parametrize("name", TRENDS)
def test_a_sign_on_the_leading_coefficient_hides_no_valley(name, binds, solve):
    (times, degree), (powers, data, least) = TRENDS[name], trend(name)
    centred = np.vander((times - times[0]) / np.ptp(times), degree + 1)
    rising = np.linalg.lstsq(centred, data)[0][0] > 0
    least = np.linalg.lstsq(centred[:, 1:], data)[1][0] if binds else least
    bounds = [(0, None) if rising != binds else (None, 0), *[(None, None)] * degree]
    result = solve(powers, data, bounds, np.zeros(degree + 1))
    assert result.success or solve is as_function
    assert not result.success or exact_sum(powers, data, result.x) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("name", ["parabola in Julian dates", "cubic in years"])
@pytest.mark.parametrize("positive", [False, True])
def test_a_trend_is_fitted_again_to_new_data(name, positive):
    (times, degree), random, last = TRENDS[name], np.random.default_rng(2), None
    centred = np.vander((times - times.mean()) / np.ptp(times), degree + 1)
    unknowns, seen = sp.symbols(f"c:{degree + 1}"), sp.symbols(f"seen:{len(times)}")
    curve = np.vander(times, degree + 1) @ unknowns
    subject = tvmodel.Model(
        minimize=sum((curve - seen) ** 2),
        subject_to=[each >= 0 for each in curve] * positive,
        parameters=dict.fromkeys(seen, 0),
    )
    for _ in range(8):
        data = centred @ random.normal(size=degree + 1) + 0.1 * random.normal(size=len(times))
        fitted = centred @ cp.Variable(degree + 1)
        least = cp.Problem(cp.Minimize(cp.sum_squares(fitted - data)), [fitted >= 0] * positive).solve()
        last = tvmodel.solve(subject, start=last, parameters=dict(zip(seen, data, strict=True)))
        assert last.objective == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("origin", [20, 300, 2020, 1e6])
@pytest.mark.parametrize("start", [0, 0.5, 1])
def test_an_inflection_far_from_the_origin_is_passed(origin, start):
    result = tvmodel.solve(model(100 + (x - origin) ** 3 + (x - origin) ** 4 / 4, start=(origin + start,)))
    assert result.success and result["x"] - origin == pytest.approx(-3, abs=1e-2)
