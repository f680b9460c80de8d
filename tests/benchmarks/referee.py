"""Judging a point by another library's values and derivatives, whichever solver found it."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sparse

FEASIBLE = 1e-6  # The largest violation of an answer.
OPTIMAL = 1e-5  # How far an answer's objective may be above the reference, relative to max(1, reference).
STATIONARY = 1e-4  # The largest Fritz-John residual of a rightful claim of success.
ROUNDING = 1e-11  # The violation, relative to a row's terms, that two ways of evaluating it can explain.
PATIENCE = 10.0  # Seconds for the linear program of one residual.


def violation(problem, x):
    """The largest violation of a bound or constraint; infinite where one is undefined."""
    values, lower, upper = _all_rows(problem, x)
    if not np.isfinite(values).all():
        return np.inf
    return float(np.max(np.maximum(lower - values, values - upper), initial=0.0))


def is_outside(problem, x):
    """Whether x breaks a bound, or by more than rounding an inequality or a linear equality."""
    data = problem.data
    if not np.all((data["lbx"] <= x) & (x <= data["ubx"])):
        return True
    values = problem.constraints(x)
    with np.errstate(invalid="ignore"):
        excess = np.maximum(data["lbg"] - values, values - data["ubg"])
        excess[(data["lbg"] == data["ubg"]) & ~problem.linear] = 0.0
        if np.all(excess <= 0):
            return False
        sizes = np.nan_to_num(abs(problem.jacobian(x)) @ abs(x) + abs(values), posinf=0.0)
        return not np.all(excess <= ROUNDING * (1 + sizes))


def fritz_john_residual(problem, x):
    """The least error in stationarity and complementarity that any multipliers leave, by a linear program.

    Constraint gradients are scaled to size 1, and the objective's to at most 1. The multipliers of the
    objective and the inequalities add up to 1. NaN means that the point could not be judged.
    """
    values, lower, upper = _all_rows(problem, x)
    gradient = np.clip(problem.gradient(x), -1e100, 1e100)
    rows = sparse.vstack([problem.jacobian(x), sparse.eye(len(x))], format="csr")
    rows.data = np.clip(rows.data, -1e100, 1e100)
    if np.isnan(gradient).any() or np.isnan(rows.data).any():
        return np.nan
    sizes = np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-100)
    rows = (sparse.diags(1 / sizes) @ rows).tocsr()
    equal = lower == upper
    distances = np.maximum(np.concatenate([upper - values, values - lower]) / np.tile(sizes, 2), 0.0)
    near = (distances < 1e6) & ~np.tile(equal, 2)
    scaled = gradient / max(1.0, abs(gradient).max())
    signed = sparse.vstack([sparse.csr_matrix(scaled), sparse.vstack([rows, -rows], format="csr")[near]])
    residual = _least_residual(signed, np.append(0.0, distances[near]), rows[equal])
    curved = np.append(~problem.linear, np.zeros(len(x), dtype=bool))
    if residual > STATIONARY and (equal & curved).any():
        return min(residual, _independence(rows[equal & curved], rows[equal & ~curved]))
    return residual


def _all_rows(problem, x):
    data = problem.data
    values = np.concatenate([problem.constraints(x), x])
    return values, np.concatenate([data["lbg"], data["lbx"]]), np.concatenate([data["ubg"], data["ubx"]])


def _least_residual(signed, distances, free):
    """Minimise r subject to |signed' y + free' z| <= r, distances . y <= r, sum(y) = 1 and y >= 0."""
    combination = sparse.vstack([signed, free]).T
    padding = np.zeros(free.shape[0])
    errors = sparse.vstack([combination, -combination, sparse.csr_matrix(np.append(distances, padding))])
    solution = scipy.optimize.linprog(
        np.append(np.zeros(errors.shape[1]), 1.0),
        A_ub=sparse.hstack([errors, -np.ones((errors.shape[0], 1))]),
        b_ub=np.zeros(errors.shape[0]),
        A_eq=[np.concatenate([np.ones(len(distances)), padding, [0.0]])],
        b_eq=[1.0],
        bounds=[(0, None)] * len(distances) + [(None, None)] * len(padding) + [(0, None)],
        options={"time_limit": PATIENCE},
    )
    return solution.fun if solution.success else np.nan


def _independence(curved, straight):
    """How far the nonlinear equalities are from dependence, which makes any point Fritz-John."""
    reduced = curved.toarray()
    if straight.shape[0]:
        reduced = reduced @ scipy.linalg.null_space(straight.toarray())
    return 0.0 if reduced.shape[0] > reduced.shape[1] else scipy.linalg.svdvals(reduced)[-1]
