"""What `minimize` accepts and returns, against closed forms and SciPy's own methods."""

import math
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import tvmodel

DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x}


def minimize(fun, x0, **keywords):
    return scipy.optimize.minimize(fun, x0, method=tvmodel.scipy_method, **keywords)


def distance(x, target=(3.0, 3.0)):
    return np.sum((x - target) ** 2)


def distance_slope(x, target=(3.0, 3.0)):
    return 2 * (x - target)


@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", "cs", distance_slope, True])
def test_every_form_of_jac_gets_args(jac):
    both = lambda x, target: (distance(x, target), distance_slope(x, target))  # noqa: E731
    result = minimize(both if jac is True else distance, [0, 0], args=([-4, 4],), jac=jac, constraints=DISC)
    assert (result.success, result.status, result.reason, result.point_kind) == (True, 0, "converged", "kkt")
    assert_allclose([*result.x, result.fun, *result.jac], [-1, 1, 18, 6, -6], atol=1e-6)
    assert (result.njev > 0) == (jac in (distance_slope, True))


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: scipy.sparse.csc_matrix(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": scipy.optimize.rosen_hess_prod},
        {"hess": BFGS()},
        {"hess": "2-point"},
    ],
)
def test_every_form_of_hessian(second):
    result = minimize(rosen, [-1.2, 1, 0.5], jac=rosen_der, **second)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    assert (result.nhev > 0) == any(map(callable, second.values()))


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (-np.inf, 1)],
        ((0, np.array([1])), (0, 1.0)),
        np.array([[0, 1], [0, 1]]),
        [(0, 1)],
        Bounds(0, 1),
        Bounds(ub=[1, 1], keep_feasible=True),
    ],
)
def test_every_form_of_bounds(bounds):
    result = minimize(distance, [5, -5], bounds=bounds)
    assert result.x.tolist() == [1, 1]
    assert_allclose(result.v[-1], [4, 4], rtol=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        DISC,
        (DISC, DISC),
        iter([DISC]),
        {"type": "INEQ", "fun": lambda x, r: [r - x @ x], "jac": lambda x, r: -2 * x, "args": [2]},
        {"type": "eq", "fun": lambda x: x @ x - 2},
        {"type": "eq", "fun": lambda x: x - 1, "jac": lambda x: [[1, 0], [0, 1]]},
        LinearConstraint([1, 1], ub=2),
        LinearConstraint(scipy.sparse.csr_matrix([[1, 1], [1, -1]]), [-1, 0], [2, 0]),
        LinearConstraint(scipy.sparse.coo_array(np.eye(2)), -5, 1),
        NonlinearConstraint(lambda x: x @ x, 1, 2, jac="cs"),
        NonlinearConstraint(lambda x: x**2, -np.inf, 1, jac=lambda x: scipy.sparse.diags_array(2 * x)),
        NonlinearConstraint(lambda x: x @ x, 0, 2, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2)),
        [LinearConstraint([1, -1], 0, 0), DISC, {"type": "ineq", "fun": lambda x: []}],
    ],
)
def test_every_form_of_constraint(constraints):
    result = minimize(distance, [0.5, 0.25], constraints=constraints)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)


def hs71(**keywords):
    def slope(x):
        return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])

    given = {"jac": slope, "bounds": [(1, 5)] * 4, "method": tvmodel.scipy_method} | keywords
    return scipy.optimize.minimize(lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1], **given)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("derivatives", [{}, {"jac": None}])
def test_multipliers_have_the_order_and_signs_of_slsqp_and_trust_constr(derivatives):
    constraints = [
        NonlinearConstraint(lambda x: [-x.prod(), x @ x], [-90, 40], [-25, 40]),
        {"type": "ineq", "fun": lambda x: x[3] - 1.4},
        LinearConstraint([[1, 1, 1, 1]], 0, 30),
    ]
    ours = hs71(constraints=constraints, **derivatives)
    slsqp = hs71(constraints=constraints, method="SLSQP", tol=1e-11)
    trust = hs71(constraints=constraints, method="trust-constr", options={"gtol": 1e-12})
    assert ours.success
    assert [len(part) for part in ours.v] == [len(part) for part in trust.v]
    assert_allclose(np.concatenate(ours.v), np.concatenate(trust.v), atol=1e-3)
    if "multipliers" in slsqp:  # since SciPy 1.16
        assert_allclose(ours.multipliers, slsqp.multipliers, atol=1e-4)


