"""Leaving a stationary point that is not a minimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.steps.arc import ArcSearch
from tvmodel.solver.steps.convexify import Definiteness
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.local import Direction, Local, Step
from tvmodel.solver.steps.search import Trials
from tvmodel.solver.tolerances import escape as limits
from tvmodel.subproblem import Matrix
from tvmodel.support.reductions import count, magnitude

CurvatureSearch = Callable[[Matrix, Matrix, Matrix, float], Iterator[tuple[Vector, float]]]
"""Given H, E, A and a threshold, yields unit d with Ed = 0, Ad <= 0 and d'Hd below it, each with d'Hd."""


class Escape:
    """Tries feasible steps along directions of the critical cone whose curvature is negative or flat."""

    def __init__(
        self, directions: Directions, search: CurvatureSearch | None, check_time: Callable[[], None]
    ) -> None:
        self._directions, self._search, self._check_time = directions, search, check_time
        self._definite = Definiteness(directions.subproblem.layout)

    def along_curvature(
        self, direction: Direction, unit: float, variation: float, worthwhile: float
    ) -> Step | None:
        """A step that gains more than `worthwhile`, if one is found."""
        local = direction.local
        form, layout = local.form, local.form.layout
        if self._search is None or form.problem.hessian_pattern is None or not direction.multipliers[0] > 0:
            return None
        multipliers = direction.multipliers / direction.multipliers[0]
        linear = not count(form.nonlinear)
        if linear and variation:  # the iterate's own curvature is exact, and needs no multipliers
            curvature = local.curvature
        else:
            curvature = layout.scaled_hessian(form.hessian(local.point, multipliers), local.scale)
        if linear and not count(curvature) and local.norms[0] > 0:
            return None
        if self._definite(curvature - layout.diagonal_hessian(limits.FLAT * max(unit, variation))):
            return None
        cone, steepest = _Cone(direction, multipliers, unit), magnitude(curvature)
        # Near an inflection, the square of the curvature is the slope times the third derivative.
        inflection = min(
            limits.INFLECTION_MARGIN * math.sqrt(variation * cone.slope), limits.FLAT * variation
        )
        flat = max(limits.FLAT * unit, inflection)
        # In a large model, curvature that is merely gentle is that of a fine grid.
        least = flat if layout.dense or local.norms[0] == 0 else inflection
        if self._definite(curvature + cone.stiffness(steepest + unit, least)):
            return None  # the usual case, which needs no search
        size = max(unit, steepest * limits.FIRM)
        for heading, bend in self._search(layout.symmetric(curvature), *cone.normals(), flat):
            stiffness = max(-bend, limits.FLAT * size)
            if bend < -limits.CONCAVE * size:
                lengths = tuple(
                    t for t in limits.LADDER if t > limits.SHORT_RUNG or -bend * t * t > worthwhile
                )
                step = self._along(local, heading, stiffness, lengths, worthwhile)
            else:
                step = self._along_flat(local, heading, stiffness, bend, worthwhile)
            if step is not None:
                return step
        return None

    def _along_flat(
        self, local: Local, heading: Vector, stiffness: float, bend: float, worthwhile: float
    ) -> Step | None:
        """Each length is cut to the linear rows anew, since the shape of a flat step is all that counts."""
        lengths = [*limits.FLAT_LADDER]
        if bend < 0 and 1 < (telling := math.sqrt(limits.TELLING * worthwhile / -bend)) < limits.LONGEST:
            lengths.append(telling)
        steps = (self._along(local, length * heading, stiffness, (1.0,), worthwhile) for length in lengths)
        return next((step for step in steps if step is not None), None)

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
        if solution is None or (stride := abs(solution.step).max()) < limits.SHORTEST:
            return None
        noise = directions.merit.noise(local)
        pulled = Direction(local, program, solution, solution.step, stride, *solution[2:4], 0.0, noise, 0.0)
        trials, arc = Trials(pulled, directions.merit, self._check_time), ArcSearch(directions.subproblem)
        for length in lengths:
            if (point := arc.attempt(trials, length, worthwhile)) is not None:
                return trials.outcome(point, length)
        return None


class _Cone:
    """The critical directions: they follow the `firm` rows and keep the `pinned` variables."""

    def __init__(self, direction: Direction, multipliers: Vector, unit: float) -> None:
        self._local = local = direction.local
        form, bounds = local.form, direction.bound_multipliers * local.scale / direction.multipliers[0]
        least = limits.FIRM * max(unit, limits.FLAT * local.norms[0])
        self._firm = form.equality | form.thin | (form.inequality & (multipliers * local.norms > least))
        self._pinned = form.fixed | (abs(bounds) > least)
        self.slope = magnitude(form.combination(local.gradients, multipliers) + bounds)
        self._normals = local.gradients / (local.norms + (local.norms == 0))[form.pattern.rows]

    def stiffness(self, size: float, flat: float) -> Vector:
        """A matrix with curvature -`flat` along the cone, and far more than `size` across it."""
        form, stiff = self._local.form, limits.STIFF * size
        diagonal = form.layout.diagonal_hessian(stiff * self._pinned - flat)
        return form.structure.gram(self._normals, np.where(self._firm, stiff, 0.0)) + diagonal

    def normals(self) -> tuple[Matrix, Matrix]:
        """The unit normals of the rows and bounds that a direction must follow, and may only leave."""
        local, form = self._local, self._local.form
        near = form.inequality & ~self._firm & (local.point.values >= -limits.NEAR * local.norms)
        side = (
            np.where(local.upper <= limits.NEAR, 1.0, np.where(local.lower >= -limits.NEAR, -1.0, 0.0))
            * ~self._pinned
        )
        stacked = form.layout.stacked
        return stacked(self._normals, self._firm, self._pinned * 1.0), stacked(self._normals, near, side)
