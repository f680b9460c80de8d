"""The KKT factors and the quadratic programs on them, against NumPy and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from tvmodel.linalg.active_set import ActiveSet, Failure, Quadratic
from tvmodel.linalg.interior import central_step
from tvmodel.linalg.kkt import Kkt, KktSparsity
from tvmodel.problem import Sparsity

SIZES = st.sampled_from([6, 150])  # dense and sparse


def banded(random, n, shift):
    """A tridiagonal H, rows of three neighbours each, and their KKT matrix."""
    beside, m = random.normal(size=n - 1), n // 2
    hessian = np.diag(shift + random.random(n)) + np.diag(beside, 1) + np.diag(beside, -1)
    rows = sum(np.eye(n, k=k)[: 2 * m : 2] * random.normal(size=(m, 1)) for k in range(3))
    above = np.arange(n - 1), np.arange(1, n)
    sparsity = KktSparsity(Sparsity((n, n), *above), Sparsity((m, n), *rows.nonzero()))
    return hessian, rows, Kkt(sparsity, np.append(hessian.diagonal(), beside), rows[rows.nonzero()])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), SIZES, st.sampled_from([0.0, 1.5, 6.0]))
def test_factors_exist_just_where_h_is_convex_along_the_rows_and_solve_the_system(seed, n, shift):
    random = np.random.default_rng(seed)
    hessian, rows, matrix = banded(random, n, shift)
    kept = random.random(n + len(rows)) < 0.97
    whole = np.block([[hessian, rows.T], [rows, np.zeros((len(rows),) * 2)]])[kept][:, kept]
    basis = scipy.linalg.null_space(rows[kept[n:]][:, kept[:n]])
    least = np.linalg.eigvalsh(basis.T @ hessian[kept[:n]][:, kept[:n]] @ basis).min()
    factors, right = matrix.factor(kept, np.zeros(len(kept)), np.ones(n)), random.normal(size=len(kept))
    assert (factors is not None) == (least > 0)
    if factors is not None:
        solution = factors.solve(right)
        assert solution[kept] == pytest.approx(np.linalg.solve(whole, right[kept]), rel=1e-6, abs=1e-8)
        assert not solution[~kept].any()


def program_on(random, n, m):
    held = np.append(np.zeros(n, dtype=bool), random.random(m) < 0.3)
    gradient, values = 5 * random.normal(size=n), -random.random(m) * ~held[n:]
    rounding = np.full(m, 1e-15)
    return Quadratic(
        gradient, values, -random.random(n), random.random(n), held, ~held, rounding, 1e3 * rounding
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), SIZES)
def test_corrections_reach_the_minimiser_from_any_guess(seed, n):
    random = np.random.default_rng(seed)
    hessian, rows, matrix = banded(random, n, 8.0)
    program, d = program_on(random, n, len(rows)), cp.Variable(n)
    bodies, equal = program.values + rows @ d, np.flatnonzero(program.held[n:])
    limits = [bodies <= 0, d >= program.lower, d <= program.upper, *(bodies[k] == 0 for k in equal)]
    cp.Problem(cp.Minimize(program.gradient @ d + cp.quad_form(d, hessian) / 2), limits).solve(cp.CLARABEL)
    solver = ActiveSet(matrix, np.zeros(n + len(rows)), np.ones(n), bool)
    found = solver.solve(program, random.integers(-1, 2, n + len(rows)) * 1.0, 500)
    assert found.consistent and found.step == pytest.approx(d.value, abs=1e-3)


def test_a_program_that_is_not_convex_is_said_to_be_so():
    random = np.random.default_rng(0)
    _, rows, matrix = banded(random, 6, -9.0)
    solver = ActiveSet(matrix, np.zeros(9), np.ones(6), bool)
    assert solver.solve(program_on(random, 6, 3), np.zeros(9), 50) is Failure.NOT_CONVEX


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), SIZES)
def test_the_central_step_is_strictly_inside_and_on_the_equalities(seed, n):
    random = np.random.default_rng(seed)
    _, rows, matrix = banded(random, n, 8.0)
    program = program_on(random, n, len(rows))
    found = central_step(matrix, np.append(np.ones(n), np.zeros(len(rows))), program, 1e-3, bool)
    values, equal = program.values + rows @ found.step, program.held[n:]
    assert found.consistent and (program.lower < found.step).all() and (found.step < program.upper).all()
    assert (values[~equal] < 0).all() and values[equal] == pytest.approx(0, abs=1e-6)


def test_a_long_chain_that_is_convex_along_its_rows_is_known_to_be_so():
    """States are second sums of the controls, whose curvature may outweigh their own negative one."""
    steps = 600
    n, own = 2 * steps, np.arange(steps)
    rows = np.concatenate((own, own[1:], own[2:], own))
    columns = np.concatenate((own, own[:-1], own[:-2], steps + own))
    entries = np.concatenate(
        (np.ones(steps), np.full(steps - 1, -2.0), np.ones(steps - 2), np.full(steps, steps**-2.0))
    )
    pattern, slots = Sparsity.covering((steps, n), rows, columns)
    sparsity = KktSparsity(Sparsity((n, n), own[:0], own[:0]), pattern)
    for bend, convex in (
        (-0.5, True),
        (-30.0, False),
    ):  # the least eigenvalue of d4/dt4 on a cantilever is 12.4
        matrix = Kkt(sparsity, np.repeat([bend, 1.0], steps), np.bincount(slots, entries))
        assert (
            matrix.factor(np.ones(n + steps, dtype=bool), np.zeros(n + steps), np.ones(n)) is not None
        ) == convex
