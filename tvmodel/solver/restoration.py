"""The one way to a feasible point, which never evaluates the objective.

The point is first moved on to the linear rows. Levenberg-Marquardt steps then lower the squared violation of
the others. Each step is a quadratic program with elastic rows. It is solved on its boundary for steps from
(2.1), and behind a barrier for interior steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.linalg.active_set import ActiveSet, Failure, Quadratic, QuadraticSolution
from tvmodel.linalg.interior import Slacks, central_step, to_boundary
from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.solver.form import Form, Point, stride
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.projection import onto_exact_rows
from tvmodel.solver.record import Record
from tvmodel.support.reductions import ONE, ZERO, count, finite_signed, greatest, joined, total, where


@dataclass(frozen=True)
class RestorationSettings:
    """Lengths are in units of the variables' scale.

    Attributes:
        overshoot: Steps aim inside the inequalities by this share of the violation, so that they arrive.
        far: A step that is longer aims less far inside.
        inset, mu: How far inside its limits an interior point should be, and the weight of its barrier.
        slow, patience: A step that leaves more than this share of the violation is slow; so many end a
            descent.
    """

    overshoot: float = 0.1
    far: float = 10.0
    inset: float = 1e-2
    mu: float = 1e-3
    centring: tuple[float, float] = (1e-4, 0.1)
    slow: float = 0.95
    patience: int = 15
    iterations: int = 200


_SETTINGS = RestorationSettings()


class Restored(NamedTuple):
    """The end of a descent.

    Attributes:
        point: Linearised, unless something is undefined there.
        multipliers: Of the bounds and the rows that pulled against each other in the last step.
        units: What each row's violation was measured in.
        ignored: The rows that it did not try to meet, whose violation therefore shows nothing.
    """

    point: Point
    reached: bool
    multipliers: Vector
    units: Vector
    ignored: Mask

    def misses(self, form: Form) -> Vector:
        """By how much the other rows are missed."""
        return where(self.ignored, ZERO, form.violations(self.point.values))


def margins(form: Form, point: Point) -> Vector:
    """How far inside each inequality a step aims, so that rounding cannot carry it out."""
    if not form.has_inequality:
        return form.no_rows
    margin = 8.0 * form.noise(point)
    return where(
        form.inequality, np.minimum(margin, 1e-10 * point.norms) if form.inexact is None else margin, ZERO
    )


def rounds_for(form: Form) -> int:
    """How often the guess at the tight limits is corrected before a quadratic program is given up."""
    return 20 if form.is_large else 60


def elastic_step(
    form: Form,
    point: Point,
    program: Quadratic,
    compliance: Vector,
    guess: Vector,
    check_time: Callable[[], object],
    hessian: Vector | None = None,
    mu: float | None = None,
) -> QuadraticSolution | None:
    """Minimise |d / scale|^2 + sum(miss^2 / compliance). A row with no compliance must hold.

    With `mu`, the step ends strictly inside the limits, behind a barrier of at least that weight.
    """
    metric = ONE / (point.scale * point.scale)
    program, diagonal = Quadratic(form.no_variables, *program[1:]), joined((metric, -compliance))
    for curvature in (None,) if hessian is None else (hessian, None):
        matrix = form.matrix(point, curvature)
        if mu is not None:
            if (inside := central_step(matrix, diagonal, program, mu, check_time)) is not None:
                return inside
            continue
        solver = ActiveSet(matrix, diagonal, metric, check_time)
        found = solver.solve(program, np.sign(guess) * TINY, rounds_for(form))
        if isinstance(found, QuadraticSolution):
            return found if total(found.step) < np.inf else None
        if found is Failure.UNFINISHED:
            return central_step(matrix, diagonal, program, 0.0, check_time)
    return None


class Restoration:
    """Descents on the violation of one form."""

    def __init__(self, form: Form, presolve: Presolve, record: Record) -> None:
        self._form, self._presolve, self._record = form, presolve, record

    def run(
        self,
        point: Point,
        goal: Callable[[Point], bool] | None = None,
        *,
        inset: float | None = None,
        guess: Vector | None = None,
        counted: bool = True,
        thorough: bool = False,
    ) -> Restored:
        """From a linearised point to one that keeps the promise.

        Args:
            goal: Something more that it must meet. Only then do the nonlinear equalities count.
            inset: Ask for a point strictly inside the limits, and if possible by this much.
            guess: Multipliers that show which limits are likely to be tight.
            counted: Whether the steps are iterations of the solve.
            thorough: Go on until the violation is still, however slowly it falls.
        """
        form, record = self._form, self._record
        multipliers = form.structure.kkt.nothing if guess is None else guess
        point, reached = self._on_linear_rows(point, inset, multipliers, counted)
        if not (reached and form.defined(point)):
            return Restored(point, False, multipliers, point.norms, form.nonlinear)
        steps = (
            _Boundary(form, record.check_time, not thorough)
            if inset is None
            else _Interior(form, point, inset)
        )
        damping, slow, units = steps.least_damping, 0, np.zeros(form.m)
        for number in range(_SETTINGS.iterations):
            rows = form.nonlinear > (ignored := form.dropped | (form.nonlinear_equality & (goal is None)))
            if steps.inside(point) and not count(form.broken(point, point)) and (goal is None or goal(point)):
                return Restored(point, True, multipliers, units, ignored)
            if slow > _SETTINGS.patience * (1 + 3 * thorough):
                break
            violations = form.violations(point.values) * rows
            if number < 3:
                units = np.maximum(np.maximum(point.norms, 0.1 * units), 1e-3 * violations)
                units += units == 0
            worst = greatest(violations / units)
            if slow == 3 and worst <= 1e-8 and self._presolve.find_equalities(point, record.seconds_left()):
                return self.run(form.moved(point, point.x), goal, inset=inset, counted=counted)
            record.check_time()
            program = self._program(point, 0.0, form.nonlinear & ~rows)
            if (move := steps.move(point, program, damping * units**2 * rows, multipliers, worst)) is None:
                break
            multipliers = move.solution.multipliers
            trial, length, ratio, miss = self._search(point, move, rows / units, inset is not None)
            if length < 0.3 * move.longest or (
                length < 0.01 and stride(point, move.solution.step) > _SETTINGS.far
            ):
                damping = max(
                    10 * damping, 0.1 * min(miss / (stride(point, move.solution.step) + TINY), 1.0) ** 2
                )
            elif length > 0.3:
                damping = max(damping / (10 if length > 0.9 else 3), steps.least_damping)
            slow = slow + 1 if ratio > _SETTINGS.slow or (worst <= 1e-8 and ratio > 0.1) else 0
            steps.learn(trial, length, ratio)
            if trial is not None:
                point = trial
                if counted:
                    record.pass_through(form, point, length)
            elif damping > 1e10:
                break
        return Restored(point, False, multipliers, units, ignored)

    def _program(self, point: Point, push: Vector | float, ignored: Mask) -> Quadratic:
        form, noise = self._form, self._form.noise(point)
        if count(point.norms) < form.m:
            ignored = ignored | ((point.norms == 0) & (point.values <= 0) & form.inequality)
        ignored = ignored | form.dropped
        values = point.values + margins(form, point) + push
        values = where(ignored | (abs(values) <= 2 * noise), 0.0, values)
        program = form.quadratic(point, form.no_variables, values, where(ignored, ZERO, 4.0 * noise))
        held, loose = (
            joined((form.fixed, form.equality > ignored)),
            joined((form.free, form.inequality > ignored)),
        )
        return Quadratic(*program[:4], held, loose, *program[6:])

    def _on_linear_rows(
        self, point: Point, inset: float | None, guess: Vector, counted: bool
    ) -> tuple[Point, bool]:
        """The nearest point that meets the linear rows, and whether it was found."""
        form, record, origin = self._form, self._record, point
        if inset:
            gap = inset * point.scale * form.free
            point = form.moved(point, np.clip(point.x, form.lower + gap, form.upper - gap))
        for attempt in range(6):
            cramped = inset is not None and self._cramped(point, inset / 10 * (attempt == 0), point)
            if reached := not (cramped or count(form.broken(point, point) & ~form.nonlinear)):
                break
            push = 4**attempt * attempt * EPSILON * point.norms * form.inequality
            program, rigid = self._program(point, push, form.nonlinear), np.zeros(form.m)
            mu = None if inset is None else _SETTINGS.mu * (inset / _SETTINGS.inset) ** 2 * cramped
            found = elastic_step(form, point, program, rigid, guess, record.check_time, mu=mu)
            if found is None:
                break
            x = point.x + found.step
            if inset is None:
                x = where(
                    found.step <= program.lower,
                    form.lower,
                    where(found.step >= program.upper, form.upper, x),
                )
            point, guess = form.moved(point, x), found.multipliers
            if found.consistent and (nearer := onto_exact_rows(form, point, point)) is not point:
                point = form.moved(point, nearer.x)
            if not found.consistent or attempt >= 1 + (inset is None):
                if self._presolve.find_equalities(point, record.seconds_left()):
                    point = form.moved(point, point.x)
                elif not found.consistent and attempt:
                    break
        if point is not origin:
            form.linearise(point := Point(point.x, point.bodies, point.values))
            if counted:
                record.pass_through(form, point, 1.0)
        return point, reached

    def _cramped(self, point: Point, room: float, near: Point) -> bool:
        """Whether some bound or linear inequality has no more than this room."""
        form = self._form
        bounds = (np.minimum(point.x - form.lower, form.upper - point.x) <= room * near.scale) & form.free
        rows = (point.values >= -room * near.norms) & form.inequality & ~form.nonlinear & (near.norms > 0)
        return count(bounds) + count(rows) > 0

    def _search(
        self, point: Point, move: _Move, weights: Vector, interior: bool
    ) -> tuple[Point | None, float, float, float]:
        """A point where the violation has fallen, the step's length, the share left, and the violation."""
        form, (found, length, push) = self._form, move

        def violation(values: Vector, length: float) -> float:
            return float(np.linalg.norm(form.violations(values + push(values, length)) * weights))

        before, change = (
            violation(point.values + margins(form, point), 0.0),
            form.product(point.jacobian, found.step),
        )
        while length > 1e-4 * move.longest:
            meant = point.values + length * change
            gain, trial = before - violation(meant, length), form.point(point.x + length * found.step)
            if not gain > 4 * EPSILON * before:
                break
            after = violation(trial.values, length)
            for _ in range(3):  # second-order corrections
                if after <= before - 0.5 * gain or not after < 1e3 * before or found.factors is None:
                    break
                bending = np.append(np.zeros(form.n), (trial.values - meant) * (weights > 0))
                other = form.point(trial.x - found.factors.solve(bending, 1e-6)[: form.n])
                if not (lower := violation(other.values, length)) < after or (
                    interior and self._cramped(other, 0.0, point)
                ):
                    break
                trial, after = other, lower
            if after <= before - 0.1 * gain and form.linearise(trial := onto_exact_rows(form, trial, point)):
                reached = not self._cramped(trial, 0.0, point) and not count(
                    form.broken(trial, trial) & ~form.nonlinear
                )
                if not interior:
                    trial, reached = self._on_linear_rows(trial, None, found.multipliers, False)
                if reached and form.defined(trial):
                    return trial, length, after / before, before
            length *= 0.4
        return None, 0.0, 1.0, before


