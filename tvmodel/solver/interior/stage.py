"""The interior stage: attempts from a start, until one ends at a solution that is no saddle."""

from __future__ import annotations

import math

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Status
from tvmodel.solver.branches import Sides
from tvmodel.solver.form import Form
from tvmodel.solver.interior.attempt import Attempt, Outcome, Strategy
from tvmodel.solver.interior.ledger import Ledger
from tvmodel.solver.interior.limits import local_at
from tvmodel.solver.interior.newton import NewtonSystem
from tvmodel.solver.interior.saddles import nudged
from tvmodel.solver.record import Halt, Paused, Record
from tvmodel.solver.scaling import find_floor
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count, magnitude
from tvmodel.units import MANY_VARIABLES

# A path that fails has mostly been led astray early on, so each begins in a different way.
_STRATEGIES = (
    Strategy(caution=0.1),
    Strategy(caution=1.0, price=10.0, units=1),
    Strategy(caution=0.03, price=100.0, restored=True),
    Strategy(caution=0.1, units=2),
    Strategy(caution=30.0, price=0.1, units=2),
)
_OFF_SADDLE = Strategy(caution=1e-4)


class Interior:
    """Runs attempts, and keeps the best outcome."""

    def __init__(self, form: Form, sides: Sides | None, record: Record, tolerance: float) -> None:
        self._form, self._sides, self._record = form, sides, record
        self._ledger, self._system = Ledger(form, record, tolerance), NewtonSystem(form)
        self._best: Outcome | None = None

    @property
    def _solved(self) -> bool:
        return self._best is not None and self._best.verdict is not None

    def run(self, *, brief: bool = False) -> Outcome | None:
        """The best outcome. If it has a verdict, its point is the latest iterate."""
        form, ledger, start = self._form, self._ledger, self._form.problem.start
        self._begin(start)
        floors = self._floors()
        for strategy in _STRATEGIES[: 1 if brief else None if form.has_soft else 2]:
            form.floor = floors[strategy.units]
            descending = self._record.in_phase_two and not form.has_soft
            self._attempt(
                ledger.iterate.x if descending else start, strategy, tolerances.BRIEF if brief else math.inf
            )
            if self._solved or (self._best is not None and not form.has_soft):
                break
        if self._best is not None and self._best.doubtful:
            self._attempt(nudged(form, self._best.point.x), _OFF_SADDLE, tolerances.AFTERTHOUGHT)
        best, form.floor, form.sized = self._best, np.ones(form.size), np.zeros(form.size, dtype=bool)
        if best is None or best.verdict is None or best.point is ledger.iterate:
            return best
        if not ledger.admits(best.point):
            return None
        self._record.replace_or_add(best.point)
        return best

    def _begin(self, start: Vector) -> None:
        """Find the variables' scales at the start, and record it unless (2.1) has been there already."""
        form = self._form
        form.floor, form.sized = np.ones(form.size), np.zeros(form.size, dtype=bool)
        point = form.point(start)
        defined = magnitude(point.values) < math.inf
        feasible = defined and not count(point.violations * ~form.soft)
        first = form.completed(form.with_objective(point)) if feasible else None
        find_floor(form, first or (defined and form.with_gradients(point)) or form.linear_part(point))
        if self._record.latest is None and first is not None:
            self._ledger.visit_feasible(local_at(form, first), 0.0)
        elif self._record.latest is None:
            self._ledger.visit(point, 0.0)

    def _floors(self) -> list[Vector]:
        """Guesses at the least sizes, best first. Along long chains, inferred ones are often too small."""
        form, scale = self._form, self._form.problem.scale
        raised = np.where(form.problem.start == 0, np.maximum(form.floor, 1.0), form.floor)
        floors = [raised, form.floor] if form.size > MANY_VARIABLES else [form.floor, raised]
        floors.append(np.ones(form.size))
        return floors if scale is None else [np.where(scale > 0, scale, floor) for floor in floors]

    def _attempt(self, start: Vector, strategy: Strategy, iterations: float) -> None:
        """Run an attempt. With a solution in hand, no limit may cost that."""
        record, solved = self._record, self._solved
        try:
            with record.pausing(iterations, reserve=solved):
                outcome = Attempt(self._system, self._form, self._sides, self._ledger).run(start, strategy)
        except Paused:
            return
        except Halt as halt:
            if solved and halt.status is Status.TIME_LIMIT:
                return
            raise
        if outcome is not None:
            outcomes = (outcome,) if self._best is None else (self._best, outcome)
            self._best = min(outcomes, key=lambda each: (each.verdict is None, each.point.objective))
