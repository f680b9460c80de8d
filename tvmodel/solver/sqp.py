"""Steps from the paper's subproblem (2.1), which move along the boundary.

    minimise v + d'Hd / 2   subject to   g'd <= v,   c(i) + a(i)'d <= w(i) v,   the equalities, the bounds

H is the Lagrangian's Hessian plus Levenberg's damping, which vanishes at a solution. The weights w tilt the
step into the feasible set. They are zero on linear rows and shrink like |d|^2 on the others, as in Lawrence
and Tits (2001), so that convergence is superlinear.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.linalg.active_set import ActiveSet, Failure, Quadratic, QuadraticSolution
from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.solver.bfgs import Bfgs
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.guess import Guesses
from tvmodel.solver.newton import is_balanced
from tvmodel.solver.restoration import margins, rounds_for
from tvmodel.solver.search import Direction, Step
from tvmodel.solver.sizes import follow_small, uneven_metric
from tvmodel.support.reductions import ZERO, count, finite, greatest, joined, magnitude, sum_by, total, where


@dataclass(frozen=True)
class SqpSettings:
    """Lengths are in units of the variables' scale.

    Attributes:
        radius, warm_radius: The damping is the Lagrangian's slope over this; at first, and from a warm start.
        longest: The longest step that is tried.
        least_damping: Beside a variable's own forces. It keeps rounding from moving one that is free to move.
        stiffest: A variable whose curvature exceeds the objective's size by more gets a smaller unit.
        tilt, most_tilt: The share of its gain that a step gives up to keep inside: usually, and at most.
        delta_growth: The factor by which the damping rises until H is convex.
        rates: Parallel steps that shrink by a factor between these are taken to approach a singular minimum.
        edge: The share of its distance that a variable keeps, at least, from a bound where f is undefined.
    """

    radius: float = 10.0
    warm_radius: float = 1e3
    longest: float = 100.0
    least_damping: float = 1e-10
    stiffest: float = 100.0
    tilt: float = 0.01
    most_tilt: float = 0.3
    delta_growth: float = 4.0
    edge: float = 1e-2
    rates: tuple[float, float] = (0.6, 0.92)


_SETTINGS = SqpSettings()


class SqpDirection(Direction):
    """A solution of (2.1), with what it takes to correct it."""

    def __init__(
        self, form: Form, point: Point, solver: ActiveSet, program: Quadratic, solution: QuadraticSolution
    ) -> None:
        self._form, self._solver, self._program, self.solution = form, solver, program, solution
        self.point, self.step, self.y = point, solution.step, solution.multipliers[form.n :]
        self.slope, self.stride = float(point.gradient.dot(self.step)), stride(point, self.step)
        self.longest = min(1.0, _SETTINGS.longest / self.stride) if self.stride else 1.0
        self._caution = 0.25

    def at(self, length: float) -> Vector:
        return self._form.reached(self.point, self.step) if length == 1 else super().at(length)

    def correction(self, trial: Point, length: float, last: float) -> Vector | None:
        form, point, program, n, held = (
            self._form,
            self.point,
            self._program,
            self._form.n,
            self.solution.tight,
        )
        meant = where(form.exact, ZERO, point.values + length * form.product(point.jacobian, self.step))
        if form.has_inequality:
            margin = -self._caution * (form.noise(point) + EPSILON * form.product(point.slopes, abs(trial.x)))
            meant = where(form.inequality, where(held[n:], np.minimum(meant, margin), margin), meant)
            self._caution *= 4
        misses = trial.values - meant
        if form.has_nonlinear_inequality:  # aim inside by about the error that this round will leave
            bending = where(held[n:], abs(misses), np.maximum(misses, ZERO)) * form.nonlinear
            share = min(0.5, 2 * greatest(bending / (point.norms + TINY)) / last)
            misses = where(form.inequality, misses + share * bending, misses)
        lower, upper = program.lower, program.upper
        if form.has_bounds or count(held[:n]):
            moved = trial.x - point.x
            lower, upper = where(held[:n], ZERO, lower - moved), where(held[:n], ZERO, upper - moved)
        program = Quadratic(
            form.no_variables, misses, lower, upper, held, form.loose > held, program.rounding, program.room
        )
        found = self._solver.solve(program, None, 4)
        return found.step if isinstance(found, QuadraticSolution) else None


class _Units(NamedTuple):
    """How a step is measured at one point.

    Attributes:
        scale, metric: Each variable's unit, and about one over its square.
        objective: How much the objective changes over one unit.
        stake: How much it changes with a variable's own size.
        forces: The size of the terms of each variable's slope, times its unit.
    """

    scale: Vector
    metric: Vector
    objective: float
    stake: float
    forces: Vector


class Sqp:
    """The step rule.

    Attributes:
        multipliers: Those of the bounds and then of the rows. The nonzero ones are the active set.
    """

    def __init__(
        self,
        form: Form,
        point: Point,
        multipliers: Vector | None,
        tolerance: float,
        check_time: Callable[[], object],
        guesses: Guesses,
        bfgs: Bfgs | None,
        patient: bool,
    ) -> None:
        self._form, self.point, self._tolerance = form, point, tolerance
        self._check_time, self._guesses, self.bfgs = check_time, guesses, bfgs
        self.multipliers = np.zeros(form.n + form.m) if multipliers is None else multipliers
        if form.is_qp and bfgs is None:
            form.hessian(point, self.multipliers[form.n :])  # which shows whether it is convex
        self._radius = (
            _SETTINGS.radius if multipliers is None and not form.is_convex_qp else _SETTINGS.warm_radius
        )
        self._tilt = _SETTINGS.tilt if multipliers is None else _SETTINGS.tilt**3
        self._delta, self.variation, self._gain, self._own_units = 0.0, 0.0, math.inf, False
        self._patient, self.landing, self.moved, self.exhausted = patient, False, False, False
        self._stride = math.inf  # that of the last step, if it was whole
        self._step, self._flattening = form.no_variables, 1.0
        self._edges, self._stuck = np.zeros((2, form.n), dtype=bool), np.zeros(form.n, dtype=bool)

    def land(self, variation: float) -> None:
        """Begin at the end of the barrier's path, along which the objective varied so much."""
        self.variation, self.landing, self._stride = variation, True, 0.0

    def balanced(self) -> bool:
        """Whether the forces cancel so well that the audit may be asked without solving (2.1) again."""
        if self._stride > (_SETTINGS.longest if self._form.is_qp else 0.1) or self.bfgs is not None:
            return False
        return is_balanced(self._form, self.point, self.multipliers[self._form.n :], self._tolerance)

    def direction(self) -> SqpDirection | None:
        """The solution of (2.1), and what it shows of the point."""
        form, point, n = self._form, self.point, self._form.n
        if form.has_nonlinear_equality:
            follow_small(form, point, self._own_units)
        y = self.multipliers[n:]
        self.hessian = form.hessian(point, y) if self.bfgs is None else self.bfgs.at(point, y)
        if self._flattening < 1:
            self.hessian = self._flattening * self.hessian
        pulls, bends = point.jacobian * y[form.rows], self.hessian[:n]
        slopes, units = point.gradient + sum_by(form.columns, pulls, n), self._units(abs(pulls), abs(bends))
        guess, room = self.multipliers, units.scale
        if form.has_bounds:
            room = np.minimum(room, form.distance(point, slopes))
            guess = guess if count(guess) else joined((where(room, ZERO, -slopes), y))
        residual, noise = magnitude(slopes * room), form.noise(point)
        if (
            direction := self._solved(self._program(noise, slopes, bends, y), guess, units, residual)
        ) is None:
            return None
        gain, violation = abs(direction.slope), 0.0
        if form.has_nonlinear_equality:
            misses = where(form.nonlinear_equality, point.gaps, ZERO)
            gain += total(direction.y * misses)
            violation = greatest(misses / (point.norms + point.terms + TINY))
        direction.settled = violation <= self._tolerance and self._is_negligible(
            direction, gain, units, noise
        )
        direction.unit, direction.residual = units.objective, max(residual / units.objective, violation)
        direction.share, self._gain = self._flattening, gain
        return direction

    def _units(self, pulls: Vector, bends: Vector) -> _Units:
        """From the sizes of the entries of J' diag(y), and of H's diagonal."""
        form, point = self._form, self.point
        slopes, size, scale = abs(point.gradient), point.size, point.scale
        if form.has_fixed:
            slopes, bends = slopes * form.free, bends * form.free
        stake = greatest(size * (slopes + size * bends))
        self.variation = max(self.variation, stake, abs(point.objective))
        squares, most = scale * scale, _SETTINGS.stiffest * self.variation
        if (bending := greatest(bends * squares)) > most > 0:
            scale = np.minimum(scale, np.maximum(size, np.sqrt(most / bends)))
            bending = greatest(bends * (squares := scale * scale))
        unit = max(greatest(slopes * scale), bending) or 1.0
        forces = (slopes + sum_by(form.columns, pulls, form.n)) * scale
        if count(forces) < form.n:
            forces = where(forces + bends, forces, unit)
        return _Units(scale, uneven_metric(form.n) / squares, unit, stake, forces)

    def _solved(
        self, program: Quadratic, guess: Vector, units: _Units, residual: float
    ) -> SqpDirection | None:
        """Solve (2.1), with more damping until H is convex along the tight limits and the step is sane."""
        form, point, (scale, metric, unit, _, forces) = self._form, self.point, units
        matrix, least = form.matrix(point, self.hessian), _SETTINGS.least_damping * forces
        typical = metric * (np.clip(forces, 1e-30 * unit, unit) if self._own_units else unit)
        delta = 1e-3 * residual / self._radius if self._radius < _SETTINGS.warm_radius or self._delta else 0.0
        brief = self.landing and form.is_large  # where a point inside may do, more would cost too much
        tries, rounds = (1, 6) if brief else (60, rounds_for(form))
        shifted, cuts, before = False, 0, math.inf
        for _ in range(tries):
            diagonal = joined(((least + delta if delta else least) * metric, form.no_rows))
            solver = ActiveSet(matrix, diagonal, typical, self._check_time)
            found = self._guesses.solve(point, solver, program, guess, rounds, patient=self._patient)
            solution = found if isinstance(found, QuadraticSolution) else None
            met = solution is not None and solution.consistent
            if found is Failure.UNFINISHED or (brief and not met):
                return None
            excess = magnitude(solution.step / scale) / self._radius if solution else 0.0
            if solution and not met and program.weights is not None:
                program = program._replace(weights=None)
            elif solution and excess > 2 and cuts < 4 and not excess > 0.9 * before:
                # The damping that would shorten the step to the radius, if it were an eigenvector of H.
                step = joined((solution.step, form.no_rows))
                curvature = max(step.dot(matrix @ step) / metric.dot(solution.step**2) + delta, 0.0)
                delta += max(curvature * (excess - 1), delta * 0.1)
                before, cuts, guess = excess, cuts + 1, solution.multipliers
            elif solution and self._descends(solution, program):
                self._delta = delta * shifted
                if self.landing and not met:
                    return None
                solution = solver.undamped(program, solution) if form.is_qp and not delta else solution
                return SqpDirection(form, point, solver, program, solution)
            else:
                first = max(self._delta / 10 or 1e-2 * residual, EPSILON * unit)
                delta, shifted = max(_SETTINGS.delta_growth * delta, first), True
        return None

    def _is_negligible(self, direction: SqpDirection, gain: float, units: _Units, noise: Vector) -> bool:
        """Whether the gain is lost in rounding, or small and falling slowly, or the step changes no digit."""
        form, point, tolerance, objective = self._form, self.point, self._tolerance, abs(self.point.objective)
        if 0.1 * self._gain < gain <= tolerance * objective and (
            gain <= tolerance**1.5 * objective or count(self.multipliers[form.n :] * form.nonlinear)
        ):
            return True
        unseen = 10 * form.objective_noise(point) + 40 * total(direction.y * noise)
        if gain <= tolerance**2 * (objective + tolerance * min(units.stake, 1.0)) + unseen:
            return True
        return direction.stride < EPSILON or not count(abs(direction.step) > tolerance / 4 * point.size)

    def _program(self, noise: Vector, slopes: Vector, bends: Vector, y: Vector) -> Quadratic:
        form, point, values, weights = self._form, self.point, self.point.values, None
        if form.has_inequality:
            values = where(form.inequality, np.minimum(values + margins(form, point), ZERO), values)
        doubt = noise + noise
        # Dependent rows disagree by this much.
        values = where(
            abs(values) > (where(form.exact, 8.0 * doubt, doubt) if form.has_exact else doubt), values, ZERO
        )
        if form.has_nonlinear_inequality:
            force = total(point.gradient * point.scale) + total((y * point.norms)[form.nonlinear])
            weights = where(form.nonlinear_inequality, point.norms * (self._tilt / (force or 1.0)), ZERO)
        program = form.quadratic(point, point.gradient, values, doubt + doubt, weights)
        if count(self._edges):
            # Newton's step in the logarithm of the distance, which is exact for x log x.
            limits = np.array([program.lower, program.upper])
            kept = np.clip(np.exp(-finite(abs(slopes / (bends * limits)))), _SETTINGS.edge, 0.5)
            apart = abs(limits) * _SETTINGS.edge > EPSILON * abs(point.x) + TINY**0.5
            lower, upper = where(self._edges, (1 - kept) * limits * apart, limits)
            program = program._replace(lower=lower, upper=upper)
        if count(self._stuck):
            lower, upper = where(self._stuck, 0.0, (program.lower, program.upper))
            program = program._replace(lower=lower, upper=upper)
        return program

    def _descends(self, found: QuadraticSolution, program: Quadratic) -> bool:
        """Whether the objective falls along the step, but for what moving the rows costs."""
        form, point = self._form, self.point
        if (slope := point.gradient.dot(found.step)) <= 0:
            return True
        owed = total(found.multipliers[form.n :] * (form.violations(program.values) + program.rounding))
        return bool(slope <= owed + 10 * form.objective_noise(point))

    def advance(self, direction: SqpDirection, step: Step) -> None:
        """Move to the point that a search has found, and learn from how it went."""
        form, n, length, new = self._form, self._form.n, step.length, direction.solution.multipliers
        assert step.point is not None
        if length < 1:  # the new multipliers belong to the whole step, which was refused
            old, new = self.multipliers[n:], new.copy()
            new[n:] = old + max(length, 0.3) * (new[n:] - old)
            # Far from the equalities they can feed on the curvature that they cause, and grow without limit.
            most = max(
                1e3 * greatest(abs(self.point.gradient) * self.point.scale),
                greatest(abs(old) * self.point.norms),
            )
            new[n:] *= min(
                1.0, most / (greatest(abs(new[n:]) * self.point.norms * form.nonlinear_equality) + TINY)
            )
        self.multipliers, self.point = new, step.point
        self._flattening = self._flattening_after(direction) if length == 1 == self._flattening else 1.0
        self._stride, self._step = direction.stride if length == 1 else math.inf, direction.step
        blocked = step.blocked is not None and length < 0.1
        self._tilt = (
            min(_SETTINGS.tilt, direction.stride**2)
            if not blocked
            else min(max(10 * self._tilt, _SETTINGS.tilt), _SETTINGS.most_tilt)
        )
        self._note_edges(step, direction)
        if length == direction.longest and 100 * direction.stride > self._radius:
            move = joined((length * direction.step, np.zeros(form.m)))
            predicted = (
                length * direction.slope + move.dot(form.matrix(direction.point, self.hessian) @ move) / 2
            )
            exact = abs(step.point.objective - direction.point.objective - predicted) <= -1e-3 * predicted
            self._radius = max(self._radius, (100.0 if exact else 2.0) * direction.stride)
        elif length < direction.longest and (-direction.slope > step.noise or form.has_nonlinear_equality):
            self._radius = max(length * direction.stride, 1e-10)

    def _flattening_after(self, direction: SqpDirection) -> float:
        """Near a minimum like that of x**4, each step is r times the last. (1 - r) H takes all at once."""
        ratio, (least, most) = direction.stride / self._stride if self._stride else 0.0, _SETTINGS.rates
        if not least < ratio < most or self.bfgs is not None:
            return 1.0
        parallel = stride(direction.point, direction.step - ratio * self._step) < 0.1 * direction.stride
        return 1 - ratio if parallel else 1.0

    @property
    def edges(self) -> Mask:
        """The variables on one of whose bounds some function is undefined."""
        return self._edges[0] | self._edges[1]

    def move_to(self, point: Point) -> None:
        """Go on from a point that no step of this rule has led to."""
        if self._form.has_nonlinear_equality:
            n = self._form.n
            if not magnitude(self.multipliers[n:] * point.norms) < 1e3 * self.variation:
                self.multipliers = joined((self.multipliers[:n], self._form.no_rows))
        self.point, self._radius, self._gain, self._flattening, self.moved = point, 1.0, math.inf, 1.0, True
        self._stuck[:] = False

    def vanishing(self, direction: SqpDirection) -> bool:
        """Whether the objective has all but vanished, and each step still takes a good share of the rest."""
        objective = abs(direction.point.objective)
        return bool(-direction.slope > 0.1 * objective and objective < 1e-4 * self.variation)

    def distrust(self, direction: SqpDirection | None, step: Step | None) -> None:
        """Make the next step shorter, after one that led nowhere."""
        self._flattening = 1.0
        if direction is not None and step is not None and self._note_edges(step, direction):
            return
        if (
            step is not None and step.blocked is not None
        ):  # the others may move if a blind row's variables stay
            form = self._form
            variables = form.columns[(step.blocked & form.blind(self.point))[form.rows]]
            if count(~self._stuck[variables]):
                self._stuck[variables] = True
                return
        self._radius = min(self._radius, 1.0 if direction is None else direction.stride, 1.0) / 100 + TINY
        self._tilt = _SETTINGS.most_tilt
        if direction is None:
            self.multipliers = 0.0 * self.multipliers
        if self.bfgs is not None:
            self.bfgs.restart()

    def sharpen(self, step: Vector) -> None:
        """The audit has refused a point that looked settled. Let the variables move as its own step would."""
        form = self._form
        if len(step) and not form.is_differenced:  # or the step may be all noise
            reach = np.minimum(finite(abs(step)), 1e6 * self.point.scale)
            form.sizes = np.maximum(form.sizes, reach * ~self._stuck)
            form.measure(self.point)
        self._own_units, self._radius = True, max(self._radius, _SETTINGS.warm_radius)

    def _note_edges(self, step: Step, direction: SqpDirection) -> bool:
        """Remember the bounds on which a function has proved undefined, as x log x is. Are there new ones?"""
        if step.undefined is None:
            return False
        x = step.undefined.x
        reached = (
            (x == np.array([self._form.lower, self._form.upper])) & (x != direction.point.x) & ~self._edges
        )
        self._edges |= reached
        return count(reached) > 0