class _Move(NamedTuple):
    """A step, the length to try first, and how far inside each row is meant to be after a given length."""

    solution: QuadraticSolution
    longest: float
    push: Callable[[Vector, float], Vector]


class _Boundary:
    """Steps that solve the quadratic program. They aim a little inside, so as to arrive in finitely many."""

    least_damping = 1e-12

    def __init__(self, form: Form, check_time: Callable[[], object], overshoots: bool) -> None:
        self._form, self._check_time, self._overshoot = form, check_time, _SETTINGS.overshoot * overshoots
        self._left = self._misses = np.zeros(form.m)

    def inside(self, point: Point) -> bool:
        return True

    def move(
        self, point: Point, program: Quadratic, compliance: Vector, guess: Vector, worst: float
    ) -> _Move | None:
        form = self._form
        push = self._overshoot * min(worst, 1.0) * point.norms * form.nonlinear_inequality
        program = program._replace(values=program.values + push)
        # Where Gauss-Newton steps leave much of the violation, the rows' own curvature matters.
        bends = (
            form.hessian(point, finite_signed(self._left / compliance), 0.0) if count(self._left) else None
        )
        if (found := elastic_step(form, point, program, compliance, guess, self._check_time, bends)) is None:
            return None
        if count(push) and stride(point, found.step) > _SETTINGS.far:  # where the set is thin, as in a wedge
            self._overshoot *= 0.01 * (self._overshoot > 1e-4)
            return self.move(point, program._replace(values=program.values - push), compliance, guess, worst)
        self._misses = compliance * found.multipliers[form.n :]
        return _Move(found, 1.0, lambda values, length: push)

    def learn(self, point: Point | None, length: float, ratio: float) -> None:
        self._left, self._overshoot = (
            self._misses * (ratio > 0.5),
            self._overshoot / (3 if ratio > 0.7 else 1),
        )


