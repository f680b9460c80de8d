"""Signs that the end of a path is stationary but no minimum, and where to start again from it."""

from __future__ import annotations

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.interior.path import Path
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.tolerances.interior import INFLECTION, NUDGE
from tvmodel.support.reductions import count, sum_by


def may_be_saddle(path: Path, point: Point) -> bool:
    return _flat(path, point) or _inflection(path, point) or path.model.concave(path.state)


def nudged(form: Form, x: Vector) -> Vector:
    """A random neighbour, further along the way that each variable has come."""
    moves, travelled = np.random.default_rng(0).uniform(-1, 1, len(x)), np.sign(x - form.problem.start)
    moves = np.where(travelled != 0, travelled * (1 + abs(moves)) / 2, moves)
    return x + NUDGE * natural_scale(form, x) * moves


def _flat(path: Path, point: Point) -> bool:
    """Whether a variable has stayed at its start with no slope and no curvature, as in x * y * z at 0."""
    limits = path.barrier.limits
    form, pattern = limits.form, limits.form.problem.hessian_pattern
    assert pattern is not None
    still = (point.x == form.problem.start) & (point.gradients[: form.size] == 0) & ~limits.held
    if not count(still):
        return False
    ends, sizes = np.append(pattern.rows, pattern.columns), np.tile(abs(path.model.hessian), 2)
    pulls = form.combination(abs(point.gradients), abs(path.state.y))
    return count((still & (sum_by(ends, sizes, form.size) + pulls == 0))[ends]) > 0


def _inflection(path: Path, point: Point) -> bool:
    """Whether the objective falls just beyond the variables whose curvature has vanished, as x^3 does."""
    limits = path.barrier.limits
    form, diagonal = limits.form, limits.system.diagonal_of(path.model.hessian)
    faded = (abs(diagonal) < INFLECTION * path.first_curvature) & ~limits.held
    if not count(faded):
        return False
    trial = form.point(np.where(faded, nudged(form, point.x), point.x))
    if count(path.state.local.broken(trial) | (form.soft & (trial.values != point.values))):
        return False
    return form.with_objective(trial).objective < point.objective
