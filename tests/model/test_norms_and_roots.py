"""Norms at the tip of their cone, and roots at zero: against Kuhn's test, CVXPY and closed forms."""

import json

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import tvmodel
from tvmodel.analysis.kernel.envelope import sealed

x, y, z = sp.symbols("x y z")
k, j = sp.symbols("k j", integer=True)
TOWNS = np.array([[2, 1], [9, 3], [4, 8], [-3, 5]])


def norm(*parts):
    return sp.sqrt(sum(part**2 for part in parts))


def depot(weight=5, unit=1, origin=0, **more):
    towns = zip([weight, 1, 2, 1], TOWNS * unit + origin, strict=True)
    return tvmodel.Model(minimize=sum(w * norm(x - a, y - b) for w, (a, b) in towns), **more)


def verified(model, point):
    certificate = tvmodel.certify(model, point)
    assert tvmodel.verify(json.loads(json.dumps(certificate.to_dict()))).valid
    return certificate


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-7, 0), (1e3, 5e6)])
def test_a_depot_stands_at_the_town_that_outweighs_the_others(unit, origin):
    model, least = depot(5, unit, origin), unit * np.hypot(*(TOWNS[1:] - TOWNS[0]).T) @ [1, 2, 1]
    result = tvmodel.solve(model)
    for each in (result, *(tvmodel.solve(model, start=s) for s in (result, TOWNS[1] * unit + origin))):
        assert each.success and each.objective == pytest.approx(least, rel=1e-8)
    assert verified(model, result).global_minimum == "holds"


@pytest.mark.parametrize("excess", [-1e-2, -1e-7, 1e-2])
def test_the_tip_is_proved_only_if_it_passes_kuhns_test(excess):
    away = (TOWNS[1:] - TOWNS[0]) / np.hypot(*(TOWNS[1:] - TOWNS[0]).T)[:, None]
    model = depot(np.linalg.norm([1, 2, 1] @ away) + excess)
    for point in ({x: 2, y: 1}, [2.0, 1.0]):
        certificate = verified(model, point)
        assert (certificate.strict_local_minimum == "holds" and not certificate.moved) == (excess > 0)


@pytest.mark.parametrize(("n", "in_a_row"), [(20, False), (20, True), (120, False)])
def test_least_fuel_agrees_with_a_cone_program(n, in_a_row):
    h, (p, v, u), steps, axes = 10 / n, map(sp.IndexedBase, "pvu"), (k, 0, n - 1), (j, 0, 1)
    ends = {p[0, 0]: 10, p[0, 1]: 5, v[0, 0]: 0, v[0, 1]: 1, p[n, 0]: 0, p[n, 1]: 0, v[n, 0]: 0, v[n, 1]: 0}
    fuel = h * sp.Sum(sp.sqrt(sp.Sum(u[k, j] ** 2, axes)), steps)
    rows = [
        tvmodel.ForAll(sp.Eq(p[k + 1, j], p[k, j] + h * v[k, j]), steps, axes),
        tvmodel.ForAll(sp.Eq(v[k + 1, j], v[k, j] + h * u[k, j]), steps, axes),
        tvmodel.ForAll(u[k, 0] ** 2 + u[k, 1] ** 2 <= 1, steps),
        *(sp.Eq(*end) for end in ends.items()),
    ]
    model = tvmodel.Model(minimize=z if in_a_row else fuel, subject_to=rows + [fuel <= z] * in_a_row)
    P, V, U = cp.Variable((n + 1, 2)), cp.Variable((n + 1, 2)), cp.Variable((n, 2))
    motion = [P[1:] == P[:-1] + h * V[:-1], V[1:] == V[:-1] + h * U, cp.norm(U, axis=1) <= 1]
    limits = [P[0] == [10, 5], V[0] == [0, 1], P[n] == 0, V[n] == 0]
    least = cp.Problem(cp.Minimize(h * cp.sum(cp.norm(U, axis=1))), motion + limits).solve("CLARABEL")
    result = tvmodel.solve(model)
    assert result.success and result.objective == pytest.approx(least, rel=1e-6)
    assert (
        result.variable_names == model.variable_names and tuple(result.multipliers) == model.constraint_names
    )


def test_the_history_the_callback_and_the_limits_span_all_runs():
    model, seen = depot(subject_to=[norm(x, y) <= 9], start=[5, 5]), []
    result = tvmodel.solve(model, callback=seen.append)
    assert [each.iteration for each in seen] == [each.iteration for each in result.history]
    assert len(seen) == result.iterations + 1 and all(np.hypot(*each.x) <= 9 for each in seen)
    assert (np.diff([each.objective for each in result.history[:-1]]) <= 0).all()
    for limit in range(0, result.iterations, 3):
        short = tvmodel.solve(model, max_iterations=limit)
        stopped = tvmodel.solve(model, callback=lambda iterate, limit=limit: iterate.iteration == limit)
        assert (short.status, stopped.status) == ("iteration_limit", "interrupted")
        assert short.iterations == stopped.iterations == limit and f"limit of {limit} " in short.message
        assert short.objective == pytest.approx(
            float(model.objective.subs(zip(model.variables, short.x, strict=True)))
        )


