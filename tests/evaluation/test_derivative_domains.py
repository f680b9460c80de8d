"""What happens at kinks, in dead branches and outside a function's domain."""

import numpy as np
import pytest
import sympy as sp
from numpy import inf, nan
from numpy.testing import assert_array_equal

from tvmodel.evaluation import numeric_problem
from tvmodel.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::tvmodel.errors.ModelWarning", "error::RuntimeWarning")

x, y, p = sp.symbols("x y p", real=True)
NONE = np.zeros(0)
half = sp.S.Half


def derivatives(expression, at, copies, **more):
    """Value, slope and curvature in x. Many copies of a term are evaluated on arrays, and one on floats."""
    v = sp.symbols(f"v:{copies}", real=True)
    rows = [sp.Le(expression.xreplace({x: each}), 7, evaluate=False) for each in v]
    functions = numeric_problem(Model(minimize=v[0], subject_to=rows, **more)).functions
    point = np.full(copies, float(at))
    curvature = functions.hessian(point, 0.0, np.ones(copies))
    return functions.constraints(point)[0], functions.jacobian(point)[0], curvature[:1].sum()


@pytest.mark.parametrize("copies", [1, 150])
@pytest.mark.parametrize(
    ("expression", "at", "value"),
    [
        (sp.log(x), 0, -inf),
        (sp.log(x), -1, nan),
        (1 / x, 0, inf),
        (x**-12, 0, inf),
        (sp.sqrt(x), -1, nan),
        (x ** sp.Rational(1, 3), -8, nan),
        (x**x, -0.5, nan),
        (sp.exp(x), 1000, inf),
        (x**2, 1e200, inf),
        (x**11, -1e200, -inf),
        (sp.asin(x), 2, nan),
        (sp.sin(x), inf, nan),
        (sp.exp(-1 / x**2), 0, 0),
        (sp.Max(1, sp.log(x)), -1, nan),
        (sp.Min(1, x), nan, nan),
        (sp.LambertW(x), -1, nan),
        (sp.loggamma(x), -1.5, nan),
        (sp.Ci(x), -1, nan),
        (sp.uppergamma(sp.Rational(1, 3), x), -1, nan),
    ],
)
def test_ieee_values(expression, at, value, copies):
    assert_array_equal(derivatives(expression, at, copies)[0], value)


@pytest.mark.parametrize("copies", [1, 150])
@pytest.mark.parametrize(
    ("expression", "at", "expected"),
    [
        (sp.Abs(x) ** 3, 0, (0, 0, 0)),
        (sp.Abs(x) ** 3, -2, (8, -12, 12)),
        (sp.Max(0, x) ** 2, 0, (0, 0, 0.5)),
        (sp.Max(0, x) ** (3 * half), -1, (0, 0, 0)),
        (sp.sqrt(sp.Max(0, x) + sp.Max(0, x - 1)), -1, (0, 0, 0)),
        (sp.Max(0, x) + sp.Min(0, x), 0, (0, 1, 0)),
        (sp.Max(1, sp.sqrt(x)), 0, (1, 0, 0)),
        (sp.sqrt(x), 0, (0, inf, -inf)),
        (sp.Piecewise((sp.log(-x), x < 0), (x**2, True)), 3, (9, 6, 2)),
        (sp.Piecewise((x * sp.log(x), x > 0), (0, True)), 0, (0, 0, 0)),
        (x * sp.Piecewise((sp.sqrt(x), x > 0), (x, True)), -1, (1, -2, 2)),
    ],
)
def test_kinks_and_dead_branches(expression, at, expected, copies):
    assert derivatives(expression, at, copies) == expected


