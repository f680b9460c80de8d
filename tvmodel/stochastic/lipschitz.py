"""The Lipschitz constant that Theorem 5.1 needs for the objective of a two-stage model."""

from __future__ import annotations

import math
from collections.abc import Set

import numpy as np
import sympy as sp

from tvmodel.expressions.graph import arguments_of, bottom_up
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
    """The degree of a polynomial as it is written, if that is at most 2; otherwise some larger number."""
    degrees: dict[int, float] = {}
    for node in bottom_up([expression]):
        inner = [degrees[id(part)] for part in arguments_of(node)]
        if node.is_Add or not any(inner):
            degree = max(inner, default=float(node.is_Symbol and node in variables))
        elif node.is_Mul:
            degree = sum(inner)
        elif node.is_Pow and node.exp.is_Integer and 1 <= node.exp <= 2:
            degree = inner[0] * int(node.exp)
        else:
            degree = math.inf
        degrees[id(node)] = degree
    return degrees[id(expression)]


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
