"""The adaptive method's search, along an arc that bends with the constraints."""

from __future__ import annotations

import numpy as np

from tvmodel.solver.form import EPSILON, Point
from tvmodel.solver.local import Step
from tvmodel.solver.search import Trials
from tvmodel.subproblem import Subproblem
from tvmodel import knobs as K

_ALPHA = 1e-4
_LONGEST = 100.0  # times the variables' own size


class ArcSearch:
    """Backtracks along x + t d + t^2 d~, where the second-order correction d~ is found anew for each t."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem

    def step(self, trials: Trials) -> Step:
        slope = trials.direction.slope
        length = min(1.0, _LONGEST / trials.stride) if trials.stride else 0.0
        for _ in range(30):
            if trials.too_short(length):
                break
            point = self.attempt(trials, length, -_ALPHA * length * slope)
            if point is not None:
                return trials.outcome(point, length)
            if trials.steep:
                length *= 0.99 if length == 1 else 0.5
            elif trials.rise > length * slope and slope < 0:  # to the minimum of a parabola
                length *= min(max(-length * slope / (2 * (trials.rise - length * slope)), 0.1), 0.5)
            else:
                length *= 0.35
        return trials.outcome(None, 0.0)

    def attempt(self, trials: Trials, length: float, decrease: float) -> Point | None:
        """The point at one step length, corrected until it passes or the corrections stop shrinking."""
        local, direction = trials.local, trials.direction
        form, start, values = local.form, local.point.values, direction.program.values
        solution, miss_before = direction.solution, length * trials.stride
        units = np.where(local.norms > 0, local.norms, np.inf)
        pushed = form.inequality & ~form.thin
        shift, evaluations = np.zeros(form.height), 0
        for corrections in range(K.CORR + 1):
            trial = local.moved(length * solution.step)
            feasible = trials.feasible(trial, length)
            if feasible and (corrections or not (K.EAGER and form.has_soft)):
                if (point := trials.accepted(trial, decrease)) is not None:
                    return point
                evaluations += 1
                if evaluations > 1 + form.has_soft or trials.steep:
                    break
            if corrections == K.CORR or not np.isfinite(trial.values).all():
                break
            # What curvature added to each row, less the room that a row has to spare.
            error = trial.values - start - length * form.product(local.gradients, solution.step)
            held = (solution.multipliers != 0) | form.equality
            spare = np.where(form.equality, 0.0, -(1 - length) * start)
            wanted = np.where(held, error, error - spare)
            wanted[0] = 0.0
            miss = max((abs(wanted - shift) * held / units).max(), (trial.values * pushed / units).max())
            if feasible and miss <= 100 * EPSILON * length * trials.stride:
                break
            if not miss < (1.0 if corrections else 2.0) * miss_before and miss > 1e-13:
                break
            # Aim inside by about the error that the next round will leave.
            push = min(0.5, 2 * miss / miss_before) * miss * local.norms * form.nonlinear
            push += 8 * EPSILON * (corrections + 1) * length * trials.stride * local.norms
            overshoot = direction.program.weights * max(solution.level, 0.0)
            targets = values + wanted / length + overshoot * pushed
            shifted = self._subproblem.solve_shifted(targets + push * pushed / length)
            if pushed.any() and (shifted is None or shifted.multipliers[0] < solution.multipliers[0] / 2):
                shifted = self._subproblem.solve_shifted(targets)  # there is no room to aim inside
            if shifted is None:
                break
            solution, shift, miss_before = shifted, wanted, miss or miss_before
        return None
