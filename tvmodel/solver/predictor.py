"""The first step of a warm start whose constraints have moved, so that the objective may not be evaluated.

It is Newton's step on the last solution's conditions. The objective's gradient and the Hessian are those
that the model has kept. For a quadratic program the step is exact.
"""

from __future__ import annotations

from collections.abc import Callable

from tvmodel.linalg.active_set import ActiveSet, QuadraticSolution
from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.projection import onto_exact_rows
from tvmodel.solver.restoration import margins
from tvmodel.support.reductions import ZERO, greatest, joined, where

_ROUNDS = 100  # of the active set, which cost about as much as a solve by the barrier
_DAMPING = 1e-10  # beside the objective's variation; it picks the nearest of many solutions


def remember(form: Form, point: Point, hessian: Vector) -> None:
    """Keep the gradient and the Hessian at a solution with the model."""
    form.problem.memo[predicted] = point.x.tobytes(), form.structure, point.gradient, hessian


def predicted(
    form: Form, point: Point, multipliers: Vector, check_time: Callable[[], object]
) -> tuple[Point, Vector] | None:
    """The linearised point after the step, and its multipliers, if it keeps the linear rows."""
    place, structure, gradient, hessian = form.problem.memo.get(predicted, (None,) * 4)
    if structure is not form.structure or place != point.x.tobytes() or not form.defined(point):
        return None
    if form.is_qp:
        form.note_convexity(hessian)
    n, scale, noise = form.n, point.scale, 2.0 * form.noise(point)
    unit = greatest(scale * (abs(gradient) + scale * abs(hessian[:n]))) or 1.0
    typical = unit / (scale * scale)
    # A limit that bears next to no force is degenerate, and would have to be released in a round of its own.
    multipliers = where(abs(multipliers) * joined((scale, point.norms)) > _DAMPING * unit, multipliers, ZERO)
    values = point.values + margins(form, point)
    program = form.quadratic(point, gradient, where(abs(values) > noise, values, ZERO), noise + noise)
    diagonal = joined((_DAMPING * typical, form.no_rows))
    form.calls["subproblems"] += 1
    solver = ActiveSet(form.matrix(point, hessian), diagonal, typical, check_time)
    found = solver.solve(program, multipliers, _ROUNDS)
    if not (isinstance(found, QuadraticSolution) and found.consistent):
        return None
    if form.has_nonlinear and stride(point, found.step) > 1:  # too far to trust
        return None
    found = solver.undamped(program, found)
    trial = form.point(form.reached(point, found.step))
    if form.has_exact:
        trial = onto_exact_rows(form, trial, point)
    return (trial, found.multipliers) if form.linearise(trial) else None
