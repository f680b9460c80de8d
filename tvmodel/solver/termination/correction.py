"""Newton's correction of a nearly stationary point and its multipliers, with the binding rows held."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import lapack

from tvmodel.problem import Mask, Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.tolerances import audit as limits
from tvmodel.solver.tolerances.common import TINY
from tvmodel.support.reductions import count, largest, magnitude, sum_by


class Correction(NamedTuple):
    """Newton's step, its largest entry beside its variable's size, its gain, and the new multipliers."""

    step: Vector
    level: float
    gain: float
    multipliers: Vector
    bound_multipliers: Vector


@dataclass(frozen=True)
class Corrector:
    """Solves (H + diag(terms / sizes)) d + A' e = -grad L and A d = 0, for the `held` rows A.

    Where there is no curvature, d / size is then the share of its terms that an entry fails to cancel.

    Attributes:
        curvature: The product of |H| and the sizes.
        pinned: The variables that their bounds hold.
    """

    form: Form
    point: Point
    hessian: Vector
    sizes: Vector
    terms: Vector
    curvature: Vector
    held: Mask
    pinned: Mask

    def correct(self, multipliers: Vector, tolerance: float, offset: Vector | float = 0.0) -> Correction:
        """The correction if `offset` is added to the gradient. Multipliers that change sign are released."""
        form, gradients, held, pinned = self.form, self.point.gradients, self.held, self.pinned
        rows, columns = form.pattern.rows, form.pattern.columns
        sides = np.sign(form.combination(gradients, multipliers))
        least = tolerance * form.combination(abs(gradients), abs(multipliers))
        for _ in range(limits.RELEASES):
            gradient = form.combination(gradients, multipliers) + offset
            step, level, change = self._step(gradient, held, pinned)
            moved = multipliers + change
            balance = form.combination(gradients, moved) + form.layout.hessian_product(self.hessian, step)
            pushes = abs(gradients) * (np.maximum(-moved, 0.0) * form.inequality)[rows]
            wrong_rows = sum_by(rows, pushes > least[columns], form.height) > 0
            wrong_bounds = pinned & ~form.fixed & (-sides * balance > least)
            if not level < math.inf:
                break
            if not count(wrong_rows) and not count(wrong_bounds):
                moved = np.where(form.inequality, np.maximum(moved, 0.0), moved)
                return Correction(step, level, abs(float(step.dot(gradient))), moved, -balance * pinned)
            held, pinned, multipliers = held & ~wrong_rows, pinned & ~wrong_bounds, multipliers * ~wrong_rows
        return Correction(np.zeros(form.size), math.inf, math.inf, multipliers, np.zeros(form.size))

    def _step(self, gradient: Vector, held: Mask, pinned: Mask) -> tuple[Vector, float, Vector]:
        """The step, its level and the change in the multipliers, from a system scaled to entries of about
        1."""
        form, totals = self.form, self.terms + self.curvature
        pattern, layout = form.pattern, form.layout
        idle = totals == 0  # nothing depends on these, so they move freely and are not measured
        sizes = np.where(self.sizes > 0, self.sizes, np.where(idle, 1.0, TINY ** (1 / 3)))
        stakes = totals * sizes
        units = sizes / np.sqrt(np.where(idle, limits.IDLE * (largest(stakes) or 1.0), stakes)) * ~pinned
        normals = self.point.gradients * units[pattern.columns] * held[pattern.rows]
        lengths = layout.row_norms(normals)
        normals /= (lengths + TINY)[pattern.rows]
        matrix = layout.scaled_hessian(self.hessian, units)
        matrix[layout.diagonal] += np.where(pinned | idle, 1.0, self.terms / (totals + TINY))
        chosen, change = np.flatnonzero(lengths), np.zeros(form.height)
        right = np.concatenate((-gradient * units, np.zeros(len(chosen))))
        if layout.dense:
            pair = _solve_dense(layout.symmetric(matrix), pattern.array(normals)[chosen], right)
        else:
            pair = _solve_sparse(layout.symmetric(matrix), pattern.matrix(normals)[chosen], right)
        step, change[chosen] = pair[: form.size] * units, pair[form.size :] / lengths[chosen]
        return step, magnitude(step / sizes * ~idle), change


def _solve_dense(hessian: Vector, normals: Vector, right: Vector) -> Vector:
    """The solution of the KKT system, or NaN if that is singular."""
    size, matrix = len(hessian), np.zeros((len(right), len(right)))
    matrix[:size, :size], matrix[size:, :size], matrix[:size, size:] = hessian, normals, normals.T
    np.fill_diagonal(matrix[size:, size:], -limits.DEPENDENT_ROWS)
    *_, pair, singular = lapack.dgesv(matrix, right)
    return pair * np.nan if singular else pair


def _solve_sparse(hessian: scipy.sparse.csr_array, normals: scipy.sparse.csr_array, right: Vector) -> Vector:
    """The same by LDL without pivoting. That needs more regularisation, most of which refinement takes
    back."""
    corner = scipy.sparse.eye_array(normals.shape[0]) * -limits.UNPIVOTED
    matrix = scipy.sparse.block_array([[hessian, normals.T], [normals, corner]], format="csc")
    try:
        factors = qdldl.Solver(scipy.sparse.csc_matrix(matrix))
    except (RuntimeError, ValueError):  # a zero pivot
        return right * np.nan
    pair, size = np.zeros(len(right)), hessian.shape[0]
    for _ in range(4):
        error = right - matrix @ pair
        error[size:] -= (limits.UNPIVOTED - limits.DEPENDENT_ROWS) * pair[size:]
        pair += factors.solve(error)
    accurate = magnitude((right - matrix @ pair)[:size]) <= limits.LOOSEST_LEVEL * magnitude(right)
    return pair if accurate else right * np.nan
