import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import tvmodel

a, b = sp.symbols("a b")
SHORTAGE = tvmodel.QuadraticRecourse([a], H=1, T=1, W=-1, q=0, scenarios=[1.0, 2.0, 3.0, 4.0])


@pytest.fixture(scope="module")
def case():
    """A model, with the optimum and the second-stage decisions of its extensive form."""
    random = np.random.default_rng(0)
    H, T = np.diag([1.0, 2, 3]) + 0.3, random.normal(size=(3, 2))
    W, q = random.normal(size=(6, 3)), random.uniform(size=6)
    scenarios, weights = random.normal(1, 2, size=(200, 3)), random.uniform(size=200) / 100
    model = tvmodel.Model(
        minimize=(a - 1) ** 2 + (b - 2) ** 2,
        subject_to=[a + b <= 1],
        recourse=tvmodel.QuadraticRecourse([b, a], H, T, W, q, scenarios, weights, quadrature=True),
    )
    x, duals = cp.Variable(2), cp.Variable((200, 6), nonneg=True)
    residuals = scenarios - (T @ x)[None] - duals @ W
    costs = cp.sum(cp.square(residuals @ np.linalg.cholesky(np.linalg.inv(H))), axis=1) / 2 + duals @ q
    extensive = cp.Problem(cp.Minimize(cp.sum_squares(x - [2, 1]) + weights @ costs), [cp.sum(x) <= 1])
    optimum = extensive.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return model, optimum, residuals.value @ np.linalg.inv(H)


@pytest.mark.parametrize("method", ["adaptive", "line-search", "unit-step"])
def test_the_optimum_is_that_of_the_extensive_form(case, method):
    model, optimum, decisions = case
    result = tvmodel.solve(model, method=method, tolerance=1e-7)
    assert result.success
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.recourse.decisions == pytest.approx(decisions, abs=1e-3)


def test_with_the_lipschitz_constant_no_unit_step_is_refused(case):
    result = tvmodel.solve(case[0], method="unit-step", tolerance=1e-5)
    assert result.success
    assert result.effort.refused_steps == 0
    assert result.evaluations <= result.iterations + 2  # the start, and a probe by the audit


def test_a_maximised_objective_pays_the_expected_cost():
    result = tvmodel.solve(tvmodel.Model(maximize=10 - a / 2, recourse=SHORTAGE))
    assert result["a"] == pytest.approx(2.5)
    assert result.recourse.expected_cost == pytest.approx(0.3125)
    assert result.objective == pytest.approx(10 - 1.25 - 0.3125)
    assert result.recourse.out_of_sample([2.5, 4.5]).objective == pytest.approx(10 - 1.25 - 1)


def test_a_solution_is_certified_numerically(case):
    certificate = tvmodel.certify(case[0], tvmodel.solve(case[0]))
    assert (certificate.rigor, certificate.kkt, certificate.strict_local_minimum) == (
        "numerical",
        "holds",
        "holds",
    )


def test_the_edge_of_a_flat_cost_is_not_called_a_strict_minimum():
    model = tvmodel.Model(minimize=b**2, recourse=SHORTAGE)
    for edge in (4 - 1e-10, 4.0):
        assert tvmodel.certify(model, {a: edge, b: 0.0}).strict_local_minimum != "holds"
