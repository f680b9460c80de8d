"""One run of the interior method: into the feasible set, along the central path, and on to the boundary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Mask, Vector
from tvmodel.result import PointKind
from tvmodel.solver.branches import Sides, audit_branches
from tvmodel.solver.feasibility.linear import find_thin_rows
from tvmodel.solver.form import Form, Point
from tvmodel.solver.interior.crossover import on_boundary
from tvmodel.solver.interior.ledger import Ledger
from tvmodel.solver.interior.limits import Limits, local_at
from tvmodel.solver.interior.newton import NewtonSystem
from tvmodel.solver.interior.path import Path
from tvmodel.solver.interior.penalty import Penalty
from tvmodel.solver.interior.polyhedron import Polyhedron
from tvmodel.solver.interior.restoration import Restoration, linearised
from tvmodel.solver.interior.saddles import may_be_saddle
from tvmodel.solver.steps.local import Local
from tvmodel.solver.termination.audit import Verdict, audit
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.support.reductions import count


class Strategy(NamedTuple):
    """How an attempt begins.

    Attributes:
        caution: The first gap, as a share of the objective's variation.
        price: The first price of complementarity, as a share of the same.
        restored: Whether the nonlinear equalities are approached before the objective is looked at.
        units: Which guess at the variables' sizes is used: the first, the second, or the user's own unit.
    """

    caution: float
    price: float = 1.0
    restored: bool = False
    units: int = 0


class Outcome(NamedTuple):
    """The end of a path.

    Attributes:
        verdict: The audit's, if it accepted the point.
        doubtful: Whether the point may be a saddle.
    """

    point: Point
    multipliers: Vector
    verdict: Verdict | None = None
    doubtful: bool = False


class Attempt:
    """Runs the method once."""

    def __init__(self, system: NewtonSystem, form: Form, sides: Sides | None, ledger: Ledger) -> None:
        self._system, self._form, self._sides, self._ledger = system, form, sides, ledger
        self._tolerance, self._record = ledger.tolerance, ledger.record
        self._priced = np.zeros(form.height, dtype=bool) if sides is None else sides.rows
        self._penalty: Penalty | None = None

    def run(self, start: Vector, strategy: Strategy) -> Outcome | None:
        """The outcome, or None if the path could not be found or followed."""
        check_time = self._record.check_time
        inside = Polyhedron(self._system, self._form, start).inside(check_time)
        if inside is None or (first := self._entered(inside.x, inside.limits, strategy.restored)) is None:
            return None
        self._ledger.visit_feasible(first, 1.0)
        self._causes = inside.causes
        path = Path(inside.limits, first, self._priced, strategy.caution, self._tolerance, check_time)
        if self._sides is not None:
            self._penalty = Penalty(self._sides, path, strategy.price)
        if (best := self._best_end(path)) is None:
            return None
        return best._replace(doubtful=may_be_saddle(path, best.point))

    def _entered(self, x: Vector, limits: Limits, restored: bool) -> Local | None:
        """The first point at which the objective is evaluated: strictly inside the limits that have room."""
        form = self._form
        if (origin := linearised(form, form.point(x))) is None:
            return None
        equalities = form.soft & ~self._priced & restored

        def near(point: Point) -> bool:
            allowed = tolerances.APPROACHED * local_at(form, point).norms if restored else np.inf
            return not count((point.violations > allowed) & equalities)

        mu = tolerances.ENTRY_MU if form.has_curved else tolerances.RESTORATION_MU
        restoration = Restoration(limits, origin, equalities, tolerances.INSET, mu)
        local = restoration.run(near, self._ledger.visit)
        if local is not None and count(limits.exact & form.roomy | local.broken(local.point)):
            find_thin_rows(local, self._record.seconds_left())
            local = local_at(form, local.point)
        if local is None or count(local.broken(local.point)):
            return None
        first = form.completed(form.with_objective(local.point))
        return None if first is None else local_at(form, first)

    def _best_end(self, path: Path) -> Outcome | None:
        """Narrow the gap until the audit is satisfied. With pairs, follow branches until none descends."""
        best, penalty = None, self._penalty
        audits = branches = 0
        for _ in self._ends(path):
            if penalty is not None and not penalty.on_branch:
                penalty.choose()
                continue
            if penalty is not None and penalty.pressed():
                continue
            outcome, downhill = self._audited(path)
            if (
                penalty is not None
                and downhill is not None
                and (branches := branches + 1) < tolerances.BRANCHES
            ):
                penalty.choose(downhill)
                continue
            if best is None or best.verdict is None or outcome.verdict is not None:
                best = outcome
            # Where rounding is all that keeps the audit from being sharp, a narrower gap helps less often.
            audits += 1 if outcome.verdict is None else 3
            if audits >= tolerances.AUDITS or (outcome.verdict is not None and outcome.verdict.sharp):
                break
            path.narrow()
        return best

    def _ends(self, path: Path) -> Iterator[None]:
        """Follow the path, and yield at each point that is its end to the precision then asked."""
        ledger, penalty, barrier, model = self._ledger, self._penalty, path.barrier, path.model
        mu, idle, reach = barrier.mu, 0, tolerances.RUNAWAY * path.state.local.scale
        may_fall = (lambda: True) if penalty is None else penalty.sufficient
        while idle < (tolerances.LATE_PATIENCE if model.fine else tolerances.PATIENCE):
            point = path.state.local.point
            if penalty is not None:
                penalty.curb()
            if count(abs(point.x) > reach) or (found := path.direction(may_fall)) is None:
                return
            if point is ledger.iterate:
                residual = max((barrier.gap + found[0].decrement) / path.size, found[0].miss)
                bounds = barrier.limits.on_variables(path.state.duals - barrier.bias)
                self._record.annotate(path.state.y, bounds, residual)
            if found[1]:
                yield
                found = path.direction(may_fall)
            if found is None or (length := path.step(found[0], ledger.visit)) is None:
                return
            ledger.visit_feasible(path.state.local, length)
            weight = tolerances.STRAIN if model.shifts.shift > tolerances.STRAINED else 1
            mu, idle = barrier.mu, idle + weight if barrier.mu >= mu else 0

    def _audited(self, path: Path) -> tuple[Outcome, Mask | None]:
        """Put to the audit the point on the boundary, then the one inside. Also any branch that descends."""
        form, state, ledger = self._form, path.state, self._ledger
        outcomes, downhill = [], None
        for point, y in (on_boundary(path.barrier, path.model, state), (state.local.point, state.y)):
            if point is None:
                continue
            point = point if ledger.admits(point) else ledger.iterate
            for cause in reversed(self._causes):
                y = cause.repaid(path.barrier.limits, point.gradients, y)
            if self._sides is None:
                verdict = audit(form, point, y, self._tolerance)
                if verdict.kind is PointKind.FRITZ_JOHN and not ledger.meets_equalities(
                    local_at(form, point)
                ):
                    verdict = verdict._replace(kind=PointKind.FEASIBLE)
            else:
                local, seconds = local_at(form, point), self._record.seconds_left()
                verdict, downhill = audit_branches(self._sides, local, y, self._tolerance, seconds)
            if verdict.solved or downhill is not None:
                return Outcome(point, y, verdict if verdict.solved else None), downhill
            outcomes.append(Outcome(point, y))
        return outcomes[0], None
