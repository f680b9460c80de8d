"""The history of a solve, its best point, and the user's limits."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvmodel.problem import Problem, Vector
from tvmodel.result import Iterate, Status
from tvmodel.solver.form import Form, Point
from tvmodel.solver.settings import Settings
from tvmodel.support.reductions import count, greatest


class Stop(Exception):
    """The user's limit has been reached, or their callback has asked to stop."""

    def __init__(self, status: Status, reason: str) -> None:
        self.status, self.reason = status, reason


@dataclass(slots=True)
class Standing:
    """An iterate. Lower `rank` is better.

    Attributes:
        objective: As the history shows it.
        y: The latest multipliers of the form's rows, if there are any.
    """

    form: Form
    point: Point
    objective: float
    violation: float
    rank: tuple[int, float]
    y: Vector | None = None
    residual: float = math.nan


class Record:
    """Keeps every iterate and the best one, calls the callback and enforces the limits.

    Attributes:
        descends: Whether the objective is promised never to rise. A step rule may pass through a point that
            is higher, or where it cannot be evaluated. The iterate then stays where it is, in a null step.
        calls: How often each kind of work has been done.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._errors: Any = settings.callback and np.geterr()
        self.started = time.perf_counter()
        self._deadline = self.started + (math.inf if settings.time_limit is None else settings.time_limit)
        self.descends = not count((problem.row_lower == problem.row_upper) > problem.linear)
        self.history: list[Iterate] = []
        self.calls: Counter[str] = Counter()
        self.best: Standing | None = None
        self.latest: Standing | None = None
        self._announced, self._provisional = 0, False
        self._passed: Point | None = None

    @property
    def in_phase_two(self) -> bool:
        """Whether some iterate has had its objective evaluated."""
        return self.latest is not None and not math.isnan(self.latest.objective)

    @property
    def iterate(self) -> Point:
        """The point of the latest iterate."""
        assert self.latest is not None
        return self.latest.point

    @property
    def has_been_feasible(self) -> bool:
        """Whether some iterate has met every constraint."""
        return self.best is not None and self.best.rank[0] == 0

    def belongs_to(self, form: Form) -> bool:
        """Whether the latest iterate is a point of this form."""
        return self.latest is not None and self.latest.form is form

    def is_latest(self, point: Point) -> bool:
        return self.latest is not None and self.latest.point is point

    @property
    def spent(self) -> float:
        """The share of the iteration limit that has been used."""
        return len(self.history) / (self._settings.max_iterations + 1)

    def check_time(self) -> None:
        if time.perf_counter() >= self._deadline:
            raise Stop(Status.TIME_LIMIT, f"The time limit of {self._settings.time_limit:g} s was reached")

    def may_restart(self) -> bool:
        """Whether phase 1 may try other starts."""
        return self._settings.restarts

    def seconds_left(self) -> float:
        """How long the next piece of work may take."""
        self.check_time()
        return max(self._deadline - time.perf_counter(), 0.0)

    def check_limits(self) -> None:
        """Stop if there is no room for another iterate."""
        self.announce()
        self.check_time()
        if len(self.history) > (limit := self._settings.max_iterations):
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {limit} iterations was reached")

    def pass_through(self, form: Form, point: Point, length: float) -> None:
        """Count a step of restoration. Giving its point an objective next takes no further step."""
        self.add(form, point, length)
        self._provisional = True

    def add(self, form: Form, point: Point, length: float, noise: float = 0.0) -> bool:
        """Count an iteration that has led to a point, and say whether that is now the iterate.

        A rise of the objective within `noise`, its rounding error, is not shown.
        """
        latest, objective = self.latest, point.objective
        if latest is not None and latest.point is point and not math.isnan(latest.objective):
            return True
        if self._provisional and self._passed is point:
            length, self._announced = (
                self.history.pop().step or length,
                min(self._announced, len(self.history)),
            )
        elif self.history:
            self.check_limits()
        self._provisional, self._passed = False, point
        if latest is not None and self.in_phase_two:
            if math.isnan(objective) or (self.descends and objective > latest.objective + noise):
                self.history.append(replace(self.history[-1], iteration=len(self.history), step=0.0))
                return False
            objective = min(objective, latest.objective) if self.descends else objective
        problem = self._problem
        excess = np.fmax(problem.row_lower - point.bodies, point.bodies - problem.row_upper)
        violation, phase = max(float(greatest(excess)), 0.0) + 0.0, 1 if math.isnan(objective) else 2
        feasible = phase == 2 and (self.descends or self._meets_equalities(form, point, violation))
        rank = (0, objective) if feasible else (3 - phase, violation if violation >= 0 else math.inf)
        self.latest = Standing(form, point, objective, violation, rank)
        if self.best is None or rank <= self.best.rank:
            self.best = self.latest
        shown = -objective if problem.maximize else objective
        length = float(length) if self.history else 0.0
        self.history.append(
            Iterate(len(self.history), point.x.copy(), shown, length, phase, violation, math.nan)
        )
        return True

    def _meets_equalities(self, form: Form, point: Point, violation: float) -> bool:
        tolerance = self._settings.tolerance
        if violation > tolerance + 1e-14 * greatest(point.terms):
            return False
        sizes = np.minimum(tolerance * (point.terms + point.norms), tolerance + 1e-14 * point.terms)
        own = form.violations(point.values)
        return not count(own > sizes) and violation <= max(greatest(own), tolerance)

    def annotate(self, point: Point, y: Vector, residual: float) -> None:
        """Attach what a direction has revealed to its point, if that is the iterate."""
        assert self.latest is not None
        if self.latest.point is point:
            self.latest.y, self.latest.residual = y, residual
            vars(self.history[-1])["residual"] = float(residual)
        self.announce()

    def announce(self) -> None:
        """Call the callback on the latest iterate, once."""
        callback = self._settings.callback
        if callback is None or self._announced == len(self.history):
            return
        self._announced, self._provisional = len(self.history), False
        try:
            with np.errstate(**self._errors):
                answer = callback(self.history[-1])
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            raise Stop(Status.INTERRUPTED, "The callback asked to stop")
