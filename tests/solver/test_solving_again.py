"""Warm starts along a path of parameters, which begin with plain Newton steps."""

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from solver_cases import x, y
from sympy import Eq, log

import tvmodel

p = sp.Symbol("p")


def test_a_moving_curve_is_followed_in_a_few_steps():
    """The point of a circle about (p, 0) that is nearest to (0, 3)."""
    circle = [Eq((x - p) ** 2 + y**2, 1)]
    subject = tvmodel.Model(x**2 + (y - 3) ** 2, subject_to=circle, parameters={p: 1}, start={x: 1, y: 1})
    result = tvmodel.solve(subject)
    for centre in np.arange(1.05, 2, 0.05):
        result = tvmodel.solve(subject, start=result, parameters={p: centre})
        assert result.success and result.iterations <= 4
        assert result.objective == pytest.approx((np.hypot(centre, 3) - 1) ** 2, rel=1e-8)


@pytest.mark.parametrize(
    ("objective", "bounds"),
    [(p * x**2 + x**4 + (y - 1) ** 2, {}), (p * x - x**2 / 2 + x**4 / 4 + (y - 1) ** 2, {x: (0, None)})],
)
def test_a_minimum_that_becomes_a_saddle_is_left(objective, bounds):
    subject = tvmodel.Model(objective, parameters={p: 1}, bounds=bounds, start={x: 0, y: 0})
    result = tvmodel.solve(subject, start=tvmodel.solve(subject), parameters={p: 0 if bounds else -1})
    assert result.success and result.objective == pytest.approx(-0.25)


def test_a_far_jump_is_not_trusted_to_newton():
    rows = [Eq(x + y, p)]
    subject = tvmodel.Model(
        x * log(x) + 2 * y * log(y), subject_to=rows, parameters={p: 1}, bounds={x: (0, None), y: (0, None)}
    )
    result = tvmodel.solve(subject)
    for total in (100, 1e-3, 5):
        result = tvmodel.solve(subject, start=result, parameters={p: total})
        assert result.success and np.log(result["x"]) + 1 == pytest.approx(2 * (np.log(result["y"]) + 1))


def test_a_store_that_runs_empty_is_followed_from_its_degenerate_vertex():
    """Inflow, outflow and level all rest on their bounds, and a drop more or less changes every level."""
    size, (a, b, level) = 40, (np.array(sp.symbols(f"{name}:40")) for name in ("a", "b", "level"))
    demand, before = 0.7 ** np.arange(size), np.append(p, level[:-1])
    subject = tvmodel.Model(
        minimize=sum((demand + a - b) ** 2 + (a + b) / 10),
        subject_to=[Eq(row, 0) for row in 0.99 * before + 0.9 * a - b - level],
        bounds=dict.fromkeys((*a, *b, *level), (0, 5)),
        parameters={p: 3},
    )
    result, (u, v, w) = None, (cp.Variable(size, bounds=[0, 5]) for _ in range(3))
    for first in (3, 1, 1e-9, 0, -1e-9, 1e-9, 2):
        result = tvmodel.solve(subject, start=result, parameters={p: first})
        balance = w == 0.99 * cp.hstack([first, w[:-1]]) + 0.9 * u - v
        truth = cp.Problem(cp.Minimize(cp.sum_squares(demand + u - v) + cp.sum(u + v) / 10), [balance])
        assert result.success and result.objective == pytest.approx(truth.solve(cp.CLARABEL), rel=1e-6)
