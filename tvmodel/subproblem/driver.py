"""Solving a sequence of subproblems, each from what the last one left behind."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from tvmodel.problem import Vector
from tvmodel.subproblem.active_set import Candidate, Corrector, Inconsistent
from tvmodel.subproblem.backends import CompiledOsqp, Pair, Parametrised, solve_with_clarabel
from tvmodel.subproblem.canonical import Quadratic, canonical_form
from tvmodel.subproblem.kkt import ZeroPivot
from tvmodel.subproblem.program import Clock, Layout, Program, Solution
from tvmodel.subproblem.statement import Dual, Primal
from tvmodel.support.reductions import count, magnitude

_ACCURATE = 1e-9
_USABLE = 1e-4


class Route(StrEnum):
    """How the subproblem reaches OSQP."""

    COMPILED = "compiled"
    CVXPY = "cvxpy"
    DUAL = "dual"


class Subproblem:
    """Solves programs of one layout. Each attempt is checked, and a costlier one follows a failure."""

    def __init__(self, layout: Layout, route: Route = Route.COMPILED, clock: Clock = lambda: np.inf) -> None:
        self.layout, self.route, self._clock = layout, route, clock
        self.solves = 0
        if canonical_form not in layout.memo:
            layout.memo[canonical_form] = canonical_form(layout)
        self._form = form = layout.memo[canonical_form]
        self._corrector = Corrector(form, clock)
        self._osqp: CompiledOsqp | Parametrised = CompiledOsqp()
        if route is not Route.COMPILED:
            self._osqp = Parametrised(form, Dual if route is Route.DUAL else Primal)
        self._last: Candidate | None = None
        self._units = np.ones(len(form.equality))  # of the balanced program's multipliers
        self._bound_scale = self._units[layout.gradients.shape[0] :]

    def expect(self, multipliers: Vector, bound_multipliers: Vector) -> None:
        """Take the rows with nonzero multipliers as the first guess at the active set."""
        layout = self.layout
        bounds = bound_multipliers[layout.below] < 0, bound_multipliers[layout.above] > 0
        active = np.concatenate((multipliers != 0, *bounds))
        self._last = Candidate(np.zeros(len(self._form.cost)), np.zeros(len(active)), active)

    def solve(self, program: Program) -> Solution | None:
        """The solution, or None if the rows are inconsistent or no solver gets near it."""
        self.solves += 1
        self._program = program
        self._qp = qp = self._form.fill(self._balanced(program))
        if not magnitude(qp.flat) < np.inf:
            return None
        best, least = None, _USABLE
        try:
            for candidate in self._attempts(qp):
                residual = np.inf if candidate is None else qp.residual(candidate.z, candidate.y)
                if residual < least:
                    best, least = candidate, residual
                if least <= _ACCURATE or (best is not None and best.pinched):
                    break
        except Inconsistent:
            return None
        if best is None:
            return None
        return self._accepted(best, least, convex=True)

    def _accepted(self, found: Candidate, residual: float, *, convex: bool) -> Solution:
        qp, large = self._qp, self._corrector.suspect
        if large < np.inf:
            large *= self._pull + magnitude(found.z)
        if large < np.inf and len(found.y) > 1 and magnitude(found.y[1:]) > large:
            with contextlib.suppress(Inconsistent, ZeroPivot):
                other = self._corrector.smallest(qp, found, large, convex=convex)
                if other is not None and (own := qp.residual(other.z, other.y)) <= max(residual, _ACCURATE):
                    found, residual = other, own
        self._last, self._convex = found, convex
        return self._solution(found, residual)

    def solve_nearby(self, program: Program) -> Solution | None:
        """A local solution of a program whose H is indefinite, if one lies near the last active set."""
        if self._last is None:
            return None
        self._program, self._qp = program, self._form.fill(self._balanced(program))
        found = self._corrected(self._qp, 8, convex=False)
        if found is None or found.pinched or (residual := self._qp.residual(found.z, found.y)) > _ACCURATE:
            return None
        self.solves += 1
        return self._accepted(found, residual, convex=False)

    def multipliers_for(self, values: Vector) -> Vector:
        """The rows' multipliers if the last solution's tight rows had these `values` instead."""
        assert self._last is not None
        y = self._corrector.multipliers(self._qp.with_values(values / self._row_scale), self._last)
        return (y * self._units)[: len(values)]

    def _corrected(self, qp: Quadratic, rounds: int, *, convex: bool) -> Candidate | None:
        assert self._last is not None
        try:
            return self._corrector.correct(qp, self._last.active, self._last.y, rounds, convex=convex)
        except Inconsistent:
            return None

    def solve_shifted(self, values: Vector) -> Solution | None:
        """Solve the last program again with other `values`, if its factorisation nearly serves."""
        assert self._last is not None
        qp = self._qp.with_values(values / self._row_scale)
        found = self._corrected(qp, 12, convex=self._convex)
        if found is None or (residual := qp.residual(found.z, found.y)) > _USABLE:
            return None
        return self._solution(found, residual)

    def _attempts(self, qp: Quadratic) -> Iterator[Candidate | None]:
        last, correct = self._last, self._corrector.correct
        patience = 40 if self.layout.dense else 10
        if self.route is Route.COMPILED:
            if last is not None:
                yield correct(qp, last.active, last.y, rounds=6)
            elif count(~qp.form.equality) == 1:  # only the objective's row: there is no active set to find
                yield correct(qp, np.ones(len(qp.limits), dtype=bool), np.zeros(len(qp.limits)), rounds=1)
        guess = self._osqp.solve(qp, None if last is None else (last.z, last.y), self._clock())
        if guess is not None and _finite(guess):
            yield correct(qp, _read(qp, guess).active, guess[1], rounds=patience)
        guess = solve_with_clarabel(qp, self._clock())
        self._clock()
        if _finite(guess):
            interior = _read(qp, guess)
            yield correct(qp, interior.active, interior.y, rounds=4 * patience)
            yield interior

    def _balanced(self, program: Program) -> Program:
        """The same program with rows of unit length, and H and the objective's row at most that."""
        layout = self.layout
        norms = layout.row_norms(program.gradients)
        before = self._units
        self._unit = unit = max(magnitude(program.hessian), norms[0] / program.weights[0]) or 1.0
        weights = program.weights * unit
        self._row_scale = scale = np.hypot(norms, weights)
        scale[scale == 0] = 1.0
        self._units = unit / np.concatenate((scale, self._bound_scale))
        self._pull = norms[0] / scale[0]
        if (last := self._last) is not None:  # keep its multipliers the same in the user's units
            self._last = Candidate(last.z, last.y * (before / self._units), last.active)
        gradients = program.gradients / scale[layout.gradients.rows]
        return Program(
            program.hessian / unit,
            gradients,
            program.values / scale,
            weights / scale,
            program.lower,
            program.upper,
            program.slack / scale,
        )

    def _solution(self, found: Candidate, residual: float) -> Solution:
        layout, program = self.layout, self._program
        rows = layout.gradients.shape[0]
        split = rows + len(layout.below)
        y, step = found.y * self._units, found.z[:-1]
        bounds = np.zeros(len(step))
        if split < len(y):
            bounds[layout.above] = y[split:]
            step = np.minimum(step, program.upper)
        if rows < split:
            bounds[layout.below] -= y[rows:split]
            step = np.maximum(step, program.lower)
        level = float(found.z[-1] * self._unit)
        return Solution(step, level, y[:rows], bounds, residual, found.pinched)


def _finite(guess: Pair) -> bool:
    return magnitude(guess[0]) + magnitude(guess[1]) < np.inf


def _read(qp: Quadratic, guess: Pair) -> Candidate:
    """An approximate solution, with the rows whose multiplier outweighs their slack taken as tight."""
    z, y = guess
    active = qp.form.equality | (y > np.maximum(qp.limits - qp.rows @ z, 0.0))
    return Candidate(z, y * active, active)
