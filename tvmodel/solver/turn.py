"""The one loop: a step rule proposes a direction, the search takes it, and the audit says when to stop.

An outcome is an `Ending`; or a `Point` to go on from; or None, to go on as before.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from tvmodel.problem import EPSILON
from tvmodel.solver.audit import Judgement
from tvmodel.solver.barrier import Barrier, BarrierDirection
from tvmodel.solver.ending import PAUSED, Ending
from tvmodel.solver.entry import Entry
from tvmodel.solver.feasibility import is_feasible
from tvmodel.solver.form import Form, Point
from tvmodel.solver.judge import Judge
from tvmodel.solver.neighbours import Neighbours
from tvmodel.solver.record import Record
from tvmodel.solver.search import Direction, Search, Step
from tvmodel.solver.sqp import Sqp, SqpDirection
from tvmodel.support.reductions import count

Outcome = Ending | Point | None


@dataclass(frozen=True)
class TurnSettings:
    """How long a rule is borne with.

    Attributes:
        idle: How many steps in a row that gain nothing visible, or are cut very short, count as a failed one.
        setbacks: How many failed steps in a row end a turn.
        restorations: How often one turn may go back to the equalities.
        slow: After each so many steps, it is asked whether they creep along a valley.
        audits: After so many, steps are no longer taken for the sake of a trace amount alone.
    """

    idle: int = 4
    setbacks: int = 4
    restorations: int = 20
    slow: int = 15
    audits: int = 50


_SETTINGS = TurnSettings()


class Shared(NamedTuple):
    """What every turn on one form works with."""

    form: Form
    record: Record
    entry: Entry
    neighbours: Neighbours
    judge: Judge
    tolerance: float


class Turn:
    """One rule's turn.

    Attributes:
        audits: How often the audit has been asked.
    """

    _inset: float | None
    """That of the points which restoration must find for the rule."""

    def __init__(self, shared: Shared, rule: Sqp | Barrier, patient: bool) -> None:
        """`patient` says that there is no other rule to fall back on, so every remedy is worth its cost."""
        self._form, self._record, self._entry, self._neighbours, self._judge, self._tolerance = shared
        self.rule: Any = rule
        self._search = Search(self._form, rule.point, self._record.descends, self._record.check_time)
        self._patient, self._idle, self._setbacks, self._restorations, self.audits = patient, 0, 0, 0, 0
        self._undefined: Point | None = None

    def follow(self, budget: float) -> Ending:
        """Take up to `budget` iterations."""
        record, rule, last = self._record, self.rule, len(self._record.history) + budget
        while True:
            direction = step = None  # which frees the factors, so that their ordering serves the next
            if (outcome := self._early()) is None and (direction := rule.direction()) is not None:
                record.annotate(rule.point, direction.y, direction.residual)
                outcome = self._review(direction)
            if outcome is None and direction is not None and self._idle < _SETTINGS.idle:
                if len(record.history) >= last or rule.exhausted:
                    return self._give_up()
                record.check_limits()
                step = self._search.step(direction)
                remembered = self._undefined if step.length < 1 or direction.settled else None
                self._undefined = step.undefined or remembered
                record.calls["refused steps"] += bool(step.length < direction.longest)
                if step.point is not None and (outcome := self._take(direction, step)) is None:
                    continue
            if outcome is None:
                self._setbacks, self._idle = self._setbacks + 1, 0
                outcome = self._recover(direction, step)
            if isinstance(outcome, Point):
                outcome = None if outcome is rule.point else self._move_to(outcome)
            if outcome is not None:
                return outcome

    def _early(self) -> Outcome:
        """What is known of the point before a direction is sought."""
        return None

    def _review(self, direction: Any) -> Outcome:
        """What a direction shows of its point."""
        raise NotImplementedError

    def _advance(self, direction: Any, step: Step) -> bool:
        """Move the rule along a step. Has it gained anything visible?"""
        raise NotImplementedError

    def _when_stuck(self, direction: Any) -> Outcome:
        """After a failed step that the equalities are not to blame for."""
        return None

    def _give_up(self) -> Ending:
        return PAUSED

    def _take(self, direction: Direction, step: Step) -> Ending | None:
        """Take a step that the search has accepted."""
        jammed = (step.length < 0.01 or self._judge.runaway.far) and step.infeasible
        gains = self._advance(direction, step) and not jammed
        self._record.add(self._form, self.rule.point, step.length, step.noise * (not direction.lifted))
        if gains:
            self._idle, self._setbacks = 0, self._setbacks * (step.length < 0.1)
        elif not direction.settled:
            self._idle += 1
        return self._judge.watch(self.rule.point)

    def _move_to(self, point: Point) -> Ending | None:
        """Go on from a point that no step has led to."""
        self._record.add(self._form, point, 1.0)
        self.rule.move_to(point)
        return self._judge.watch(point)

    def _recover(self, direction: Direction | None, step: Step | None) -> Ending | Point:
        """After a step that failed: restore the equalities, or shorten the next step, or end the turn."""
        search, point = self._search, self.rule.point
        theta = search.theta(point, direction)
        missed = theta > 1e-6 * search.small and not is_feasible(self._form, point, self._tolerance)
        if missed and (direction is not None or self._setbacks > 1):
            return self._restored(direction, theta) or self._last_resort()
        if (outcome := self._when_stuck(direction)) is not None or self._setbacks >= _SETTINGS.setbacks:
            return outcome or self._last_resort()
        self.rule.distrust(direction, step)
        search.reset()
        return point

    def _last_resort(self) -> Ending | Point:
        return PAUSED

    def _restored(self, direction: Direction | None, theta: float) -> Outcome:
        """A point much nearer the equalities. The model is called infeasible only if none ever met them."""
        search, point, far = self._search, self.rule.point, self._judge.runaway.far
        self._restorations += not far
        if self._restorations > _SETTINGS.restorations:
            return None
        goal = theta * (1e-8 if far else 0.1)  # only points that meet them can show that there is no minimum
        found = self._entry.run(
            point, lambda near: search.theta(near) <= goal, inset=self._inset, restarts=self._patient
        )
        if isinstance(found, Ending):
            return None if self._record.has_been_feasible else found
        if found is point:
            return None
        if direction is not None:
            search.forbid(found, direction)
        self._setbacks = 0
        return found


class BarrierTurn(Turn):
    """Interior steps. `at_end` is called at the end of the barrier's path."""

    rule: Barrier
    _inset = 0.0

    def __init__(
        self, shared: Shared, rule: Barrier, at_end: Callable[[BarrierTurn, BarrierDirection], Outcome]
    ) -> None:
        super().__init__(shared, rule, patient=False)
        self._at_end = at_end

    def _review(self, direction: BarrierDirection) -> Outcome:
        return self._at_end(self, direction) if direction.settled else None

    def _advance(self, direction: BarrierDirection, step: Step) -> bool:
        self.rule.advance(direction, step)
        return True

    def _take(self, direction: Direction, step: Step) -> Ending | None:
        return super()._take(direction, step) or (PAUSED if self._judge.runaway.growth > 1e12 else None)


