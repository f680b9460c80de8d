"""Solving a sequence of subproblems, each from what the last one left behind."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tvmodel.linalg.active_set import ActiveSet, Quadratic, QuadraticSolution
from tvmodel.linalg.kkt import Kkt
from tvmodel.problem import Vector
from tvmodel.subproblem.data import Instance, Outline, Route, Tilted
from tvmodel.support.reductions import magnitude, sum_by

_ROUNDS = 40  # of corrections to a solver's guess at the tight rows
_DAMPING = 1e-13  # beside H's largest entry; it picks one of the linear program's solutions if it has many


class Subproblem:
    """Solves programs of one outline. `clock` gives the seconds left, and raises if there are none."""

    def __init__(self, outline: Outline, route: Route, clock: Callable[[], float] = lambda: np.inf) -> None:
        from tvmodel.subproblem import backends, statement

        self._outline, self._clock, self._clarabel = outline, clock, backends.solve_with_clarabel
        self._osqp: backends.CompiledOsqp | backends.Parametrised
        if route is Route.COMPILED:
            self._osqp = backends.CompiledOsqp(outline)
        else:
            self._osqp = backends.Parametrised(
                outline, statement.Dual if route is Route.DUAL else statement.Primal
            )

    def solve(self, instance: Instance, rounding: Vector) -> Tilted | None:
        """The solution, exact if corrections can make it so. Each row may be missed by `rounding`."""
        guess = None
        with np.errstate(all="ignore"):
            for guess in self.guesses(instance):
                if (exact := self._corrected(instance, rounding, guess)) is not None:
                    return exact
        return guess

    def guesses(self, instance: Instance) -> Iterator[Tilted]:
        """OSQP's answer, and then Clarabel's. No status is trusted. Slack limits have multipliers of zero."""
        outline, kkt = self._outline, self._outline.kkt
        hessian, gradient, jacobian, weights, values, lower, upper = instance
        # Both are given rows of unit length, and an H and an objective's row of at most that.
        norms = np.sqrt(np.append(gradient.dot(gradient), sum_by(kkt.jacobian.rows, jacobian**2, kkt.m)))
        unit = max(magnitude(hessian), norms[0] / weights[0]) or 1.0
        lengths = np.hypot(norms, weights * unit)
        lengths += lengths == 0
        scaled = gradient / lengths[0], jacobian / lengths[1:][kkt.jacobian.rows], weights * unit / lengths
        flat = Instance(hessian / unit, *scaled, values / lengths[1:], lower, upper).flat(outline)
        if not np.isfinite(flat).all():
            return
        for solve in (self._osqp.solve, lambda *arguments: self._clarabel(outline, *arguments)):
            if (pair := solve(flat, self._clock())) is None:
                continue
            d, v = np.clip(pair[0][:-1], lower, upper), pair[0][-1] * unit
            u, below, above = np.split(pair[1], [kkt.m + 1, kkt.m + 1 + len(outline.below)])
            rows = np.append(
                gradient.dot(d), values + sum_by(kkt.jacobian.rows, jacobian * d[kkt.jacobian.columns], kkt.m)
            )
            tight = np.append(False, outline.equality) | (u > np.maximum((weights * v - rows) / lengths, 0.0))
            bounds = np.zeros(kkt.n)
            bounds[outline.above] = above * (above > (upper - d)[outline.above])
            bounds[outline.below] -= below * (below > (d - lower)[outline.below])
            yield Tilted(d, v, u * tight * unit / lengths, bounds * unit)

    def _corrected(self, instance: Instance, rounding: Vector, guess: Tilted) -> Tilted | None:
        outline, n, m = self._outline, self._outline.kkt.n, self._outline.kkt.m
        hessian, gradient, jacobian, weights, values, lower, upper = instance
        unit = max(magnitude(hessian), magnitude(gradient) / weights[0]) or 1.0
        entries = np.concatenate((jacobian, gradient, -weights[1:], -weights[:1]))
        matrix = Kkt(outline.with_level, np.insert(hessian, n, 0.0), entries)
        typical = np.append(np.full(n, unit), 1 / unit)
        held = np.concatenate((lower == upper, [False], outline.equality, [False]))
        program = Quadratic(
            gradient=np.append(np.zeros(n), 1.0),
            values=np.append(values, 0.0),
            lower=np.append(lower, -np.inf),
            upper=np.append(upper, np.inf),
            held=held,
            loose=~held,
            rounding=np.append(rounding, 0.0),
            room=1e-9 * abs(np.append(values, guess.v)),
        )
        solver = ActiveSet(matrix, np.append(_DAMPING * typical, np.zeros(m + 1)), typical, self._clock)
        found = solver.solve(program, np.concatenate((guess.bounds, [0.0], np.roll(guess.u, -1))), _ROUNDS)
        if not (isinstance(found, QuadraticSolution) and found.consistent):
            return None
        return Tilted(
            found.step[:n], found.step[n], np.roll(found.multipliers[n + 1 :], 1), found.multipliers[:n]
        )
