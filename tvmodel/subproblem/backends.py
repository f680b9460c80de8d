"""One adapter for each way of getting an approximate solution. None of their statuses is trusted."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import osqp
import scipy.sparse

from tvmodel.problem import Vector
from tvmodel.subproblem.active_set import Inconsistent
from tvmodel.subproblem.canonical import Form, Quadratic
from tvmodel.subproblem.interrupts import OSQP_TURN, pass_on_interrupt
from tvmodel.subproblem.statement import Data, Dual, Primal

Pair = tuple[Vector, Vector]

# OSQP has only to find the active set. The corrections that follow do the polishing.
# The rows come balanced. With its own scaling, OSQP may refuse an update of one limit alone, and print why.
_OSQP_SETTINGS = {"eps_abs": 1e-7, "eps_rel": 1e-6, "max_iter": 200, "polishing": False, "scaling": 0}
_RHO = 0.1
_WORKSPACE_SETTINGS = {"rho": _RHO, "adaptive_rho_interval": 25, "verbose": False}
_FARTHEST = 1e20  # OSQP takes 1e30 for infinity, and prints an error if a limit lies beyond it
_LONGEST = 1e10  # seconds; OSQP's own default


class CompiledOsqp:
    """Warm-started OSQP, on a workspace that is set up once for each form and updated in place."""

    def solve(self, qp: Quadratic, last: Pair | None, seconds: float = np.inf) -> Pair | None:
        form = qp.form
        upper = np.minimum(np.maximum(qp.limits, -_FARTHEST), _FARTHEST)
        lower = np.where(form.equality, upper, -np.inf)
        try:
            solver = _workspace(qp, lower, upper)
            solver.warm_start(*(last or (np.zeros(len(form.cost)), np.zeros(len(upper)))))
            if seconds < np.inf or solver.settings.time_limit < _LONGEST:
                solver.update_settings(time_limit=_time_limit(seconds))
            with OSQP_TURN:
                answer = solver.solve(raise_error=False)
                pass_on_interrupt(answer)
        except osqp.OSQPException:
            return None
        pair = np.array(answer.x), np.array(answer.y)
        if answer.info.rho_updates:  # no answer may depend on what the workspace solved before
            solver.update_settings(rho=_RHO)
        form.workspaces.append(solver)
        return pair


def _time_limit(seconds: float) -> float:
    """A limit that OSQP accepts."""
    return min(max(seconds, 1e-6), _LONGEST)


def _workspace(qp: Quadratic, lower: Vector, upper: Vector) -> osqp.OSQP:
    """A workspace that holds this program, and that no other thread has."""
    form = qp.form
    try:
        solver = form.workspaces.pop()
    except IndexError:
        solver = osqp.OSQP(algebra="builtin")
        matrices = form.upper_curvature.sparse(qp.flat).copy(), form.cost, form.rows.sparse(qp.flat).copy()
        solver.setup(*matrices, lower, upper, **_OSQP_SETTINGS, **_WORKSPACE_SETTINGS)
    else:
        solver.update(
            Px=form.upper_curvature.entries(qp.flat), Ax=form.rows.entries(qp.flat), l=lower, u=upper
        )
    return solver


class _Guess(cp.Problem):
    """A problem whose answer is only a guess, so that an inaccurate one deserves no warning."""

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        pass_on_interrupt(solution)
        inverted = chain.invert(solution, inverse_data)
        if inverted.status not in cp.settings.SOLUTION_PRESENT:
            raise cp.SolverError(inverted.status)
        self.unpack(inverted)


class Parametrised:
    """`Problem.solve` on a parametrised statement, with CVXPY's own OSQP warm start."""

    def __init__(self, form: Form, statement: type[Primal] | type[Dual]) -> None:
        self._layout = form.layout
        example = Data.split(form.layout, np.ones(form.size))
        self._data = Data(*(_parameter(getattr(example, part.name)) for part in fields(Data)))
        self._statement = statement(form.layout, self._data)
        self._problem = _Guess(self._statement.problem.objective, self._statement.problem.constraints)

    def solve(self, qp: Quadratic, last: Pair | None, seconds: float = np.inf) -> Pair | None:
        numbers = Data.split(self._layout, np.clip(qp.flat, -_FARTHEST, _FARTHEST))
        for part in fields(Data):
            _assign(getattr(self._data, part.name), getattr(numbers, part.name))
        try:
            with OSQP_TURN:
                self._problem.solve(
                    solver=cp.OSQP,
                    warm_start=True,
                    enforce_dpp=True,
                    time_limit=_time_limit(seconds),
                    **_OSQP_SETTINGS,
                )
        except cp.SolverError:
            return None
        return self._statement.solution()


class _SparseParameter(cp.Parameter):
    """CVXPY reads `value` itself in each solve, and would warn that it made a dense copy."""

    value = cp.Parameter.value_sparse  # type: ignore[assignment]


def _parameter(example: Any) -> cp.Parameter | None:
    if example is None:
        return None
    if scipy.sparse.issparse(example) and 0 < example.nnz < example.shape[0] * example.shape[1]:
        return _SparseParameter(example.shape, sparsity=example.tocoo().coords)
    return cp.Parameter(example.shape)


def _assign(parameter: cp.Parameter | None, value: Any) -> None:
    if parameter is None:
        return
    if parameter.sparse_idx is not None:
        where = tuple(parameter.sparse_idx)
        parameter.value_sparse = scipy.sparse.coo_array((value[where], where), shape=value.shape)
    else:
        parameter.value = value.toarray() if scipy.sparse.issparse(value) else value


def solve_with_clarabel(qp: Quadratic, seconds: float = np.inf) -> Pair:
    """An interior-point solution, for the programs that defeat OSQP."""
    form = qp.form
    near = ~form.equality & (qp.limits < 1e15)
    equalities = form.equality.nonzero()[0]
    order = np.concatenate((equalities, near.nonzero()[0]))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, 80, 1
    settings.time_limit = seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    cones = [clarabel.ZeroConeT(len(equalities)), clarabel.NonnegativeConeT(len(order) - len(equalities))]
    curvature, rows = form.upper_curvature.sparse(qp.flat).copy(), form.rows.sparse(qp.flat)[order]
    curvature.eliminate_zeros()
    rows.sort_indices()
    answer = clarabel.DefaultSolver(curvature, form.cost, rows, qp.limits[order], cones, settings).solve()
    if answer.status == clarabel.SolverStatus.PrimalInfeasible:
        raise Inconsistent
    y = np.zeros(len(qp.limits))
    y[order] = answer.z
    return np.array(answer.x), y
