"""(2.1) in OSQP's standard form, canonicalised by CVXPY once for each layout.

Every number of (2.1) lands, up to its sign, in one slot of OSQP's data. Stating the problem with
the k-th number equal to k reveals the slots, and from then on filling them is a gather.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

from tvmodel.problem import Mask, Vector, refilled
from tvmodel.subproblem.program import Layout, Matrix, Program
from tvmodel.subproblem.statement import Data, Primal
from tvmodel.support.reductions import largest, magnitude

_ONE = np.ones(1)


def flatten(layout: Layout, program: Program) -> Vector:
    """Every number of a program in one vector, after a leading 1 for the constant coefficients."""
    weights = program.weights[: layout.inequalities]
    limits = program.lower[layout.below], program.upper[layout.above]
    return np.concatenate((_ONE, program.hessian, program.gradients, weights, program.values, *limits))


class Slots:
    """Where the entries of one sparse matrix come from."""

    def __init__(self, tagged: Matrix) -> None:
        tagged = scipy.sparse.csc_array(tagged)
        tagged.sort_indices()
        self.shape = tagged.shape
        self.rows, self.starts = tagged.indices.astype(np.int32), tagged.indptr.astype(np.int32)
        self.columns = np.repeat(np.arange(tagged.shape[1]), np.diff(tagged.indptr))
        self.source, self.sign = np.rint(abs(tagged.data)).astype(np.intp) - 1, np.sign(tagged.data)
        self._cells = self.rows.astype(np.intp) * tagged.shape[1] + self.columns

    def entries(self, flat: Vector) -> Vector:
        """The entries, column by column."""
        return flat[self.source] * self.sign

    def sparse(self, flat: Vector) -> scipy.sparse.csc_matrix:
        """The matrix, with its zeros stored so that the pattern never changes."""
        return refilled(self._blank[0], self.entries(flat))

    def transposed(self, matrix: Matrix) -> Matrix:
        """The transpose of a matrix that `sparse` gave."""
        return refilled(self._blank[1], matrix.data)

    @cached_property
    def _blank(self) -> tuple[Matrix, Matrix]:
        matrix = scipy.sparse.csc_matrix((self.sign, self.rows, self.starts), shape=self.shape)
        return matrix, matrix.T

    def dense(self, flat: Vector) -> Vector:
        """The matrix as an array."""
        cells = np.zeros(self.shape[0] * self.shape[1])
        cells[self._cells] = self.entries(flat)
        return cells.reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Form:
    """The slots of: minimise z'Pz / 2 + q'z subject to Az <= u, with equality on some rows.

    z is (d, v). The rows are those of the layout, then the lower limits, then the upper ones.
    `workspaces` holds the OSQP workspaces that are not in use, and `memo` what is derived from the form.
    """

    layout: Layout
    size: int
    curvature: Slots
    upper_curvature: Slots
    cost: Vector
    rows: Slots
    limit_signs: Vector
    equality: Mask
    workspaces: list[Any] = field(default_factory=list)
    memo: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def floor(self) -> Vector:
        """The least value of each row's multiplier."""
        return np.where(self.equality, -np.inf, 0.0)

    @cached_property
    def pull(self) -> Vector:
        """-q."""
        return -self.cost

    def fill(self, program: Program) -> Quadratic:
        """The standard form of a program."""
        flat = flatten(self.layout, program)
        build = Slots.dense if self.layout.dense else Slots.sparse
        slack = np.zeros(len(self.equality))
        slack[: len(program.slack)] = program.slack
        limits = flat[-len(slack) :] * self.limit_signs
        return Quadratic(self, flat, build(self.curvature, flat), build(self.rows, flat), limits, slack)


class Quadratic(NamedTuple):
    """A filled standard form: P is `curvature`, A is `rows` and u is `limits`."""

    form: Form
    flat: Vector
    curvature: Matrix
    rows: Matrix
    limits: Vector
    slack: Vector

    def with_values(self, values: Vector) -> Quadratic:
        """The same matrices with other constants in the layout's rows. `flat` is not brought up to date."""
        limits = self.limits.copy()
        limits[: len(values)] = -values
        return Quadratic(*self[:4], limits, self.slack)

    def residual(self, z: Vector, y: Vector) -> float:
        """The largest relative error in stationarity, feasibility, signs and complementarity."""
        form, excess = self.form, self.rows.dot(z) - self.limits
        size, force = max(magnitude(z), 1e-2), max(magnitude(y), 1.0)
        forces = y.dot(self.rows) if form.layout.dense else form.rows.transposed(self.rows) @ y
        stationarity = magnitude(self.curvature.dot(z) + form.cost + forces) / max(force, size)
        missed = np.maximum(excess, np.minimum(-excess, y * (size / force) - form.floor))
        missed_most, signs = largest(missed - self.slack) / size, largest(form.floor - y) / force
        finite = math.isfinite(stationarity + missed_most + force)
        return float(max(stationarity, missed_most, signs)) if finite else math.inf


@lru_cache(maxsize=32)
def canonical_form(layout: Layout) -> Form:
    """Canonicalise (2.1) for a layout."""
    height = layout.gradients.shape[0] + len(layout.below) + len(layout.above)
    count = 1 + len(layout.hessian) + len(layout.gradients) + layout.inequalities + height
    problem = Primal(layout, Data.split(layout, np.arange(1.0, count + 1))).problem
    data, _, _ = problem.get_problem_data(cp.OSQP)
    limits = np.concatenate((data["b"], data["G"]))
    row_order, column_order = np.argsort(abs(limits)), np.argsort(data["q"], kind="stable")
    rows = scipy.sparse.vstack((data["A"], data["F"]), format="csr")[row_order][:, column_order]
    curvature = scipy.sparse.csr_array(data["P"])[column_order][:, column_order]
    return Form(
        layout=layout,
        size=count,
        curvature=Slots(curvature),
        upper_curvature=Slots(scipy.sparse.triu(curvature)),
        cost=data["q"][column_order],
        rows=Slots(rows),
        limit_signs=np.sign(limits[row_order]),
        equality=row_order < len(data["b"]),
    )
