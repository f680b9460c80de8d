"""The Lipschitz constant that Theorem 5.1 needs for the objective of a two-stage model."""

from __future__ import annotations

import math
from collections.abc import Set

import numpy as np
import sympy as sp

from tvmodel.model import Model
from tvmodel.problem import Problem
from tvmodel.stochastic.expected_cost import TwoStageFunctions

_DENSE_LIMIT = 500


def lipschitz_constant(problem: Problem, model: Model) -> float | None:
    """A Lipschitz constant L0 of the whole objective's gradient; None unless the first stage is quadratic.

    `problem` is the model's numeric problem, with or without its recourse.
    """
    if isinstance(problem.functions, TwoStageFunctions):
        problem = problem.functions.first_stage
    degree = _degree(model.objective, frozenset(model.variables))
    constant = 0.0 if degree <= 1 else _hessian_norm(problem) if degree == 2 else math.inf
    constant += model.recourse.lipschitz if model.recourse is not None else 0.0
    return constant if math.isfinite(constant) else None


def _degree(expression: sp.Expr, variables: Set[sp.Symbol]) -> float:
    """A bound on the degree of a polynomial, found without expanding it; infinite for anything else."""
    if expression.is_Atom:
        return float(expression in variables)
    degrees = [_degree(argument, variables) for argument in expression.args]
    if expression.is_Add or not any(degrees):
        return max(degrees, default=0.0)
    if expression.is_Mul:
        return sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degrees[0] * int(expression.exp)
    return math.inf


def _hessian_norm(problem: Problem) -> float:
    """The norm of the objective's Hessian, which is the same everywhere; for a large one, a bound on it."""
    if problem.hessian_pattern is None:
        return math.inf
    entries = problem.functions.hessian(problem.start, 1.0, np.zeros(len(problem.constraint_names)))
    if not np.isfinite(entries).all():
        return math.inf
    hessian = problem.hessian_pattern.symmetric(entries)
    if len(problem.start) > _DENSE_LIMIT:
        return float(abs(hessian).sum(axis=1).max())
    return float(np.linalg.norm(hessian.toarray(), 2))
