"""Each variable's own scale at a point: the length against which a move in it is small or large.

It is the variable's size. A value near zero may be a solver's noise, so it is measured by 1, by the gap
between its bounds or by the user's `scale`, unless the model shows that it matters at a smaller size.
"""

from __future__ import annotations

import numpy as np

from tvmodel.analysis.kernel.limits import tick
from tvmodel.problem import Mask, Problem, Vector

_SMALL = 1e-3  # a share of the usual size below which a value, or a term of a row, may be noise
_LOOK_AHEAD = 1e-2  # the share of its scale by which a variable is moved, to see if its curvature lasts
_MOST_LOOKS = 40


def usual_scale(problem: Problem, x: Vector) -> Vector:
    """The size of each variable, but at least what its bounds or the user say."""
    gap = problem.upper - problem.lower
    floor = np.where(gap > 0, np.minimum(gap, 1.0), 1.0)
    if problem.scale is not None:
        floor = np.where(problem.scale > 0, problem.scale, floor)
    return np.maximum(np.abs(x), floor)


def own_scale(problem: Problem, x: Vector) -> Vector:
    scale = usual_scale(problem, x)
    gap = problem.upper - problem.lower  # a narrow range far from zero, as of a time stamp, is the scale too
    scale = np.where(gap > 0, np.minimum(scale, np.maximum(gap, _SMALL * np.abs(x))), scale)
    small = np.abs(x) < _SMALL * scale
    if small.any():
        lengths = np.fmin(_felt_by_rows(problem, x, small), _felt_by_objective(problem, x, small))
        scale = np.where(small, np.clip(lengths, np.abs(x), scale), scale)
    return _within_features(problem, x, scale)


def _felt_by_rows(problem: Problem, x: Vector, small: Mask) -> Vector:
    """The size at which a small variable supplies what a row lacks without it, as in 1e20 * x == 1."""
    lengths, pattern = np.full(len(x), np.inf), problem.jacobian_pattern
    values = problem.functions.constraints(x)
    slopes = np.abs(problem.functions.jacobian(x))
    without = problem.functions.constraints(np.where(small, 0.0, x))
    rows, columns = pattern.rows, pattern.columns
    terms = slopes * np.abs(x[columns])
    others = np.bincount(rows, np.where(small[columns], 0.0, terms), len(values))
    for limits, side in ((problem.row_lower, -1), (problem.row_upper, 1)):
        lack = np.abs(without - limits)
        violated = side * (values - limits) > _SMALL * lack
        counts = (lack > _SMALL * others)[rows] & (violated[rows] | (terms > _SMALL * lack[rows]))
        counts &= np.isfinite(slopes) & (slopes > 0)
        np.fmin.at(lengths, columns[counts], lack[rows[counts]] / slopes[counts])
    for limits, side in ((problem.lower, -1), (problem.upper, 1)):
        counts = (limits != 0) & ((side * (x - limits) > 0) | (np.abs(x) > _SMALL * np.abs(limits)))
        lengths = np.where(counts, np.fmin(lengths, np.abs(limits)), lengths)
    return lengths


def _felt_by_objective(problem: Problem, x: Vector, small: Mask) -> Vector:
    """The size at which a small variable's curvature dwarfs all else, as in (1e9 * x - 1)**2."""
    curvatures = _curvatures(problem, x, np.zeros(len(problem.row_lower)))
    terms = np.abs(problem.functions.gradient(x) * x) + curvatures * x * x
    rest = np.append(terms[~small], abs(problem.functions.objective(np.where(small, 0.0, x))))
    size = rest[np.isfinite(rest)].max(initial=0.0)
    lengths = np.sqrt(size / curvatures) / _SMALL
    return np.where(lengths > 0, lengths, np.inf)


def _within_features(problem: Problem, x: Vector, scale: Vector) -> Vector:
    """Shrink the scales beyond which the curvature at the point dies away, as that of x * log(x) does."""
    weights = np.random.default_rng(0).uniform(0.5, 1.0, len(problem.row_lower))
    outward = np.where(x != 0, np.sign(x), np.where(problem.upper > 0, 1.0, -1.0))
    suspect = np.abs(x) < _LOOK_AHEAD * scale
    here = _curvatures(problem, x, weights) if suspect.any() else scale
    suspect &= np.isfinite(here) & (here > 0)
    for look in range(_MOST_LOOKS):
        if not suspect.any():
            break
        ahead = _curvatures(problem, x + suspect * outward * _LOOK_AHEAD * scale, weights)
        suspect &= ahead < 0.75 * here
        scale = np.where(suspect, np.maximum(np.abs(x), scale * _LOOK_AHEAD ** (1 + look // 4)), scale)
        suspect &= np.abs(x) < scale
    return scale


def _curvatures(problem: Problem, x: Vector, weights: Vector) -> Vector:
    """The size of the diagonal of the Lagrangian's Hessian."""
    tick()
    diagonal, pattern = np.zeros(len(x)), problem.hessian_pattern
    if pattern is not None:
        on_diagonal = pattern.rows == pattern.columns
        diagonal[pattern.rows[on_diagonal]] = problem.functions.hessian(x, 1.0, weights)[on_diagonal]
    return np.abs(diagonal)
