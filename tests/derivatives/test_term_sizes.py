"""The size of the terms of values and slopes, against sums worked out in closed form."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from tvmodel.derivatives import numeric_problem
from tvmodel.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::tvmodel.errors.ModelWarning", "error::RuntimeWarning")

x, p = sp.symbols("x p", real=True)


@pytest.mark.parametrize("copies", [1, 60])
@pytest.mark.parametrize(
    ("expression", "at", "value_size", "slope_size"),
    [
        (x**3 - 3 * x, 1, 4, 6),
        ((x - 5) ** 2, 5, 0, 20),
        (p * (x**2 - x), 1, 4, 6),
        (sp.exp(x) - x, 0, 1, 2),
        (sp.log(1 - x), 0.75, np.log(4), 4),
        (sp.Piecewise((x**2 - 2 * x, x > 0), (sp.log(-x), True)), 1, 3, 4),
    ],
)
def test_sizes_of_rows(expression, at, value_size, slope_size, copies):
    v = sp.symbols(f"v:{copies}", real=True)
    rows = [expression.xreplace({x: each}) <= 7 for each in v]
    functions = numeric_problem(Model(minimize=p * v[0], subject_to=rows, parameters={p: -2})).functions
    assert_allclose(functions.constraint_sizes(np.full(copies, float(at))), value_size)
    assert_allclose(functions.jacobian_sizes(np.full(copies, float(at))), slope_size)


def test_sizes_reach_through_a_long_inner_sum():
    v = sp.symbols("v:20", real=True)
    point = np.tile([1.0, -1.0], 10)
    functions = numeric_problem(Model(maximize=sp.Add(*v) ** 2 + p * sp.Add(*v), parameters={p: 3})).functions
    assert functions.objective_size(point) == 3 * 20
    assert_allclose(functions.gradient_sizes(point), np.full(20, 2 * 20 + 3))