def test_rounding_neither_closes_a_small_ball_nor_opens_an_empty_set():
    small = tvmodel.solve(tvmodel.Model(minimize=x + y, subject_to=[norm(x, y) <= 1e-3]))
    assert small.success and small.objective == pytest.approx(-1e-3 * 2**0.5, rel=1e-7)
    assert (
        tvmodel.solve(tvmodel.Model(minimize=y, subject_to=[norm(x, y) <= 1, x >= 2])).status == "infeasible"
    )


@pytest.mark.parametrize("floor", [1e-7, 5e-9, 1e-15])
@pytest.mark.parametrize("weight", [2, 5])
def test_a_tip_that_the_user_has_rounded_holds_no_start(floor, weight):
    towns = zip([weight, 1, 2, 1], TOWNS, strict=True)
    model = tvmodel.Model(sum(w * norm(x - a, y - b, z) for w, (a, b) in towns), bounds={z: (floor, 1)})
    place = cp.Variable(2)
    distances = cp.hstack([cp.norm(place - town) for town in TOWNS])
    least = cp.Problem(cp.Minimize(distances @ [weight, 1, 2, 1])).solve("CLARABEL")
    for a, b in TOWNS:
        result = tvmodel.solve(model, start={x: a, y: b})
        assert result.success and result.objective == pytest.approx(least, rel=1e-6)


def test_a_norm_that_must_be_zero_ends_with_the_advice_to_write_equalities():
    result = tvmodel.solve(tvmodel.Model((x - 3) ** 2 + y, subject_to=[norm(x - 1, x + y) <= 0]))
    assert result.status == "stalled" and "equality" in result.advice
    assert result.x == pytest.approx([1, -1])


def test_a_norm_that_must_be_large_is_not_rounded():
    model, seen = tvmodel.Model(norm(x - 0.1, y), subject_to=[norm(x, y) >= 1], start=[0.1, 0]), []
    result = tvmodel.solve(model, callback=seen.append)
    assert result.success and result.objective == pytest.approx(0.9)
    assert all(np.hypot(*each.x) >= 1 for each in seen if each.phase == 2)


@pytest.mark.filterwarnings("ignore:.*has a kink")
def test_a_point_within_rounding_of_a_kink_is_not_refuted():
    for objective in (norm(x, y) * (2 + sp.sin(norm(x, y))), sp.sin(abs(x)) + y**2):
        model = tvmodel.Model(minimize=objective)
        assert verified(model, [3e-17, 1e-17]).strict_local_minimum == "undecided"
        assert verified(model, [1e-3, 0.0]).strict_local_minimum == "fails"


@pytest.mark.parametrize("unit", [1e3, 1e7])
def test_a_solution_at_a_tip_is_not_refuted_in_large_units(unit):
    cost, start = 1000 + (z + x / 5 - y / 2) / unit, np.array([1, -2, 0.5]) * unit
    model = tvmodel.Model(minimize=cost, subject_to=[norm(x, y) <= z], start=start)
    result = tvmodel.solve(model)
    assert result.success and result.objective == pytest.approx(1000, rel=1e-8)
    assert verified(model, result).strict_local_minimum in ("holds", "undecided")[: 1 + (unit > 1e3)]


def plant(sign=1):
    cost = 35 * x**0.6 + 30 * y**0.6 + sign * 45 * z**0.6 + 2 * x + 3 * y + z
    bounds = dict.fromkeys((x, y, z), (0, 80))
    return tvmodel.Model(minimize=cost, subject_to=[x + y + z >= 120], bounds=bounds, start=[40, 40, 40])


def test_a_unit_that_is_not_built_is_proved_locally_best():
    certificate = verified(plant(), tvmodel.solve(plant()))
    assert certificate.floats == (80, 40, 0) and certificate.rigor == "exact"
    assert (certificate.strict_local_minimum, certificate.global_minimum) == ("holds", "undecided")
    falling = verified(plant(-1), [80.0, 40.0, 1e-18])
    assert falling.strict_local_minimum != "holds" and "z**0.6" in falling.summary


def test_a_root_beside_an_irrational_minimum_is_proved_by_intervals():
    model = tvmodel.Model(minimize=sp.sqrt(x) - 1e4 * x + sp.exp(y) - 2 * y + y**4, bounds={x: (0, 1)})
    root = float(sp.nsolve(sp.exp(y) - 2 + 4 * y**3, 0.5))
    certificate = verified(model, [0.0, root])
    assert (certificate.rigor, certificate.strict_local_minimum) == ("interval", "holds")
    assert certificate.global_minimum != "holds"


def forged(data, **changes):
    return tvmodel.verify(sealed({key: value for key, value in (data | changes).items() if key != "digest"}))


def test_a_support_that_is_too_steep_or_off_its_tip_is_rejected():
    data = tvmodel.certify(depot(), [2.0, 1.0]).to_dict()
    assert forged(data).valid and data["format_version"] == 3
    steep = {text: ["1", "1"] for text in data["evidence"]["supports"]}
    assert "not below" in forged(data, evidence=data["evidence"] | {"supports": steep}).problems[0]
    assert "not zero" in forged(data, active=data["active"][1:]).problems[0]
    data = tvmodel.certify(plant(), [80.0, 40.0, 0.0]).to_dict()
    assert "not zero" in forged(data, active=[name for name in data["active"] if "z" not in name]).problems[0]
