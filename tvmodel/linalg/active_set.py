"""Quadratic programs, by Newton steps on a guess at the tight limits and corrections of that guess.

    minimise    g'd + d'(H + D)d / 2 + sum(r^2 / C) / 2
    subject to  values + J d <= r + c v  (or = on an equality),   lower <= d <= upper

A row with C = 0 has r = 0, and must hold. One with C > 0 is elastic. With weights c, the level v is g'd, and
d solves the paper's (2.1) with c0 = 1 and the matrix (H + D) / (1 + c'y).
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tvmodel.linalg.kkt import Factors, Kkt
from tvmodel.problem import EPSILON, TINY, Mask, Vector
from tvmodel.support.reductions import INFINITY, ONE, ZERO, count, joined, magnitude, sum_by, where

_ROUNDING = np.array(8 * EPSILON)
_SLIGHT = 1e-6  # beside the step
_BOLD_ROUNDS = 3  # these change every limit that looks wrong at once; later ones cannot cycle


class Quadratic(NamedTuple):
    """The vectors of a program. Its matrices belong to the `ActiveSet` that solves it.

    Attributes:
        held: The variables that cannot move, and then the rows that are equalities.
        loose: The same length, and true for the other variables and the inequalities. Other rows are ignored.
        rounding: By how much each row may be missed.
        room: By how much more the tight rows may contradict each other, and still count as consistent.
    """

    gradient: Vector
    values: Vector
    lower: Vector
    upper: Vector
    held: Mask
    loose: Mask
    rounding: Vector
    room: Vector
    weights: Vector | None = None


class QuadraticSolution(NamedTuple):
    """A minimiser.

    Attributes:
        multipliers: Those of the bounds, positive at an upper one, and then those of the rows.
        tight: The bounds and rows that were held.
        consistent: False if the tight rows contradict each other, and are met only in least squares.
    """

    step: Vector
    multipliers: Vector
    tight: Mask
    consistent: bool
    factors: Factors | None = None


class Failure(Enum):
    """Why there is no solution."""

    NOT_CONVEX = auto()  # on a face that the search came to
    UNFINISHED = auto()


class ActiveSet:
    """A dual active-set method that keeps its last factorisation.

    `diagonal` and `typical` are those of `Kkt.factor`. `check_time` is called before each factorisation.
    """

    def __init__(
        self, matrix: Kkt, diagonal: Vector, typical: Vector, check_time: Callable[[], object]
    ) -> None:
        self.matrix, self.diagonal, self._typical, self._check_time = matrix, diagonal, typical, check_time
        self._factors: Factors | None = None
        self._factored = b""

    def factors(self, tight: Mask) -> Factors | None:
        """The factors with these bounds and rows held, if the program is convex along them."""
        if (key := tight.tobytes()) != self._factored:
            self._check_time()
            self._factors = None  # which frees its ordering for the next
            kept = tight == self.matrix.sparsity.is_row
            self._factors, self._factored = self.matrix.factor(kept, self.diagonal, self._typical), key
        return self._factors

    def solve(self, program: Quadratic, guess: Vector | None, rounds: int) -> QuadraticSolution | Failure:
        """The solution, if it is within `rounds` changes of the limits that have multipliers in `guess`."""
        sparsity, held, loose = self.matrix.sparsity, program.held, program.loose
        constants = joined((program.gradient, program.values))
        sides: Vector
        sides, tight, multipliers, added = sparsity.row_ones, held, sparsity.nothing, None
        if guess is not None:
            sides = where(sparsity.is_row, ONE, np.sign(guess))
            tight = held | (loose & (guess * sides > ZERO))
            multipliers = where(tight, guess, ZERO)
        for number in range(rounds):
            factors = None
            if (factors := self.factors(tight)) is None:
                return Failure.NOT_CONVEX
            step, target, misses = self._newton(factors, program, constants, tight, sides, multipliers)
            excess, consistent = self._excess(program, step, misses, tight)
            violated, falling = (excess > ZERO) & (loose > tight), (target * sides < ZERO) > held
            if count(violated):
                violated &= excess > self._step_error(step)
            if count(wrong := falling):
                falling = self._beyond_rounding(wrong & loose, constants, step, target)
                if count(falling) and number >= _BOLD_ROUNDS:
                    if added is not None and count(added) == 1 and count(added & falling):
                        loose = loose > added  # in exact arithmetic, it would have got its own sign
                    else:
                        multipliers, tight = _advanced(multipliers, target, sides, falling, tight)
                        added = None
                    continue
                if count(falling) and not consistent:  # so the step and the new multipliers mean little
                    multipliers, tight = where(wrong, ZERO, multipliers), tight > falling
                    continue
                target = where(wrong, ZERO, target)
            if not count(falling) and not (consistent and count(violated)):
                step = np.minimum(np.maximum(step, program.lower), program.upper)
                return QuadraticSolution(step, target, tight, consistent, factors)
            multipliers, tight = target, tight > falling
            added = self._most_violated(violated, excess, tight)
            if count(added[: sparsity.n]):
                sides = where(added, joined((np.sign(step - program.lower), sides[sparsity.n :])), sides)
            tight = tight | added
            added = None if number < _BOLD_ROUNDS else added
        return Failure.UNFINISHED

    def undamped(self, program: Quadratic, solution: QuadraticSolution) -> QuadraticSolution:
        """The solution after a step of the proximal point method, which undoes D if D is slight."""
        step, multipliers, tight, consistent, factors = solution
        assert factors is not None
        change = factors.solve(self.diagonal * joined((step, self.matrix.sparsity.no_rows)), 1e-3)
        move = change[: len(step)]
        if not self._typical.dot(move * move) <= _SLIGHT**2 * self._typical.dot(step * step):
            return solution
        step = np.minimum(np.maximum(step + move, program.lower), program.upper)
        move.fill(0.0)
        return QuadraticSolution(step, multipliers + change, tight, consistent, factors)

    def _newton(
        self,
        factors: Factors,
        program: Quadratic,
        constants: Vector,
        tight: Mask,
        sides: Vector,
        pair: Vector,
    ) -> tuple[Vector, Vector, Vector]:
        """The minimiser with these limits held, its multipliers, and by how much it misses each row.

        Where dependent rows leave the multipliers open, they stay near those given as `pair`.
        """
        matrix, diagonal, n, weights = self.matrix, self.diagonal, self.matrix.sparsity.n, program.weights
        if pins := count(pinned := tight[:n]):
            ends = where(sides[:n] > ZERO, program.upper, program.lower)
            pair = joined((where(pinned, ends, ZERO), pair[n:]))
        pair = pair - factors.solve(constants + matrix @ pair + diagonal * pair if count(pair) else constants)
        tilt = None
        if weights is not None and (gain := program.gradient.dot(pair[:n])) < 0:
            inward = factors.solve(joined((matrix.sparsity.no_variables, weights)))
            level = gain / max(1 - program.gradient.dot(inward[:n]), 1.0)
            pair, tilt = pair + level * inward, level * weights
        residual, step = constants + matrix @ pair + diagonal * pair, pair[:n]
        forces = where(pinned, -residual[:n], ZERO) if pins else matrix.sparsity.no_variables
        return step, joined((forces, pair[n:])), residual[n:] if tilt is None else residual[n:] - tilt

    def _excess(self, program: Quadratic, step: Vector, misses: Vector, tight: Mask) -> tuple[Vector, bool]:
        """By how much a step passes each limit beyond rounding, and whether the tight rows are consistent."""
        outside = np.maximum(step - program.upper, program.lower - step)
        if not len(misses):
            return outside, True
        tight, excess = tight[len(step) :], misses - program.rounding
        consistent = not count(where(tight, abs(misses) - program.room, excess) > ZERO)
        if not consistent:  # so far, the rounding of the step itself has been left out
            jacobian = self.matrix.sparsity.jacobian
            moves = sum_by(jacobian.rows, abs(self.matrix.jacobian * step[jacobian.columns]), len(misses))
            room = program.room + 16.0 * program.rounding + _SLIGHT * (moves + abs(program.values))
            excess, consistent = excess - _ROUNDING * moves, not count((abs(misses) > room) & tight)
        return joined((outside, excess)), consistent

    def _step_error(self, step: Vector) -> Vector:
        """By how much rounding may carry a step past each bound. To hold it then would be degenerate."""
        root = np.sqrt(self._typical)
        return joined((16 * EPSILON * magnitude(step * root) / root, self.matrix.sparsity.no_rows))

    def _beyond_rounding(self, among: Mask, constants: Vector, step: Vector, multipliers: Vector) -> Mask:
        """The multipliers whose force on some variable is more than the rounding of that variable's slope."""
        matrix, n, forces = self.matrix, len(step), abs(multipliers)
        noise = _ROUNDING * (abs(constants) + matrix.terms(joined((step, multipliers[n:]))))
        if count(among[n:]):
            jacobian = matrix.sparsity.jacobian
            shares = abs(matrix.jacobian) / (noise[jacobian.columns] + TINY)
            noise[n:] = ONE / sum_by(jacobian.rows, shares, matrix.sparsity.m)
        return among & (forces > noise)

    def _most_violated(self, violated: Mask, excess: Vector, tight: Mask) -> Mask:
        """The violated limits, but no more of those that must hold than there are variables left to move."""
        sparsity, number = self.matrix.sparsity, count(violated)
        if number <= 1 or number + count(tight) <= sparsity.n:
            return violated
        hard = self.diagonal >= ZERO
        room = max(sparsity.n - count(tight & hard), 1)
        if count(violated & hard) > room:
            units, jacobian = ONE / np.sqrt(self._typical), sparsity.jacobian
            lengths = sum_by(jacobian.rows, abs(self.matrix.jacobian) * units[jacobian.columns], sparsity.m)
            distances = where(violated & hard, -excess / (joined((units, lengths)) + TINY), ZERO)
            violated = violated > hard
            violated[distances.argsort(kind="stable")[:room]] = True
        return violated


def _advanced(now: Vector, target: Vector, sides: Vector, falling: Mask, tight: Mask) -> tuple[Vector, Mask]:
    """Move the multipliers towards `target` until the first falling ones reach zero, and release those."""
    change = target - now
    ratios = where(falling, np.maximum(now * sides, ZERO) / abs(change), INFINITY)
    length = ratios[ratios.argmin()]
    tight = tight & (ratios > length)
    return (now + length * change) * tight, tight
