"""The history of a solve, and its limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Iterate, PointKind, Status
from tvmodel.solver.form import Form, Point
from tvmodel.solver.settings import Settings
from tvmodel.support.reductions import largest


class Halt(Exception):
    """Ends a solve from the middle of an iteration: a limit was reached, or it cannot go on.

    Attributes:
        final: No other method or start could do better.
    """

    def __init__(
        self,
        status: Status,
        reason: str,
        advice: str = "",
        conflict: tuple[str, ...] = (),
        *,
        final: bool = False,
    ) -> None:
        self.final = final or status not in (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_ERROR)
        self.status, self.reason, self.advice, self.conflict = status, reason, advice, conflict


class Paused(Exception):
    """A part of the solve has used the iterations that it was given."""


class Standing(NamedTuple):
    """An iterate, with what is known of it. Lower `rank` is better."""

    point: Point
    kind: PointKind
    rank: tuple[int, float]
    multipliers: Vector | None = None
    bound_multipliers: Vector | None = None
    residual: float = math.nan


class Record:
    """Keeps every iterate and the best one, calls the callback and enforces the limits."""

    def __init__(self, form: Form, settings: Settings) -> None:
        self._sign, self._settings = -1.0 if form.problem.maximize else 1.0, settings
        self.started = time.perf_counter()
        self._deadline = self.started + (math.inf if settings.time_limit is None else settings.time_limit)
        self.history: list[Iterate] = []
        self.best: Standing | None = None
        self.latest: Standing | None = None
        self.first_valued: Point | None = None  # the first iterate of phase 2
        self.excuse: Vector | None = None  # the largest miss of each equality that rounding may explain
        self.refused_steps = 0
        self._announced = 0
        self._pause = math.inf
        self._errors = np.geterr()

    @property
    def spent(self) -> float:
        """The share of the iteration limit that has been used."""
        return len(self.history) / (self._settings.max_iterations + 1)

    def seconds_left(self) -> float:
        """How long the next piece of work may take. Halts if there is no time left."""
        self.check_time()
        return max(self._deadline - time.perf_counter(), 0.0)

    @property
    def in_phase_two(self) -> bool:
        """Whether some iterate has had its objective evaluated."""
        return self.first_valued is not None

    @contextmanager
    def pausing(
        self, iterations: float, *, reserve: bool = False, unless: Callable[[], bool] = bool
    ) -> Iterator[None]:
        """Raise `Paused` after this many more iterations, `unless` something holds then.

        With `reserve` it is raised sooner, if only one iteration is left.
        """
        self._unless = unless
        self._pause = min(
            len(self.history) + iterations, self._settings.max_iterations - 1 if reserve else math.inf
        )
        try:
            yield
        finally:
            self._pause = math.inf

    def stay(self) -> None:
        """Record a null step: an iteration that leaves the iterate where it is."""
        self.announce()
        self.history.append(replace(self.history[-1], iteration=len(self.history), step=0.0))

    def replace_or_add(self, point: Point) -> None:
        """Make a solution the latest iterate: in place of the one there, if no iteration is left."""
        if len(self.history) > self._settings.max_iterations:
            self.history.pop()
            self._announced = min(self._announced, len(self.history))
        self.add(point, 1.0, feasible=True)

    def add(self, point: Point, length: float, *, feasible: bool = False) -> None:
        """Record an iterate. `feasible` says that the nonlinear equalities hold as well."""
        self.announce()
        violation = float(largest(point.violations)) + 0.0
        phase = 1 if math.isnan(point.objective) else 2
        if phase == 2 and self.first_valued is None:
            self.first_valued = point
        rank = (0, point.objective) if feasible else (3 - phase, violation if violation >= 0 else math.inf)
        self.latest = Standing(point, PointKind.FEASIBLE if feasible else PointKind.INFEASIBLE, rank)
        if self.best is None or rank <= self.best.rank:
            self.best = self.latest
        objective, number = self._sign * point.objective, len(self.history)
        self.history.append(
            Iterate(number, point.x.copy(), objective, float(length), phase, violation, math.nan)
        )

    def annotate(self, multipliers: Vector, bound_multipliers: Vector, residual: float) -> None:
        """Attach what the subproblem revealed to the latest iterate, and show that to the callback."""
        assert self.latest is not None
        known = Standing(*self.latest[:3], multipliers, bound_multipliers, residual)
        if self.best is self.latest:
            self.best = known
        self.latest = known
        self.history[-1] = Iterate(**{**vars(self.history[-1]), "residual": float(residual)})
        self.announce()

    def announce(self) -> None:
        """Call the callback on the latest iterate, once."""
        callback = self._settings.callback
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
            raise Halt(Status.TIME_LIMIT, f"The time limit of {self._settings.time_limit:g} s was reached")

    def check_limits(self) -> None:
        """Halt if there is no room for another iterate."""
        self.check_time()
        if len(self.history) > (limit := self._settings.max_iterations):
            raise Halt(Status.ITERATION_LIMIT, f"The limit of {limit} iterations was reached")
        if len(self.history) > self._pause and not self._unless():
            raise Paused
