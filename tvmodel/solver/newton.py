"""Newton's method on the conditions of a solution, for a point that is near one and has its multipliers.

It has no search and no damping to speak of, so it is trusted only while its steps shrink quickly. For a
quadratic program one step is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.linalg.active_set import ActiveSet, QuadraticSolution
from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.projection import onto_exact_rows
from tvmodel.solver.restoration import margins
from tvmodel.support.reductions import ZERO, count, joined, magnitude, total, where


@dataclass(frozen=True)
class NewtonSettings:
    """Lengths are in units of the variables' scale.

    Attributes:
        longest, contraction: The longest step, and the most that one may be of the step before.
        damping: Beside the objective's variation. It picks the nearest of many solutions.
        rounds: Of the active set. So many cost about as much as a solve by the barrier.
    """

    longest: float = 1.0
    contraction: float = 0.3
    damping: float = 1e-10
    rounds: int = 100


_SETTINGS = NewtonSettings()


class _Step(NamedTuple):
    """Where a step leads, and whether the objective may be evaluated there."""

    point: Point
    multipliers: Vector
    length: float
    admitted: bool


def remember(form: Form, point: Point, hessian: Vector) -> None:
    """Keep the gradient and the Hessian at a solution with the model."""
    form.problem.memo[predicted] = point.x.tobytes(), form.structure, point.gradient, hessian


def predicted(
    form: Form, point: Point, multipliers: Vector, check_time: Callable[[], object]
) -> tuple[Point, Vector] | None:
    """The first step from the last solution, once the constraints have moved away from it.

    The objective may not be evaluated there, so its derivatives are those that the model has kept.
    """
    place, structure, gradient, hessian = form.problem.memo.get(predicted, (None,) * 4)
    if structure is not form.structure or place != point.x.tobytes() or not form.defined(point):
        return None
    if form.is_qp:
        form.note_convexity(hessian)
    longest = _SETTINGS.longest if form.has_nonlinear else np.inf
    found = _step(form, point, gradient, hessian, multipliers, longest, check_time)
    if found is None:
        return None
    if found.admitted and not form.evaluate(found.point):
        found.point.objective = math.nan
    return found[:2] if form.linearise(found.point) else None


def iterates(
    form: Form, point: Point, multipliers: Vector, descends: bool, check_time: Callable[[], object]
) -> Iterator[tuple[Point, Vector]]:
    """The points that follow one with an objective, with their multipliers. Each keeps the promise."""
    longest = _SETTINGS.longest
    while not count(multipliers[form.n :][form.nonlinear_inequality]):  # a step along such a row leaves it
        hessian = form.hessian(point, multipliers[form.n :])
        if (found := _step(form, point, point.gradient, hessian, multipliers, longest, check_time)) is None:
            return
        trial, multipliers, length, admitted = found
        if not (length and admitted and form.evaluate(trial)):
            return
        if (descends and trial.objective > point.objective) or not form.linearise(trial):
            return
        yield trial, multipliers
        point, longest = trial, _SETTINGS.contraction * length


def is_balanced(form: Form, point: Point, y: Vector, tolerance: float) -> bool:
    """Whether the forces cancel so well that the audit is likely to pass a point."""
    pull = magnitude(point.gradient * point.scale)
    if not total(y * point.values) <= tolerance * (abs(point.objective) + tolerance * pull):
        return False
    slopes = point.gradient + form.combination(point.jacobian, y)
    room = np.minimum(point.scale, form.distance(point, slopes)) if form.has_bounds else point.scale
    if magnitude(slopes * room) > tolerance / 4 * pull:
        return False
    return not (form.has_nonlinear and count((point.gaps > tolerance * point.terms) & form.equality))


def _step(
    form: Form,
    point: Point,
    gradient: Vector,
    hessian: Vector,
    multipliers: Vector,
    longest: float,
    check_time: Callable[[], object],
) -> _Step | None:
    """One step, unless it is longer than `longest`."""
    scale, noise = point.scale, 2.0 * form.noise(point)
    squares = scale * scale
    unit = max(magnitude(gradient * scale), magnitude(hessian[: form.n] * squares)) or 1.0
    typical, values = unit / squares, point.values
    if form.has_inequality:
        values = values + margins(form, point)
    program = form.quadratic(point, gradient, where(abs(values) > noise, values, ZERO), noise + noise)
    # A limit that bears next to no force is degenerate, and would take a round of its own to release.
    firm = abs(multipliers) * joined((scale, point.norms)) > _SETTINGS.damping * unit
    form.calls["subproblems"] += 1
    diagonal = joined((_SETTINGS.damping * typical, form.no_rows))
    solver = ActiveSet(form.matrix(point, hessian), diagonal, typical, check_time)
    found = solver.solve(program, where(firm | form.held, multipliers, ZERO), _SETTINGS.rounds)
    if not (isinstance(found, QuadraticSolution) and found.consistent):
        return None
    if (length := stride(point, found.step)) > longest:
        return None
    if form.is_qp or length < _SETTINGS.damping**0.5:  # only then is the damping what is left of the error
        found = solver.undamped(program, found)
    trial = form.point(form.reached(point, found.step))
    if count(broken := form.broken(trial, point)):
        broken = form.broken(trial := onto_exact_rows(form, trial, point), point)
    return _Step(trial, found.multipliers, length, total(trial.values) < math.inf and not count(broken))
