"""A program in floating point, scaled so that one tolerance suits every row and variable."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from tvmodel.analysis.kernel.limits import NotSmooth, Undecidable, tick
from tvmodel.analysis.kernel.program import Program
from tvmodel.problem import Indices, Problem, Vector

Sparse = Any

ROUNDING = 1e-14


class FloatProgram:
    """The rows of a program, evaluated by the compiled problem."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self.program, self.problem = program, problem
        self.sources = np.array([row.source for row in program.rows], dtype=np.intp)
        self.orientations = np.array([row.orientation for row in program.rows], dtype=float)
        self.equality = np.array([row.equality for row in program.rows], dtype=bool)
        lower, upper = (
            np.append(problem.row_lower, problem.lower),
            np.append(problem.row_upper, problem.upper),
        )
        self.limits = np.where(self.orientations > 0, upper[self.sources], lower[self.sources])
        self.linear = np.append(problem.linear, np.ones(len(problem.start), dtype=bool))[self.sources]

    def at(self, x: Vector, scale: Vector | None = None) -> FloatSite:
        """By default a variable is measured by its size, but at least by 1 or the gap between its bounds."""
        if scale is None:
            gap = self.problem.upper - self.problem.lower
            scale = np.maximum(np.abs(x), np.where(gap > 0, np.minimum(gap, 1.0), 1.0))
        return FloatSite(self, x, scale)

    def names(self, rows: Indices) -> list[str]:
        return [self.program.rows[k].name for k in rows]


class FloatSite:
    """Values and derivatives at one point, in the variables x / scale.

    Attributes:
        lengths: The length of each row's gradient; 1 where it has none.
        normals: The gradients, divided by their lengths.
        distances: How far the point lies outside each row, to first order; negative inside.
    """

    def __init__(self, floats: FloatProgram, x: Vector, scale: Vector) -> None:
        tick()
        self.floats, self.x, self.scale = floats, x, scale
        problem = floats.problem
        bodies = np.append(problem.functions.constraints(x), x)
        self.values = floats.orientations * (bodies[floats.sources] - floats.limits)
        blocks = [
            problem.jacobian_pattern.matrix(problem.functions.jacobian(x)),
            scipy.sparse.eye_array(len(x)),
        ]
        jacobian = scipy.sparse.vstack(blocks, format="csr")[floats.sources] @ diagonal(scale)
        lengths = row_lengths(jacobian)
        self.has_slope = np.isfinite(lengths)
        self.lengths = np.where(self.has_slope & (lengths > 0), lengths, 1.0)
        self.normals = scipy.sparse.csr_array(diagonal(floats.orientations / self.lengths) @ jacobian)
        self.distances = np.where(
            (lengths == 0) & (self.values != 0), self.values * np.inf, self.values / self.lengths
        )

    @property
    def violations(self) -> Vector:
        return np.where(self.floats.equality, np.abs(self.distances), self.distances)

    def active(self, tolerance: float) -> Indices:
        """The equalities, and the inequalities that the point is within the tolerance of."""
        rows = np.flatnonzero(self.floats.equality | ~(self.distances < -tolerance))
        for k in rows[np.isnan(self.values[rows]) | ~self.has_slope[rows]]:
            row = self.floats.program.rows[k]
            raise NotSmooth(f"in {row.name}, {self.floats.problem.functions.explain(self.x, row.source)}")
        return rows

    @cached_property
    def gradient(self) -> Vector:
        functions = self.floats.problem.functions
        gradient = functions.gradient(self.x)
        if not (np.isfinite(gradient).all() and np.isfinite(self.objective)):
            raise NotSmooth(f"in the objective, {functions.explain(self.x, None)}")
        return gradient * self.scale

    @cached_property
    def objective(self) -> float:
        return float(self.floats.problem.functions.objective(self.x))

    def hessian(self, rows: Indices, multipliers: Vector, tau: float = 1.0) -> Sparse:
        """The Hessian of tau * f0 + sum(ui * fi), for multipliers in the user's units."""
        tick()
        floats, problem = self.floats, self.floats.problem
        if problem.hessian_pattern is None:
            raise Undecidable("the model has no second derivatives")
        weights = np.zeros(len(problem.row_lower) + len(self.x))
        np.add.at(weights, floats.sources[rows], floats.orientations[rows] * multipliers)
        entries = problem.functions.hessian(self.x, tau, weights[: len(problem.row_lower)])
        if not np.isfinite(entries).all():
            raise Undecidable("a second derivative is not finite at the point")
        return self.scaled(problem.hessian_pattern.symmetric(entries))

    def scaled(self, matrix: Sparse) -> Sparse:
        return scipy.sparse.csr_array(diagonal(self.scale) @ matrix @ diagonal(self.scale))

    def unscaled(self, matrix: Sparse) -> Sparse:
        return scipy.sparse.csr_array(diagonal(1 / self.scale) @ matrix @ diagonal(1 / self.scale))

    def sensitivity(self, rows: Indices, multipliers: Vector) -> Vector:
        """How much each entry of the Lagrangian's gradient can change in a move of unit size."""
        try:
            return row_sums(self.hessian(rows, multipliers))
        except Undecidable:
            tick()
            return np.zeros(len(self.x))

    def kink_margins(self) -> tuple[Sparse, Sparse] | None:
        """How far below and above `hessian` a second stage's generalised Hessians lie; None without one."""
        if (at_kinks := getattr(self.floats.problem.functions, "hessian_margins", None)) is None:
            return None
        below, above = map(self.scaled, at_kinks(self.x))
        return below, above

    def residual_sizes(self, rows: Indices, weights: Vector, tolerance: float) -> Vector:
        """What each entry of the Lagrangian's gradient is compared with, for weights of the unit normals."""
        terms = np.abs(self.gradient) + abs(self.normals[rows]).T @ np.abs(weights)
        sizes = terms + self.sensitivity(rows, weights / self.lengths[rows])
        return sizes + ROUNDING / tolerance * max(sizes.max(), self.magnitude)

    @cached_property
    def magnitude(self) -> float:
        """The size of the objective's gradient nearby, against which a residual is small or not."""
        sizes = np.abs(self.gradient) + self.sensitivity(np.zeros(0, dtype=np.intp), np.zeros(0))
        return float(sizes.max()) or 1.0


def diagonal(entries: Vector) -> Sparse:
    return scipy.sparse.dia_array((entries[np.newaxis], [0]), shape=(len(entries), len(entries)))


def row_sums(matrix: Sparse) -> Vector:
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def row_lengths(matrix: Sparse) -> Vector:
    """Euclidean lengths, safe from overflow and underflow."""
    sums = row_sums(matrix)
    shrunk = diagonal(1 / np.where(sums > 0, sums, 1.0)) @ matrix
    return sums * np.sqrt(row_sums(shrunk.multiply(shrunk)))