class _Interior:
    """Primal-dual steps behind a barrier of fixed weight. An inequality has its own slack until it is met."""

    least_damping = 0.0

    def __init__(self, form: Form, point: Point, inset: float) -> None:
        # A row that is identically zero has no room, and needs none.
        roomy = form.inequality & ((point.norms > 0) | (form.nonlinear & (point.values != 0)))
        self._form, self._limits = form, Slacks(form.lower, form.upper, form.free, roomy)
        self._mu = _SETTINGS.centring[inset > 0]
        least = np.maximum(inset * point.norms, point.values) * form.nonlinear
        self._slacks = self._limits.at(point.x, np.minimum(point.values, -least))
        self._duals, self._y = self._mu / self._slacks, np.zeros(form.m)

    def inside(self, point: Point) -> bool:
        actual = self._limits.at(point.x, point.values)
        met = actual >= 0.2 * self._slacks
        met[: self._limits.split] = True
        self._slacks = where(met, actual, self._slacks)
        self._met = bool(met.all())
        return self._met

    def move(
        self, point: Point, program: Quadratic, compliance: Vector, guess: Vector, worst: float
    ) -> _Move | None:
        form, limits, slacks, n = self._form, self._limits, self._slacks, self._form.n
        duals = self._duals = np.maximum(self._duals, self._mu / slacks / 100)
        y, metric = self._y * program.held[n:], 1 / point.scale**2
        y[limits.rows] = duals[limits.split :]
        kept = np.append(form.free, program.held[n:] | (y != 0))
        diagonal = limits.diagonal(slacks, duals) + np.append(metric, -compliance)
        # The bending of the inequalities keeps steps inside them, if it is convex enough.
        bends = (
            [form.hessian(point, y * form.nonlinear_inequality, 0.0)] if form.has_nonlinear_inequality else []
        )
        for hessian in (*bends, None):
            if (
                factors := (matrix := form.matrix(point, hessian)).factor(kept, diagonal, metric)
            ) is not None:
                break
        else:
            return None
        gaps = limits.at(point.x, point.values - compliance * y) - slacks
        residual = np.append(
            form.combination(point.jacobian, y), (program.values - compliance * y) * program.held[n:]
        )
        target = np.full(limits.size, self._mu)
        if self._met and worst < 1e-6:  # so near the goal, moving towards the centre would spoil it
            target, residual[:n] = slacks * duals, -limits.scatter(duals)[:n]
        move = limits.move(matrix, factors, residual, slacks, duals, target - duals * gaps)
        move = self._move = move._replace(
            slacks=move.slacks + gaps + limits.of(np.zeros(n), compliance * move.multipliers)
        )
        self._longest, self._y = to_boundary(slacks, move.slacks, 0.99), y
        multipliers = limits.scatter(np.maximum(duals + move.duals, 0.0))
        multipliers[n:] = y + move.multipliers

        def push(values: Vector, length: float) -> Vector:
            meant = limits.scatter(slacks + length * move.slacks)[n:]
            return meant * (values > -0.2 * meant)

        return _Move(QuadraticSolution(move.step, multipliers, kept, True, factors), self._longest, push)

    def learn(self, point: Point | None, length: float, ratio: float) -> None:
        share = length / self._longest
        if share < 0.3:  # the move towards the centre does not shrink with the damping
            self._mu /= 10
        # Each dual takes its own step, so that all the limits that are in the way are felt at once.
        self._duals = np.maximum(self._duals + share * self._move.duals, self._duals / 100)
        self._slacks = self._slacks + length * self._move.slacks
        self._y = (self._y + share * self._move.multipliers) * (share >= 0.3)
