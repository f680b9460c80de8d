"""Levenberg-Marquardt iterations on the squared violation of the nonlinear rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.feasibility.linear import bound_names, find_thin_rows
from tvmodel.solver.form import EPSILON, Form, Point
from tvmodel.solver.scaling import follow_floor, natural_scale
from tvmodel.solver.steps.directions import Directions
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import feasibility as limits
from tvmodel.subproblem import Solution
from tvmodel.support.reductions import count, largest, magnitude

Goal = Callable[[Local], bool]


def linearised(form: Form, point: Point) -> Local | None:
    """The constraints' linearisation, if they have finite values and gradients."""
    complete = form.with_gradients(point) if magnitude(point.values) < np.inf else None
    if complete is None:
        return None
    follow_floor(form, complete)
    return Local(form, complete, natural_scale(form, point.x))


def nearest_step(directions: Directions, local: Local, push: Vector, inset: float = 0.0) -> Solution | None:
    """The shortest step to `push` inside the linearised rows, and `inset` inside the bounds."""
    form = local.form
    program = local.program(
        form.layout.diagonal_hessian(1.0), form.objective_row(), local.point.values + push
    )
    gap = inset * ~form.fixed
    lower, upper = (
        np.maximum(program.lower + gap, -limits.FARTHEST),
        np.minimum(program.upper - gap, limits.FARTHEST),
    )
    return directions.subproblem.solve(program._replace(lower=lower, upper=upper))


class _Move(NamedTuple):
    local: Local
    length: float
    ratio: float  # of the violation after to that before
    faithful: bool  # the linearisation predicted it


