"""`Model(...)`: what it makes of its arguments, and what it refuses."""

import math
import re

import numpy as np
import pytest
import sympy as sp

import tvmodel
from tvmodel import Model, ModelError

pytestmark = pytest.mark.filterwarnings("error::tvmodel.ModelWarning")

x, y, r = sp.symbols("x y r", real=True)
positive = sp.Symbol("p", positive=True)


def rows(model):
    return {row.name: (row.lower, row.body, row.upper) for row in model.constraints}


def test_every_kind_of_constraint_becomes_a_range():
    model = Model(
        minimize=x,
        subject_to={
            "disc": x**2 + y**2 <= r**2,
            "line": sp.Eq(x + y, 1),
            "range": (0, x - y, 2),
            "open": (None, x, 5),
            "reversed": sp.Le(1, y),
            "both sides": x >= y,
            "family": [x <= 3, y <= 4],
        },
        parameters={r: 2.0},
    )
    assert rows(model) == {
        "disc": (-sp.oo, x**2 + y**2, r**2),
        "line": (1, x + y, 1),
        "range": (0, x - y, 2),
        "open": (-sp.oo, x, 5),
        "reversed": (1, y, sp.oo),
        "both sides": (0, x - y, sp.oo),
        "family[0]": (-sp.oo, x, 3),
        "family[1]": (-sp.oo, y, 4),
    }


@pytest.mark.parametrize(
    ("subject_to", "names"),
    [([x >= 0, y >= 0], ["c1", "c2"]), (x >= 0, ["c1"]), ((0, x, 1), ["c1"]), (None, [])],
)
def test_unnamed_constraints_are_numbered(subject_to, names):
    assert list(rows(Model(x + y, subject_to=subject_to))) == names


def test_variables_come_in_natural_order_unless_listed():
    total = sum(sp.symbols("x10 x2 a x1"))
    assert Model(total).variable_names == ("a", "x1", "x2", "x10")
    assert Model(x + y, variables=[y, "x"]).variable_names == ("y", "x")


def test_the_start_is_zero_by_default_and_is_moved_into_the_bounds():
    model = Model(x + y + r, bounds={x: (1, None), "y": (None, 2)}, start={"y": 7})
    assert dict(model.start) == {r: 0, x: 1, y: 2}
    assert dict(Model(x + y, start=np.array([3.0, 4.0])).start) == {x: 3, y: 4}


def test_mappings_take_a_name_or_any_symbol_of_that_name():
    model = Model(x, bounds={sp.Symbol("x"): (0.1, 2)})
    assert model.bounds["x"] == model.bounds[sp.Symbol("x")] == (sp.Rational(1, 10), 2)


@pytest.mark.parametrize(
    ("assumption", "bounds"),
    [("nonnegative", (0, 5)), ("positive", (0, 5)), ("negative", (-5, 0)), ("real", (-5, 5))],
)
def test_a_sign_assumption_is_a_bound(assumption, bounds):
    symbol = sp.Symbol("s", **{assumption: True})
    assert Model(symbol, bounds={symbol: (-5, 5)}).bounds[symbol] == bounds


def test_a_constraint_that_sympy_has_decided_keeps_its_name_and_its_bound():
    result = tvmodel.solve(Model((positive + 1) ** 2, subject_to={"sign": positive >= 0}, start=[1]))
    assert result["p"] == pytest.approx(0, abs=1e-7)
    assert result.multipliers["sign"] == 0


def test_indexed_symbols_and_sums_are_written_out():
    a, c, i = sp.IndexedBase("a"), sp.IndexedBase("c"), sp.Symbol("i", integer=True)
    model = Model(sp.Sum((a[i] - c[i]) ** 2, (i, 0, 2)), parameters={c: [-1, 0.5, 3]}, bounds={a: (0, 1)})
    assert model.variable_names == ("a[0]", "a[1]", "a[2]")
    assert tvmodel.solve(model).x == pytest.approx([0, 0.5, 1], abs=1e-7)


def test_maximize_keeps_the_users_sense():
    assert tvmodel.solve(Model(maximize=3 - (x - 1) ** 2)).objective == pytest.approx(3)


def test_a_new_parameter_value_moves_bounds_and_compiles_nothing():
    model = Model((x - 1) ** 2, bounds={x: (r, None)}, parameters={r: 2})
    assert tvmodel.solve(model).x == pytest.approx([2])
    compiled = dict(model.compiled)
    changed = model.with_parameters({"r": "7/2"})
    assert tvmodel.solve(changed).x == pytest.approx([3.5])
    assert compiled and all(changed.compiled[key] is value for key, value in compiled.items())
    assert (model.parameters[r], model.start[x]) == (2, 2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"rr": 1}, "'rr' is not a parameter of the model. Did you mean 'r'?"),
        ({r: 9}, "variables.x: the bounds are crossed"),
        ({r: math.nan}, "parameters.r: NaN"),
        ({r: [1, 2]}, "parameters.r: expected one number"),
        ({positive: -1}, "parameters.p: its symbol was made with positive=True"),
    ],
)
def test_new_parameter_values_are_checked(values, message):
    model = Model(positive * x, bounds={x: (r, 5)}, parameters={r: 2, positive: 1})
    with pytest.raises(ModelError, match=re.escape(message)):
        model.with_parameters(values)


