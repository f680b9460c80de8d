"""One adapter for each way of getting an approximate solution. None of their statuses is trusted."""

from __future__ import annotations

import warnings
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
from tvmodel.subproblem.statement import Data, Dual, Primal

Pair = tuple[Vector, Vector]

# OSQP has only to find the active set. The corrections that follow do the polishing.
_OSQP_SETTINGS = {"eps_abs": 1e-7, "eps_rel": 1e-6, "max_iter": 200, "polishing": False}
_RHO = 0.1
# The rows come balanced, and OSQP's own scaling would stay that of the first program.
_WORKSPACE_SETTINGS = {"rho": _RHO, "adaptive_rho_interval": 25, "scaling": 0, "verbose": False}


class CompiledOsqp:
    """Warm-started OSQP, on a workspace that is set up once for each form and updated in place."""

    def solve(self, qp: Quadratic, last: Pair | None) -> Pair | None:
        form = qp.form
        upper = np.minimum(np.maximum(qp.limits, -1e20), 1e20)
        lower = np.where(form.equality, upper, -np.inf)
        try:
            solver = _workspace(qp, lower, upper)
            solver.warm_start(*(last or (np.zeros(len(form.cost)), np.zeros(len(upper)))))
            answer = solver.solve(raise_error=False)
        except osqp.OSQPException:
            return None
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt  # OSQP swallows Ctrl-C while it runs
        pair = np.array(answer.x), np.array(answer.y)
        if answer.info.rho_updates:  # no answer may depend on what the workspace solved before
            solver.update_settings(rho=_RHO)
        form.workspaces.append(solver)
        return pair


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


class Parametrised:
    """`Problem.solve` on a parametrised statement, with CVXPY's own OSQP warm start."""

    def __init__(self, form: Form, statement: type[Primal] | type[Dual]) -> None:
        self._layout = form.layout
        example = Data.split(form.layout, np.ones(form.size))
        self._data = Data(*(_parameter(getattr(example, part.name)) for part in fields(Data)))
        self._statement = statement(form.layout, self._data)

    def solve(self, qp: Quadratic, last: Pair | None) -> Pair | None:
        numbers = Data.split(self._layout, qp.flat)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about accuracy, which the caller measures
            for part in fields(Data):
                _assign(getattr(self._data, part.name), getattr(numbers, part.name))
            problem = self._statement.problem
            try:
                problem.solve(solver=cp.OSQP, warm_start=True, enforce_dpp=True, **_OSQP_SETTINGS)
            except cp.SolverError:
                return None
        return self._statement.solution() if problem.status in cp.settings.SOLUTION_PRESENT else None


def _parameter(example: Any) -> cp.Parameter | None:
    if example is None:
        return None
    if scipy.sparse.issparse(example) and 0 < example.nnz < example.shape[0] * example.shape[1]:
        return cp.Parameter(example.shape, sparsity=example.tocoo().coords)
    return cp.Parameter(example.shape)


def _assign(parameter: cp.Parameter | None, value: Any) -> None:
    if parameter is None:
        return
    if parameter.sparse_idx is not None:
        where = tuple(parameter.sparse_idx)
        parameter.value_sparse = scipy.sparse.coo_array((value[where], where), shape=value.shape)
    else:
        parameter.value = value.toarray() if scipy.sparse.issparse(value) else value


def solve_with_clarabel(qp: Quadratic) -> Pair:
    """An interior-point solution, for the programs that defeat OSQP."""
    form = qp.form
    near = ~form.equality & (qp.limits < 1e15)
    equalities = form.equality.nonzero()[0]
    order = np.concatenate((equalities, near.nonzero()[0]))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, 80, 1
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
