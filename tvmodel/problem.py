"""The numeric problem: values, sparse derivatives and bounds, with no symbols left."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Matrix = Any  # a NumPy array or a SciPy sparse one

EPSILON = float(np.finfo(float).eps)
TINY = 1e-300


def refilled(matrix: Any, entries: Vector) -> Any:
    """A sparse matrix with other entries in the same places, at a tenth of the constructor's cost."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Where a sparse matrix may be nonzero: distinct entries, sorted by row and then by column."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices

    @classmethod
    def covering(cls, shape: tuple[int, int], rows: Indices, columns: Indices) -> tuple[Sparsity, Indices]:
        """The pattern of entries given in any order and with repeats, and the slot of each in it."""
        width = max(shape[1], 1)
        flat = np.asarray(rows, dtype=np.intp) * width + np.asarray(columns, dtype=np.intp)
        keys, slots = np.unique(flat, return_inverse=True)
        return cls(shape, keys // width, keys % width), slots

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def cells(self) -> Indices:
        """Where the entries lie in the flattened matrix."""
        return self.rows * self.shape[1] + self.columns

    def array(self, entries: Vector) -> Vector:
        """The dense matrix that has these entries."""
        cells = np.zeros(self.shape[0] * self.shape[1])
        cells[self.cells] = entries
        return cells.reshape(self.shape)

    def matrix(self, entries: Vector) -> scipy.sparse.csr_array:
        """The matrix that has these entries, in the pattern's order."""
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        return scipy.sparse.csr_array((entries, self.columns, starts), shape=self.shape)

    def symmetric(self, entries: Vector) -> scipy.sparse.csr_array:
        """The symmetric matrix whose upper triangle has these entries."""
        upper = self.matrix(entries)
        return scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, k=1).T)


class Functions(Protocol):
    """The objective f0, always to be minimised, and the constraint bodies.

    Outside its domain a function gives NaN or an infinity, as IEEE arithmetic would; it neither
    raises nor warns. No method keeps or changes `x`, and the caller owns each array returned.
    The objective is touched only by `objective`, `gradient`, and `hessian` with a nonzero
    `objective_weight`: that separation is what lets the solver keep the feasibility promise.
    """

    def objective(self, x: Vector) -> float:
        """f0(x)."""

    def gradient(self, x: Vector) -> Vector:
        """The gradient of f0, dense."""

    def constraints(self, x: Vector) -> Vector:
        """The body of every constraint, linear ones included."""

    def jacobian(self, x: Vector) -> Vector:
        """The entries of the bodies' Jacobian, in the order of `Problem.jacobian_pattern`."""

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        """The Hessian of objective_weight * f0 + multipliers . bodies, on `Problem.hessian_pattern`."""

    def explain(self, x: Vector, row: int | None) -> str:
        """Name the expression in a constraint (None: the objective) with no finite value or slope at x."""


class TermSizes(Protocol):
    """What `Functions` may offer besides: for each number, the sum of the sizes of the terms that make it.

    Where terms cancel, that is what the number's rounding error is proportional to.
    """

    def objective_size(self, x: Vector) -> float:
        """For f0."""

    def gradient_sizes(self, x: Vector) -> Vector:
        """For each entry of its gradient."""

    def constraint_sizes(self, x: Vector) -> Vector:
        """For each body."""

    def jacobian_sizes(self, x: Vector) -> Vector:
        """For each entry of the Jacobian."""


class Noise(NamedTuple):
    """The error in f0 and then in each body: the larger of `precision` times its terms, and `scatter`."""

    precision: Vector
    scatter: Vector


class Inexact(Protocol):
    """What `Functions` offer besides if they are noisy, or their derivatives come from differences."""

    @property
    def differenced(self) -> bool:
        """Whether some slopes come from values alone."""

    def noise(self) -> Noise:
        """What is known so far of the errors in the values."""

    def gradient_errors(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        """Error bars on the gradient of objective_weight * f0 + multipliers . bodies, at a feasible point."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise f0(x) subject to row_lower <= bodies(x) <= row_upper and lower <= x <= upper.

    Absent limits are infinite, and equal limits make an equality.

    Attributes:
        linear: Which bodies are affine in x.
        hessian_pattern: The upper triangle; None if there are no second derivatives.
        maximize: The user asked to maximise, so f0 is the negative of their objective.
        memo: Where a solver keeps what it derives from the patterns, for later solves of the same model.
        scale: The usual size of each variable, where the user has given one, and NaN elsewhere.
        complementary: For each complementarity constraint, its three rows: p >= 0, q >= 0 and p * q = 0.
        piecewise: Some function is made of pieces, so its slope may jump.
    """

    functions: Functions
    variable_names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    constraint_names: tuple[str, ...]
    row_lower: Vector
    row_upper: Vector
    linear: Mask
    jacobian_pattern: Sparsity
    hessian_pattern: Sparsity | None
    maximize: bool = False
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)
    scale: Vector | None = None
    complementary: Indices | None = None
    piecewise: bool = False