def test_a_model_cannot_be_changed_from_outside_or_through_its_arguments():
    bounds = {x: [0, 1]}
    model = Model(x, subject_to=[x >= -1], bounds=bounds)
    bounds[x][1] = 9
    model.to_dict()["variables"]["x"]["upper"] = 9
    for target, attribute in ((model, "objective"), (model, "other"), (model.constraints[0], "lower")):
        with pytest.raises(AttributeError):
            setattr(target, attribute, 0)
    for mapping in (model.bounds, model.start, model.parameters):
        with pytest.raises(TypeError):
            mapping[x] = 0
    assert model == Model(x, subject_to=[x >= -1], bounds={x: (0, 1)})


@pytest.mark.parametrize(
    ("arguments", "place", "cause"),
    [
        ({"subject_to": {"line": x + y == 1}}, "constraints.line", "sympy.Eq(x, y)"),
        ({"subject_to": [x >= 0, x == x]}, "constraints.c2", "sympy.Eq(x, y)"),
        ({"subject_to": [positive <= -1]}, "constraints.c1", "can never hold"),
        ({"subject_to": [x + 1]}, "constraints.c1", "expected a comparison"),
        ({"subject_to": [sp.Ne(x, 1)]}, "constraints.c1", "'not equal'"),
        ({"subject_to": [(x <= 0) | (x >= 1)]}, "constraints.c1", "'or'"),
        ({"subject_to": [(2, x, 1)]}, "constraints.c1", "crossed"),
        ({"subject_to": {"a": x >= y}, "variables": [x]}, "constraints.a", "'y' is not declared"),
        ({"bounds": {"xx": (0, 1)}}, "bounds", "Did you mean 'x'?"),
        ({"bounds": {x: (2, 1)}}, "variables.x", "lower bound 2.0 is above the upper bound 1.0"),
        ({"bounds": {x: (math.inf, None)}}, "variables.x", "no number lies between"),
        ({"bounds": {x: (math.nan, 1)}}, "bounds.x", "NaN"),
        ({"bounds": {x: 1}}, "bounds.x", "(lower, upper)"),
        ({"minimize": x + y, "bounds": {x: (y, None)}}, "bounds.x", "Make it a constraint"),
        ({"start": {x: np.nan}}, "start.x", "NaN"),
        ({"start": [1, 2]}, "start", "not a list of 2"),
        ({"minimize": r * x, "parameters": {r: sp.nan}}, "parameters.r", "NaN"),
        ({"minimize": r * x, "parameters": {"rr": 1}}, "parameters", "Did you mean 'r'?"),
        ({"minimize": x + math.nan}, "minimize", "NaN"),
        ({"minimize": x + sp.sqrt(-2)}, "minimize", "imaginary"),
        ({"minimize": "x**2"}, "minimize", "Use SymPy symbols"),
        ({"minimize": x + sp.Symbol("x")}, "minimize", "two different symbols are named 'x'"),
        ({"minimize": sp.Symbol("n", integer=True)}, "variables.n", "integer variables"),
        ({"minimize": sp.Function("f")(x)}, "minimize", "'f' in f(x) has no derivative. Make it a subclass"),
        ({"minimize": sp.Mod(x, 2)}, "minimize", "has no derivative. Use a smooth function"),
        ({"subject_to": {"a": sp.floor(x) <= y}}, "constraints.a", "'floor' in floor(x) has no derivative"),
    ],
)
def test_an_error_names_its_cause_and_place(arguments, place, cause):
    with pytest.raises(ModelError) as error:
        Model(**{"minimize": x} | arguments)
    assert str(error.value).startswith(f"{place}: ")
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({}, "exactly one"), ({"minimize": x, "maximize": x}, "exactly one"), ({"minimize": 1}, "no variables")],
)
def test_a_model_needs_one_objective_and_a_variable(arguments, message):
    with pytest.raises(ModelError, match=message):
        Model(**arguments)


def test_a_change_of_parameters_reaches_every_number_that_reads_them():
    x, y, z, a, b = sp.symbols("x y z a b")

    def built(first, second):
        return Model(
            x + y + z,
            subject_to={"band": sp.And(x + z >= a, x + z <= 5)},
            variables=[x, y, z],
            bounds={x: (2 * a, None), y: (None, a + b)},
            start={y: 9, z: b**2},
            parameters={a: first, b: second},
        )

    model = built(1, 2)
    assert dict(model.with_parameters({a: 3}).start) == dict(built(3, 2).start)
    assert list(model.with_parameters({a: 3}).with_parameters({b: 4}).start.values()) == [6, 7, 16]
    assert list(model.start.values()) == [2, 3, 4]
    with pytest.raises(ModelError, match="band.*crossed"):
        model.with_parameters({a: 6})
