"""Newton's method on the active KKT equations, to remove what error a solver left."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvmodel.analysis.kernel.floats import ROUNDING, FloatSite, Sparse, row_sums
from tvmodel.analysis.kernel.limits import Undecidable, tick
from tvmodel.analysis.kernel.sparse import least_squares_solver, saddle_solver
from tvmodel.analysis.numerical.multipliers import fit
from tvmodel.problem import Indices, Vector

_SETTLED = 1e-12
_DAMPING = 1e-8
_FREE_ITERATIONS = 8
_MOST_ITERATIONS = 80


@dataclass(frozen=True)
class Polished:
    """A KKT point to rounding, with the rows that hold it and their multipliers in the user's units."""

    site: FloatSite
    rows: Indices
    multipliers: Vector


def polish(start: FloatSite, reach: float) -> Polished | None:
    """A KKT point within `reach` of the start, in scaled variables, if Newton's method finds one."""
    tried: set[bytes] = set()
    for tolerance in (1e-9, 1e-6, 1e-4):
        try:
            rows = start.active(tolerance)
            weights = fit(start.gradient, start.normals[rows], start.floats.equality[rows])[0]
            held = start.floats.equality[rows] | (weights > 0)
            for keep in (held, np.ones_like(held)):
                if (key := rows[keep].tobytes()) not in tried:
                    tried.add(key)
                    if found := _converge(start, rows[keep], (weights / start.lengths[rows])[keep], reach):
                        return found
        except Undecidable:
            tick()
    return None


def _converge(start: FloatSite, rows: Indices, estimates: Vector, reach: float) -> Polished | None:
    """Try a true Newton step, and then a damped one, which a singular system needs.

    At a flat minimum the steps shrink only linearly, so the method goes on for as long as they do.
    """
    for damping in (ROUNDING, _DAMPING):
        site, multipliers, length = start, estimates, np.inf
        for iteration in range(_MOST_ITERATIONS):
            step, change = newton_step(site, rows, multipliers, site.hessian(rows, multipliers), damping)
            x, previous, length = _moved(site, step, rows), length, np.abs(step).max()
            stalled = iteration >= _FREE_ITERATIONS and length >= 0.9 * previous
            if stalled or not np.abs((x - start.x) / start.scale).max() <= reach:
                break
            site, multipliers = site.floats.at(x, start.scale), multipliers + change
            if length <= 1e-7 and _is_kkt(site, rows, multipliers):
                return Polished(site.floats.at(x), rows, multipliers)
    return None


def restored(start: FloatSite, reach: float) -> FloatSite:
    """The nearest point that is feasible to rounding, if one is found within reach; else the start."""
    site, rows = start, np.flatnonzero(start.floats.equality)
    for _ in range(_FREE_ITERATIONS):
        if not site.outside.any():
            return site.floats.at(site.x)
        rows = np.union1d(rows, np.flatnonzero(site.outside))
        try:
            solve = least_squares_solver(site.normals[rows])
        except Undecidable:
            break
        x = _moved(site, solve(np.zeros(len(site.x)), -site.values[rows] / site.lengths[rows])[0], rows)
        if not np.abs((x - start.x) / start.scale).max() <= reach:
            break
        site = site.floats.at(x, start.scale)
    return start


def _moved(site: FloatSite, step: Vector, rows: Indices) -> Vector:
    """The point after a step, and exactly on those of the rows that are bounds."""
    x, floats = site.x + step * site.scale, site.floats
    variables = floats.sources[rows] - len(floats.problem.row_lower)
    x[variables[variables >= 0]] = floats.limits[rows[variables >= 0]]
    return x


def newton_step(
    site: FloatSite, rows: Indices, multipliers: Vector, hessian: Sparse, damping: float
) -> tuple[Vector, Vector]:
    """The step in the scaled variables, and the change in the multipliers."""
    size = max(row_sums(hessian).max(), site.magnitude)
    normals, lengths = site.normals[rows], site.lengths[rows]
    residual = site.gradient + normals.T @ (multipliers * lengths)
    solve = saddle_solver(
        hessian / size, normals, max(damping, ROUNDING), damping, equilibrate=damping == ROUNDING
    )
    step, change = solve(-residual / size, -site.values[rows] / lengths)
    return step, change * size / lengths


def _is_kkt(site: FloatSite, rows: Indices, multipliers: Vector) -> bool:
    weights = multipliers * site.lengths[rows]
    weights = np.where(site.floats.equality[rows], weights, np.maximum(weights, 0.0))
    if site.outside.any() or not np.all(np.abs(site.distances[rows]) <= _SETTLED):
        return False
    residual = np.abs(site.gradient + site.normals[rows].T @ weights)
    return bool(np.all(residual <= 10 * _SETTLED * site.residual_sizes(rows, weights, _SETTLED)))
