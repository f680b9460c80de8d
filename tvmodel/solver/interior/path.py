"""Following the central path: one factorisation, a new mu when it is due, and one search at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvmodel.problem import Mask
from tvmodel.solver.form import Point
from tvmodel.solver.interior.barrier import Barrier, Direction, State
from tvmodel.solver.interior.filter import FilterSearch
from tvmodel.solver.interior.limits import Limits, local_at, to_boundary
from tvmodel.solver.interior.model import QuadraticModel, variation
from tvmodel.solver.interior.restoration import Restoration, Visit, linearised
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.solver.tolerances.common import ROUNDING_ERRORS
from tvmodel.support.reductions import count, magnitude


class Path:
    """The primal-dual iteration.

    Args:
        priced: The products of complementarity, which are no constraints of the barrier problem.
        caution: The first gap, as a share of the objective's variation.
        precision: mu stops falling when the gap is this share of the objective's size.
    """

    def __init__(
        self,
        limits: Limits,
        first: Local,
        priced: Mask,
        caution: float,
        precision: float,
        check_time: Callable[[], None],
    ) -> None:
        self._limits, self._form, self.precision = limits, limits.form, precision
        form = limits.form
        hessian = form.second_derivatives(first.point, form.objective_row())
        self.first_curvature = limits.system.diagonal_of(hessian)
        unit = variation(limits, first, hessian) or 1.0
        self.barrier = Barrier(limits, first, priced, unit, caution * unit / max(limits.size, form.size))
        self.model = QuadraticModel(self.barrier, check_time)
        self.search = FilterSearch(self.barrier, first.point, check_time)
        self.state = self.model.centred_at(first)
        self._steps = self._strict_until = 0
        self._taken, self._jammed, self._setbacks, self._widenings = 1.0, 0, 0, 0

    @property
    def size(self) -> float:
        """What the gap is judged against."""
        return max(abs(self.state.local.point.objective), tolerances.LEAST_SIZE * self.barrier.unit)

    def narrow(self) -> None:
        """Ask for a narrower gap, and for a few steps heed gains too small to show in the objective."""
        self.precision /= tolerances.NARROWING ** (1 if self.precision > tolerances.LEAST_MISS else 2)
        self.model.fine, self._strict_until = True, self._steps + tolerances.UNSEEN_STEPS

    def scale_mu(self, factor: float) -> None:
        self.barrier.mu *= factor
        self.search.reset()

    def direction(self, may_fall: Callable[[], bool]) -> tuple[Direction, bool] | None:
        """Newton's direction, and whether the path has been followed to its end. None if there is none.

        `may_fall` is asked before mu falls. It may raise the barrier problem's prices instead, and say no.
        """
        barrier, model = self.barrier, self.model
        self._follow_units()
        self.state = barrier.consistent(self.state)
        model.hessian = self._form.second_derivatives(self.state.local.point, self.state.y)
        if not model.factor(self.state, self.state.duals):
            return None
        direction = barrier.direction(self.state)
        if self._widened(direction):
            return barrier.lengthened(self.state, self._again()), False
        for _ in range(3):
            gap, least = barrier.gap, self.precision * self.size
            if gap <= 2 * least:
                return direction, self._near(
                    direction, direction.decrement, tolerances.LAST_DECREMENT * least
                )
            if not self._centred(direction):
                break
            if not may_fall():
                self.search.reset()
                return self.direction(lambda: True)
            fall = min(tolerances.MU_FALL, max(gap / self.size, tolerances.NEAREST) ** tolerances.MU_POWER)
            self.scale_mu(max(fall, least / gap))
            if count(self.state.local.gradient):
                now = variation(self._limits, self.state.local, model.hessian)
                barrier.unit = min(barrier.unit, tolerances.UNIT_DRIFT * max(now, gap))
            direction = self._again()
        return barrier.lengthened(self.state, direction), False

    def _again(self) -> Direction:
        """The direction for a new mu, which the factors do not depend on."""
        self.state = self.barrier.consistent(self.state)
        return self.barrier.direction(self.state)

    def _follow_units(self) -> None:
        """Rescale for what has grown since the start, and replace multipliers that have run away."""
        barrier, model, local = self.barrier, self.model, self.state.local
        if barrier.rescaled(local):
            self.search.reset()
        if (slope := abs(local.gradient).sum()) > tolerances.UNIT_DRIFT * barrier.unit:
            self.scale_mu(slope / barrier.unit)
            barrier.unit = slope
            barrier.slacken(local)
        if model.shifts.shift > tolerances.STRAINED and (
            calmer := model.estimated(self.state, magnitude(self.state.y * local.norms) / tolerances.CALMER)
        ):
            self.state = calmer
            model.shifts.forget()

    def _near(self, direction: Direction, left: float, allowed: float) -> bool:
        """Whether no more than `allowed` is left to gain, and the equalities are met to match."""
        barrier, state = self.barrier, self.state
        met = direction.miss <= max(barrier.gap / barrier.unit, self.precision, tolerances.LEAST_MISS)
        noise = (
            ROUNDING_ERRORS * abs(state.y).dot(state.local.rounding)
            if self._steps > self._strict_until
            else 0.0
        )
        return bool(met and left <= allowed + noise)

    def _centred(self, direction: Direction) -> bool:
        """Whether the barrier problem is solved well enough for mu to fall."""
        local, move, left = self.state.local, direction.move, direction.decrement
        if shift := self.model.shifts.shift:  # it hides from the decrement how far there is to go
            left += shift * (self.model.typical(local) * local.scale).dot(abs(move.step))
        near = self._near(direction, left, tolerances.CENTRED * self.barrier.gap)
        return near and to_boundary(self.state.slacks, move.slacks, 1.0) > 0.5

    def _widened(self, direction: Direction) -> bool:
        """Raise mu if the iterates crawl along the boundary with much left to gain. Did it rise?"""
        barrier = self.barrier
        excess, room = direction.decrement / barrier.gap, barrier.unit / self._form.size / barrier.mu
        if not (excess > tolerances.OFF_CENTRE and room > 1 and self._widenings < tolerances.WIDENINGS):
            return False
        if min(self._taken, to_boundary(self.state.slacks, direction.move.slacks, 1.0)) >= tolerances.SHORT:
            return False
        self._widenings += 1
        self.scale_mu(min(excess / 2, tolerances.MOST_WIDENING, room))
        return True

    def step(self, direction: Direction, visit: Visit) -> float | None:
        """Move along the direction, or recover from its failure. The step's length, or None to give up."""
        limits, barrier, (local, slacks, duals, y) = self._limits, self.barrier, self.state
        self._steps += 1
        move = limits.refined(local, direction.move, direction.wanted)
        kept = min(max(barrier.gap / self.size, tolerances.NEAREST), 1 - tolerances.TO_BOUNDARY)
        stride = magnitude(move.step / local.scale)
        longest = min(
            to_boundary(slacks, move.slacks, 1 - kept), 1 / max(stride / tolerances.LONGEST_STEP, 1.0)
        )
        found = self.search.step(self.state, direction._replace(move=move), longest)
        far = self.search.here.violation > self.search.small
        self._jammed = self._jammed + 1 if far and found is not None and found[1] < tolerances.JAM else 0
        if found is None or self._jammed >= tolerances.JAMMED:
            return self._recovered(visit)
        point, self._taken = found
        wild = stride > tolerances.FAR**2 and longest < tolerances.JAM
        if (wild or self._taken < tolerances.SHORT * longest) and not far:
            self.model.shifts.distrust(4)
        else:
            self.model.shifts.relax()
        # A dual that would turn negative stops short by itself, and holds no other back from x's pace.
        pace = max(to_boundary(duals, move.duals, 1 - kept), self._taken)
        slacks, duals = limits.slacks(point), np.maximum(duals + pace * move.duals, kept * duals)
        central = direction.target / slacks
        duals = np.minimum(
            np.maximum(duals, central / tolerances.DUAL_RANGE), central * tolerances.DUAL_RANGE
        )
        self.state = State(local_at(self._form, point), slacks, duals, y + self._taken * move.multipliers)
        return self._taken

    def _recovered(self, visit: Visit) -> float | None:
        """Restore the equalities if they are missed, and otherwise shorten the next direction."""
        barrier, form, point = self.barrier, self._form, self.state.local.point
        self._jammed, self._setbacks = 0, self._setbacks + 1
        if self._setbacks > tolerances.SETBACKS:
            return None
        if (
            self.search.here.violation
            <= tolerances.SMALL_VIOLATION * self.search.small * tolerances.NOTHING_TO_RESTORE
        ):
            self.model.shifts.distrust(tolerances.DISTRUST)
            self.search.reset()
            return 0.0 if self.model.shifts.least < tolerances.STRAINED**2 else None
        goal, origin = tolerances.RESTORED * barrier.violation(point), linearised(form, point)
        if origin is None:
            return None

        def restored(point: Point) -> bool:
            return barrier.violation(point) <= goal

        equalities = form.soft & ~barrier.absent
        local = Restoration(self._limits, origin, equalities, 0.0, tolerances.RESTORATION_MU).run(
            restored, visit
        )
        if local is None or count(local.broken(local.point)):
            return None
        if (complete := form.completed(form.with_objective(local.point))) is None:
            return None
        self.search.restored(complete)
        self.state = self.model.centred_at(local_at(form, complete))
        return 1.0
