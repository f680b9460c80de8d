"""Making an indefinite Hessian positive definite while changing the Newton step as little as possible."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import lapack

from tvmodel.problem import Vector, refilled
from tvmodel.solver.form import Form
from tvmodel.solver.steps.local import Local
from tvmodel.solver.tolerances import steps as limits
from tvmodel.solver.tolerances.common import GOLDEN_SECTION, UNEVENNESS
from tvmodel.subproblem import Layout
from tvmodel.support.reductions import count, magnitude, sum_by


class Definiteness:
    """Tells whether a matrix on the pattern of H is positive definite."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._factors: qdldl.Solver | None = None

    def __call__(self, entries: Vector) -> bool:
        pattern, layout = self._layout.hessian, self._layout
        if layout.dense:
            return bool(lapack.dpotrf(pattern.array(entries).T, lower=1, clean=0, overwrite_a=1)[1] == 0)
        diagonal, sizes = entries[layout.diagonal], abs(entries)
        if count(diagonal > 0) < len(diagonal):
            return False
        totals = sum_by(pattern.rows, sizes) + sum_by(pattern.columns, sizes)
        if count(3 * diagonal > totals) == len(diagonal):
            return True  # by diagonal dominance
        if Definiteness not in layout.memo:
            tagged = scipy.sparse.csc_matrix(pattern.matrix(np.arange(1, len(pattern) + 1, dtype=float)))
            layout.memo[Definiteness] = tagged, tagged.data.astype(np.intp) - 1
        blank, order = layout.memo[Definiteness]
        upper = refilled(blank, entries[order])
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(upper, upper=True)
            else:
                self._factors.update(upper, upper=True)
        except RuntimeError:  # a zero pivot
            return False
        return bool(self._factors.factors()[1].min() > 0)


class Convexifier:
    """Adds curvature across the active rows, which leaves steps along them alone, and a shift if it must."""

    def __init__(self, form: Form) -> None:
        self._form, self._definite = form, Definiteness(form.layout)
        # Unequal shifts lead away from saddles that lie on a symmetry of the problem.
        self._identity = form.layout.diagonal_hessian(
            1 + UNEVENNESS * (np.arange(form.size) * GOLDEN_SECTION % 1)
        )

    def damped(self, hessian: Vector, floor: float) -> tuple[Vector, bool]:
        """H with the least shift, and whether that is enough to make it definite."""
        return hessian + floor * self._identity, self._definite(hessian + floor / 2 * self._identity)

    def shifted(self, hessian: Vector, shift: float) -> Vector:
        return hessian + shift * self._identity

    def convex(
        self, local: Local, hessian: Vector, multipliers: Vector, bounds: Vector, floor: float
    ) -> tuple[Vector, Vector, Vector, float]:
        """A definite H, the stiffness added to each row and variable, and its shift, at least `floor`."""
        form, identity = self._form, self._identity
        damped = hessian + floor * identity
        size = magnitude(damped)
        # A row that is not yet tight may be made only so stiff that the step still reaches it.
        slack = np.where(form.equality, 0.0, abs(local.point.values))
        held = ((multipliers != 0) | form.equality) & (local.norms > 0)
        held[0] = False
        row_caps = np.where(slack > 0, abs(multipliers) / (2 * slack), np.inf)
        distance = np.where(bounds > 0, local.upper, -local.lower)
        variable_caps = np.where(bounds != 0, abs(bounds * local.scale) / (2 * abs(distance)), 0.0)

        def stiffened(stiffness: float) -> tuple[Vector, Vector, Vector]:
            rows = np.where(held, np.minimum(stiffness * size / local.norms**2, row_caps), 0.0)
            variables = np.minimum(stiffness * size, variable_caps)
            extra = form.structure.gram(local.gradients, rows) + form.layout.diagonal_hessian(variables)
            return extra, rows, variables

        shift = self._least_shift(hessian + stiffened(limits.STIFFNESSES[-1])[0], floor / 2, size)
        shifted = hessian + limits.SHIFT_MARGIN * shift * identity
        for stiffness in limits.STIFFNESSES:
            extra, rows, variables = stiffened(stiffness)
            if stiffness == limits.STIFFNESSES[-1] or self._definite(shifted + extra):
                break
        return shifted + 0.5 * shift * identity + 2 * extra, 2 * rows, 2 * variables, 2 * shift

    def _least_shift(self, hessian: Vector, floor: float, size: float) -> float:
        """The least shift that makes H definite, to within a factor of two."""
        if self._definite(hessian + floor * self._identity):
            return floor
        low, high = max(floor, limits.SMALLEST_SHIFT * size), 2 * size * np.sqrt(len(hessian))
        while high > 2 * low:
            middle = np.sqrt(low) * np.sqrt(high)
            low, high = (low, middle) if self._definite(hessian + middle * self._identity) else (middle, high)
        return float(high)
