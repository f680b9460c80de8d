"""The derivatives, against closed forms, re-solves and NIST's certified standard errors."""

import json

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import tvmodel
from tvmodel.sensitivities import SensitivityError, sensitivity

x, y, z, a, b, c, d = sp.symbols("x y z a b c d")

# Each parameter acts in its own way: on the objective, a body, a limit, and a bound that is active.
EVERY_WAY = {
    "subject_to": {"disc": b * x**2 + y**2 <= 2, "line": sp.Eq(x + sp.exp(y) + z, c), "far": x <= 9 * a},
    "bounds": {z: (d**2, None), sp.Symbol("w"): (None, 7)},
    "parameters": {a: 3, b: 1.2, c: 4, d: 0.5},
}
COST = (x - a) ** 2 + (y - 3) ** 2 + 40 * z + x * z + sp.cosh(sp.Symbol("w") - a * x)


def assert_agrees_with_re_solves(model, names):
    result = tvmodel.solve(model, tolerance=1e-11)
    found = sensitivity(model, result)
    for name in names:
        step = 1e-4 * abs(result.parameters[name])
        up, down = (
            tvmodel.solve(
                model, parameters={name: result.parameters[name] + h}, start=result, tolerance=1e-11
            )
            for h in (step, -step)
        )
        assert found.dx[name] == pytest.approx((up.x - down.x) / (2 * step), rel=1e-4, abs=1e-6)
        assert found.dobjective[name] == pytest.approx(
            (up.objective - down.objective) / (2 * step), 1e-4, 1e-6
        )
        for part in ("constraints", "bounds"):
            above, below = (getattr(each.multipliers, part) for each in (up, down))
            slopes = {key: (above[key] - below[key]) / (2 * step) for key in above}
            assert dict(getattr(found.dmultipliers[name], part)) == pytest.approx(slopes, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("goal", [{"minimize": COST}, {"maximize": -COST}], ids=["minimize", "maximize"])
def test_every_way_in_which_a_parameter_acts_agrees_with_re_solves(goal):
    assert_agrees_with_re_solves(tvmodel.Model(**goal, **EVERY_WAY), "abcd")


def test_the_heat_exchanger_agrees_with_re_solves(examples):
    model = tvmodel.load(examples / "heat_exchanger.toml")
    assert_agrees_with_re_solves(model, ["flow", "waste_flow", "U", "area_price", "oil_price", "approach"])


def test_a_two_stage_model_agrees_with_re_solves():
    scenarios = np.random.default_rng(0).normal(3, 1, size=(50, 1))
    recourse = tvmodel.QuadraticRecourse([x], [[1]], [[1]], [[-1]], [0], scenarios)
    assert_agrees_with_re_solves(tvmodel.Model(a * x + x**2, parameters={a: 0.3}, recourse=recourse), "a")


def test_a_rewritten_kink_stays_hidden():
    model = tvmodel.Model((x - a) ** 2 + (y - b) ** 2 + sp.Abs(x) + sp.Abs(y), parameters={a: 2, b: 0.2})
    found = sensitivity(model, tvmodel.solve(model))
    assert (found.dx[a], found.dx[b]) == (pytest.approx([1, 0]), pytest.approx([0, 0]))
    assert found.inverse_hessian.shape == (2, 2) and dict(found.dmultipliers[a]) == {}


def test_a_complementarity_constraint_is_differentiated_on_its_branch():
    gap = {"gap": tvmodel.Complementary(x, y)}
    model = tvmodel.Model((x - a) ** 2 + (y - 1) ** 2, subject_to=gap, parameters={a: 2}, start={x: 3})
    assert sensitivity(model, tvmodel.solve(model)).dx[a] == pytest.approx([1, 0])


def test_the_switch_of_a_hinge_is_refused():
    model = tvmodel.Model((x - a) ** 2 + sp.Max(0, x - 1) ** 2, parameters={a: 1}, start={x: 1})
    with pytest.raises(SensitivityError, match="switches"):
        sensitivity(model, tvmodel.solve(model))


@pytest.mark.parametrize("place", ["objective", "body", "limit", "bound", "equality"])
@pytest.mark.parametrize(
    ("piece", "slope"),
    [(sp.Abs(a - 1), 1), (sp.Piecewise((a, a < 1), (2 * a, True)), 2), (sp.Heaviside(a - 1), 0)],
)
def test_a_kink_or_jump_in_a_parameter_is_refused_there_and_only_there(place, piece, slope):
    stated = {
        "objective": {"minimize": (x - piece) ** 2},
        "body": {"minimize": x, "subject_to": [x - piece >= 0]},
        "limit": {"minimize": x, "subject_to": [(piece, x, None)]},
        "bound": {"minimize": x, "bounds": {x: (piece, None)}},
        "equality": {"minimize": x, "subject_to": [sp.Eq(x, piece)]},
    }[place]
    stated["minimize"] += (y - b) ** 2
    model = tvmodel.Model(**stated, parameters={a: 1, b: 0})
    found = sensitivity(model, tvmodel.solve(model))
    with pytest.raises(SensitivityError, match="one piece to another"):
        found.dobjective[a]
    assert found.dx[b] == pytest.approx([0, 1])
    assert sensitivity(model, tvmodel.solve(model, parameters={a: 2})).dx[a] == pytest.approx([slope, 0])


def test_a_kink_in_a_slack_limit_is_harmless_and_two_limits_that_tie_are_a_kink():
    slack = tvmodel.Model((x - a) ** 2, subject_to=[x <= 5 + sp.Abs(a)], parameters={a: 0})
    assert sensitivity(slack, tvmodel.solve(slack)).dx[a] == pytest.approx([1])
    amount = sp.Symbol("amount", nonnegative=True)
    tied = tvmodel.Model(amount, bounds={amount: (a, None)}, parameters={a: 0})
    with pytest.raises(SensitivityError, match="one piece to another"):
        sensitivity(tied, tvmodel.solve(tied)).dx[a]
    assert sensitivity(tied, tvmodel.solve(tied, parameters={a: 1})).dx[a] == pytest.approx([1])


def test_a_parameter_without_a_derivative_spoils_no_other():
    model = tvmodel.Model((x - a - sp.sqrt(b)) ** 2 + y, bounds={y: (c, 1)}, parameters={a: 1, b: 0, c: 1})
    found = sensitivity(model, tvmodel.solve(model))
    assert found.dx[a] == pytest.approx([1, 0])
    for parameter in (b, c):
        with pytest.raises(SensitivityError):
            found.dx[parameter]
    assert list(found.to_dict()["refused"]) == ["b", "c"]


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.lists(st.integers(-7, 7), min_size=4, max_size=4))
def test_a_change_of_units_only_rescales_the_answer(exponents):
    of_x, of_cost, of_row, of_a = (sp.Integer(10) ** exponent for exponent in exponents)
    model = tvmodel.Model(
        minimize=of_cost * ((x / of_x - 3) ** 2 + (y - 4) ** 2),
        subject_to={"disc": of_row * ((x / of_x) ** 2 + y**2) <= of_row * (a / of_a) ** 2},
        parameters={a: 2 * of_a},
        start={x: of_x / 2},
    )
    found = sensitivity(model, tvmodel.solve(model))
    # At radius r the solution is r (3, 4) / 5, the cost (5 - r)^2, and the multiplier 5 / r - 1.
    assert found.dx[a] * float(of_a) / [float(of_x), 1] == pytest.approx([0.6, 0.8])
    assert found.dobjective[a] * float(of_a / of_cost) == pytest.approx(-6)
    assert found.dmultipliers[a]["disc"] * float(of_a * of_row / of_cost) == pytest.approx(-1.25)


