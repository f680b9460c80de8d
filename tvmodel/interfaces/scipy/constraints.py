"""Constraints as SciPy's users write them, and which of their rows are affine."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from tvmodel.errors import ModelError
from tvmodel.interfaces.scipy.arguments import read_limits
from tvmodel.interfaces.scipy.calls import Call, Matrix
from tvmodel.problem import Mask, Vector

_SCHEMES = ("2-point", "3-point", "cs")


@dataclass(frozen=True, eq=False)
class Block:
    """One of the user's constraints: lower <= fun(x) <= upper. A `LinearConstraint` has its `matrix`."""

    name: str
    lower: Vector
    upper: Vector
    fun: Call
    jac: Call | None = None
    hess: Call | None = None
    matrix: Matrix | None = None

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, x: Vector) -> Vector:
        return self.fun.vector(x, len(self))


@dataclass(frozen=True, eq=False)
class Affine:
    """The `rows` of a block that have so far equalled `values + matrix @ (x - origin)`."""

    rows: Mask
    matrix: Matrix
    origin: Vector
    values: Vector

    def fits(self, x: Vector, values: Vector) -> Mask:
        """The rows that still do, given their values at x."""
        size = abs(self.matrix) @ (abs(x) + abs(self.origin)) + abs(self.values)
        return self.rows & (abs(values - self.values - self.matrix @ (x - self.origin)) <= 1e-12 * size)


def read_constraints(constraints: Any, start: Vector) -> list[Block]:
    """One block for each constraint. A function is called at the start, to learn how many rows it has."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return [_block(f"constraints[{index}]", each, start) for index, each in enumerate(constraints)]


def derivative_call(name: str, given: Any, args: tuple[Any, ...] = ()) -> Call | None:
    """The user's derivative, or None if they leave it to finite differences."""
    if given is None or given is False or (isinstance(given, str) and given in _SCHEMES):
        return None
    return Call(name, given, args)


def _block(name: str, constraint: Any, start: Vector) -> Block:
    if isinstance(constraint, LinearConstraint):
        given, matrix = constraint.A, Matrix(constraint.A, dtype=float)
        if matrix.shape[1] != len(start):
            raise ModelError(f"{name}.A has {matrix.shape[1]} columns for {len(start)} variables")
        if not np.isfinite(matrix.data).all():
            raise ModelError(f"{name}.A must hold finite numbers only")
        limits = read_limits(name, constraint.lb, constraint.ub, matrix.shape[0])
        return Block(name, *limits, Call(name, lambda x: given @ x), matrix=matrix)
    if isinstance(constraint, NonlinearConstraint):
        fun, jac = Call(f"{name}.fun", constraint.fun), derivative_call(f"{name}.jac", constraint.jac)
        hess = Call(f"{name}.hess", constraint.hess) if callable(constraint.hess) else None
        limits = read_limits(name, constraint.lb, constraint.ub, len(fun.vector(start, None)))
        return Block(name, *limits, fun, jac, hess)
    if not isinstance(constraint, Mapping):
        wanted = "a dict, a LinearConstraint or a NonlinearConstraint"
        raise ModelError(f"{name} must be {wanted}, not {constraint!r:.60}")
    kind, args = str(constraint.get("type")).lower(), constraint.get("args", ())
    if kind not in ("eq", "ineq"):
        raise ModelError(f"{name}['type'] must be 'eq' or 'ineq', not {constraint.get('type')!r:.60}")
    args = tuple(args) if np.iterable(args) else (args,)
    fun = Call(f"{name}['fun']", constraint.get("fun"), args)  # type: ignore[arg-type]
    limits = read_limits(name, 0.0, 0.0 if kind == "eq" else np.inf, len(fun.vector(start, None)))
    return Block(name, *limits, fun, derivative_call(f"{name}['jac']", constraint.get("jac"), args))


def find_affine(block: Block, start: Vector, lower: Vector, upper: Vector) -> Affine:
    """Probe a function inside the bounds for rows that are affine. It is evidence, and no proof."""
    values = block.values(start)
    if block.matrix is not None:
        return Affine(np.ones(len(block), dtype=bool), block.matrix, start, values)
    reach = np.maximum(abs(start), 1.0)
    low, high = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
    none = Affine(np.zeros(len(block), dtype=bool), Matrix((len(block), len(start))), start, values)
    try:
        probe = np.random.default_rng(0).uniform(low, high)
        far, middle = block.values(probe), block.values((start + probe) / 2)
        straight = abs(values - 2 * middle + far) <= 1e-9 * (abs(values) + abs(far))
        if not straight.any():
            return none
        matrix = block.jac.matrix(start, len(block)) if block.jac else _slopes(block, start, low, high)
    except Exception:  # The solver may never have gone where the probe did.
        return none
    straight = Affine(straight & np.isfinite(abs(matrix).sum(axis=1)), matrix, start, values).fits(probe, far)
    return Affine(straight, only_rows(matrix, straight), start, values)


def only_rows(matrix: Matrix, rows: Mask) -> Matrix:
    """The matrix with every other row emptied."""
    kept = matrix.copy()
    kept.data[~np.repeat(rows, np.diff(kept.indptr))] = 0.0
    kept.eliminate_zeros()
    return kept


def _slopes(block: Block, start: Vector, low: Vector, high: Vector) -> Matrix:
    """Differences over long steps, which for an affine row are right to rounding."""
    values, columns = block.values(start), []
    for index, end in enumerate(np.where(high - start >= start - low, high, low)):
        point = start.copy()
        point[index] = end
        slope = (block.values(point) - values) / ((end - start[index]) or 1.0)
        columns.append(scipy.sparse.csc_array(slope[:, None]))
    return Matrix(scipy.sparse.hstack(columns))
