"""The user's callables as the solver's numeric problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvmodel.callables.curvature import Curvature
from tvmodel.callables.errors import ErrorBars
from tvmodel.callables.gradients import Gradients, Objective
from tvmodel.callables.leftovers import outgrow_leftovers
from tvmodel.callables.rows import Rows
from tvmodel.callables.sparsity import ObservedSparsity, Reshaped
from tvmodel.problem import Problem, Vector


class Callables(Gradients):
    """Implements `Functions`, with finite differences for whatever was not given.

    Attributes:
        curving: Whether the Hessian is worth its cost at present. If not, it is given as zero.
    """

    def __init__(
        self,
        objective: Objective,
        rows: Rows,
        start: Vector,
        lower: Vector,
        upper: Vector,
        step: Vector | None,
    ) -> None:
        super().__init__(objective, rows, start, lower, upper, step)
        self.curving = self._is_first = True
        self._jacobian = ObservedSparsity(len(rows.names), len(start))
        self._hessian = ObservedSparsity(len(start), len(start), triangle=True)
        self._curvature = Curvature(self)
        self._graded: tuple[bytes, Vector] = (b"", start)
        self._bars: ErrorBars | None = None

    def problem(self, start: Vector, origin: Vector) -> Problem:
        """The problem from `start`. If that is not the user's `origin`, the variables keep their usual
        sizes."""
        rows, names = self.rows, tuple(f"x[{index}]" for index in range(len(start)))
        patterns = self._jacobian.pattern, self._hessian.pattern
        limits = self.lower, self.upper, rows.names, rows.lower, rows.upper
        return Problem(
            self,
            names,
            start,
            *limits,
            rows.linear,
            *patterns,
            scale=None if start is origin else self.steps.scale(start),
        )

    def known_at(self, x: Vector) -> dict[str, Any]:
        """What trust-constr's callback state has beside the point, where it costs no call of the
        objective."""
        values, sloped = self.rows.values(x), self._graded[0] == x.tobytes()
        gradient = self._graded[1].copy() if sloped else np.full(len(x), np.nan)
        return {"grad": gradient, "constr": [values[place] for place in self.rows.places]}

    def error_bars(self, x: Vector) -> ErrorBars:
        if self._bars is None or (self._bars.x != x).any():
            self._bars = ErrorBars(self, x.copy(), self.steps_at(x))
        return self._bars

    def gradient_errors(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return self.error_bars(x).of_gradient(objective_weight, multipliers)

    def refine_steps(self, x: Vector, multipliers: Vector) -> None:
        """Search for the best steps at a feasible point, and use them from now on."""
        self.steps.best = self.error_bars(x).best_steps(multipliers) / self.steps.scale(x)
        self._bars, self._curvature, self._stepped = None, Curvature(self), (b"", x)

    def gradient(self, x: Vector) -> Vector:
        if self._is_first:
            outgrow_leftovers(self, x)
            self._is_first, self._stepped = False, (b"", x)
        gradient = self.gradient_by(x, self.steps_at(x))
        self._sloped, slopes = {x.tobytes() + self.steps_at(x).tobytes(): gradient}, gradient.slopes
        if not slopes.complete:
            return np.full(len(x), np.nan)
        if np.isfinite(slopes.matrix).all():
            self._prior, self._graded = slopes.matrix, (x.tobytes(), slopes.matrix[0])
            if self.calls.jac is None:
                value = self.objective(x)
                noise = max(
                    self.calls.fun.precision * (abs(value) + abs(slopes.matrix[0]) @ abs(x)), self._scatter[0]
                )
                self.steps.learn(x, value, slopes, self.steps_at(x), noise)
        return slopes.matrix[0].copy()

    def constraints(self, x: Vector) -> Vector:
        if not np.isfinite(x).all():
            return np.full(len(self.rows.names), np.nan)
        values = self.rows.values(x)
        if self.rows.disprove(x, values):
            self._linearised, self._sloped = (b"", self._linearised[1]), {}
            raise Reshaped
        return values

    def jacobian(self, x: Vector) -> Vector:
        return self._jacobian.entries(self.jacobian_by(x, self.steps_at(x)))

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        if not self.curving:
            return np.zeros(len(self._hessian.pattern))
        return self._hessian.entries(self._curvature.at(x, objective_weight, multipliers))

    def explain(self, x: Vector, row: int | None) -> str:
        place = np.array2string(x, threshold=8, separator=", ")
        return f"the function has no finite value, or no slope that can be measured, at x = {place}"