class SqpTurn(Turn):
    """Steps from (2.1). Once a point has passed the audit, they go on while they sharpen its small values."""

    rule: Sqp
    _inset = None

    def __init__(self, shared: Shared, rule: Sqp, patient: bool) -> None:
        super().__init__(shared, rule, patient)
        self._directions, self._level = 0, math.inf  # the least own level that an audit has found
        self._accepted: tuple[Point, Judgement] | None = None

    def _early(self) -> Outcome:
        rule, judge = self.rule, self._judge
        if self.audits >= _SETTINGS.idle or not rule.balanced():
            return None
        self.audits, verdict = self.audits + 1, judge.verdict(rule.point, rule.multipliers[self._form.n :])
        if not judge.is_sharp(rule.point, verdict):
            return None
        self._record.annotate(rule.point, verdict.y, verdict.level)
        return judge.finish(rule.point, verdict, rule.variation)

    def _review(self, direction: SqpDirection) -> Outcome:
        rule, self._directions = self.rule, self._directions + 1
        if direction.settled:
            return self._settle(direction)
        if self._directions % _SETTINGS.slow == 0 and rule.bfgs is None:
            return self._judge.when_slow(rule.point, direction.y, rule.hessian, rule.variation)
        return None

    def _settle(self, direction: SqpDirection) -> Outcome:
        """Stop where (2.1) promises next to nothing, or go on while that still improves the point."""
        rule, judge, point = self.rule, self._judge, self.rule.point
        judge.curvature = rule.hessian
        verdict = judge.verdict(point, direction.y)
        # A trace amount may have far to go, in steps that show in nothing else.
        moves = (abs(direction.step) > point.size / 2) & (rule.edges if verdict.solved else point.x != 0)
        travels = (
            (self._patient or not self._form.is_large) and self.audits < _SETTINGS.audits and count(moves)
        )
        improves = verdict.own_level < self._level / 2 or travels
        self._level, self.audits = min(self._level, verdict.own_level), self.audits + 1
        self._idle = 0 if improves else self._idle + 1
        if verdict.solved:
            self._accepted = point, verdict
        if self._accepted and (judge.is_sharp(point, verdict) or not improves):
            return judge.finish(*self._accepted, rule.variation)
        if improves:
            return judge.better
        rule.sharpen(verdict.step)
        return judge.better or self._neighbours.zeroed(
            point, verdict.step if len(verdict.step) else direction.step
        )

    def _advance(self, direction: SqpDirection, step: Step) -> bool:
        form, rule, before, neighbours = self._form, self.rule, direction.point, self._neighbours
        assert step.point is not None
        fall, share = before.objective - step.point.objective, 0.6 if self._judge.runaway.far else 0.9
        straight = fall >= -share * step.length * direction.slope > step.noise
        straight &= step.length == direction.longest and not form.has_nonlinear_equality
        if straight and (direction.stride > 0.1 or not count(direction.y[form.nonlinear])):
            step = step._replace(point=neighbours.further(before, step.point))
        rule.advance(direction, step)
        zeroed = neighbours.zeroed(rule.point, direction.step) if rule.vanishing(direction) else None
        if zeroed is not None and zeroed.objective <= EPSILON * abs(rule.point.objective):
            rule.point = zeroed
        slight = direction.settled and min(fall, -direction.slope) <= self._tolerance * abs(before.objective)
        return (fall > step.noise and step.length > 1e-6 and not slight) or step.closer

    def _move_to(self, point: Point) -> Ending | None:
        self._accepted, self._level = None, math.inf
        return super()._move_to(point)

    def _give_up(self) -> Ending:
        outcome = self._accepted and self._judge.finish(*self._accepted, self.rule.variation)
        return outcome if isinstance(outcome, Ending) else PAUSED

    def _recover(self, direction: Direction | None, step: Step | None) -> Ending | Point:
        if self._accepted:
            return self._judge.finish(*self._accepted, self.rule.variation)
        if not self._patient and (direction is None or self.rule.landing or self._setbacks > 1):
            return PAUSED
        return super()._recover(direction, step)

    def _when_stuck(self, direction: SqpDirection | None) -> Outcome:
        rule, outcome = self.rule, None
        if direction is not None:
            self._judge.curvature = rule.hessian
            outcome = self._judge.when_stuck(rule.point, direction.y, rule.variation)
        return outcome or (self._entry.without_room(rule.point) if self._setbacks == 1 else None)

    def _last_resort(self) -> Ending | Point:
        if not self._patient:
            return PAUSED
        return self._judge.last_resort(
            self.rule.point, self.rule.multipliers[self._form.n :], self._undefined
        )