@pytest.mark.parametrize("copies", [1, 150])
@pytest.mark.parametrize("at", [0, 1e-9])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (sp.sinc, (1, 0, -1 / 3)),
        (sp.Si, (0, 1, 0)),
        (sp.Shi, (0, 1, 0)),
        (sp.LambertW, (0, 1, -2)),
        (sp.elliptic_k, (np.pi / 2, np.pi / 8, 9 * np.pi / 64)),
        (sp.elliptic_e, (np.pi / 2, -np.pi / 8, -3 * np.pi / 64)),
    ],
)
def test_removable_singularities_have_their_limits(function, expected, at, copies):
    assert derivatives(function(x), at, copies) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("power", "expected"), [(0, (1, 0, 0)), (1, (0, 1, 0)), (2, (0, 0, 2))])
def test_a_parameter_as_exponent_at_zero(power, expected):
    assert derivatives(x**p, 0, 1, parameters={p: power}) == expected


def test_a_zero_base_is_flat_in_its_exponent():
    assert derivatives(p**x, 2, 1, parameters={p: 0}) == (0, 0, 0)


def test_a_long_sum_in_a_dead_branch_does_no_harm():
    v = sp.symbols("v:20", real=True)
    objective = sp.Piecewise((sp.Add(*map(sp.sqrt, v)) ** 2, x > 0), (x**2, True))
    problem = numeric_problem(Model(minimize=objective, variables=[x, *v]))
    point = np.full(21, -1.0)
    assert problem.functions.objective(point) == 1
    assert_array_equal(problem.functions.gradient(point), [-2] + [0] * 20)
    assert_array_equal(problem.functions.hessian(point, 1.0, NONE), [2] + [0] * 210)


def test_an_unknown_slope_of_a_long_sum_is_not_passed_off_as_zero():
    v = sp.symbols("v:20", real=True)
    problem = numeric_problem(Model(minimize=sp.Add(*map(sp.sqrt, v)) ** 2))
    assert np.isnan(problem.functions.gradient(np.zeros(20))).all()


@pytest.mark.parametrize("width", [1, 20])
def test_an_undefined_row_leaves_the_others_alone(width):
    v = sp.symbols(f"v:{width}", real=True)
    rows = [sp.exp(sp.sqrt(x) + sp.Add(*map(sp.sqrt, v))) <= 1, x**3 <= 1, sp.sqrt(x) + y**2 <= 1]
    problem = numeric_problem(Model(minimize=sp.sqrt(x), subject_to=rows, variables=[x, y, *v]))
    point = np.full(2 + width, -1.0)
    assert_array_equal(problem.functions.constraints(point), [nan, -1, nan])
    assert_array_equal(problem.functions.jacobian(point)[-3:], [3, nan, -2])
    hessian = problem.functions.hessian(point, 0.0, np.array([0.0, 1.0, 0.0]))
    assert hessian[0] == -6
    assert not hessian[1:].any()


@pytest.mark.parametrize(
    ("expression", "point", "phrase"),
    [
        (y**2 + sp.exp(sp.log(x - 1) * y), (0.5, 2), "log(x - 1) is undefined at x = 0.5"),
        (y + sp.sin(1 / x), (0, 2), "1/x is infinite at x = 0"),
        (y + sp.sin(sp.sqrt(x * y)), (0, 2), "sqrt(x*y) has no finite slope at x = 0, y = 2"),
        (sp.sqrt(x - p) + y, (1, 1), "sqrt(x - p) is undefined at x = 1, p = 3"),
        (sp.Piecewise((sp.log(x), x > 0), (sp.asin(y), True)), (-1, 2), "asin(y) is undefined at y = 2"),
        (sp.exp(-1 / x**2) + sp.log(y), (0, -1), "log(y) is undefined at y = -1"),
    ],
)
def test_explain_names_the_smallest_offender(expression, point, phrase):
    rows = [x + y <= p, expression <= 1]
    model = Model(minimize=expression, subject_to=rows, variables=[x, y], parameters={p: 3})
    functions = numeric_problem(model).functions
    for row in (None, 1):
        assert functions.explain(np.array(point, dtype=float), row).replace("-p + x", "x - p") == phrase
