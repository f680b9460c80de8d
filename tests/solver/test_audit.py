"""The audit alone, at points whose nature is known, and in any units."""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rescaled import rescale
from solver_cases import model, rosen_suzuki, x, y, z
from sympy import Eq, exp, log, sqrt

from tvmodel.evaluation import numeric_problem
from tvmodel.solver.audit import audit
from tvmodel.solver.form import Form

POSITIVE = {x: (0, None), y: (0, None)}
TRACE = math.exp(-26)
MODELS = {
    "rosen-suzuki": rosen_suzuki,
    "bowl": lambda: model(x**2 + 3 * y**2 + x * y, start=(1, 2)),
    "unlike costs": lambda: model(1e12 * x - y / 1000, bounds={x: (1, 2), y: (0, 1000)}),
    "product": lambda: model(x + y, Eq(x * y, 1e-10), bounds=POSITIVE),
    "trace": lambda: model(x * (25 + log(x)) + (y - 1) ** 2 + 1, start=(1, 0), bounds={x: (0, None)}),
    "parabola": lambda: model(x**2 + y, Eq(y, x**2), start=(1, 1)),
    "valley": lambda: model((x - y) ** 2 - x),
    "wall": lambda: model(x - log(1 - x) / 100 + y**2, x <= 1, start=(0.5, 1)),
    "cusp": lambda: model((x - 3) ** 2 + y**2, y <= (1 - x) ** 3, bounds={y: (0, None)}),
    "twice": lambda: model((x - 1) ** 2 + (y - 3) ** 2, x + y <= 2, x + y >= 2),
    "no root": lambda: model(x, Eq(1e20 * x**2, -1e-9), start=(1,)),
    "floor": lambda: model(x, log(x) >= -60, start=(1,), bounds={x: (0, None)}),
    "lasso": lambda: model((x - 1) ** 2 + 4 * y, y >= x, y >= -x),
    "offset": lambda: model(y**2, Eq((x - 1e9) ** 2 + y**2, -1), start=(1e9 + 3, 0)),
    "sulphide": lambda: model(x, Eq(x * y, 2e-52), start=(1, 1), bounds=POSITIVE),
    "corner": lambda: model(x + y, x * y >= 1e-20, start=(1, 1), bounds=POSITIVE),
    "pair": lambda: model((x - 3) ** 2 + (y - 1) ** 2, Eq(x * y, 2), Eq(3 * x * y, 6), start=(1, 1)),
    "boxed": lambda: model(x + y, Eq(x * y, 1e-22), bounds={x: (0, 1), y: (0, 1)}),
    "leftover": lambda: model(x * log(x) + (y - 1) ** 2, bounds={x: (0, None)}),
    "steep and slack": lambda: model((y - 1) ** 2 - x, sqrt(x) <= 5),
    "quotient": lambda: model(0, Eq((1 - exp(-x)) / x, 1.2)),
    "clock": lambda: model(sum((x + (1.7e12 + 100 * k) * y - k) ** 2 for k in range(5))),
    "decay": lambda: model((x - 1) ** 2 + y**2 + z**2, Eq(z, y / 2)),
    "diode": lambda: model(
        y, Eq(x * exp(1 / y), 1e-12 * exp(25)), Eq(x * exp(2 / y), 1e-12 * exp(50)), start=(1e-3, 0.1)
    ),
}
POINTS = [
    ("rosen-suzuki", (0, 1, 2, -1), (1, 0, 2), "kkt"),
    ("rosen-suzuki", (0, 1, 1.999, -1), (1, 0, 2), "feasible"),
    ("rosen-suzuki", (0, 1, 2.001, -1), (1, 0, 2), "infeasible"),
    ("bowl", (0, 0), (), "kkt"),
    ("bowl", (1e-10, -3e-11), (), "feasible"),
    ("bowl", (0.1, 0.1), (), "feasible"),
    ("unlike costs", (1, 1000), (), "kkt"),
    ("unlike costs", (1, 10), (), "feasible"),
    ("product", (1e-5, 1e-5), (-1e5,), "kkt"),
    ("product", (0, 0), (0,), "infeasible"),
    ("product", (1e-4, 1e-6), (-1e5,), "feasible"),
    ("trace", (TRACE, 1), (), "kkt"),
    ("trace", (TRACE / 100, 1), (), "feasible"),
    ("parabola", (0, 0), (-1,), "kkt"),
    ("parabola", (1e-2, 0), (-1,), "infeasible"),
    ("valley", (1e9 + 0.25, 1e9), (), "feasible"),
    ("wall", (1 - 2**-40, 0), (0,), "feasible"),
    ("cusp", (0.75, 0), (24,), "feasible"),
    ("twice", (0, 2), (2, 0), "kkt"),
    ("twice", (1, 1), (1e16, -1e16), "feasible"),
    ("diode", (1e-12, 0.04), (-1.6e-3 / 1e-12 / exp(25), 1.6e-3 / 1e-12 / exp(50)), "kkt"),
    ("no root", (-1e-9,), (5e-12,), "infeasible"),
    ("floor", (2e-26,), (-2e-26,), "feasible"),
    ("lasso", (0, 0), (-3, -1), "kkt"),
    ("offset", (1e9 + 5, 0), (0,), "infeasible"),
    ("sulphide", (1e-13, 0.1), (-10,), "infeasible"),
    ("offset", (1e9 + 0.2, 0), (0,), "infeasible"),
    ("corner", (7e-9, 5e-9), (0,), "feasible"),
    ("corner", (1e-10, 1.000000000001e-10), (-1e10,), "kkt"),
    ("pair", (1, 2), (1e44, 0), "feasible"),
    ("pair", (1, 2), (1e9, 0), "feasible"),
    ("boxed", (4e-12, 2.5e-11), (-4e10,), "feasible"),
    ("leftover", (1e-42, 1), (), "feasible"),
    ("steep and slack", (1e-40, 1), (2e-20,), "feasible"),
    ("quotient", (3e-16,), (0,), "infeasible"),
    ("clock", (2, 0), (), "feasible"),
    ("valley", (1e50, 1e50), (), "feasible"),
    ("decay", (1, 1e-30, 3e-31), (0,), "kkt"),
    ("diode", (2e-12, 0.04), (0, 0), "infeasible"),
]


