"""Running the solver, and again whenever the callables turn out to need it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tvmodel.callables.functions import Callables
from tvmodel.callables.sparsity import Reshaped
from tvmodel.problem import Vector
from tvmodel.result import Iterate, PointKind, Result, Status
from tvmodel.solver import Adaptive, Settings, minimize
from tvmodel.solver.bfgs import LARGEST_BFGS
from tvmodel.solver.runs import Runs

_DOUBTS = 4  # runs that may end in doubt without having gained anything
_RUNAWAY = 1e60  # a run that has carried a variable this far is not begun again
_FINE = 1e-6  # a level this good is not worth a search for better steps
_LARGEST_DOUBLE_DIFFERENCE = 20  # variables; a Hessian from values alone costs 2 n^2 of them
_NOISY = "The functions are too noisy, too flat or too rough for finite differences to confirm a solution"


class Search:
    """One solve, which may take several `runs` of the solver.

    Attributes:
        interrupted: Whether Ctrl-C ended it.
    """

    def __init__(self, functions: Callables, options: Settings, *, newton: bool) -> None:
        self._functions, self._options = functions, options
        calls, size = functions.calls, len(functions.lower)
        self._affordable = calls.jac is not None or size <= _LARGEST_DOUBLE_DIFFERENCE
        self._newton = bool(calls.hess or calls.hessp) or (
            self._affordable and (newton or size > LARGEST_BFGS)
        )
        functions.diagonal = not (self._affordable or self._newton)
        as_the_caller = np.errstate(**np.geterr())
        self.runs = Runs(replace(options, callback=options.callback and as_the_caller(options.callback)))
        self.interrupted = False

    def run(self, start: Vector) -> Result:
        """Solve; and while inexact derivatives may be what ended a run, solve again with better ones."""
        functions, newton, before, doubts = self._functions, self._newton, np.inf, 0
        self._origin, accepted = start, None
        while doubts < _DOUBTS:
            result = self._solve(start, newton=newton)
            if result.status is Status.INTERRUPTED and not (self.runs.stopped or self._paused):
                self.interrupted = True
                return result
            if result.success and accepted is not None:
                return result
            if accepted is not None and not self.runs.stopped and not self._better(result, accepted):
                return accepted
            if not self._in_doubt(result) or np.isnan(result.objective):
                return result
            accepted = result if result.success else None
            if functions.differenced:
                functions.refine_steps(result.x, np.nan_to_num([*result.multipliers.constraints.values()]))
            doubts += before - result.objective <= 100 * self._noise(result) or not self._paused
            start, before = result.x, result.objective
            # Where quasi-Newton steps have left a doubt, Newton's can follow a narrow valley further.
            newton = self._newton or (self._affordable and not newton)
        if result.success or not (functions.differenced or self._paused):
            return result
        return replace(result, status=Status.STALLED, reason=_NOISY)

    def _better(self, result: Result, accepted: Result) -> bool:
        """Whether a later run has found a feasible point that is plainly lower."""
        gain = accepted.objective - result.objective
        return result.point_kind is not PointKind.INFEASIBLE and gain > 100 * self._noise(result)

    def _noise(self, result: Result) -> float:
        precision, scatter = self._functions.noise()
        return float(max(precision[0] * abs(result.objective), scatter[0]))

    def _in_doubt(self, result: Result) -> bool:
        """Whether inexact derivatives, first or second, may be what ended the run or made it long."""
        differenced = self._functions.differenced
        if abs(result.x).max() > _RUNAWAY:
            return False
        if result.success:
            suspect = differenced and result.level > max(self._options.tolerance, _FINE)
        else:
            suspect = result.status is Status.STALLED and (differenced or not self._newton)
        return self._paused or (suspect and result.point_kind in (PointKind.KKT, PointKind.FEASIBLE))

    def _solve(self, start: Vector, *, newton: bool) -> Result:
        functions, rows = self._functions, self._functions.rows
        self._latest, self._paused = start, False
        self._patience = 60 if newton else 100 + 10 * len(start)
        while True:
            shared = self.runs.settings(self._pauses)
            settings = replace(shared, callback=partial(self._note, shared.callback))
            # A quasi-Newton run needs a Hessian only to leave a saddle, so not before its first iterate.
            functions.curving = newton
            problem = functions.problem(self._latest, self._origin)
            method = Adaptive(hessian="exact" if newton else "bfgs")
            try:
                result = minimize(problem, method, settings)
            except Reshaped:
                continue
            self.runs.results.append(result)
            # Rows that only seemed affine prove nothing.
            if result.status is not Status.INFEASIBLE or not rows.disprove(
                start, np.full(len(rows.names), np.nan)
            ):
                return result

    def _note(self, announce: Any, iterate: Iterate) -> object:
        self._latest, self._functions.curving = iterate.x, True
        return announce(iterate)

    def _pauses(self, iterate: Iterate) -> bool:
        """Whether a run has gone on for so long that its differences are in doubt."""
        left = self.runs.iterations < self._options.max_iterations
        overdue = iterate.phase == 2 and iterate.iteration >= self._patience and left
        overdue = overdue and abs(iterate.x).max() <= _RUNAWAY
        self._paused = (
            overdue and self._functions.differenced and iterate.violation <= 1e-3 * self._options.tolerance
        )
        return self._paused
