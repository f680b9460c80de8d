"""Where the default method gets its guess at the tight limits of (2.1): from the last step, or from OSQP."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvmodel.linalg.active_set import ActiveSet, Failure, Quadratic, QuadraticSolution
from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.subproblem import Instance, Outline, Route, Subproblem
from tvmodel.support.reductions import joined, sum_by, where


def outline_of(form: Form, equality: Mask, below: Mask, above: Mask) -> Outline:
    """The outline of (2.1) on a form's rows. The model keeps the latest, with its canonical form."""
    key, mark = (Outline, form.structure.kkt), joined((equality, below, above)).tobytes()
    known = form.problem.memo.get(key)
    if known is None or known[0] != mark:
        known = form.problem.memo[key] = (
            mark,
            Outline(form.structure.kkt, equality, below.nonzero()[0], above.nonzero()[0]),
        )
    return known[1]


class Guesses:
    """The compiled route asks OSQP only if the last step's guess cannot be corrected; the others always."""

    def __init__(self, form: Form, route: Route, clock: Callable[[], float]) -> None:
        self._form, self._route, self._clock = form, route, clock
        self._subproblems: dict[Outline, Subproblem] = {}

    def solve(
        self,
        point: Point,
        solver: ActiveSet,
        program: Quadratic,
        guess: Vector,
        rounds: int,
        *,
        patient: bool,
    ) -> QuadraticSolution | Failure:
        """Solve (2.1). Unless `patient`, the compiled route gives up without asking OSQP."""
        self._form.calls["subproblems"] += 1
        found: QuadraticSolution | Failure = Failure.UNFINISHED
        if self._route is Route.COMPILED:
            found = solver.solve(program, guess, rounds)
            if found is not Failure.UNFINISHED or not patient:
                return found
        for tilted in self._subproblem().guesses(self._instance(point, solver, program)):
            guess = np.append(tilted.bounds / point.scale, tilted.u[1:]) / max(tilted.u[0], 1e-6)
            if (found := solver.solve(program, guess, rounds)) is not Failure.UNFINISHED:
                return found
        return found if self._route is Route.COMPILED else solver.solve(program, guess, rounds)

    def _subproblem(self) -> Subproblem:
        form = self._form
        outline = outline_of(form, form.equality, np.isfinite(form.lower), np.isfinite(form.upper))
        if outline not in self._subproblems:
            self._subproblems[outline] = Subproblem(outline, self._route, self._clock)
        return self._subproblems[outline]

    def _instance(self, point: Point, solver: ActiveSet, program: Quadratic) -> Instance:
        """The program in units of the scale. OSQP needs an H that is convex in every direction."""
        form, n, scale, upper = self._form, self._form.n, point.scale, self._form.structure.kkt.hessian
        diagonal = (solver.matrix.diagonal + solver.diagonal)[:n] * scale**2
        entries = solver.matrix.hessian[n:] * scale[upper.rows] * scale[upper.columns]
        if solver.factors(np.zeros(n + form.m, dtype=bool)) is None:  # by Gershgorin's discs
            diagonal = np.maximum(
                diagonal, sum_by(upper.rows, abs(entries), n) + sum_by(upper.columns, abs(entries), n)
            )
        return Instance(
            hessian=np.append(diagonal, entries),
            gradient=point.gradient * scale,
            jacobian=point.jacobian * scale[form.columns] * ~form.dropped[form.rows],
            weights=np.append(1.0, np.zeros(form.m) if program.weights is None else program.weights),
            values=where(form.dropped, -1.0, program.values),
            lower=program.lower / scale,
            upper=program.upper / scale,
        )
