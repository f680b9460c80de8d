"""Simulation and optimal control, against closed forms and SciPy."""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import tvmodel
from tvmodel import ODE, ModelWarning, OptimalControl, TVModelError
from tvmodel.dynamics import control

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has a jump")

x, y, v, u, t, T, p = sp.symbols("x y v u t T p")
SLIDER, CART = ODE({x: u}, t, {x: 1}), ODE({x: v, v: u}, t, {x: 1, v: 0})
PARKED = [sp.Eq(CART.final(x), 0), sp.Eq(CART.final(v), 0)]
COST = SLIDER.integral(x**2 + u**2)


def solved(*arguments, **options):
    found = OptimalControl(*arguments, **options).solve()
    assert found.success, found.message
    return found


def test_a_stiff_simulation():
    times = np.array([3, 0, 1e-6, 1])
    found = ODE({x: -p * (x - sp.cos(t)) - sp.sin(t)}, t, {x: 2}).simulate(times, {p: 1e6})
    assert found[x] == pytest.approx(np.cos(times) + np.exp(-1e6 * times), rel=1e-6)


def test_the_regulator_follows_riccati_and_is_certified():
    found = solved(SLIDER, [u], 2, 40, minimize=COST)
    assert found.objective == pytest.approx(np.tanh(2), rel=2e-4)
    assert found[x] == pytest.approx(np.cosh(2 - found.times) / np.cosh(2), abs=1e-4)
    found = solved(SLIDER, [u], 2, 4, minimize=COST)
    assert tvmodel.certify(found.model, found.result).strict_local_minimum == "holds"


def test_least_time_and_least_fuel():
    limits = {"subject_to": PARKED, "bounds": {u: (-1, 1)}}
    assert solved(CART, [u], T, 10, minimize=T, **limits)[u] == pytest.approx([-1] * 5 + [1] * 5, abs=1e-6)
    assert solved(CART, u, 2.5, 10, minimize=CART.integral(abs(u)), **limits).objective == pytest.approx(1)


def test_the_brachistochrone():
    ode = ODE({x: v * sp.sin(u), y: v * sp.cos(u), v: sp.cos(u)}, t, {x: 0, y: 0, v: 0})
    ends = [sp.Eq(ode.final(x), sp.pi), sp.Eq(ode.final(y), 2)]
    found = solved(ode, [u], T, minimize=T, subject_to=ends, bounds={u: (0, 3)}, start={u: t})
    assert found[T] == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_limit_on_a_state_holds_between_the_nodes_too(as_bound):
    ode = ODE({x: v, v: u}, t, {x: 0, v: 1})
    ends = [sp.Eq(ode.final(x), 0), sp.Eq(ode.final(v), -1)]
    limits = (
        {"subject_to": ends, "bounds": {x: (None, 0.1)}} if as_bound else {"subject_to": [*ends, x <= 0.1]}
    )
    coarse, fine = (solved(ode, [u], 1, n, minimize=ode.integral(u**2 / 2), **limits) for n in (4, 60))
    assert coarse.at(np.linspace(0, 1, 999))[x].max() < 0.1001
    assert fine.objective == pytest.approx(4 / 0.9, rel=2e-3)


def test_a_first_value_outside_a_limit_is_pointed_out():
    assert "break a limit" in solved(SLIDER, [u], 2, minimize=COST, subject_to=[x <= 0.99]).message
    assert "break a limit" not in solved(SLIDER, [u], 2, minimize=COST, subject_to=[x <= 1]).message


def test_a_budget_and_a_first_value_that_is_chosen():
    ode = ODE({x: u}, t, {x: p})
    found = solved(ode, [u], 4, maximize=ode.final(x) - p**2, subject_to=[ode.integral(u**2) <= 1])
    assert (found[p], found.objective) == pytest.approx((0.5, 2.25))


@pytest.mark.parametrize("rate", [1e5 * (u - v), u - 400 * x, u - sp.sign(v) * v**2 - x])
def test_the_states_are_those_of_an_independent_integration(rate):
    ode, function = ODE({x: v, v: rate}, t, {x: 1, v: 0}), sp.lambdify([x, v, u], rate)
    found, state = solved(ode, [u], 1, 4, minimize=ode.integral(x**2 + u**2)), [1, 0, 0]

    def rates(_, z, push):
        return [z[1], function(*z[:2], push), z[0] ** 2 + push**2]

    for push in found[u]:
        state = solve_ivp(rates, (0, 0.25), state, "LSODA", args=[push], rtol=1e-9, atol=1e-11).y[:, -1]
    assert [found[x][-1], found.objective] == pytest.approx(state[::2], abs=3e-4)


