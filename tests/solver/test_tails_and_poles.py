"""Where rounding and underflow hide the truth: on the tail of a bell, and beside a pole."""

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


@pytest.mark.parametrize("iterations", [1000, 3000])
def test_rows_that_a_pole_makes_steep_are_still_met(iterations):
    """Two coupled modes whose distance d shrinks without limit, so that rounding would excuse any miss."""
    gain, turn, d = sp.symbols("gain turn d")
    a, b, p, q = sp.symbols("a b p q")
    model = tvmodel.Model(
        minimize=d**2,
        subject_to=[
            sp.Eq(turn * b - gain * a, (q - b) / d**2),
            sp.Eq(gain * p - turn * q, (q - b) / d**2),
            sp.Eq(gain * b + turn * a, (p - a) / d**2),
            sp.Eq(gain * q + turn * p, (a - p) / d**2),
            sp.Eq((p - a) ** 2 + (q - b) ** 2, d**2),
        ],
        start={gain: 1, turn: 1, a: -1, p: 1, d: 1},
    )
    result = tvmodel.solve(model, max_iterations=iterations)
    assert not result.success or result.violation < 1e-6


@pytest.mark.parametrize("height", [1, 1e3, 1e5])
def test_a_saturating_curve_is_not_left_on_its_plateau(height):
    squares = sum((x * (1 - sp.exp(-y * t)) - height * (1 - sp.exp(-t / 2))) ** 2 for t in (1, 2, 3, 4))
    result = tvmodel.solve(tvmodel.Model(minimize=squares, bounds={x: (0, None), y: (0, None)}))
    assert result.success and result.x == pytest.approx([height, 0.5])


@pytest.mark.parametrize("start", [0, 1e-30, 1e-12])
def test_a_product_of_leftovers_is_not_lost_beside_a_constant(start):
    z = sp.Symbol("z")
    box = tvmodel.Model(
        maximize=x * y * z - 10, subject_to=[x + y + z <= 30], bounds=dict.fromkeys((x, y, z), (0, None))
    )
    assert tvmodel.solve(box, start=[start] * 3).objective == pytest.approx(990)


def test_a_saddle_is_left_where_two_rows_must_rise_together():
    """Three points as far apart as a square allows. Its corners are a KKT point."""
    places, gap = sp.Matrix(3, 2, sp.symbols("p:6")), sp.Symbol("gap")
    apart = [
        (places[i, :] - places[j, :]).dot(places[i, :] - places[j, :]) >= gap**2
        for i in range(3)
        for j in range(i)
    ]
    subject = tvmodel.Model(
        maximize=gap, subject_to=apart, variables=[*places, gap], bounds=[(0, 1)] * 6 + [(0, None)]
    )
    assert tvmodel.solve(subject, start=[0, 0, 0.5, 0, 1, 0, 0]).objective == pytest.approx(6**0.5 - 2**0.5)


@pytest.mark.parametrize("bets", [3, 6, 7])
def test_a_start_within_rounding_of_a_pole_is_left(bets):
    """Equal stakes that sum to all there is. The best is what is worth its risk: half of it."""
    stakes = sp.symbols(f"stake:{bets}")
    growth = 0.75 * sp.log(1 + sum(stakes)) + 0.25 * sp.log(1 - sum(stakes))
    wager = tvmodel.Model(
        maximize=growth, subject_to=[sum(stakes) <= 1], bounds=dict.fromkeys(stakes, (0, 1))
    )
    result = tvmodel.solve(wager, start=[1 / bets] * bets)
    assert result.success and result.x.sum() == pytest.approx(0.5)