# Misra1a, of NIST's Statistical Reference Datasets for nonlinear regression (Misra, 1978).
MISRA = {
    "minimize": "sum((b1 * (1 - exp(-b2 * t[i])) - y[i])^2 for i in range(n))",
    "parameters": {
        "n": 14,
        "y": [
            10.07,
            14.73,
            17.94,
            23.93,
            29.61,
            35.18,
            40.02,
            44.82,
            50.76,
            55.05,
            61.01,
            66.4,
            75.47,
            81.78,
        ],
        "t": [77.6, 114.9, 141.1, 190.8, 239.9, 289, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760],
    },
    "variables": {"b1": {"start": 250}, "b2": {"start": 5e-4}},
}
CERTIFIED_ERRORS = [2.7070075241, 7.2668688436e-6]


@pytest.fixture(scope="module")
def fit():
    model = tvmodel.Model.from_dict(MISRA)
    result = tvmodel.solve(model)
    return result, sensitivity(model, result)


def test_standard_errors_match_the_certified_ones(fit):
    result, found = fit
    variance, inverse = result.objective / 12, found.inverse_hessian
    assert np.sqrt(2 * variance * np.diag(inverse)) == pytest.approx(CERTIFIED_ERRORS, rel=2e-3)
    # NIST leaves out the residuals' curvature. Its Jacobian J follows from dx/dy = 2 H^-1 J'.
    slopes = np.linalg.solve(inverse, found.dx["y"]) / 2
    linearised = variance * np.linalg.inv(slopes @ slopes.T)
    assert np.sqrt(np.diag(linearised)) == pytest.approx(CERTIFIED_ERRORS, rel=1e-6)