def test_the_hessian_is_used_when_a_constraint_has_none():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = minimize(rosen, [0, 0], jac=rosen_der, hess=rosen_hess, constraints=disc)
    assert result.success and result.nhev >= result.nit
    assert_allclose(result.x, [0.7864151542, 0.6176983125], atol=1e-7)


def test_counts_are_the_calls_made():
    calls = []
    result = minimize(lambda x: calls.append(x) or distance(x), [0, 0], constraints=DISC)
    assert result.nfev == len(calls)


def test_callback_forms_see_each_iteration_and_cannot_disturb_it():
    points, states, pairs = [], [], []

    def modern(intermediate_result):
        states.append(intermediate_result)

    def plain(xk):
        points.append(xk.copy())
        xk[:] = np.nan
        return True

    result = minimize(rosen, [-1, 1], jac=rosen_der, callback=plain)
    minimize(rosen, [-1, 1], jac=rosen_der, callback=modern)
    stopped = minimize(rosen, [-1, 1], callback=lambda xk, state: pairs.append(xk) or state.nit == 2)
    assert result.success and len(points) == result.nit
    assert_allclose([state.x for state in states], points)
    assert [state.fun for state in states] == [rosen(x) for x in points]
    assert (stopped.status, len(pairs)) == (99, 2)


def test_stop_iteration_returns_the_feasible_point_reached():
    seen = []

    def stop(xk):
        seen.append(xk)
        raise StopIteration

    result = minimize(rosen, [-3, 4], constraints=DISC, callback=stop)
    assert (result.success, result.status, result.reason) == (False, 99, "interrupted")
    assert len(seen) == 1 and result.x.tolist() == seen[0].tolist()
    assert DISC["fun"](result.x) >= 0 and result.fun == rosen(result.x)


def test_limits_tolerance_and_display(capsys):
    short = minimize(rosen, [-1.2, 1], options={"maxiter": 3.0})
    assert (short.success, short.status, short.nit) == (False, 1, 3) and "maxiter" in short.message
    assert minimize(rosen, [-1.2, 1], options={"time_limit": 0}).reason == "time_limit"
    loose, tight = (minimize(rosen, [-1.2, 1], jac=rosen_der, tol=tol) for tol in (1e-2, 0))
    assert loose.success and tight.success and loose.nit < tight.nit
    assert capsys.readouterr().out == ""
    shown = minimize(distance, [0, 0], options={"disp": True, "ftol": 1e-9, "maxiter": None})
    assert shown.message in capsys.readouterr().out


def test_an_unknown_option_is_a_warning_at_the_callers_line():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Unknown solver options: maxitre") as caught:
        assert minimize(distance, [0, 0], options={"maxitre": 1}).success
    assert caught[0].filename == __file__


def test_failures_are_results():
    never = minimize(pytest.fail, [0, 0], constraints=[DISC, LinearConstraint([1, 1], 5)])
    assert (never.success, never.reason, never.nfev) == (False, "infeasible", 0)
    assert "constraints[1]" in never.message and never.maxcv > 0
    assert minimize(lambda x: x[0], [0.0], bounds=[(None, 1)]).reason == "unbounded"
    assert minimize(lambda x: np.nan, [0.0]).reason == "evaluation_error"


def test_functions_may_change_x_return_arrays_and_leave_their_domain():
    def careless(x):
        value = x[0] - math.log(x[0])
        x[:] = 0
        return np.array([[value]])

    start = np.array([30.0], dtype=np.float32)
    with warnings.catch_warnings(action="error"):
        result = minimize(careless, start, constraints={"type": "ineq", "fun": lambda x: 9 - np.sqrt(x)})
    assert result.success and start[0] == 30
    assert_allclose(result.x, [1], atol=1e-6)


