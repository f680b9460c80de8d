"""The one driver, which says when each step rule has its turn.

A warm start begins with plain Newton steps, and goes on with steps from (2.1). So does a small model with no
nonlinear equality, since those need few iterations. Others begin with interior steps, and land on the
boundary with (2.1). Each rule takes over where the other fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Problem, Vector
from tvmodel.solver.barrier import Barrier, BarrierDirection, Pricing
from tvmodel.solver.bfgs import Bfgs
from tvmodel.solver.ending import PAUSED, Ending, Prices
from tvmodel.solver.entry import Entry
from tvmodel.solver.form import Form, Point
from tvmodel.solver.guess import Guesses
from tvmodel.solver.judge import Judge
from tvmodel.solver.neighbours import Neighbours
from tvmodel.solver.newton import is_balanced, iterates, predicted
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.record import Record
from tvmodel.solver.restoration import Restoration, RestorationSettings
from tvmodel.solver.settings import Settings
from tvmodel.solver.sizes import fit_inside, guess_sizes
from tvmodel.solver.sqp import Sqp
from tvmodel.solver.turn import BarrierTurn, Outcome, Shared, SqpTurn
from tvmodel.subproblem import Route
from tvmodel.support.reductions import ZERO, count, finite_signed, greatest, joined, magnitude, where


@dataclass(frozen=True)
class DriverSettings:
    """When each rule has its turn.

    Attributes:
        small, small_linear: The most variables of a model that begins with (2.1); and if its rows are linear.
        crawl: The iterations that (2.1) gets before the barrier has its turn; and in a large model.
        landing: Those that it gets at the end of the barrier's path.
        narrowings: How often the barrier's gap is narrowed for the audit.
        outgrown: The sizes of an earlier solve are dropped once a variable exceeds its own by this factor.
        stale: Its multipliers are scaled down if they exceed the objective's slopes by this factor.
        cautions: The barrier's first duality gap in each of its turns, beside the objective's variation.
    """

    small: int = 10
    small_linear: int = 60
    crawl: tuple[int, int] = (200, 20)
    landing: int = 50
    narrowings: int = 4
    outgrown: float = 100.0
    stale: float = 1e6
    cautions: tuple[float, ...] = (0.1, 1.0, 0.01)


_SETTINGS = DriverSettings()


class Driver:
    """Solves one form."""

    def __init__(
        self, problem: Problem, record: Record, settings: Settings, *, bfgs: bool = False, dense: bool = False
    ) -> None:
        self.form = form = Form(problem, record.calls, dense_hessian=dense)
        self._record, self._tolerance, self._bfgs, self._sized = record, settings.tolerance, bfgs, False
        self._presolve = presolve = Presolve(form)
        restoration = Restoration(form, presolve, record)
        neighbours = Neighbours(form, restoration, settings.tolerance)
        self.entry = Entry(form, presolve, restoration, neighbours, record)
        self.judge = Judge(form, presolve, neighbours, record, settings.tolerance)
        self._shared = Shared(form, record, self.entry, neighbours, self.judge, settings.tolerance)
        self._route = settings.route or Route.COMPILED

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
        if (ending := BarrierTurn(self._shared, rule, lambda turn, direction: PAUSED).follow(math.inf)).final:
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
        point = self.entry.run(start, inset=inset, guess=guess, restarts=restarts)
        if isinstance(point, Point):
            if not self._sized:
                guess_sizes(self.form, point)
                self.form.problem.memo[Form], self._sized = self.form.sizes, True
            if self.entry.was_cramped or (guess is not None and point is not start):
                fit_inside(self.form, point)
            self._record.add(self.form, point, 1.0)
            self.judge.watch(point)
        return point

    def _tangent(self, start: Point, guess: Vector | None, budget: float, *, patient: bool) -> Ending:
        """A turn of steps from (2.1)."""
        if isinstance(point := self.entered(start, None, guess, patient), Ending):
            return point
        if guess is not None and not self._bfgs:
            if isinstance(end := self._newton(point, guess), Ending):
                return end
            point, guess = end
            forces = magnitude(guess * joined((point.scale, point.norms)))
            if forces > _SETTINGS.stale * (pull := magnitude(point.gradient * point.scale)):
                guess = guess * (pull / forces)
        return SqpTurn(self._shared, self._sqp(point, guess, patient), patient).follow(budget)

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
        return BarrierTurn(self._shared, rule, self._land).follow(math.inf)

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
        form, record = self.form, self._record
        guesses, bfgs = (
            Guesses(form, Route(self._route), record.seconds_left),
            Bfgs(form) if self._bfgs else None,
        )
        return Sqp(form, point, guess, self._tolerance, record.check_time, guesses, bfgs, patient)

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

    def _land(self, turn: BarrierTurn, direction: BarrierDirection) -> Outcome:
        """At the end of the barrier's path: step on to the boundary, or stop inside, or narrow the gap."""
        rule, record, judge, again = turn.rule, self._record, self.judge, _SETTINGS.cautions[-1] ** 2
        direction.release()
        sqp = self._sqp(record.iterate if record.descends else rule.point, rule.active_multipliers(), False)
        sqp.land(rule.unit)
        if (ending := SqpTurn(self._shared, sqp, patient=False).follow(_SETTINGS.landing)).final:
            return ending
        if sqp.moved:  # off a saddle
            return self._interior(sqp.point, again)
        turn.audits += 1
        for point, y in {sqp.point: sqp.multipliers[self.form.n :], rule.point: direction.y}.items():
            verdict = judge.verdict(point, y, stuck=turn.audits > 2)
            if verdict.solved and (outcome := judge.finish(point, verdict, rule.unit)) is not PAUSED:
                return outcome if isinstance(outcome, Ending) else self._interior(outcome, again)
        if turn.audits > _SETTINGS.narrowings:
            return PAUSED
        rule.narrow()
        return rule.point
