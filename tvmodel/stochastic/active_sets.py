"""Find the active set of every point in a batch, by the cheapest means that passes the KKT check."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse

from tvmodel.problem import Indices, Mask, Vector
from tvmodel.stochastic.faces import INDEPENDENT, Faces, Polyhedron, distinct_sets

EXACT = 1e-12  # the relative KKT residual aimed for
ACCEPTABLE = 1e-7  # the one accepted where the rows are too nearly dependent for that
_KNOWN_SETS = 256
_SWEEPS = 8


def project(polyhedron: Polyhedron, points: Vector, remembered: Mask | None) -> tuple[Faces, Vector, Vector]:
    """The points' faces, projections and KKT residuals. The active sets of last time are tried first."""
    if remembered is None:
        remembered = _guess(polyhedron, points, np.zeros((len(polyhedron.limits), points.shape[1])))
    faces = Faces(polyhedron, remembered)
    fit = faces.fit(points)
    if (fit.error <= EXACT).all() or not polyhedron.capacity:
        return faces, fit.projections, fit.error
    search = _Search(polyhedron, points, remembered.copy(), fit.error)
    search.run(fit.multipliers)
    faces = Faces(polyhedron, search.active)
    return faces, faces.project(points), search.error


def tight_sets(faces: Faces, tight: Mask) -> Mask:
    """For each point, independent rows that span both its active and its `tight` rows.

    Where several active sets fit a point, this choice does not depend on which of them was found.
    """
    tight = faces.active | tight
    tied = np.flatnonzero((tight != faces.active).any(axis=0))
    sets, labels = distinct_sets(tight[:, tied])
    for members in sets.T:
        rows = np.flatnonzero(members)
        triangle, order, *_ = scipy.linalg.lapack.dgeqp3(faces.polyhedron.normals[rows].T)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > INDEPENDENT)
        members[rows[order[rank:] - 1]] = False
    tight[:, tied] = sets[:, labels]
    return tight


class _Search:
    """The best active set so far for each point, and its KKT residual."""

    def __init__(self, polyhedron: Polyhedron, points: Vector, active: Mask, error: Vector) -> None:
        self.polyhedron, self.points, self.active, self.error = polyhedron, points, active, error
        self.patience = 2 * polyhedron.capacity + 10

    def run(self, multipliers: Vector) -> None:
        """Pivot from a fresh guess; then try the sets known from other points; only then call OSQP."""
        pending = self._pending()
        rough = np.where(np.isfinite(self.error[pending]), multipliers.take(pending, axis=1), 0).clip(0)
        self._pivot(pending, _guess(self.polyhedron, self.points.take(pending, axis=1), rough), self.patience)
        for point in self._pending():
            if self.error[point] > EXACT:
                self._try_known_sets(point)
            if self.error[point] > EXACT:
                self._solve_alone(point)
            if self.error[point] > ACCEPTABLE:
                return

    def _pending(self) -> Indices:
        return np.flatnonzero(self.error > EXACT)

    def _pivot(self, pending: Indices, active: Mask, rounds: int) -> None:
        for remaining in reversed(range(rounds)):
            faces = Faces(self.polyhedron, active)
            fit = faces.fit(self.points.take(pending, axis=1))
            better = np.flatnonzero(fit.error < self.error[pending])
            self.active[:, pending[better]] = active.take(better, axis=1)
            self.error[pending[better]] = fit.error[better]
            unsolved = np.flatnonzero(fit.error > EXACT)
            if not remaining or not len(unsolved):
                return
            pending, active = pending[unsolved], faces.neighbours(fit).take(unsolved, axis=1)

    def _try_known_sets(self, point: int) -> None:
        sets, labels = distinct_sets(self.active[:, self.error <= EXACT])
        if len(labels):
            sets = sets[:, np.argsort(-np.bincount(labels))[:_KNOWN_SETS]]
            fit = Faces(self.polyhedron, sets).fit(self.points[:, [point] * sets.shape[1]])
            self._pivot(np.array([point]), sets[:, [fit.error.argmin()]], rounds=1)

    def _solve_alone(self, point: int) -> None:
        """Solve one point's quadratic program, and offer its active set to all points still pending."""
        for solver in (_osqp_multipliers, _least_distance_multipliers):
            if self.error[point] > EXACT:
                multipliers = solver(self.polyhedron, self.points[:, point])
                self._pivot(np.array([point]), _support(self.polyhedron, multipliers[:, None]), self.patience)
        if len(pending := self._pending()):
            self._pivot(pending, self.active[:, [point] * len(pending)], rounds=1)


def _guess(polyhedron: Polyhedron, points: Vector, multipliers: Vector) -> Mask:
    """Likely active sets, from a few sweeps of Hildreth's dual coordinate ascent on all points at once."""
    projections = points - polyhedron.normals.T @ multipliers
    for _ in range(_SWEEPS):
        for normal, limit, multiplier in zip(polyhedron.normals, polyhedron.limits, multipliers, strict=True):
            change = np.maximum(normal @ projections - limit, -multiplier)
            multiplier += change
            projections -= normal[:, None] * change
    return _support(polyhedron, multipliers)


def _support(polyhedron: Polyhedron, multipliers: Vector) -> Mask:
    """The rows with the largest positive multipliers, no more than an active set can hold."""
    active = multipliers > 0
    crowded = np.flatnonzero(active.sum(axis=0) > polyhedron.capacity)
    active[np.argsort(-multipliers[:, crowded], axis=0)[polyhedron.capacity :], crowded] = False
    return active


def _shortfall(polyhedron: Polyhedron, point: Vector) -> Vector:
    """The limits on the step from the point to its projection, scaled so that the worst is -1."""
    limits = polyhedron.limits - polyhedron.normals @ point
    return limits / max(-limits.min(), EXACT * float(np.linalg.norm(point)), 1e-300)


def _osqp_multipliers(polyhedron: Polyhedron, point: Vector) -> Vector:
    import osqp

    solver = osqp.OSQP()
    solver.setup(
        P=scipy.sparse.identity(len(point), format="csc"),
        q=np.zeros(len(point)),
        A=scipy.sparse.csc_matrix(polyhedron.normals),
        l=np.full(len(polyhedron.limits), -np.inf),
        u=_shortfall(polyhedron, point),
        eps_abs=1e-9,
        eps_rel=1e-9,
        verbose=False,
    )
    solution = solver.solve(raise_error=False)
    if solution.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        raise KeyboardInterrupt
    return np.where(solution.y > 1e-9, solution.y, 0.0)


def _least_distance_multipliers(polyhedron: Polyhedron, point: Vector) -> Vector:
    """Multipliers, up to a factor, by non-negative least squares; finite where OSQP converges slowly."""
    from scipy.optimize import nnls

    system = np.vstack([polyhedron.normals.T, _shortfall(polyhedron, point)])
    try:
        return nnls(system, np.append(np.zeros(len(point)), -1.0), maxiter=30 * sum(system.shape))[0]
    except (RuntimeError, ValueError):
        return np.zeros(len(polyhedron.limits))
