"""Far from a bell's centre, rounding and underflow make the objective look flat."""

import pytest
import sympy as sp

import tvmodel

x, y = sp.symbols("x y")


@pytest.mark.parametrize("start", [0, 10, 22])
def test_the_tail_of_a_bell_is_followed_to_its_centre(start):
    result = tvmodel.solve(tvmodel.Model(minimize=1 - sp.exp(-((x - 30) ** 2)), start={x: start}))
    assert result.success and result["x"] == pytest.approx(30, abs=1e-5)


@pytest.mark.parametrize(
    "objective", [sp.exp(-x), -sp.exp(-((x + 300) ** 2)), 5 - sp.exp(-((x - 300) ** 2) - (y + 400) ** 2)]
)
def test_a_slope_that_underflows_is_no_solution(objective):
    result = tvmodel.solve(tvmodel.Model(minimize=objective))
    assert (result.status, result.point_kind) == ("stalled", "feasible")
    assert "too flat" in result.reason


@pytest.mark.parametrize("objective", [sp.Max(0, x - 1) ** 2, x**4, 10**20 + x**4, x**2 + sp.exp(-1000 - x)])
def test_a_minimum_that_is_truly_flat_converges(objective):
    result = tvmodel.solve(tvmodel.Model(minimize=objective))
    assert result.success and result["x"] == 0
