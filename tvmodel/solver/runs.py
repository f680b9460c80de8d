"""Several runs of the solver that the user sees as one solve."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from tvmodel.result import Effort, Iterate, PointKind, Result, Status
from tvmodel.solver.settings import Settings

STOPPED = (Status.INTERRUPTED, Status.TIME_LIMIT, Status.ITERATION_LIMIT)
"""The endings that the user has asked for."""
FINAL = (*STOPPED, Status.UNBOUNDED)
"""After these, no other run on the same model may follow."""


class Runs:
    """Makes the limits, the callback and the history span them all.

    Attributes:
        results: The caller adds that of each run.
        stopped: Whether the callback has asked to stop.
    """

    def __init__(self, settings: Settings, started: float | None = None, first: Result | None = None) -> None:
        self._settings, self._started = settings, started or time.perf_counter()
        self.results = [] if first is None else [first]
        self.history = [] if first is None else list(first.history)
        self.stopped = False

    @property
    def iterations(self) -> int:
        """Those of all the runs so far."""
        return max(len(self.history) - 1, 0)

    def seconds_left(self) -> float | None:
        """None if there is no limit."""
        limit = self._settings.time_limit
        return limit and max(limit - (time.perf_counter() - self._started), 0.0)

    def settings(
        self, stop: Callable[[Iterate], bool] = lambda _: False, *, elsewhere: bool = False
    ) -> Settings:
        """Those of the next run, which `stop` may end too. It starts where the last ended, or `elsewhere`."""
        settings, history = self._settings, self.history
        seen = int(bool(history) and not elsewhere)  # the same point is no new iterate

        def announce(iterate: Iterate) -> bool:
            nonlocal seen
            if iterate.iteration < seen:
                return False
            seen, shown = iterate.iteration + 1, iterate
            if iterate.phase == 1 and history and history[-1].phase == 2:
                shown = replace(history[-1], step=0.0)
            history.append(replace(shown, iteration=len(history)))
            try:
                answer = settings.callback and settings.callback(history[-1])
            except StopIteration:
                answer = True
            self.stopped = answer is True or answer is np.True_
            return self.stopped or stop(iterate)

        iterations = max(settings.max_iterations - max(len(history) - seen, 0), 0)
        return replace(settings, max_iterations=iterations, time_limit=self.seconds_left(), callback=announce)

    def options(self, *, apart: bool = False) -> dict[str, Any]:
        """The next run's limits and callback, as `solve` takes them.

        A run that is `apart`, as one on another mesh is, shares only the time.
        """
        own = replace(self._settings, time_limit=self.seconds_left()) if apart else self.settings()
        return {"max_iterations": own.max_iterations, "time_limit": own.time_limit, "callback": own.callback}

    def whole(self, result: Result) -> Result:
        """One run's result, with the work of them all."""
        work = np.sum([astuple(each.effort)[:-1] for each in self.results], axis=0).tolist()
        reached = next((each for each in reversed(self.results) if not math.isnan(each.objective)), None)
        if reached and result.status in FINAL and math.isnan(result.objective):
            words = {
                name: getattr(result, name) for name in ("status", "reason", "advice", "message", "level")
            }
            kind = PointKind.FEASIBLE if reached.success else reached.point_kind
            result = replace(reached, point_kind=kind, **words)
        reason, status, settings = result.reason, result.status, self._settings
        if status is Status.ITERATION_LIMIT:
            reason = f"The limit of {settings.max_iterations} iterations was reached"
        elif status is Status.TIME_LIMIT:
            reason = f"The time limit of {settings.time_limit:g} s was reached"
        history = tuple(self.history) or result.history
        return replace(
            result,
            history=history,
            iterations=len(history) - 1,
            evaluations=sum(each.evaluations for each in self.results),
            effort=Effort(*work, time.perf_counter() - self._started),  # type: ignore[call-arg]
            reason=reason,
            message=result.message.replace(result.reason, reason),
        )
