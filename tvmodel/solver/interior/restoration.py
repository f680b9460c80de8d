"""Meeting the nonlinear rows without the objective: Levenberg-Marquardt steps behind a barrier.

The bounds and the linear rows hold throughout. A nonlinear inequality has a slack of its own until it is met.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.interior.limits import Limits, Move, beyond, local_at, noise_of, to_boundary
from tvmodel.solver.interior.newton import length
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.solver.tolerances.common import NEARLY_WHOLE, TINY
from tvmodel.solver.tolerances.feasibility import SLOW
from tvmodel.support.reductions import count, magnitude

Visit = Callable[[Point, float], None]
"""Counts an iteration, given the point and the length of the step that led to it."""


class Restoration:
    """One descent on the violation of the inequalities and of the `equalities` chosen.

    Args:
        inset: The least slack that a nonlinear inequality begins with.
        mu: The barrier's weight, beside the squared length of a step.
    """

    def __init__(self, limits: Limits, local: Local, equalities: Mask, inset: float, mu: float) -> None:
        self._limits, self._form, self._local = limits, limits.form, local
        self._equalities, self._mu, rows = equalities, mu, limits.rows
        self._units = np.maximum(local.norms, local.point.violations)
        self._units += self._units == 0
        self._slacks = limits.slacks(local.point)
        own = self._slacks[: limits.split]
        own[:] = np.maximum(own, self._form.nonlinear[rows] * np.maximum(inset * self._units[rows], -own))
        self._duals, self._y, self._damping = mu / self._slacks, np.zeros(self._form.height), 0.0

    def run(self, goal: Callable[[Point], bool], visit: Visit) -> Local | None:
        """A point strictly inside the limits that meets the goal, if one is found."""
        limits, slow, taken = self._limits, 0, 0.0
        for _ in range(tolerances.RESTORATION_STEPS):
            local, own = self._local, self._slacks[: limits.split]
            actual = -local.point.values[limits.rows]
            met = actual >= tolerances.MET * own
            own[met] = actual[met]
            if not self._slacks.min(initial=1.0) > 0:
                break
            exact = not count(
                (
                    abs(local.point.values)
                    > np.maximum(local.allowance / 2, tolerances.ROW_NOISE * noise_of(local))
                )
                & limits.exact
            )
            if exact and met.all() and goal(local.point):
                return local
            visit(local.point, taken)
            taken, ratio = self._step(bool(met.all()))
            slow = slow + 1 if ratio > SLOW or not ratio else 0
            if slow > tolerances.RESTORATION_PATIENCE:
                break
        return None

    def _residuals(self, values: Vector, slacks: Vector) -> Vector:
        limits = self._limits
        residuals = values * (limits.exact | self._equalities)
        residuals[limits.rows] = values[limits.rows] + slacks[: limits.split]
        return residuals

    def _step(self, inside: bool) -> tuple[float, float]:
        """Take a step. Returns its length, and the share of the violation that is left."""
        limits, local, slacks = self._limits, self._local, self._slacks
        residuals = beyond(self._residuals(local.point.values, slacks), noise_of(local))
        before = length(residuals / self._units)
        self._duals = duals = np.maximum(self._duals, self._mu / slacks / tolerances.DUAL_FALL)
        for _ in range(tolerances.DAMPING_TRIALS):
            if (move := self._move(residuals, landing=inside and before < tolerances.LANDING)) is None:
                return 0.0, 1.0
            longest, stride = (
                to_boundary(slacks, move.slacks, tolerances.TO_BOUNDARY),
                magnitude(move.step / local.scale),
            )
            if (
                longest > tolerances.BLOCKED
                or stride < tolerances.FAR * max(1.0, before)
                or not count(self._form.nonlinear)
            ):
                break
            self._damp(before, stride)
        assert move is not None
        found, taken, after = self._search(move, longest, before)
        if found is not None:
            self._local, moved = local_at(self._form, found), slacks + taken * move.slacks
            self._slacks = np.concatenate((moved[: limits.split], limits.slacks(found)[limits.split :]))
            # Each dual takes its own step, so that all the limits that are in the way are felt at once.
            self._duals = np.maximum(duals + taken / longest * move.duals, duals / tolerances.DUAL_FALL)
            self._y += taken / longest * move.multipliers
            self._units = np.maximum(self._units, self._local.norms)
        if taken < tolerances.GOOD_STEP * longest or (taken < tolerances.JAM and count(self._equalities)):
            self._damp(before, stride)
        elif taken > tolerances.GOOD_STEP:
            self._damping /= (
                tolerances.WHOLE_DAMPING_FALL if taken > NEARLY_WHOLE else tolerances.DAMPING_FALL
            )
        return taken, after / before if before else 1.0

    def _damp(self, violation: float, stride: float) -> None:
        self._damping = max(
            tolerances.DAMPING_RISE * self._damping,
            tolerances.FIRST_DAMPING * min(violation / (stride + TINY), 1.0) ** 2,
        )
        self._y = np.zeros(len(self._y))

    def _move(self, residuals: Vector, *, landing: bool) -> Move | None:
        form, limits, local, slacks, duals = self._form, self._limits, self._local, self._slacks, self._duals
        gradients, y, metric = local.point.gradients, self._y, 1 / local.scale**2
        y[limits.rows] = duals[: limits.split]
        elastic = self._damping * self._units**2 * form.nonlinear
        diagonal, give = limits.weights(slacks, duals)
        give = np.where(form.soft & ~self._equalities, np.inf, give + elastic)
        # The bending of the inequalities keeps steps inside them, if it is convex enough.
        bending = form.second_derivatives(local.point, y * form.curved) if form.has_curved else None
        choices = (None,) if bending is None else (bending, None)
        if not any(
            limits.system.factor(choice, gradients, diagonal + metric, give, metric) for choice in choices
        ):
            return None
        target, pull, wanted = np.full(limits.size, self._mu), form.combination(gradients, y), elastic * y
        if landing:
            target, wanted = slacks * duals, 0 * wanted
            pull = -limits.on_variables(duals)
        move = limits.move(gradients, pull, wanted - residuals, slacks, duals, target)
        move = limits.refined(local, move, -residuals)
        move.slacks[: limits.split] += (wanted + elastic * move.multipliers - residuals)[limits.rows]
        return move

    def _search(self, move: Move, taken: float, before: float) -> tuple[Point | None, float, float]:
        """The point at which the violation falls about as predicted, the step's length, and the violation."""
        form, limits, point, rows = self._form, self._limits, self._local.point, self._limits.rows
        for _ in range(tolerances.BACKTRACKS):
            slacks = self._slacks + taken * move.slacks
            linear = self._residuals(point.values + taken * move.rows, slacks)
            predicted = length(linear / self._units)
            allowed = (
                tolerances.VIOLATION_KEPT * before + tolerances.SUFFICIENT_DECREASE * predicted
                if predicted < before
                else tolerances.PREDICTED_RISE * predicted
            )
            trial = form.point(point.x + taken * move.step)
            for corrections in range(3):
                actual = self._residuals(trial.values, slacks)
                left = beyond(
                    actual, tolerances.ROW_NOISE * noise_of(self._local) + self._local.allowance / 2
                )
                left[rows] *= trial.values[rows] >= -tolerances.MET * slacks[: limits.split]
                after = length(left / self._units)
                if after <= allowed and (found := form.with_gradients(trial)) is not None:
                    return found, taken, after
                if corrections == 2 or not after < tolerances.HOPELESS * before:
                    break
                extra = limits.system.solve(
                    np.zeros(form.size), (linear - actual) * form.nonlinear, tolerances.ROUGH
                )[0]
                trial = form.point(trial.x + extra)
                if count((limits.slacks(trial) < tolerances.KEPT * slacks)[limits.split :]):
                    break
            taken *= tolerances.BACKTRACK
        return None, 0.0, before


def linearised(form: Form, point: Point) -> Local | None:
    """The constraints' linearisation, if they have finite values and gradients."""
    found = (
        form.with_gradients(point._replace(objective=math.nan))
        if magnitude(point.values) < math.inf
        else None
    )
    return None if found is None else local_at(form, found)