def test_the_users_own_errors_reach_them():
    with pytest.raises(KeyError, match="price"):
        minimize(lambda x: {}["price"], [0.0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": [0, np.nan]}, r"x0\[1\] must be a finite"),
        ({"x0": [1j, 0]}, "x0 must be real"),
        ({"fun": lambda x: x}, "fun must return one number, but returned 2"),
        ({"fun": lambda x: None}, "fun must return real numbers"),
        ({"jac": lambda x: [1, 2, 3]}, "jac must return 2 numbers"),
        ({"hess": lambda x: np.eye(3)}, r"hess must return a matrix of shape \(2, 2\)"),
        ({"hess": "exact"}, "hess must be a function"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 limits for 2"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\] allows no value"),
        ({"constraints": {"fun": sum}}, r"constraints\[0\]\['type'\] must be"),
        ({"constraints": [DISC, {"type": "eq"}]}, r"constraints\[1\]\['fun'\] must be a function"),
        ({"constraints": sum}, "must be a dict"),
        ({"constraints": LinearConstraint([1, 2, 3], 0)}, "3 columns for 2"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, "2 limits for 1"),
        ({"constraints": DISC | {"jac": lambda x: np.eye(2)}}, r"shape \(1, 2\)"),
        ({"options": {"maxiter": -1}}, "maxiter must be"),
        ({"tol": "small"}, "tol must be"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_bad_input_is_a_value_error_that_names_its_place(keywords, message):
    with pytest.raises(ValueError, match=message) as caught:
        minimize(**{"fun": distance, "x0": [0, 0]} | keywords)
    assert isinstance(caught.value, tvmodel.TVModelError)


def test_it_serves_as_the_local_method_of_basinhopping():
    local = {"method": tvmodel.scipy_method, "bounds": [(-2, 2)]}
    result = scipy.optimize.basinhopping(
        lambda x: (x[0] ** 2 - 1) ** 2 + (x[0] + 1) ** 2 / 10,
        [1.0],
        8,
        stepsize=2,
        minimizer_kwargs=local,
        rng=1,
    )
    assert_allclose(result.x, [-1], atol=1e-6)


@pytest.mark.parametrize("second", [{"hess": lambda x: scipy.sparse.eye_array(400) * 2}, {}])
def test_a_large_sparse_jacobian_may_begin_as_zero(second):
    pairs = scipy.sparse.kron(scipy.sparse.eye_array(200), [[1, 1]], format="csr")
    discs = NonlinearConstraint(lambda x: pairs @ x**2, -np.inf, 2, lambda x: pairs * (2 * x))
    fun, jac = (lambda x: distance(x, 3.0)), (lambda x: distance_slope(x, 3.0))
    result = minimize(fun, np.zeros(400), jac=jac, constraints=discs, **second)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)


def test_a_large_linear_constraint_is_met_from_outside():
    total = LinearConstraint(scipy.sparse.csr_array(np.ones((1, 100))), 100, 100)
    result = minimize(lambda x: x @ x, np.arange(100), jac=lambda x: 2 * x, constraints=total)
    assert result.success
    assert_allclose([*result.x, *result.multipliers], [1] * 100 + [2], atol=1e-6)


def test_an_explicit_tolerance_outranks_tol():
    alone, both = (
        minimize(rosen, [-1.2, 1], jac=rosen_der, tol=tol, options={"gtol": 1e-10}) for tol in (None, 0.1)
    )
    assert both.nit == alone.nit and both.fun < 1e-18


def test_each_variable_may_have_its_own_relative_step():
    seen = []
    options = {"finite_diff_rel_step": np.array([1e-3, 1e-5]), "maxiter": 0}
    minimize(lambda x: seen.append(x) or rosen(x), [2.0, 2.0], options=options)
    assert np.ptp(seen, axis=0) == pytest.approx([4e-3, 4e-5])
    with pytest.raises(tvmodel.OptionError, match="finite_diff_rel_step"):
        minimize(rosen, [2.0, 2.0], options={"finite_diff_rel_step": [1e-3] * 3})


def test_the_callbacks_state_is_that_of_trust_constr():
    states = []
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    minimize(
        rosen, [0.5, 0.2], jac=rosen_der, constraints=circle, callback=lambda x, state: states.append(state)
    )
    for state in states:
        assert state.constr_violation == pytest.approx(abs(state.constr[0][0] - 1))
        assert state.grad == pytest.approx(rosen_der(state.x))
    assert states[-1].optimality < 1e-7 < states[0].optimality


def test_ctrl_c_ends_basinhopping_and_carries_the_best_point():
    calls = []

    def cost(x):
        calls.append(rosen(x))
        if len(calls) == 20:
            raise KeyboardInterrupt
        return calls[-1]

    with pytest.raises(KeyboardInterrupt) as caught:
        scipy.optimize.basinhopping(cost, [-1.2, 1], minimizer_kwargs={"method": tvmodel.scipy_method}, rng=0)
    assert len(calls) == 20 and caught.value.result.status == 99 and caught.value.result.fun < calls[0]
