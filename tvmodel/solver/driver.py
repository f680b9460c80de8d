"""The one driver. It takes directions from a step rule, searches along them, and asks the audit when to stop.

Warm starts, and small models with no nonlinear equality, begin with steps from (2.1), which need few
iterations. Others begin with interior steps, and land on the boundary with (2.1). Each rule takes over where
the other fails.

An outcome is an `Ending`; or a `Point` to go on from; or None, to go on as before.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvmodel.problem import EPSILON, Problem, Vector
from tvmodel.solver.audit import Judgement
from tvmodel.solver.barrier import Barrier, BarrierDirection, Pricing
from tvmodel.solver.bfgs import Bfgs
from tvmodel.solver.ending import PAUSED, Ending, Prices
from tvmodel.solver.entry import Entry
from tvmodel.solver.feasibility import is_feasible
from tvmodel.solver.form import Form, Point
from tvmodel.solver.guess import Guesses
from tvmodel.solver.judge import Judge
from tvmodel.solver.neighbours import Neighbours
from tvmodel.solver.newton import is_balanced, iterates, predicted
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.record import Record
from tvmodel.solver.restoration import Restoration, RestorationSettings
from tvmodel.solver.search import Direction, Search, Step
from tvmodel.solver.settings import Settings
from tvmodel.solver.sizes import guess_sizes
from tvmodel.solver.sqp import Sqp, SqpDirection
from tvmodel.subproblem import Route
from tvmodel.support.reductions import ZERO, count, finite_signed, greatest, joined, where

Outcome = Ending | Point | None
Rule = Sqp | Barrier


@dataclass(frozen=True)
class DriverSettings:
    """When each rule has its turn.

    Attributes:
        small, small_linear: The most variables of a model that begins with (2.1); and if its rows are linear.
        crawl: The iterations that (2.1) gets before the barrier has its turn; and in a large model.
        landing: Those that it gets at the end of the barrier's path.
        slow: After each so many, it is asked whether they creep along a valley.
        idle: How many steps in a row that gain nothing visible, or are cut very short, count as a failed one.
        setbacks: How many failed steps in a row end a turn.
        restorations: How often one turn may go back to the equalities.
        narrowings: How often the barrier's gap is narrowed for the audit.
        outgrown: The sizes of an earlier solve are dropped once a variable exceeds its own by this factor.
        cautions: The barrier's first duality gap in each of its turns, beside the objective's variation.
    """

    small: int = 10
    small_linear: int = 60
    crawl: tuple[int, int] = (200, 20)
    landing: int = 50
    slow: int = 15
    idle: int = 4
    setbacks: int = 4
    restorations: int = 20
    narrowings: int = 4
    outgrown: float = 100.0
    cautions: tuple[float, ...] = (0.1, 1.0, 0.01)


_SETTINGS = DriverSettings()


@dataclass
class _Turn:
    """How one rule's turn is going. The counts are those of `DriverSettings`.

    Attributes:
        patient: Whether there is no other rule to fall back on, so that every remedy is worth its cost.
        level: The least own level that an audit has found.
        accepted: A point that has passed the audit, while steps go on for the sake of its smallest values.
    """

    rule: Rule
    search: Search
    patient: bool
    idle: int = 0
    setbacks: int = 0
    restorations: int = 0
    audits: int = 0
    directions: int = 0
    level: float = math.inf
    undefined: Point | None = None
    accepted: tuple[Point, Judgement] | None = None


class Driver:
    """Solves one form."""

    def __init__(
        self, problem: Problem, record: Record, settings: Settings, *, bfgs: bool = False, dense: bool = False
    ) -> None:
        self.form = form = Form(problem, record.calls, dense_hessian=dense)
        self._record, self._tolerance, self._bfgs, self._sized = record, settings.tolerance, bfgs, False
        self._presolve = presolve = Presolve(form)
        restoration = Restoration(form, presolve, record)
        self._neighbours = neighbours = Neighbours(form, restoration, settings.tolerance)
        self._entry = Entry(form, presolve, restoration, neighbours, record)
        self._guesses = Guesses(form, settings.route or Route.COMPILED, record.seconds_left)
        self.judge = Judge(form, presolve, neighbours, record, settings.tolerance)

    def run(self, warm: Prices | None, x: Vector | None = None, *, brief: bool = False) -> Ending:
        """Give each rule its turns, or if `brief` one each, until one ends as no other could better."""
        form, record, start = self.form, self._record, self.begin(warm is not None, x)
        guess = None if warm is None else self._guess(start, warm)
        small = form.n <= (_SETTINGS.small if form.has_nonlinear else _SETTINGS.small_linear)
        if self._bfgs or (small and form.m == 0):
            return self._tangent(start, guess, math.inf, patient=True)
        failure = None
        if guess is not None and not form.admits(start):
            if (ahead := predicted(form, start, guess, record.check_time)) is not None:
                start, guess = ahead
                (record.add if len(start.gradient) else record.pass_through)(form, start, 1.0)
            elif form.is_convex_qp and not small:  # (2.1) is the program that has just been given up
                warm = None
        cautions = list(enumerate(_SETTINGS.cautions))[: 1 if brief else 2 + form.has_nonlinear_equality]
        # The barrier finds better minima where there are many.
        if warm is None and small and form.has_nonlinear_equality:
            if (ending := self._interior(start, cautions.pop(0)[1])).final:
                return ending
            start = self._resumed(start)
        elif warm is None and small and form.n > _SETTINGS.small:
            if isinstance(point := self.entered(start), Ending):
                return point
            start, small = point, self._is_convex(point)
        if warm is not None or small:
            budget = _SETTINGS.landing if brief else _SETTINGS.crawl[form.is_large]
            if (ending := self._tangent(start, guess, budget, patient=small)).final:
                return ending
            failure = ending if small and ending is not PAUSED else None
            start = record.iterate if ending is PAUSED and record.belongs_to(form) else start
        for number, caution in cautions:
            start = self._resumed(start)
            if number:
                guess_sizes(form, start, other=number == 1)
            if (ending := self._interior(start, caution)).final:
                return ending
            if self.judge.runaway.far:
                failure, start = None, record.iterate
                break
        return failure or self._tangent(
            self._resumed(start), None, _SETTINGS.landing if brief else math.inf, patient=small or not brief
        )

    def priced(self, caution: float, pricing: Callable[[Barrier], Pricing]) -> tuple[Point, Prices] | Ending:
        """The end of the barrier's path when dropped rows are charged a price, and the multipliers there."""
        if isinstance(point := self.entered(self.begin(False), RestorationSettings.inset), Ending):
            return point
        rule = Barrier(self.form, point, caution, self._tolerance, self._record.check_time)
        rule.pricing = pricing(rule)
        if (ending := self._follow(rule, math.inf, lambda turn, direction: PAUSED, patient=False)).final:
            return ending
        multipliers = rule.active_multipliers()
        return rule.point, Prices(
            1.0, self.form.by_constraint(multipliers[self.form.n :]), multipliers[: self.form.n]
        )

    def begin(self, warm: bool, x: Vector | None = None, *, bounds: bool = True) -> Point:
        """The start after presolve, with the variables' sizes guessed, or kept from an earlier solve."""
        form, record = self.form, self._record
        start = form.point(form.problem.start if x is None else x)
        if not record.history:
            record.pass_through(form, start, 0.0)
        sizes = form.problem.memo.get(Form) if warm else None
        if sizes is not None and not count(abs(start.x) > _SETTINGS.outgrown * sizes):
            form.sizes, self._sized = sizes, True
        form.linearise(start)
        if (point := self._presolve.run(start, bounds)) is not start:
            record.pass_through(form, point, 1.0)
        if not (self._sized or form.admits(point)):
            guess_sizes(form, point)
        return point

    def entered(
        self, start: Point, inset: float | None = None, guess: Vector | None = None, restarts: bool = True
    ) -> Point | Ending:
        """Phase 1. The point that it finds is made the iterate."""
        point = self._entry.run(start, inset=inset, guess=guess, restarts=restarts)
        if isinstance(point, Point):
            if not self._sized:
                guess_sizes(self.form, point)
                self.form.problem.memo[Form], self._sized = self.form.sizes, True
            self._record.add(self.form, point, 1.0)
            self.judge.watch(point)
        return point

    def without_room(self, point: Point) -> Outcome:
        """If some of the tight limits turn out to imply equalities, the point to go on from with those."""
        if not self._presolve.find_equalities(point, self._record.seconds_left()):
            return None
        self.form.linearise(moved := self.form.point(point.x))
        return self._entry.run(moved)

    def _tangent(self, start: Point, guess: Vector | None, budget: float, *, patient: bool) -> Ending:
        """A turn of steps from (2.1)."""
        if isinstance(point := self.entered(start, None, guess, patient), Ending):
            return point
        if guess is not None and not self._bfgs:
            if isinstance(end := self._newton(point, guess), Ending):
                return end
            point, guess = end
        return self._follow(self._sqp(point, guess, patient), budget, self._settle, patient=patient)

    def _newton(self, point: Point, multipliers: Vector) -> Ending | tuple[Point, Vector]:
        """Plain Newton steps from an iterate: the ending, or the point and multipliers to go on from."""
        form, record, judge = self.form, self._record, self.judge
        steps = iterates(form, point, multipliers, record.descends, record.check_time)
        while True:
            y = multipliers[form.n :]
            verdict = judge.verdict(point, y) if is_balanced(form, point, y, self._tolerance) else None
            record.annotate(point, y, math.nan if verdict is None else verdict.level)
            if verdict is not None and judge.is_sharp(point, verdict):
                break
            record.check_limits()
            if (ahead := next(steps, None)) is None:
                return point, multipliers
            point, multipliers = ahead
            record.add(form, point, 1.0)
        if isinstance(outcome := judge.finish(point, verdict, abs(point.objective)), Ending):
            return outcome
        record.add(form, outcome, 1.0)
        return outcome, form.structure.kkt.nothing

    def _interior(self, start: Point, caution: float) -> Ending:
        """A turn of interior steps."""
        form = self.form
        if form.admits(start):
            self.entered(start, restarts=False)  # the start itself may be the best point so far
        if isinstance(point := self.entered(start, RestorationSettings.inset, restarts=False), Ending):
            return point
        rule = Barrier(form, point, caution, self._tolerance, self._record.check_time)
        return self._follow(rule, math.inf, self._land, patient=False)

    def _is_convex(self, point: Point) -> bool:
        """Whether the objective is so at this point, along the equalities."""
        form = self.form
        hessian = form.hessian(point, np.zeros(form.m))
        if form.is_convex_qp:
            return True
        metric = (greatest(abs(hessian[: form.n]) * point.scale**2) or 1.0) / point.scale**2
        kept, diagonal = np.append(form.free, form.equality), np.append(1e-8 * metric, np.zeros(form.m))
        return form.matrix(point, hessian).factor(kept, diagonal, metric) is not None

    def _sqp(self, point: Point, guess: Vector | None, patient: bool) -> Sqp:
        bfgs = Bfgs(self.form) if self._bfgs else None
        return Sqp(
            self.form, point, guess, self._tolerance, self._record.check_time, self._guesses, bfgs, patient
        )

    def _guess(self, point: Point, warm: Prices) -> Vector:
        """An earlier solution's multipliers, for the bounds and rows that the form has."""
        form = self.form
        rows = form.structure.sign * finite_signed(warm.constraints)[form.structure.source]
        bounds = finite_signed(warm.bounds)
        if count(form.dropped):
            bounds = bounds + form.combination(point.jacobian, rows * (form.dropped > form.nonlinear))
        usable = np.isfinite(where(bounds > ZERO, form.upper, form.lower))
        return joined((where(usable, bounds, ZERO), form.signed(rows)))

    def _resumed(self, wanted: Point) -> Point:
        """Where to go on from: the latest iterate if the objective may not rise, or else `wanted`."""
        form, record = self.form, self._record
        point = (
            record.iterate if record.descends and record.in_phase_two and record.belongs_to(form) else wanted
        )
        if count((point.x < form.lower) | (point.x > form.upper)):
            form.linearise(point := form.point(point.x))
        form.measure(point)
        return point

    def _follow(self, rule: Rule, budget: float, settle: Callable[..., Outcome], *, patient: bool) -> Ending:
        """The loop. `settle` is called where the direction promises next to nothing."""
        form, record = self.form, self._record
        turn, last = (
            _Turn(rule, Search(form, rule.point, record.descends, record.check_time), patient),
            len(record.history) + budget,
        )
        while True:
            direction: Any = None  # which frees its factors, so that their ordering serves the next
            if isinstance(rule, Sqp) and turn.audits < _SETTINGS.idle and rule.balanced():
                turn.audits, verdict = (
                    turn.audits + 1,
                    self.judge.verdict(rule.point, rule.multipliers[form.n :]),
                )
                if self.judge.is_sharp(rule.point, verdict):
                    record.annotate(rule.point, verdict.y, verdict.level)
                    if (
                        ending := self._resume(turn, self.judge.finish(rule.point, verdict, rule.variation))
                    ) is not None:
                        return ending
            direction, step, outcome = rule.direction(), None, None
            if direction is not None:
                record.annotate(rule.point, direction.y, direction.residual)
                turn.directions += 1
                if direction.settled:
                    outcome = settle(turn, direction)
                elif turn.directions % _SETTINGS.slow == 0 and isinstance(rule, Sqp) and rule.bfgs is None:
                    outcome = self.judge.when_slow(rule.point, direction.y, rule.hessian, rule.variation)
            if outcome is None and direction is not None and turn.idle < _SETTINGS.idle:
                if len(record.history) >= last or rule.exhausted:
                    return self._give_up(turn)
                record.check_limits()
                step = turn.search.step(direction)
                turn.undefined = step.undefined or (
                    turn.undefined if step.length < 1 or direction.settled else None
                )
                record.calls["refused steps"] += bool(step.length < direction.longest)
                if step.point is not None and (outcome := self._advance(turn, direction, step)) is None:
                    continue
            if (ending := self._resume(turn, outcome or self._recover(turn, direction, step))) is not None:
                return ending

    def _resume(self, turn: _Turn, outcome: Ending | Point) -> Ending | None:
        """Make an outcome the rule's point, unless it ends the turn."""
        if isinstance(outcome, Ending):
            return outcome
        if outcome is turn.rule.point:
            return None
        self._record.add(self.form, outcome, 1.0)
        turn.rule.move_to(outcome)
        turn.accepted, turn.level = None, math.inf
        return self.judge.watch(outcome)

    def _advance(self, turn: _Turn, direction: Any, step: Step) -> Ending | None:
        """Take a step that the search has accepted."""
        form, rule, before, runaway = self.form, turn.rule, direction.point, self.judge.runaway
        assert step.point is not None
        gains = not ((step.length < 0.01 or runaway.far) and step.infeasible)
        if isinstance(rule, Barrier):
            rule.advance(direction, step)
        else:
            fall = before.objective - step.point.objective
            gains &= (fall > step.noise and step.length > 1e-6) or step.closer
            straight = fall >= -(0.6 if runaway.far else 0.9) * step.length * direction.slope > step.noise
            straight &= step.length == direction.longest and not form.has_nonlinear_equality
            if straight and (direction.stride > 0.1 or not count(direction.y[form.nonlinear])):
                step = step._replace(point=self._neighbours.further(before, step.point))
            rule.advance(direction, step)
            if (
                rule.vanishing(direction)
                and (zeroed := self._neighbours.zeroed(rule.point, direction.step)) is not None
            ):
                rule.point = zeroed if zeroed.objective <= EPSILON * abs(rule.point.objective) else rule.point
        self._record.add(form, rule.point, step.length, step.noise * (not direction.lifted))
        if gains:
            turn.idle, turn.setbacks = 0, turn.setbacks * (step.length < 0.1)
        elif not direction.settled:
            turn.idle += 1
        ending = self.judge.watch(rule.point)
        return ending or (PAUSED if isinstance(rule, Barrier) and runaway.growth > 1e12 else None)

    def _settle(self, turn: _Turn, direction: SqpDirection) -> Outcome:
        """Stop where (2.1) promises next to nothing, or go on while that still improves the point."""
        rule, judge = turn.rule, self.judge
        assert isinstance(rule, Sqp)
        judge.curvature = rule.hessian
        point, verdict = rule.point, judge.verdict(rule.point, direction.y)
        # A trace amount may have far to go, in steps that show in nothing else.
        moves = abs(direction.step) > abs(point.x) / 2
        travels = (
            count(moves & (rule.edges if verdict.solved else point.x != 0))
            and turn.audits < _SETTINGS.landing
        )
        improves = verdict.own_level < turn.level / 2 or (travels and turn.patient)
        turn.level, turn.audits = min(turn.level, verdict.own_level), turn.audits + 1
        turn.idle = 0 if improves else turn.idle + 1
        if verdict.solved:
            turn.accepted = point, verdict
        if turn.accepted and (judge.is_sharp(point, verdict) or not improves):
            return judge.finish(*turn.accepted, rule.variation)
        if improves:
            return judge.better
        rule.sharpen(verdict.step)
        return judge.better or self._neighbours.zeroed(
            point, verdict.step if len(verdict.step) else direction.step
        )

    def _land(self, turn: _Turn, direction: BarrierDirection) -> Outcome:
        """At the end of the barrier's path: step on to the boundary, or stop inside, or narrow the gap."""
        rule, record, judge = turn.rule, self._record, self.judge
        assert isinstance(rule, Barrier)
        direction.release()
        sqp = self._sqp(record.iterate if record.descends else rule.point, rule.active_multipliers(), False)
        sqp.land(rule.unit)
        if (ending := self._follow(sqp, _SETTINGS.landing, self._settle, patient=False)).final:
            return ending
        if sqp.moved:  # off a saddle
            return self._interior(sqp.point, _SETTINGS.cautions[-1] ** 2)
        turn.audits += 1
        for point in dict.fromkeys((rule.point, record.iterate)):
            verdict = judge.verdict(point, direction.y, stuck=turn.audits > 2)
            if verdict.solved and (outcome := judge.finish(point, verdict, rule.unit)) is not PAUSED:
                return (
                    outcome
                    if isinstance(outcome, Ending)
                    else self._interior(outcome, _SETTINGS.cautions[-1] ** 2)
                )
        if turn.audits > _SETTINGS.narrowings:
            return PAUSED
        rule.narrow()
        return rule.point

    def _give_up(self, turn: _Turn) -> Ending:
        outcome = turn.accepted and self.judge.finish(*turn.accepted, turn.rule.variation)
        return outcome if isinstance(outcome, Ending) else PAUSED

    def _recover(self, turn: _Turn, direction: Any, step: Step | None) -> Ending | Point:
        """After a step that failed: restore the equalities, or shorten the next step, or end the turn."""
        rule, search, judge, point = turn.rule, turn.search, self.judge, turn.rule.point
        turn.setbacks, turn.idle = turn.setbacks + 1, 0
        if turn.accepted:
            return judge.finish(*turn.accepted, rule.variation)
        if (
            isinstance(rule, Sqp)
            and not turn.patient
            and (direction is None or rule.landing or turn.setbacks > 1)
        ):
            return PAUSED
        theta = search.theta(point, direction)
        outcome: Outcome = None
        if (
            theta > 1e-6 * search.small
            and not is_feasible(self.form, point, self._tolerance)
            and (direction is not None or turn.setbacks > 1)
        ):
            outcome = self._restored(turn, direction, theta)
        else:
            if isinstance(rule, Sqp) and direction is not None:
                judge.curvature = rule.hessian
                outcome = judge.when_stuck(point, direction.y, rule.variation)
            if isinstance(rule, Sqp) and turn.setbacks == 1:
                outcome = outcome or self.without_room(point)
            if outcome is None and turn.setbacks < _SETTINGS.setbacks:
                rule.distrust(direction, step)
                search.reset()
                return point
        if outcome is None and isinstance(rule, Sqp) and turn.patient:
            return judge.last_resort(point, rule.multipliers[self.form.n :], turn.undefined)
        return outcome or PAUSED

    def _restored(self, turn: _Turn, direction: Direction | None, theta: float) -> Outcome:
        """A point much nearer the equalities. The model is called infeasible only if none ever met them."""
        turn.restorations += not self.judge.runaway.far
        if turn.restorations > _SETTINGS.restorations:
            return None
        share = (
            1e-8 if self.judge.runaway.far else 0.1
        )  # only points that meet them can show that there is no minimum
        inset = 0.0 if isinstance(turn.rule, Barrier) else None
        found = self._entry.run(
            turn.rule.point,
            lambda near: turn.search.theta(near) <= share * theta,
            inset=inset,
            restarts=turn.patient,
        )
        if isinstance(found, Ending):
            return None if self._record.has_been_feasible else found
        if found is turn.rule.point:
            return None
        if direction is not None:
            turn.search.forbid(found, direction)
        turn.setbacks = 0
        return found
