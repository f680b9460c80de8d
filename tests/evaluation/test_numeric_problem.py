"""The promises of `numeric_problem`: structure, parameters, users' functions and threads."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from sympy.utilities.lambdify import implemented_function

from tvmodel.evaluation import numeric_problem
from tvmodel.evaluation.compiler.templates import template_for
from tvmodel.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::tvmodel.errors.ModelWarning", "error::RuntimeWarning")

x, y, p = sp.symbols("x y p", real=True)
many = sp.symbols("v:12", real=True)
NONE = np.zeros(0)


@pytest.mark.parametrize(
    ("body", "linear"),
    [
        (2 * x - y + 3, True),
        (p**2 * x + y / sp.exp(p) + sp.sqrt(2) * x, True),
        (p * (x + y), True),
        (p * sp.Add(*many), True),
        (x * sp.Add(*[p**k for k in range(12)]), True),
        (sp.Piecewise((x, p > 0), (y, True)), True),
        (x * y, False),
        (p / x, False),
        (sp.Abs(x), False),
        (sp.Max(x, y), False),
        (x + sp.sign(y), False),
        (sp.Piecewise((x, y > 0), (2 * x, True)), False),
        (p * sp.Add(*many, x**2), False),
        (x * sp.Add(*many), False),
    ],
)
def test_linear_rows_are_recognised(body, linear):
    model = Model(minimize=x + p, subject_to=[body <= 1], parameters={p: 2})
    assert numeric_problem(model).linear.tolist() == [linear]


def test_parameters_change_everything_but_the_compiled_code():
    model = Model(
        minimize=(x - p) ** 2,
        subject_to={"row": p * x + y <= p**2},
        bounds={y: (3 * p, None)},
        parameters={p: 2},
    )
    before = numeric_problem(model)
    template_for.cache_clear()
    after = numeric_problem(model.with_parameters({p: 0.1}))
    assert template_for.cache_info().misses == 0
    point = np.ones(2)
    assert (before.functions.objective(point), after.functions.objective(point)) == (1, 0.9**2)
    assert_array_equal(after.functions.jacobian(point), [0.1, 1])
    assert (before.row_upper, after.row_upper, after.row_lower) == (4, 0.01, -inf)
    assert_array_equal([before.lower, after.lower], [[-inf, 6], [-inf, 0.3]])
    assert after.constraint_names == ("row",)


def test_the_number_of_templates_does_not_grow_with_the_model():
    def templates(size):
        v = sp.symbols(f"v:{size}")
        rows = [(i + 2) * v[i] ** 2 + sp.sin(v[i] * v[i + 1]) <= i for i in range(size - 1)]
        template_for.cache_clear()
        numeric_problem(Model(minimize=sp.Add(*[(v[i] - i - 1) ** 4 for i in range(size)]), subject_to=rows))
        return template_for.cache_info().misses

    assert templates(40) == templates(5)


def test_a_constant_objective_with_no_constraints():
    problem = numeric_problem(Model(minimize=sp.Integer(3), variables=[x]))
    functions, point = problem.functions, np.ones(1)
    assert (functions.objective(point), functions.gradient(point)) == (3, [0])
    for empty in (functions.constraints(point), functions.jacobian(point), functions.hessian(point, 1, NONE)):
        assert (empty.shape, empty.dtype) == ((0,), float)


def test_names_are_never_code():
    odd = [sp.Symbol(name) for name in ("lambda", "exp", "v2", "a b'); 1/0 #")]
    model = Model(minimize=sp.exp(odd[0] * odd[1]) + odd[2] * odd[3], variables=odd)
    assert numeric_problem(model).functions.objective(np.array([0.0, 1, 2, 3])) == 7


def test_the_caller_owns_what_is_returned():
    model = Model(minimize=x**2 + y, subject_to=[x + 2 * y <= 1], bounds={x: (0, 1)})
    point = np.ones(2)

    def arrays():
        problem = numeric_problem(model)
        functions = problem.functions
        results = [functions.gradient(point), functions.constraints(point), functions.jacobian(point)]
        return [
            *results,
            functions.hessian(point, 1, np.ones(1)),
            problem.upper,
            problem.start,
            problem.linear,
        ]

    kept = [array.tolist() for array in arrays()]
    for array in arrays():
        array[:] = 0
    assert [array.tolist() for array in arrays()] == kept


def recorded_log(points):
    class Log(sp.Function):
        @staticmethod
        def _imp_(value):
            points.append(value)
            return math.log(value)

        def fdiff(self, argindex=1):
            return 1 / self.args[0]

    return Log


def test_constraints_never_touch_the_objective():
    points = []
    model = Model(minimize=recorded_log(points)(x) ** 2, subject_to=[x**2 <= 4])
    functions, point = numeric_problem(model).functions, np.array([2.0])
    functions.constraints(point), functions.jacobian(point), functions.hessian(point, 0.0, np.ones(1))
    functions.explain(point, 0)
    assert points == []
    assert_allclose(functions.gradient(point), math.log(2))
    assert points == [2.0]


@pytest.mark.parametrize("size", [2, 150])
def test_a_users_function_that_raises_gives_nan(size):
    v, log = sp.symbols(f"v:{size}"), recorded_log([])
    model = Model(minimize=v[0], subject_to=[log(each) <= 1 for each in v])
    values = numeric_problem(model).functions.constraints(np.append(-1.0, np.ones(size - 1)))
    assert_array_equal(values, [np.nan] + [0] * (size - 1))


def test_users_functions_of_one_name_are_kept_apart():
    def scaled(factor):
        members = {"_imp_": staticmethod(lambda a: factor * a), "fdiff": lambda self, _: sp.Integer(factor)}
        return type("exp", (sp.Function,), members)

    problems = [numeric_problem(Model(minimize=scaled(factor)(x))) for factor in (2, 3)]
    assert [problem.functions.objective(np.ones(1)) for problem in problems] == [2, 3]


def test_a_function_with_only_a_first_derivative_gives_no_hessian():
    slope = implemented_function("slope", math.cos)

    class Wave(sp.Function):
        _imp_ = staticmethod(math.sin)

        def fdiff(self, argindex=1):
            return slope(self.args[0])

    problem = numeric_problem(Model(minimize=Wave(2 * x)))
    assert problem.hessian_pattern is None
    assert_allclose(problem.functions.gradient(np.ones(1)), 2 * math.cos(2))


def test_threads_do_not_disturb_each_other():
    objective = sp.sqrt(sp.Add(*[each**2 for each in many]))
    functions = numeric_problem(Model(minimize=objective)).functions
    points = np.random.default_rng(0).normal(size=(2000, len(many)))
    with ThreadPoolExecutor(4) as pool:
        gradients = list(pool.map(functions.gradient, points))
    assert_allclose(gradients, points / np.linalg.norm(points, axis=1, keepdims=True))


@pytest.mark.parametrize("size", [2, 150])
def test_nothing_stale_is_kept_when_parameters_change_in_turn(size):
    v, (a, b, c) = sp.symbols(f"v:{size}"), sp.symbols("a b c")
    rows = [a * each + b * sp.sin(v[0]) + sp.exp(b) <= 1 for each in v]
    model = Model(c * sum(each**2 for each in v), subject_to=rows, parameters={a: 1, b: 1, c: 1})
    point, values, checks = np.linspace(1, 2, size), {a: 1.0, b: 1.0, c: 1.0}, []
    for step, key in enumerate([a, b, c, c, b, a, a]):
        values = values | {key: step + 2.0}
        model = model.with_parameters({key: values[key]})
        checks.append((numeric_problem(model), values))
        for problem, given in (checks[-1], checks[0], checks[-1]):
            functions, weight = problem.functions, 1.0 + step % 2
            jacobian = given[a] * np.eye(size)
            jacobian[:, 0] += given[b] * math.cos(1)
            diagonal = np.full(size, 2 * weight * given[c])
            diagonal[0] -= size * given[b] * math.sin(1)
            found = [
                functions.constraints(point),
                functions.jacobian(point),
                functions.hessian(point, weight, np.ones(size)),
            ]
            assert_allclose(found[0], given[a] * point + given[b] * math.sin(1) + math.exp(given[b]))
            assert_allclose(problem.jacobian_pattern.array(found[1]), jacobian)
            assert_allclose(found[2], diagonal)
            for each in found:
                each[:] = np.nan  # the caller owns them
