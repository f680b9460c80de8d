"""Solves a model at the tip of a norm's cone, by rounding the tip off less and less.

The model is first solved as it stands. If a norm then closes in on zero, each |r| becomes
t = sqrt(|r|**2 + radius**2), and the radius shrinks from run to run. As t is never below |r|, every feasible
point is one of the model's. At a solution r / t serves as the norm's slope, which leaves a duality gap of at
most what the rounding adds to the Lagrangian.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from tvmodel.evaluation import numeric_problem
from tvmodel.model import Model
from tvmodel.model.kinks.norms import Norms
from tvmodel.problem import EPSILON, Mask, Vector
from tvmodel.result import Iterate, Multipliers, Result, Status
from tvmodel.solver import Settings
from tvmodel.solver.runs import FINAL, Runs
from tvmodel.support.reductions import uneven

Run: TypeAlias = Callable[[Model, Vector, Settings, Multipliers | None], Result]
"""Solves a model from a start, perhaps with multipliers."""


@dataclass(frozen=True)
class TipSettings:
    """The constants of the continuation.

    Attributes:
        closing: The share of its largest value so far at which a norm is closing in on zero.
        grace: The iterations that it may then still take, unless it is as good as at a tip that it can reach.
        polish: The further iterations in which a solution beside a tip may come to balance its slopes.
        shrink: The factor from one radius to the next, and from the norms' size to the first.
        loosest: The level at which a solution still stands, if doubles cannot resolve a smaller radius.
    """

    closing: float = 1e-3
    grace: int = 25
    polish: int = 5
    shrink: float = 1e-2
    loosest: float = 1e-5


_SETTINGS = TipSettings()


class Continuation:
    """One solve of a model that has norms. The limits, the callback and the history span all its runs."""

    def __init__(self, model: Model, norms: Norms[Model], run: Run, settings: Settings) -> None:
        self._model, self._norms, self._run, self._settings = model, norms, run, settings
        self._runs = Runs(settings)
        self._largest: Vector | float = 0.0
        self._closing = self.has_rounded = False
        self._grace = _SETTINGS.grace

    def solve(self, x: Vector, warm: Multipliers | None) -> Result:
        """The result. Where it comes from a rounded form, it still holds that form's variables and rows."""
        if not self._closes_in(x):
            plain = self._stage(self._model, x, warm, watch=True)
            if not self._closing and (answer := self._answer_from(plain)) is not None:
                return answer
            x = plain.x
        self.has_rounded, result = True, self._shrinking(x)
        if not (result.success or result.status in FINAL):  # only the model itself can be found infeasible
            result = self._stage(self._model, result.x[: len(x)], None)
        return self._runs.whole(result)

    def _answer_from(self, plain: Result) -> Result | None:
        """The answer, if the model's own run settles it. Beside a tip its slopes must be seen to cancel."""
        if not plain.success:
            return plain if plain.status in FINAL or not self._norms.can_be_rounded else None
        if not (self._at_tips(plain.x).any() and self._norms.can_be_rounded) or self._is_balanced(plain):
            return plain
        settings = self._runs.settings()
        steps = min(settings.max_iterations, _SETTINGS.polish)
        settings = replace(settings, tolerance=_SETTINGS.shrink * settings.tolerance, max_iterations=steps)
        self._runs.results.append(polished := self._run(self._model, plain.x, settings, plain.multipliers))
        if polished.status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            return self._runs.whole(polished)
        same = abs(polished.objective - plain.objective) <= plain.level * abs(plain.objective)
        return self._runs.whole(plain) if same and self._is_balanced(polished) else None

    def _shrinking(self, x: Vector) -> Result:
        size = np.nanmax(np.append(self._largest, self._norms.values(x + np.maximum(abs(x), 1.0))))
        radius = size if 0 < size < math.inf else 1.0
        least, vectors, warm = EPSILON**1.5 * radius, self._model.vectors, None
        accepted: Result | None = None
        while (radius := _SETTINGS.shrink * radius) > least:
            form = self._norms.rounded(radius)
            result = self._stage(form.model, form.values(x), warm)
            x, warm = result.x[: len(x)], result.multipliers if result.success else None
            if result.success:
                level = max(
                    result.level, self._gap(form.model, result), radius / (np.max(self._largest) or 1.0)
                )
                before, accepted = accepted, replace(result, level=level)
                if level <= result.level:
                    break
                if before:  # near the end, x is linear in the radius
                    x = np.clip(x + _SETTINGS.shrink * (x - before.x[: len(x)]), vectors.lower, vectors.upper)
            elif result.status in FINAL:
                return result
            elif accepted.level <= _SETTINGS.loosest if accepted else not self._is_too_round(result):
                break
        if accepted and accepted.level <= max(_SETTINGS.loosest, self._settings.tolerance):
            return accepted
        return replace(result, status=Status.STALLED)

    def _at_tips(self, x: Vector) -> Mask:
        """Which norms are so small beside their terms that their curvature could mislead the audit."""
        terms = self._norms.values(x * (1 + uneven(len(x))))
        return self._norms.values(x) <= _SETTINGS.closing**2 * terms

    def _is_balanced(self, result: Result) -> bool:
        """Whether the slopes cancel in every variable. That holds or fails whatever the curvature is."""
        problem, known = numeric_problem(self._model), result.multipliers
        jacobian = problem.jacobian_pattern.matrix(problem.functions.jacobian(result.x))
        rows, bounds = (np.array([*each.values()]) for each in (known.constraints, known.bounds))
        gradient = known.tau * problem.functions.gradient(result.x)
        terms = abs(gradient) + abs(rows) @ abs(jacobian) + abs(bounds)
        return bool(
            known.tau > 0 and (abs(gradient + rows @ jacobian + bounds) <= _SETTINGS.loosest * terms).all()
        )

    def _closes_in(self, x: Vector) -> bool:
        values = self._norms.values(x)
        self._largest = np.fmax(self._largest, values)
        return bool((values <= _SETTINGS.closing * self._largest).any()) and self._norms.can_be_rounded

    def _is_too_round(self, failed: Result) -> bool:
        """Whether a run may have failed only because the rounding took room from the constraints."""
        vectors, x = self._model.vectors, failed.x[: self._model.program.size]
        bodies = numeric_problem(self._model).functions.constraints(x)
        missed = np.maximum(vectors.row_lower - bodies, bodies - vectors.row_upper).max(initial=0.0)
        return bool(missed <= failed.violation / 2)

    def _gap(self, rounded: Model, result: Result) -> float:
        """What the rounding adds to the Lagrangian, as a share of the objective."""
        program, functions = self._model.program, numeric_problem(self._model).functions
        x, rows, form = result.x[: program.size], program.bodies.size, numeric_problem(rounded).functions
        added = abs(form.constraints(result.x)[:rows] - functions.constraints(x))
        prices = np.abs([*result.multipliers.constraints.values()])[:rows]
        gap = abs(form.objective(result.x) - functions.objective(x)) + prices @ added
        first = abs(
            next(each.objective for each in (*self._runs.history, *result.history) if each.phase == 2)
        )
        return float(gap and gap / (abs(result.objective) + self._settings.tolerance * min(first, 1.0)))

    def _stage(self, form: Model, start: Vector, warm: Multipliers | None, watch: bool = False) -> Result:
        def stop(iterate: Iterate) -> bool:
            x = iterate.x[: self._model.program.size]
            self._grace -= (near := self._closes_in(x) and watch)
            self._closing = near and (
                self._grace < 0 or bool((self._at_tips(x) & self._norms.can_vanish).any())
            )
            return self._closing

        # Other starts cannot make room that the rounding has taken. The model itself is tried last.
        settings = replace(self._runs.settings(stop), restarts=form is self._model)
        self._runs.results.append(result := self._run(form, start, settings, warm))
        return result
