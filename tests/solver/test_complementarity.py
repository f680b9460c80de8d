import itertools

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_cases import model, watched_solve, x, y, z
from sympy import Eq, cosh, exp

import tvmodel
from tvmodel import Complementary
from tvmodel.evaluation import numeric_problem
from tvmodel.solver.pairs import with_pairs

POSITIVE = {x: (0, None), y: (0, None)}


@pytest.mark.parametrize(
    ("constraints", "pairs"),
    [
        ([x * y <= 0], 1),
        ([-3 * x * y >= 0], 1),
        ([Eq(x * (2 - z), 0)], 1),
        ([x + z**2 >= 1, Eq(y * (x + z**2 - 1), 0)], 1),
        ([x * y + x * y * z**2 <= 0], 0),
        ([x * y + 2 * y * (z + 1) <= 0], 2),
        ([x * y >= 0], 0),
        ([x * y <= 1e-6], 0),
        ([10**20 * x * y - 1 <= 0], 0),
        ([Eq(x * y, 2e-52)], 0),
        ([Eq(x * z, 0)], 0),
        ([x * y - y * (z + 1) <= 0], 0),
        ([x**2 <= 0], 0),
    ],
    ids=str,
)
def test_products_of_slacks_are_recognised_and_nothing_else(constraints, pairs):
    subject = model(x + y + z, *constraints, bounds={**POSITIVE, z: (-1, 2)})
    found = with_pairs(numeric_problem(subject))[1]
    assert (0 if found is None else len(found.products)) == pairs


def test_a_parameter_can_make_a_row_a_product():
    subject = model((x - 1) ** 2 + (y - 1) ** 2, Eq(x * y - z, 0), bounds=POSITIVE, parameters={z: 1})
    assert with_pairs(numeric_problem(subject))[1] is None
    assert with_pairs(numeric_problem(subject.with_parameters({z: 0})))[1] is not None


@pytest.mark.parametrize("constraint", [Complementary(x, y), Eq(x * y, 0), x * y <= 0], ids=str)
def test_every_way_of_writing_a_pair_is_solved_and_keeps_the_promise(constraint):
    result = watched_solve(model(exp(x - 3) - x + cosh(y - 1), constraint, start=(2, 2), bounds=POSITIVE))
    assert (result.status, result.point_kind) == ("converged", "kkt")
    assert result.x.tolist() in ([0, pytest.approx(1)], [pytest.approx(3), 0])


def test_a_minimum_that_is_not_strongly_stationary_is_found_by_its_branches():
    result = watched_solve(model(x + y - z, z <= 4 * x, z <= 4 * y, Complementary(x, y), start=(0, 1, 0)))
    assert (result.status, result.point_kind) == ("converged", "fritz_john")
    assert result.x == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize(("slope", "best"), [(1, 0), (-1, -3)])
def test_a_corner_is_a_solution_only_if_no_branch_descends(slope, best):
    result = watched_solve(model(x + slope * y, x * y <= 0, bounds={x: (0, 3), y: (0, 3)}))
    assert result.success and result.objective == pytest.approx(best, abs=1e-12)


def test_a_side_that_is_zero_to_rounding_supports_no_price_on_the_product():
    subject = model(-x, x <= 1, Eq(3 * y, 0.1 + 0.2), Complementary(x, 10 * y - 1), start=(0, 0.1))
    result = tvmodel.solve(subject)
    assert not result.success or result["x"] == pytest.approx(1)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_answer_is_the_minimum_of_every_branch_that_it_lies_on(seed):
    random = np.random.default_rng(seed)
    matrix, offsets, goal = (
        random.normal(size=(3, 5)) + 3 * np.eye(3, 5),
        random.normal(size=3),
        random.normal(size=5),
    )
    subject = tvmodel.Model.from_dict(
        {
            "minimize": "sum((v[i] - g[i])^2 for i in range(5))",
            "parameters": {"M": matrix.tolist(), "q": offsets.tolist(), "g": goal.tolist()},
            "variables": {"v": {"size": 5}},
            "constraints": {
                "pair": "complementary(v[k], q[k] + sum(M[k, i] * v[i] for i in range(5))) for k in range(3)"
            },
        }
    )
    result = watched_solve(subject)
    assert result.success
    v = cp.Variable(5)
    tight = [
        np.flatnonzero(np.array(pair) <= 1e-9)
        for pair in zip(result.x, offsets + matrix @ result.x, strict=False)
    ]
    assert all(len(sides) for sides in tight)
    sides = v[:3], offsets + matrix @ v
    for branch in itertools.product(*tight):
        constraints = [sides[0] >= 0, sides[1] >= 0, *(sides[side][k] == 0 for k, side in enumerate(branch))]
        minimum = cp.Problem(cp.Minimize(cp.sum_squares(v - goal)), constraints).solve(solver=cp.CLARABEL)
        assert result.objective == pytest.approx(minimum, abs=1e-6)


def test_a_side_that_runs_off_makes_no_product_of_its_partner_s_rounding():
    """The least value is approached only as y grows without limit."""
    rows = [Eq(x * (1 + 2 * y), 3), Complementary(z - x**2, y)]
    result = tvmodel.solve(
        model((z - 3.5) ** 2 + (x + 4) ** 2, *rows, start=(0.4, 3, 0.2)), max_iterations=500
    )
    assert result.violation <= 1e-6 or not result.success


@pytest.mark.parametrize("seed", range(12))
def test_no_branch_through_a_warm_solution_descends(seed):
    random, v, level = np.random.default_rng(seed), np.array(sp.symbols("v:5")), sp.Symbol("level")
    square, target = random.integers(-2, 3, (3, 3)), random.integers(-2, 3, 5)
    rows = np.hstack([random.integers(-2, 3, (3, 2)), square @ square.T + np.eye(3, dtype=int)])
    pairs, last = list(map(Complementary, v[2:], rows @ v)), None
    subject = model(sum((v - level * target) ** 2), *pairs, variables=list(v), parameters={level: 1})
    for value in (1, 0, -1, 2):
        last, u = tvmodel.solve(subject, start=last, parameters={level: value}), cp.Variable(5)
        sides, zero = cp.vstack([u[2:], rows @ u]), np.array([last.x[2:], rows @ last.x]) < 1e-9
        for branch in itertools.product(*map(np.flatnonzero, zero.T)) if last.success else ():
            limits = [sides >= 0, *(sides[side, pair] == 0 for pair, side in enumerate(branch))]
            least = cp.Problem(cp.Minimize(cp.sum_squares(u - value * target)), limits).solve(cp.CLARABEL)
            assert last.objective <= least + 1e-6
        assert last.success or value == 0
