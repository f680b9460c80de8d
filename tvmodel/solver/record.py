"""The history of a solve, its limits, and the ways in which it ends."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Iterate, PointKind, Status
from tvmodel.solver.form import Form, Point
from tvmodel.solver.settings import Settings


@dataclass(frozen=True)
class Ending:
    """Why a solve ends."""

    status: Status
    message: str
    conflict: tuple[str, ...] = ()


class Halt(Exception):
    """Ends a solve from the middle of an iteration: a limit was reached, or it cannot go on."""

    def __init__(self, status: Status, message: str, conflict: tuple[str, ...] = ()) -> None:
        self.ending = Ending(status, message, conflict)


@dataclass(frozen=True, eq=False)
class Standing:
    """An iterate, with what is known of it. Lower `rank` is better."""

    point: Point
    kind: PointKind
    rank: tuple[int, float]
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None
    residual: float = np.nan


class Record:
    """Keeps every iterate and the best one, calls the callback and enforces the limits."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._form, self._settings = form, settings
        self.started = time.perf_counter()
        self._deadline = self.started + (np.inf if settings.time_limit is None else settings.time_limit)
        self.history: list[Iterate] = []
        self.best: Standing | None = None
        self.latest: Standing | None = None
        self.refused_steps = 0
        self._announced = 0
        self._errors = np.geterr()

    def add(self, point: Point, length: float, *, feasible: bool = False) -> None:
        """Record an iterate. `feasible` says that the nonlinear equalities hold as well."""
        self.announce()
        violation = float(self._form.violations(point.values).max())
        phase = 1 if np.isnan(point.objective) else 2
        objective = -point.objective if self._form.problem.maximize else point.objective
        rank = (0, point.objective) if feasible else (3 - phase, violation if violation >= 0 else np.inf)
        self.latest = Standing(point, PointKind.FEASIBLE if feasible else PointKind.INFEASIBLE, rank)
        if self.best is None or rank <= self.best.rank:
            self.best = self.latest
        self.history.append(Iterate(len(self.history), point.x.copy(), objective, length, phase, violation, np.nan))

    def annotate(self, multipliers: Vector, bound_multipliers: Vector, residual: float) -> None:
        """Attach what the subproblem revealed to the latest iterate, and show that to the callback."""
        assert self.latest is not None
        known = Standing(self.latest.point, self.latest.kind, self.latest.rank, multipliers, bound_multipliers, residual)
        if self.best is self.latest:
            self.best = known
        self.latest = known
        self.history[-1] = replace(self.history[-1], residual=float(residual))
        self.announce()

    def announce(self) -> None:
        """Call the callback on the latest iterate, once."""
        callback: Callable[[Iterate], object] | None = self._settings.callback
        if callback is None or self._announced == len(self.history):
            return
        self._announced = len(self.history)
        try:
            with np.errstate(**self._errors):
                answer = callback(self.history[-1])
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            raise Halt(Status.INTERRUPTED, "The callback asked to stop")

    def check_time(self) -> None:
        if time.perf_counter() >= self._deadline:
            limit = self._settings.time_limit
            raise Halt(Status.TIME_LIMIT, f"The time limit of {limit:g} s was reached")

    def check_limits(self) -> None:
        """Halt if there is no room for another iterate."""
        self.check_time()
        if len(self.history) > (limit := self._settings.max_iterations):
            raise Halt(Status.ITERATION_LIMIT, f"The limit of {limit} iterations was reached")
