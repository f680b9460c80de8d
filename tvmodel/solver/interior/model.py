"""The quadratic model of the barrier problem at a point: its factors, and multipliers to start it with."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.interior.barrier import Barrier, State
from tvmodel.solver.interior.inertia import Shifts
from tvmodel.solver.interior.limits import Limits
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import interior as tolerances
from tvmodel.solver.tolerances.common import GOLDEN_SECTION, UNEVENNESS
from tvmodel.support.reductions import magnitude


def variation(limits: Limits, local: Local, hessian: Vector) -> float:
    """How much the objective varies over a step of ordinary length."""
    bending = abs(limits.system.diagonal_of(hessian)).dot(local.scale**2 * ~limits.held)
    level = abs(local.point.objective) + tolerances.LEAST_BENDING * bending
    return max(abs(local.gradient).sum(), min(tolerances.BENDING * bending, level))


class QuadraticModel:
    """Keeps H, and factorises with it.

    Attributes:
        fine: Whether variables whose terms are tiny beside the others' are solved for accurately too.
    """

    hessian: Vector

    def __init__(self, barrier: Barrier, check_time: Callable[[], None]) -> None:
        self._barrier, self._limits, self._form = barrier, barrier.limits, barrier.limits.form
        self.shifts, self.fine = Shifts(check_time), False
        # Unequal shifts lead away from saddles that lie on a symmetry of the problem.
        self._uneven = (1 + UNEVENNESS * (np.arange(self._form.size) * GOLDEN_SECTION % 1)) / self._form.size

    def typical(self, local: Local) -> Vector:
        """The objective's mean curvature, in each variable's unit."""
        return self._barrier.unit * self._uneven / local.scale**2

    def factor(self, state: State, duals: Vector) -> bool:
        """Factorise with these duals, and the least shift of H that makes it convex along the rows."""
        local, barrier, system = state.local, self._barrier, self._limits.system
        diagonal, give = self._limits.weights(state.slacks, duals)
        give[barrier.soft], give[barrier.absent] = barrier.give, np.inf
        gradients, own = local.point.gradients, (typical := self.typical(local))
        if self.fine:
            terms = self._form.combination(abs(gradients), abs(state.y)) / local.scale
            own = np.clip(terms, tolerances.FADED * typical, typical)

        def convex_with(shift: float) -> bool:
            added = shift * typical
            return system.factor(self.hessian, gradients, diagonal + added, give, np.maximum(added, own))

        return self.shifts.find(convex_with)

    def concave(self, state: State) -> bool:
        """Whether the Lagrangian clearly curves down along the rows."""
        if self.shifts.shift > tolerances.FIRST_SHIFT:
            self.shifts.least = tolerances.FIRST_SHIFT
            self.factor(state, state.duals)
        return self.shifts.shift > tolerances.FIRST_SHIFT

    def centred_at(self, local: Local) -> State:
        """The state with the duals of the central path, and least-squares multipliers if not huge."""
        barrier, slacks = self._barrier, self._limits.slacks(local.point)
        state = barrier.consistent(State(local, slacks, barrier.mu / slacks, self._form.objective_row()))
        return self.estimated(state, tolerances.LARGE_MULTIPLIER * barrier.unit) or state

    def estimated(self, state: State, largest: float) -> State | None:
        """The state with least-squares multipliers on the equalities, if their forces are below `largest`."""
        barrier, limits, local = self._barrier, self._limits, state.local
        if not len(barrier.soft):
            return None
        (diagonal, give), typical = limits.weights(state.slacks, state.duals), self.typical(local)
        give[barrier.absent] = np.inf
        if not limits.system.factor(None, local.point.gradients, diagonal + typical, give, typical):
            return None
        state = barrier.consistent(state._replace(y=self._form.objective_row()))
        forces = -barrier.pull(state) - limits.on_variables(state.duals)
        change = limits.system.solve(forces, np.zeros(len(give)), tolerances.ROUGH)[1]
        return state._replace(y=state.y + change) if magnitude(change * local.norms) < largest else None
