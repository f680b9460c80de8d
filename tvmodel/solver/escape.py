"""Leaving a stationary point that is not a minimum."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.arc import ArcSearch
from tvmodel.solver.directions import Directions
from tvmodel.solver.local import Direction, Local, Step
from tvmodel.solver.search import Trials
from tvmodel.subproblem import Matrix

CurvatureSearch = Callable[[Matrix, Matrix, Matrix, float], Iterator[tuple[Vector, float]]]
"""Given H, E, A and a threshold, yields unit d with Ed = 0, Ad <= 0 and d'Hd below it, each with d'Hd."""


class Escape:
    """Tries feasible steps along directions of the critical cone whose curvature is negative or flat."""

    def __init__(
        self, directions: Directions, search: CurvatureSearch | None, check_time: Callable[[], None]
    ) -> None:
        self._directions, self._search, self._check_time = directions, search, check_time

    def along_curvature(self, direction: Direction, unit: float, worthwhile: float) -> Step | None:
        """A step that gains more than `worthwhile`, if one is found. `unit` is the objective's scale."""
        local = direction.local
        form, layout = local.form, local.form.layout
        if self._search is None or form.problem.hessian_pattern is None or not direction.multipliers[0] > 0:
            return None
        multipliers = direction.multipliers / direction.multipliers[0]
        curvature = layout.scaled_hessian(form.hessian(local.point, multipliers), local.scale)
        if not curvature.any() and not form.nonlinear.any() and local.norms[0] > 0:
            return None
        held, touching = _cone(direction, multipliers, unit)
        matrix = layout.symmetric(curvature)
        size = max(unit, abs(curvature).max() * 1e-6)
        for heading, bend in self._search(matrix, held, touching, 1e-3 * unit):
            ladder = (1.0, 0.25, 0.06, 0.015, 3e-3, 5e-4) if bend < -1e-7 * size else (0.5, 0.03)
            lengths = tuple(t for t in ladder if t > 0.02 or -bend * t * t > worthwhile)
            if (
                step := self._along(local, heading, max(-bend, 1e-3 * size), lengths, worthwhile)
            ) is not None:
                return step
        return None

    def _along(
        self, local: Local, heading: Vector, stiffness: float, lengths: tuple[float, ...], worthwhile: float
    ) -> Step | None:
        """Pull on the objective's gradient so that (2.1) returns `heading`, then search as usual."""
        form, directions = local.form, self._directions
        gradients = local.gradients.copy()
        gradients[: form.size] -= stiffness * heading
        program = local.program(
            form.layout.diagonal_hessian(stiffness), form.objective_row(), local.point.values
        )
        program = program._replace(gradients=gradients)
        solution = directions.subproblem.solve(directions.boxed(program))
        if solution is None or (stride := abs(solution.step).max()) < 1e-9:
            return None
        pulled = Direction(
            local,
            program,
            solution,
            solution.step,
            stride,
            *solution[2:4],
            0.0,
            directions.merit.noise(local),
            0.0,
        )
        trials, arc = Trials(pulled, directions.merit, self._check_time), ArcSearch(directions.subproblem)
        for length in lengths:
            if (point := arc.attempt(trials, length, worthwhile)) is not None:
                return trials.outcome(point, length)
        return None


def _cone(direction: Direction, multipliers: Vector, unit: float) -> tuple[Matrix, Matrix]:
    """The unit normals of the rows and bounds that a critical direction must follow, and may only leave."""
    local = direction.local
    form, values = local.form, local.point.values
    bounds = direction.bound_multipliers * local.scale / direction.multipliers[0]
    least = 1e-6 * max(unit, 1e-3 * local.norms[0])
    firm = form.equality | form.thin | (form.inequality & (multipliers * local.norms > least))
    near = form.inequality & ~firm & (values >= -1e-4 * local.norms)
    pinned = form.fixed | (abs(bounds) > least)
    side = np.where(local.upper <= 1e-4, 1.0, np.where(local.lower >= -1e-4, -1.0, 0.0)) * ~pinned
    normals = local.gradients / np.where(local.norms > 0, local.norms, 1.0)[form.pattern.rows]
    return form.layout.stacked(normals, firm, pinned * 1.0), form.layout.stacked(normals, near, side)