class Approach:
    """One descent. Steps aim a little inside the inequalities, so that they arrive in finitely many."""

    def __init__(
        self, form: Form, directions: Directions, leave: Callable[[Point, float], None], *, shy: bool
    ) -> None:
        self._reach = limits.SHY_REACH if shy else 1.0  # the share of the way to a bound that a step may go
        self._form, self._directions, self._leave = form, directions, leave
        self._radius, self._overshoot = limits.FIRST_RADIUS, limits.FIRST_OVERSHOOT
        self._units, self._bend = np.zeros(form.height), np.zeros(form.size)
        self._plain = not shy
        self._last: tuple[Local, Solution | None] | None = None
        self.steps = 0

    def run(
        self, local: Local, goal: Goal, most: int = limits.DESCENT_STEPS, *, thorough: bool = False
    ) -> Local:
        """Iterate until the goal is met or the violation falls slowly; if `thorough`, until it is still."""
        form, slow, most = self._form, 0, self.steps + most
        while self.steps < most and not goal(local):
            self.steps += 1
            if self.steps <= limits.SETTLING:
                units = np.maximum(
                    np.maximum(local.norms, limits.UNIT_KEPT * self._units),
                    limits.LEAST_UNIT * local.point.violations,
                )
                self._units = units + (units == 0)
            misses = local.point.violations / self._units
            if largest(misses) <= limits.TIGHT / limits.WELL_WITHIN and find_thin_rows(local):
                local = Local(form, local.point, local.scale)
                continue
            push = self._overshoot * min(largest(misses * form.roomy), 1.0) * form.curved
            push = (push + limits.ROUNDING_PUSH * EPSILON * (misses > 0) * form.roomy) * local.norms
            move = self._move(local, push)
            if move is None:
                if self._overshoot < limits.LEAST_OVERSHOOT or not count(push):
                    break
                self._overshoot /= limits.FAILED_OVERSHOOT
                continue
            self._leave(local.point, move.length)
            self._learn(local, move)
            local, slow = move.local, slow + 1 if move.ratio > limits.SLOW else 0
            if not thorough and (slow >= limits.PATIENCE or (slow >= 3 and move.ratio > limits.STUCK)):
                break
        return local

    def weights(self, local: Local) -> Vector:
        """The gradient of the violation in the rows' values, with the linear rows' multipliers beside it."""
        form, point = self._form, local.point
        solution = self._directions.elastic.step(
            local, point.values, self._units, form.nonlinear, limits.WEIGHING_RADIUS
        )
        return (
            np.zeros(form.height) if solution is None else solution.multipliers * (form.objective_row() == 0)
        )

    def blame(self) -> tuple[str, ...]:
        """The constraints and bounds that pulled against each other in the last step."""
        if self._last is None:
            return ()
        form, (local, solution) = self._form, self._last
        misses = local.point.violations / self._units
        missed = misses > limits.BLAME[0] * misses.max()
        if solution is None:
            return form.names(missed)
        forces, bounds = abs(solution.multipliers) * local.norms, solution.bound_multipliers[: form.size]
        least = limits.BLAME[1] * forces[1:].max()
        return form.names((forces > least) | missed) + bound_names(form, bounds * (abs(bounds) > least))

    def _move(self, local: Local, push: Vector) -> _Move | None:
        """Newton's step while that is short and works, and a damped one from then on."""
        form = self._form
        if self._plain and largest(local.point.violations / self._units) <= 1:
            solution = nearest_step(self._directions, local, push)
            self._last = local, solution
            short = solution is not None and magnitude(solution.step) <= 1
            if (
                solution is not None
                and short
                and not _costly(solution, push)
                and (move := self._search(local, solution.step, 1.0))
            ):
                return move
            self._plain = False
        for _ in range(4):
            values = local.point.values + push
            solution = self._directions.elastic.step(
                local, values, self._units, form.nonlinear, self._radius, self._bend, self._reach
            )
            if solution is None or not _costly(solution, push):
                break
            push, self._overshoot = push / limits.COSTLY_OVERSHOOT, self._overshoot / limits.COSTLY_OVERSHOOT
        self._last = local, solution
        return None if solution is None else self._search(local, solution.step[: form.size], limits.SHORTEST)

    def _search(self, local: Local, step: Vector, shortest: float) -> _Move | None:
        form, point, units = self._form, local.point, self._units
        before = _length(point.violations / units)
        gain = before - _length(form.violations(point.values + form.product(local.gradients, step)) / units)
        length = 1.0
        while gain > limits.LEAST_GAIN * before and length >= shortest:
            trial = local.moved(length * step)
            after = _length(trial.violations / units)
            if (
                length == 1
                and self._reach == 1
                and limits.EXTRAPOLATE_ABOVE * before < after < limits.EXTRAPOLATE_BELOW * before
            ):
                trial, after = self._stretched(local, step, trial, after)
            if (
                after <= before - limits.SUFFICIENT_DECREASE * length * gain
                and (moved := linearised(form, trial)) is not None
            ):
                stride = length * _length(step)
                self._radius = (
                    min(4 * self._radius, limits.LARGEST_RADIUS)
                    if length == 1
                    else max(stride, self._radius / 2)
                )
                return _Move(
                    moved,
                    length,
                    after / before,
                    length == 1 and before - after > limits.GOOD_AGREEMENT * gain,
                )
            length *= limits.BACKTRACK
        return None

    def _stretched(self, local: Local, step: Vector, best: Point, least: float) -> tuple[Point, float]:
        """The best point further along, since Newton's step on a convex row always falls short."""
        for factor in limits.EXTRAPOLATIONS:
            trial = local.moved(factor * step)
            left = _length(trial.violations / self._units)
            if not left < least or count(local.broken(trial, factor) & ~self._form.nonlinear):
                break
            best, least = trial, left
        return best, least

    def _learn(self, before: Local, move: _Move) -> None:
        """Estimate the diagonal of the curvature that Gauss-Newton leaves out, if steps suffer from it."""
        form, after = self._form, move.local
        if move.length < 1 or (move.ratio > limits.POOR_PROGRESS and not move.faithful):
            pull = np.where(form.equality, before.point.values, before.point.violations) / self._units**2
            turn = form.combination(after.point.gradients - before.point.gradients, pull) * after.scale
            moved = abs(after.point.x - before.point.x) / after.scale
            self._bend = np.maximum(
                abs(turn) / np.maximum(moved, limits.LEAST_SECANT * largest(moved)), self._bend / 2
            )
        else:
            self._bend = self._bend * move.ratio / 4
        if move.ratio > limits.POOR_PROGRESS:
            self._overshoot /= limits.SLOW_OVERSHOOT


def _costly(solution: Solution, push: Vector) -> bool:
    """Whether aiming inside accounts for most of a step, as it does where many rows lean on each other."""
    return bool(solution.multipliers @ push > 0.5 * (solution.step @ solution.step))


def _length(vector: Vector) -> float:
    return float(vector @ vector) ** 0.5
