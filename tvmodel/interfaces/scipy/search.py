"""Running the solver, and again whenever the callables turn out to need it."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult

from tvmodel.analysis.descent import low_curvature_directions
from tvmodel.interfaces.scipy.arguments import Observer, Options
from tvmodel.interfaces.scipy.audit import Audit
from tvmodel.interfaces.scipy.functions import Callables, Reshaped
from tvmodel.problem import Vector
from tvmodel.result import Iterate, PointKind, Result, Status
from tvmodel.solver import Adaptive, Settings, minimize

_DOUBTS = 4  # audits that may fail
_LARGEST_BFGS = 300  # variables; beyond that the solver keeps no quasi-Newton matrix
_LARGEST_DOUBLE_DIFFERENCE = 20  # variables; a Hessian from values alone costs 2 n^2 of them
_CONVERGED = "Converged to a KKT point."
_BLURRED = "Converged to a KKT point, as closely as the noise in the functions allows."
_NOISY = "The functions are too noisy, too flat or too rough for finite differences to confirm a solution."


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last run's result, and the multipliers of the rows followed by those of the bounds."""

    result: Result
    multipliers: Vector


class Search:
    """One call of `scipy_method`. Its limits hold for all runs of the solver together."""

    def __init__(self, functions: Callables, options: Options, observer: Observer, *, newton: bool) -> None:
        self._functions, self._options, self._observer = functions, options, observer
        calls, size = functions.calls, len(functions.lower)
        self._affordable = calls.jac is not None or size <= _LARGEST_DOUBLE_DIFFERENCE
        self._newton = bool(calls.hess or calls.hessp) or (
            self._affordable and (newton or size > _LARGEST_BFGS)
        )
        self._deadline = time.perf_counter() + options.time_limit
        self._errors = np.geterr()
        self.iterations = 0

    def run(self, start: Vector) -> Outcome:
        """Solve, audit the answer, and solve again with better steps for as long as there is doubt."""
        functions, newton, before, doubts = self._functions, self._newton, np.inf, 0
        noise = 0.0
        while doubts < _DOUBTS:
            result = self._solve(start, newton=newton)
            given = result.multipliers
            outcome = Outcome(result, np.array([*given.constraints.values(), *given.bounds.values()]))
            if not self._in_doubt(result) or np.isnan(result.objective):
                return outcome
            try:
                multipliers = np.nan_to_num(outcome.multipliers)
                noise *= before - result.objective <= 10 * noise  # it may differ where the objective does
                finding = Audit(functions, result.x, multipliers, self._options.tolerance, noise).finding()
            except KeyboardInterrupt:
                return _ended(outcome, Status.INTERRUPTED, "Interrupted.")
            noise = finding.noise
            idle = before - result.objective <= 100 * noise + 1e-12 * abs(result.objective)
            if (finding.stationary and result.success) or (finding.within_noise and idle):
                normal = Outcome(replace(result, multipliers=replace(given, tau=1.0)), finding.multipliers)
                return _ended(normal, Status.CONVERGED, _CONVERGED if finding.stationary else _BLURRED)
            start, before, functions.relative_steps = result.x, result.objective, finding.relative_steps
            doubts += idle or not self._paused
            # Where quasi-Newton steps have left a doubt, Newton's can follow a narrow valley further.
            newton = self._newton or (self._affordable and not newton)
        return _ended(outcome, Status.STALLED, _NOISY if self._differenced else result.message)

    @property
    def _differenced(self) -> bool:
        return self._functions.calls.jac is None or bool(self._functions.rows.differenced.any())

    def _in_doubt(self, result: Result) -> bool:
        """Whether inexact derivatives, first or second, may be what ended the run or made it long."""
        if result.status is Status.STALLED:
            suspect = self._differenced or not self._newton
        else:
            suspect = self._differenced and result.success
        return self._paused or (suspect and result.point_kind in (PointKind.KKT, PointKind.FEASIBLE))

    def _solve(self, start: Vector, *, newton: bool) -> Result:
        functions, options, rows = self._functions, self._options, self._functions.rows
        self._latest, self._paused = start, False
        self._patience = 60 if newton else 100 + 10 * len(start)
        while True:
            settings = Settings(
                tolerance=options.tolerance,
                max_iterations=max(options.max_iterations - self.iterations, 0),
                time_limit=max(self._deadline - time.perf_counter(), 0.0),
                callback=self._announce,
            )
            # A quasi-Newton run needs a Hessian only to leave a saddle, so not before its first iterate.
            functions.curving = newton
            problem = functions.problem(self._latest, second_order=newton or self._affordable)
            method = Adaptive(hessian="exact" if newton else "bfgs")
            try:
                result = minimize(problem, method, settings, curvature_search=low_curvature_directions)
            except Reshaped:
                continue
            # Rows that only seemed affine prove nothing.
            if result.status is not Status.INFEASIBLE or not rows.disprove(
                start, np.full(len(rows.names), np.nan)
            ):
                return result

    def _announce(self, iterate: Iterate) -> bool:
        self._latest, self._functions.curving = iterate.x, True
        if iterate.iteration == 0:
            return False
        self.iterations += 1
        if iterate.phase == 1:  # A callback may well evaluate the objective, which is not allowed here.
            return False
        state = OptimizeResult(
            x=iterate.x.copy(), fun=iterate.objective, nit=self.iterations, maxcv=iterate.violation
        )
        with np.errstate(**self._errors):
            if self._observer(state):
                return True
        overdue = iterate.iteration >= self._patience and self.iterations < self._options.max_iterations
        self._paused = overdue and self._differenced and iterate.violation <= 1e-3 * self._options.tolerance
        return self._paused


def _ended(outcome: Outcome, status: Status, message: str) -> Outcome:
    kind = PointKind.KKT if status is Status.CONVERGED else PointKind.FEASIBLE
    return replace(outcome, result=replace(outcome.result, status=status, point_kind=kind, message=message))
