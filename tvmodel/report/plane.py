"""A problem seen in the plane of two variables, with the others held at a point.

The objective is evaluated only where the solver may evaluate it: at points that satisfy every bound,
inequality and linear equality.
"""

from __future__ import annotations

import itertools
import timeit
from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Indices, Mask, Problem, Vector

_FINEST_GRID, _COARSEST_GRID = 121, 9
_SAMPLING_SECONDS = 3.0
_MOST_ROWS = 200
_FARTHEST_LIMIT = 100
_ROUNDING = 1e-13
_ACTIVE_SLACK = 1e-6
_ANGLE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Grid:
    """Values over a plane, indexed by the second variable and then the first.

    Attributes:
        objective: In the user's sense; NaN wherever it may not be evaluated.
        excess: The worst excess over a bound or an inequality, so not positive where all hold.
        bodies: The bodies of the constraints that involve the two variables, by row, tightest first.
    """

    first: Vector
    second: Vector
    objective: Vector
    excess: Vector
    bodies: dict[int, Vector]


@dataclass(frozen=True, eq=False)
class Plane:
    """The points that differ from `centre` in the two variables `axes`.

    Attributes:
        window: The least and then the greatest values of the two variables to show.
    """

    problem: Problem
    centre: Vector
    axes: Indices
    window: Vector

    @classmethod
    def around(cls, problem: Problem, centre: Vector, axes: Indices, path: Vector) -> Plane:
        """The plane whose window holds the path, the centre and any limits that the centre violates."""
        points = np.vstack([path, centre[axes], _nearest_on_violated_limits(problem, centre, axes)])
        low, high = points.min(axis=0), points.max(axis=0)
        size = np.maximum(high - low, 0.5 * np.abs(centre[axes]))
        size = np.where(size > 1e-6 * size.max(), size, size.max() or 2.0)
        low = np.maximum(low - 0.6 * size, np.minimum(low, problem.lower[axes]) - 0.1 * size)
        high = np.minimum(high + 0.6 * size, np.maximum(high, problem.upper[axes]) + 0.1 * size)
        return cls(problem, centre, axes, np.array([low, high]))

    def sample(self) -> Grid:
        """Evaluate over the window, on a grid that is coarser the more an evaluation costs."""
        count = self._affordable_count()
        first, second = np.linspace(self.window[0], self.window[1], count).T
        rows = self._rows_to_draw()
        objective, excess = np.full((2, count, count), np.nan)
        bodies = np.empty((len(rows), count, count))
        for (i, up), (j, across) in itertools.product(enumerate(second), enumerate(first)):
            x = self._at((across, up))
            values = self.problem.functions.constraints(x)
            bodies[:, i, j], excess[i, j] = values[rows], self._excess(x, values)
            if excess[i, j] <= 0 and self._on_linear_equalities(values):
                objective[i, j] = self.problem.functions.objective(x)
        sense = -1 if self.problem.maximize else 1
        return Grid(first, second, sense * objective, excess, dict(zip(rows.tolist(), bodies, strict=True)))

    def boundaries(self, grid: Grid) -> list[list[int]]:
        """The rows with a limit that crosses the window, tightest first. Those that coincide go together."""
        groups: dict[bytes, list[int]] = {}
        for row, body in grid.bodies.items():
            sides = (body > self.problem.row_upper[row]).astype(np.int8) - (
                body < self.problem.row_lower[row]
            )
            if len(np.unique(sides[~np.isnan(body)])) > 1:
                groups.setdefault(sides.tobytes(), []).append(row)
        return [sorted(rows) for rows in groups.values()]

    def critical_cone(self, objective_range: float) -> tuple[Vector, Mask] | None:
        """Directions all round the centre, in units of the window, and which of them lie in G2.

        A slope that is negligible beside `objective_range` counts as zero. None if there is no
        gradient to be had at the centre.
        """
        x = self._permitted_centre()
        if x is None:
            return None
        size = self.window[1] - self.window[0]
        slope = self.problem.functions.gradient(x)[self.axes] * size
        normals = self._active_normals(x) * size
        if not (np.isfinite(slope).all() and np.isfinite(normals).all()):
            return None
        if np.hypot(*slope) > _ANGLE_TOLERANCE * objective_range:
            normals = np.vstack([normals, slope])
        normals = np.unique(normals[normals.any(axis=1)], axis=0)
        normals /= np.hypot(*normals.T)[:, None]
        facing = np.arctan2(normals[:, 1], normals[:, 0])
        edges = np.concatenate([facing + np.pi / 2, facing - np.pi / 2])
        angles = np.sort(np.concatenate([edges, np.linspace(0, 2 * np.pi, 360)]) % (2 * np.pi))
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        return directions, np.all(directions @ normals.T <= _ANGLE_TOLERANCE, axis=1)

    def _at(self, coordinates: Vector | tuple[float, float]) -> Vector:
        x = self.centre.copy()
        x[self.axes] = coordinates
        return x

    def _excess(self, x: Vector, values: Vector) -> float:
        problem = self.problem
        beyond_bounds = np.maximum(problem.lower - x, x - problem.upper)
        beyond_rows = np.maximum(problem.row_lower - values, values - problem.row_upper)
        excesses = np.concatenate([beyond_bounds, beyond_rows[problem.row_lower != problem.row_upper]])
        # What is exactly at its limit holds. Leaving it out keeps the slope that locates the boundary.
        return float(excesses[excesses != 0].max(initial=-np.inf))

    def _on_linear_equalities(self, values: Vector) -> bool:
        rows = self.problem.linear & (self.problem.row_lower == self.problem.row_upper)
        limits = self.problem.row_lower[rows]
        return bool(np.all(np.abs(values[rows] - limits) <= _ROUNDING * np.maximum(1, np.abs(limits))))

    def _permitted_centre(self) -> Vector | None:
        """The centre or, if rounding has left that just outside the feasible set, a neighbour inside."""
        for nudge in itertools.product((0, -_ROUNDING, _ROUNDING), repeat=2):
            x = self._at(self.centre[self.axes] * (1 + np.array(nudge)))
            values = self.problem.functions.constraints(x)
            if self._excess(x, values) <= 0 and self._on_linear_equalities(values):
                return x
        return None

    def _affordable_count(self) -> int:
        x = self._permitted_centre()

        def evaluate() -> None:
            self.problem.functions.constraints(self.centre)
            if x is not None:
                self.problem.functions.objective(x)

        seconds = max(min(timeit.repeat(evaluate, number=1, repeat=3)), 1e-9)
        return int(np.clip(np.sqrt(_SAMPLING_SECONDS / seconds), _COARSEST_GRID, _FINEST_GRID))

    def _rows_to_draw(self) -> Indices:
        """The constraints that involve the two variables; of many, those with least slack at the centre."""
        pattern, values = self.problem.jacobian_pattern, self.problem.functions.constraints(self.centre)
        rows = np.unique(pattern.rows[np.isin(pattern.columns, self.axes)])
        slack = np.minimum(values - self.problem.row_lower, self.problem.row_upper - values)[rows]
        return rows[np.argsort(slack, kind="stable")[:_MOST_ROWS]]

    def _active_normals(self, x: Vector) -> Vector:
        """The outward normal of every active limit, within the plane. An equality has one each way."""
        problem = self.problem
        jacobian = problem.jacobian_pattern.matrix(problem.functions.jacobian(x))
        gradients = jacobian[:, self.axes].toarray()
        largest = abs(jacobian).max(axis=1).toarray().reshape(-1, 1) if len(gradients) else 0.0
        gradients = np.vstack([np.where(abs(gradients) < 1e-7 * largest, 0.0, gradients), np.eye(2)])
        values = np.concatenate([problem.functions.constraints(x), x[self.axes]])
        near = _ACTIVE_SLACK * np.maximum(1, np.abs(values))
        at_lower = values - np.concatenate([problem.row_lower, problem.lower[self.axes]]) <= near
        at_upper = np.concatenate([problem.row_upper, problem.upper[self.axes]]) - values <= near
        return np.vstack([-gradients[at_lower], gradients[at_upper]])


def _nearest_on_violated_limits(problem: Problem, x: Vector, axes: Indices) -> Vector:
    """For each violated constraint, the nearest point in the plane at which it holds to first order."""
    values = problem.functions.constraints(x)
    excess = values - np.clip(values, problem.row_lower, problem.row_upper)
    violated = abs(excess) > _ACTIVE_SLACK * np.maximum(1, abs(values))
    if not violated.any():
        return np.empty((0, 2))
    slopes = problem.jacobian_pattern.matrix(problem.functions.jacobian(x))[:, axes].toarray()[violated]
    steps = slopes * (excess[violated] / (slopes**2).sum(axis=1))[:, None]
    return x[axes] - steps[(abs(steps) < _FARTHEST_LIMIT * (1 + abs(x[axes]))).all(axis=1)]