@cache
def problem_of(name):
    return numeric_problem(MODELS[name]())


def verdict(problem, point, multipliers, tolerance=1e-8, size=1.0):
    form = Form(problem, Counter())
    form.sizes = size * form.sizes
    with np.errstate(all="ignore"):
        at = form.point(np.array(point, dtype=float))
        assert form.evaluate(at) and form.linearise(at)
        y = form.by_row(np.array(multipliers, dtype=float))
        return audit(form, at, y, tolerance, best_nearby=lambda: True)


@pytest.mark.parametrize(("name", "point", "multipliers", "kind"), POINTS)
def test_a_point_is_called_what_it_is(name, point, multipliers, kind):
    assert verdict(problem_of(name), point, multipliers).kind == kind


@settings(max_examples=250, deadline=None, derandomize=True, phases=["generate"])
@given(
    st.sampled_from([case for case in POINTS if case[3] in ("feasible", "infeasible")]), st.integers(0, 10**6)
)
def test_no_change_of_units_makes_a_wrong_point_pass(case, seed):
    """The factors are powers of two, so that the two problems differ by no rounding."""
    name, point, multipliers, _ = case
    other = rescale(problem_of(name), np.random.default_rng(seed), base=2.0)
    units, multipliers = other.functions, np.array(multipliers, dtype=float)
    scaled = verdict(other, np.array(point) / units.variables, multipliers * units.factor / units.rows)
    assert not scaled.solved or scaled.own_level > 1e-8


@pytest.mark.parametrize("size", [1e-45, 1e-20, 1e-9, 1e9])
@pytest.mark.parametrize(("name", "point", "multipliers", "kind"), POINTS)
def test_no_guess_at_the_sizes_changes_a_verdict(name, point, multipliers, kind, size):
    assert verdict(problem_of(name), point, multipliers, size=size).kind == kind


def test_the_level_follows_the_distance_to_the_solution():
    levels = [verdict(problem_of("trace"), (TRACE, 1 + gap), ()).level for gap in (1e-3, 1e-5, 1e-7)]
    assert levels == pytest.approx([5e-4, 5e-6, 5e-8], rel=0.6)


def test_a_multiplier_of_the_wrong_sign_supports_nothing():
    uphill = numeric_problem(model(x + y**2, x <= 1, start=(0.5, 1)))
    assert verdict(uphill, (1, 0), (-1,)).kind == "feasible"


def test_a_fritz_john_point_passes_only_if_its_neighbours_are_no_better():
    form = Form(problem_of("cusp"), Counter())
    assert form.evaluate(tip := form.point(np.array([1.0, 0.0]))) and form.linearise(tip)
    with np.errstate(all="ignore"):
        kinds = [
            audit(form, tip, np.ones(1), 1e-8, tau=0.0, best_nearby=answer).kind
            for answer in (bool, lambda: True)
        ]
    assert kinds == ["feasible", "fritz_john"]
