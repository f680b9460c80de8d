"""The best feasible point so far, and when to ask the local solver for a better one."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from tvmodel.analysis.checker.claims import Rejected
from tvmodel.analysis.checker.global_proof import ITSELF, Subject, allowance
from tvmodel.analysis.kernel.floats import FloatProgram
from tvmodel.analysis.kernel.limits import Undecidable, working
from tvmodel.analysis.kernel.program import StandardForm
from tvmodel.analysis.numerical.polish import restored
from tvmodel.analysis.optimum.better import located
from tvmodel.evaluation import numeric_problem
from tvmodel.model import Model
from tvmodel.result import PointKind, Result, Status

Solver = Callable[..., Result]
"""`tvmodel.solve`."""

_ITERATIONS = 150
_SHARE = 0.25  # of the time that is left, the most that one local solve may take
_NEARLY_FEASIBLE = 1e-5
_EXISTENCE_SECONDS = 2.0
_MARGIN = 0.99  # of the allowed gap, the part that is used, so that rounding cannot exceed it


class Incumbent:
    """Objectives are negated for `maximize`.

    Attributes:
        cutoff: Points with a higher objective need not be looked for. It never rises.
        columns: The value of every column at the best point.
        is_disputed: Whether the local solver took a point for feasible that Arb could not confirm.
    """

    def __init__(self, model: Model, subject: Subject, solve: Solver, gaps: tuple[float, float]) -> None:
        self._model, self._subject, self._solve, self._gaps = model, subject, solve, gaps
        self._problem = numeric_problem(model)
        self.result: Result | None = None
        self.value = self.cutoff = inf
        self.columns: list[float] | None = None
        self._routine = self._promising = 0  # the counts of boxes at which the next solves are due
        self._failures = 0
        self._evidence: dict[str, Any] | str | None = None
        self.is_disputed = False

    def aim_below(self, value: float) -> None:
        """Take only points that are better than a value by more than the gap."""
        self.value = self.cutoff = value - allowance(value, *self._gaps)

    def solve_from(self, start: Any, deadline: float, *, near: bool = False) -> bool:
        """Run the local solver, and say whether it found a better point.

        A start that is `near` a good point is made a warm one, since interior steps might leave its basin.
        """
        seconds = None if deadline == inf else _SHARE * max(deadline - time.monotonic(), 1e-3)
        limits = {"max_iterations": _ITERATIONS, "time_limit": seconds}
        result = self._solve(self._model, start=start, multipliers={} if near else None, **limits)
        improved = self._offer(result)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return improved

    def _offer(self, result: Result) -> bool:
        value = self._subject.sense * result.objective
        if result.point_kind is PointKind.INFEASIBLE or not abs(value) < inf:
            return False
        margin, had_converged = 0.0, self.result is not None and self.result.success
        if self.result is not None and result.success != had_converged:  # prefer one that passed the audit
            margin = (1 - _MARGIN) / 2 * allowance(self.value, *self._gaps) * (1 if had_converged else -1)
        if not value < self.value - margin:
            return False
        evidence = None
        if not self._is_confirmed(result, None) and not self._is_confirmed(
            result, evidence := self._beside(result)
        ):
            self.is_disputed = True
            return False
        improved, cutoff = value < self.cutoff, value - _MARGIN * allowance(value, *self._gaps)
        self.result, self.value, self.cutoff, self._evidence = (
            result,
            value,
            min(self.cutoff, cutoff),
            evidence,
        )
        self.columns = self._subject.columns_at(result.x.tolist())
        return improved

    def _is_confirmed(self, result: Result, evidence: object) -> bool:
        try:
            self._subject.require_point(
                result.x.tolist(), self._subject.sense * result.objective, bool(evidence)
            )
        except Rejected:
            return False
        return True

    def consider(self, near: Sequence[float], boxes: int, deadline: float) -> None:
        """Solve from a relaxation's solution if it looks better, and at growing intervals in any case."""
        problem = self._problem
        x = np.clip(near[: len(problem.lower)], problem.lower, problem.upper)
        if not np.isfinite(x).all():
            return
        if boxes >= self._promising and self._looks_better(x):
            self._failures = 0 if self.solve_from(x, deadline, near=True) else self._failures + 1
            self._promising = boxes + self._failures**2
        elif boxes >= self._routine:
            wait = boxes // 4 if self.value == inf else min(2 * boxes, 30 + boxes // 8)
            self._routine = boxes + 1 + wait
            self.solve_from(x, deadline)

    def _looks_better(self, x: Any) -> bool:
        problem = self._problem
        with np.errstate(all="ignore"):
            rows = problem.functions.constraints(x)
            slack = _NEARLY_FEASIBLE * (1 + np.abs(rows))
            if not np.all((rows >= problem.row_lower - slack) & (rows <= problem.row_upper + slack)):
                return False
            if self.value == inf:
                return True
            return bool(problem.functions.objective(x) < (self.value + 9 * self.cutoff) / 10)

    def finish(self, deadline: float) -> None:
        """Go on with the solve that gave the best point, if a limit cut it short."""
        if self.result is not None and self.result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            self.solve_from(self.result.x, deadline)

    def existence(self) -> dict[str, Any] | str | None:
        """Evidence of an exactly feasible point beside the best one, if that can be had."""
        with suppress(KeyboardInterrupt):
            return self._evidence or (None if self.result is None else self._beside(self.result))
        return None

    def _beside(self, result: Result) -> dict[str, Any] | str | None:
        if self._subject.is_feasible(point := result.x.tolist()):
            return ITSELF
        with suppress(Undecidable, Rejected), working(_EXISTENCE_SECONDS), np.errstate(all="ignore"):
            site = FloatProgram(StandardForm.of(self._model), self._problem).at(result.x)
            evidence = located(restored(site, _NEARLY_FEASIBLE))
            self._subject.require_nearby(evidence, point, self._subject.sense * result.objective)
            return evidence
        return None