def test_a_mesh_that_stays_too_coarse_is_no_success(monkeypatch):
    monkeypatch.setattr(control, "_SETTINGS", control.ControlSettings(rounds=1))
    ode = ODE({x: v, v: u - 400 * x}, t, {x: 1, v: 0})
    with pytest.warns(ModelWarning, match="too coarse"):
        assert not OptimalControl(ode, [u], 1, 4, minimize=ode.integral(x**2 + u**2)).solve().success


def test_an_impossible_task_prints_its_reason_and_no_trajectory():
    found = OptimalControl(CART, [u], 1, 4, minimize=0, subject_to=PARKED, bounds={u: (-1, 1)}).solve()
    assert found.result.status == "infeasible"
    assert str(found).split() == found.message.split()


def test_a_pulse_is_not_stepped_over_when_a_parameter_moves_it():
    ode = ODE({x: u + sp.Piecewise((100, (t > p) & (t < p + 0.002)), (0, True))}, t, {x: 0})
    goal = {"minimize": ode.integral(u**2), "subject_to": [sp.Eq(ode.final(x), 0)]}
    problem = OptimalControl(ode, [u], 1, 5, parameters={p: 0.31}, **goal)
    second = problem.solve(first := problem.solve(), parameters={p: 0.73})
    assert (first.objective, second.objective) == pytest.approx((0.04, 0.04))
    assert second.at(0.5)[x] == pytest.approx(-0.1)


def test_a_jump_that_the_states_set_off_is_no_success():
    ode = ODE({x: sp.Piecewise((u, x < 2), (u / 2, True))}, t, {x: 0})
    problem = OptimalControl(ode, [u], 1, minimize=(ode.final(x) - 3) ** 2 + ode.integral(u**2) / 100)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        found = problem.solve(max_iterations=200)
    assert not found.success and "jumps near t" in found.message


def test_a_loop_uses_its_model_again_as_the_state_decays():
    ode = ODE({x: x + u}, t, {x: p})
    problem, plan = OptimalControl(ode, [u], 2, 20, minimize=COST, parameters={p: 1}), None
    gains = []
    for state in (1, 1e-3, 1e-9):
        plan = problem.solve(plan, {p: state})
        assert plan.success and plan.model is problem.model
        gains.append(plan[u][0] / state)
    assert gains == pytest.approx(gains[:1] * 3, rel=1e-4)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: ODE({x: v, v: u}, t, {x: 1}), "no value for v"),
        (lambda: ODE({x: u}, t, {x: t}), "cannot hold 't'"),
        (lambda: ODE({x: u}, "t", {x: 1}), "expected a SymPy symbol"),
        (lambda: ODE({x: sp.Function("f")(t)}, t, {x: 1}), r"rates.x: the function f\(t\) is undefined"),
        (lambda: SLIDER.simulate([1]), "none for u"),
        (lambda: SLIDER.integral(x - SLIDER.final(x)), "cannot hold another"),
        (lambda: OptimalControl(SLIDER, [x], 1, minimize=COST), "'x' cannot be one"),
        (lambda: OptimalControl(SLIDER, [u], 1, minimize=x**2), r"Write ode.final\(x\)"),
        (lambda: OptimalControl(SLIDER, [u], -1, minimize=COST), "must be positive"),
        (lambda: OptimalControl(SLIDER, [u], 1, 0, minimize=COST), "1 or more"),
        (lambda: OptimalControl(SLIDER, [u], 1, minimize=COST).solve().at(2), "between 0 and 1"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(TVModelError, match=message):
        action()


def test_a_duration_is_no_initial_time():
    with pytest.raises(tvmodel.ModelError, match="initial_time: dates and durations"):
        tvmodel.ODE({x: -x}, time=t, initial={x: 1}, initial_time=np.timedelta64(1, "ns"))


def test_a_guess_whose_index_is_shuffled_is_refused():
    guess = pytest.importorskip("pandas").Series([3.0, 2, 1], [2, 1, 0])
    with pytest.raises(tvmodel.ModelError, match="start.u: the index 2, 1, 0"):
        OptimalControl(SLIDER, [u], 1, 3, minimize=COST, start={u: guess})
    model = OptimalControl(SLIDER, [u], 1, 3, minimize=COST, start={u: guess.sort_index()}).model
    assert list(model.start.values())[:3] == [1, 2, 3]


@pytest.mark.parametrize("left", [1e-20, 1e-27, 1e-40])
def test_a_state_that_has_decayed_to_nothing_passes_its_limit(left):
    plant = ODE({x: -11 * x, v: -v + x * v + u}, t, {x: left, v: 5e-9})
    cost, bounds = plant.integral(x**2 + v**2 + u**2 / 10), {u: (-1, 1), x: (0, None)}
    assert OptimalControl(plant, [u], duration=4, intervals=15, minimize=cost, bounds=bounds).solve().success
