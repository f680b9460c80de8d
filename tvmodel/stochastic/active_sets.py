"""Find the active set of every point in a batch, by the cheapest means that passes the KKT check."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse

from tvmodel.problem import Indices, Mask, Vector
from tvmodel.stochastic.faces import INDEPENDENT, Faces, Fit, Polyhedron, distinct_sets, lengths

EXACT = 1e-12  # the relative KKT residual aimed for
ACCEPTABLE = 1e-7  # the one accepted where the rows are too nearly dependent for that
_KNOWN_SETS = 256
_SWEEPS = 8


def project(polyhedron: Polyhedron, points: Vector, remembered: Mask) -> tuple[Faces, Fit]:
    """The faces onto which the points project, trying first the active sets that they had last time."""
    faces = Faces(polyhedron, remembered)
    fit = faces.fit(points)
    if (fit.error <= EXACT).all() or not polyhedron.capacity:
        return faces, fit
    search = _Search(polyhedron, points, remembered.copy(), fit.error.copy())
    search.run(faces.neighbours(fit))
    faces = Faces(polyhedron, search.active)
    return faces, faces.fit(points)


def tight_sets(faces: Faces, fit: Fit, tolerance: float) -> Mask:
    """For each point, independent rows that span all the rows that are tight within `tolerance`.

    Where several active sets fit a point, this choice does not depend on which of them was found.
    """
    tight = faces.active | (fit.excess >= -tolerance)
    tied = np.flatnonzero((tight != faces.active).any(axis=1))
    sets, labels = distinct_sets(tight[tied])
    for members in sets:
        rows = np.flatnonzero(members)
        triangle, order = scipy.linalg.qr(faces.polyhedron.normals[rows].T, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(triangle)) > INDEPENDENT)
        members[rows[order[rank:]]] = False
    tight[tied] = sets[labels]
    return tight


class _Search:
    """The best active set so far for each point, and its KKT residual."""

    def __init__(self, polyhedron: Polyhedron, points: Vector, active: Mask, error: Vector) -> None:
        self.polyhedron, self.points, self.active, self.error = polyhedron, points, active, error
        self.patience = 2 * polyhedron.capacity + 10

    def run(self, neighbours: Mask) -> None:
        """Try neighbouring sets, then a fresh guess, then the other points' sets, and only then OSQP."""
        pending = self._pending()
        self._pivot(pending, neighbours[pending], rounds=2)
        if len(pending := self._pending()):
            guesses = self._support(_coordinate_ascent(self.polyhedron, self.points[pending]))
            self._pivot(pending, guesses, self.patience)
        for point in self._pending():
            if self.error[point] > EXACT:
                self._try_known_sets(point)
            if self.error[point] > EXACT:
                self._solve_alone(point)
            if self.error[point] > ACCEPTABLE:
                return

    def _pending(self) -> Indices:
        return np.flatnonzero(self.error > EXACT)

    def _support(self, multipliers: Vector) -> Mask:
        """The rows with the largest positive multipliers, no more than an active set can hold."""
        ranks = np.argsort(np.argsort(-multipliers, axis=1), axis=1)
        return (multipliers > 0) & (ranks < self.polyhedron.capacity)

    def _pivot(self, pending: Indices, active: Mask, rounds: int) -> None:
        for remaining in reversed(range(rounds)):
            faces = Faces(self.polyhedron, active)
            fit = faces.fit(self.points[pending])
            better = fit.error < self.error[pending]
            self.active[pending[better]], self.error[pending[better]] = active[better], fit.error[better]
            unsolved = fit.error > EXACT
            if not remaining or not unsolved.any():
                return
            pending, active = pending[unsolved], faces.neighbours(fit)[unsolved]

    def _try_known_sets(self, point: int) -> None:
        sets, labels = distinct_sets(self.active[self.error <= EXACT])
        if len(sets):
            sets = sets[np.argsort(-np.bincount(labels))[:_KNOWN_SETS]]
            fit = Faces(self.polyhedron, sets).fit(np.tile(self.points[point], (len(sets), 1)))
            self._pivot(np.array([point]), sets[[fit.error.argmin()]], rounds=1)

    def _solve_alone(self, point: int) -> None:
        """Solve one point's quadratic program, and offer its active set to all points still pending."""
        for solver in (_osqp_multipliers, _least_distance_multipliers):
            if self.error[point] > EXACT:
                multipliers = solver(self.polyhedron, self.points[point])
                self._pivot(np.array([point]), self._support(multipliers[None]), self.patience)
        if len(pending := self._pending()):
            self._pivot(pending, np.tile(self.active[point], (len(pending), 1)), rounds=1)


def _coordinate_ascent(polyhedron: Polyhedron, points: Vector) -> Vector:
    """Rough multipliers from a few sweeps of Hildreth's method, on all points at once."""
    multipliers = np.zeros((len(polyhedron.limits), len(points)))
    projections = points.T.copy()
    for _ in range(_SWEEPS):
        for normal, limit, multiplier in zip(polyhedron.normals, polyhedron.limits, multipliers, strict=True):
            change = np.maximum(normal @ projections - limit, -multiplier)
            multiplier += change
            projections -= normal[:, None] * change
    return multipliers.T


def _shortfall(polyhedron: Polyhedron, point: Vector) -> Vector:
    """The limits on the step from the point to its projection, scaled so that the worst is -1."""
    limits = polyhedron.limits - polyhedron.normals @ point
    return limits / max(-limits.min(), EXACT * lengths(point[None])[0], 1e-300)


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
