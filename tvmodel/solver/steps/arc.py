"""The adaptive method's search, along an arc that bends with the constraints."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import EPSILON, Point
from tvmodel.solver.steps.local import Local, Step
from tvmodel.solver.steps.search import Trials
from tvmodel.solver.tolerances import steps as limits
from tvmodel.subproblem import Solution, Subproblem
from tvmodel.support.reductions import count, largest, magnitude


class ArcSearch:
    """Backtracks along x + t d + t^2 d~, where the second-order correction d~ is found anew for each t."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem

    def step(self, trials: Trials) -> Step:
        slope, stride = trials.direction.slope, trials.direction.stride
        length = min(1.0, limits.LONGEST_STEP / stride) if stride else 0.0
        hidden = trials.direction.faint and stride < limits.SHORT_STEP
        for _ in range(limits.RETRIES if hidden else limits.BACKTRACKS):
            if trials.too_short(length):
                break
            point = self.attempt(trials, length, -limits.ARMIJO * length * slope)
            if point is not None:
                return trials.outcome(point, length)
            if trials.stale:
                break
            if trials.steep:
                length *= limits.SHORT_OF_STEEP if length == 1 else 0.5
            elif length == 1 and trials.met_edge():
                length = limits.SHORT_OF_EDGE
            elif hidden and trials.rise > 0:
                length *= limits.RETRY_LENGTH
            elif trials.rise > length * slope and slope < 0:  # to the minimum of a parabola
                length *= min(
                    max(-length * slope / (2 * (trials.rise - length * slope)), limits.LEAST_CONTRACTION), 0.5
                )
            else:
                length *= limits.BACKTRACK
        return trials.outcome(None, 0.0)

    def attempt(self, trials: Trials, length: float, decrease: float) -> Point | None:
        """The point at one step length, corrected until it passes or the corrections stop shrinking."""
        local, direction = trials.local, trials.direction
        form, solution, reach = local.form, direction.solution, length * direction.stride
        shift: Vector | float = 0.0
        miss_before, evaluations = reach, 0
        for corrections in range(limits.CORRECTIONS + 1):
            trial = local.moved(length * solution.step)
            if feasible := trials.feasible(trial, length):
                if (point := trials.accepted(trial, decrease)) is not None:
                    return point
                evaluations += 1
                if evaluations > 1 + form.has_soft or trials.steep or not (form.has_curved or form.has_soft):
                    break
            if corrections == limits.CORRECTIONS or not magnitude(trial.values) < math.inf:
                break
            error, miss = _error(local, trial, solution, length, shift)
            if not corrections and trials.outdated(error / length**2):
                break
            if feasible and miss <= limits.CORRECTED * EPSILON * reach:
                break
            if not miss < (1.0 if corrections else 2.0) * miss_before and miss > limits.HAIR:
                break
            # Aim inside by about the error that the next round will leave.
            push = (
                min(0.5, 2 * miss / miss_before) * miss * form.nonlinear
                + limits.CORRECTION_PUSH * EPSILON * (corrections + 1) * reach
            )
            targets = direction.program.values + error / length
            if solution.level > 0:
                targets += direction.program.weights * solution.level * form.roomy
            if (
                shifted := self._corrected(solution, targets, push * local.norms * form.roomy / length)
            ) is None:
                break
            solution, shift, miss_before = shifted, error, miss or miss_before
        return None

    def _corrected(self, before: Solution, targets: Vector, push: Vector) -> Solution | None:
        shifted = self._subproblem.solve_shifted(targets + push)
        cramped = shifted is None or shifted.multipliers[0] < before.multipliers[0] / 2
        return self._subproblem.solve_shifted(targets) if cramped and count(push) else shifted


def _error(
    local: Local, trial: Point, solution: Solution, length: float, shift: Vector | float
) -> tuple[Vector, float]:
    """What curvature added to each row, less any room to spare; and how far that is from the last `shift`."""
    form, start = local.form, local.point.values
    error = trial.values - start - length * form.product(local.gradients, solution.step)
    held = (solution.multipliers != 0) | form.equality
    if length < 1:
        error += (1 - length) * start * ~held
    error[0] = 0.0
    misses = np.maximum(abs(error - shift) * held, trial.values * form.roomy)
    return error, largest(misses / np.where(local.norms > 0, local.norms, np.inf))