def test_arrays_are_read_whole_or_by_entry_and_sizes_not_at_all(fit):
    _, found = fit
    assert found.dx["y"].shape == (2, 14) and found.dobjective["t"].shape == (14,)
    assert found.dx["y[3]"] == pytest.approx(found.dx["y"][:, 3])
    assert set(found.dx) == {"y", "t"} and "y[13]" in found.dx and "y[14]" not in found.dx
    with pytest.raises(KeyError, match="n shapes the model"):
        found.dx["n"]
    with pytest.raises(tvmodel.TVModelError, match="no parameter is named 'q'"):
        found.dobjective["q"]


def test_a_stored_result_is_differentiated_at_its_own_parameters():
    model = tvmodel.Model(x**2 - a**2 * x, parameters={a: 1})
    stored = tvmodel.Result.from_dict(json.loads(tvmodel.solve(model, parameters={a: 3}).to_json()))
    found = sensitivity(model, stored)
    assert found.to_dict()["dx"] == {"a": {"x": pytest.approx(3)}}
    assert found.to_frame().loc["objective", "a"] == pytest.approx(-27)
    assert found.to_csv().splitlines()[0] == "name,kind,a"


def test_a_long_chain_is_differentiated_without_a_dense_matrix():
    model = tvmodel.Model.from_dict(
        {
            "minimize": "sum(u[i]^2 for i in range(n))",
            "parameters": {"n": 2000, "goal": 3},
            "variables": {"s": {"size": "n + 1"}, "u": {"size": "n"}},
            "constraints": {
                "first": "s[0] == 0",
                "step": "s[i + 1] == s[i] + u[i] / n for i in range(n)",
                "last": "s[n] >= goal",
            },
        }
    )
    slope = sensitivity(model, tvmodel.solve(model)).dx["goal"]
    assert slope == pytest.approx(np.concatenate([np.linspace(0, 1, 2001), np.ones(2000)]), abs=1e-9)


def test_a_rate_that_is_mere_rounding_is_printed_as_zero():
    model = tvmodel.Model((x - 1 - a / 10**30) ** 2 + (y - a / 7) ** 2, parameters={a: 2})
    found = sensitivity(model, tvmodel.solve(model))
    rows = dict(line.split() for line in str(found).splitlines() if line.startswith(("x ", "y ")))
    assert rows == {"x": "0", "y": "0.14286"}
    assert found.dx[a][0] == pytest.approx(1e-30, rel=1e-6, abs=0)
