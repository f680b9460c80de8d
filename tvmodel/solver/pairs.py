"""Complementarity: pairs of inequalities of which one must be tight, declared or written as a product.

Limits are numbered as the constraints' lower ones, their upper ones, then the variables' lower and upper.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvmodel.problem import Indices, Problem, Vector
from tvmodel.solver.form import Form
from tvmodel.solver.sizes import guess_sizes
from tvmodel.support.reductions import count, joined, sum_by, where

_MIX = np.array([1.0, -0.618, 0.414, -0.796])  # one weight for each probe; they sum to zero

_SAME = 1e-12  # two functions that agree this well at every probe are taken to be one
_MOST_FACTORS = 200  # that are tried for one product
_Term = tuple[int, int, int, float]  # a limit, the two sides whose product it holds, and the factor


class Pairs(NamedTuple):
    """For each pair: its two limits, and the constraint that holds its product times `factors` to zero."""

    first: Indices
    second: Indices
    products: Indices
    factors: Vector


def with_pairs(problem: Problem, *, again: bool = False) -> tuple[Problem, Pairs | None]:
    """The problem with each product as the equality that its sign conditions imply, and its pairs.

    A model that is solved `again` is searched for products only if it had some before. One that is missed is
    an ordinary constraint, which may be slow to meet, and no more.
    """
    declared = problem.complementary if problem.complementary is not None else np.zeros((0, 3), dtype=np.intp)
    had_none = again and Pairs in problem.memo and problem.memo[Pairs][3] is None
    written = None if had_none else _written(problem, declared[:, 2])
    if written is None and not len(declared):
        return problem, None
    sides = declared[:, :2] + len(problem.row_lower) * np.isinf(problem.row_lower[declared[:, :2]])
    pairs = Pairs(sides[:, 0], sides[:, 1], declared[:, 2], np.ones(len(declared)))
    if written is None:
        return problem, pairs
    lower, upper, rows = problem.row_lower.copy(), problem.row_upper.copy(), written.products
    lower[rows] = upper[rows] = where(written.factors > 0, upper[rows], lower[rows])
    both = Pairs(*(joined(parts) for parts in zip(pairs, written, strict=True)))
    return replace(problem, row_lower=lower, row_upper=upper, complementary=declared), both


def _written(problem: Problem, declared: Indices) -> Pairs | None:
    """The products that a user wrote. Judgement them is skipped while the constraints stay as they were."""
    if problem.hessian_pattern is None or count(problem.linear) + len(declared) == len(problem.linear):
        return None
    key = (Pairs, problem.lower.tobytes(), problem.upper.tobytes())
    known = problem.memo.get(Pairs)
    probes = known[1] if known is not None and known[0] == key else _probes(problem)
    with np.errstate(all="ignore"):
        first = _slacks(problem, probes[0])
        if known is None or known[0] != key or known[2] != first.tobytes():
            slacks = np.array([first, *(_slacks(problem, probe) for probe in probes[1:])])
            known = problem.memo[Pairs] = key, probes, first.tobytes(), _found(problem, slacks, declared)
    return known[3]


def _probes(problem: Problem) -> Vector:
    """Points in general position within the bounds, near the start."""
    with np.errstate(all="ignore"):
        form = Form(problem, Counter())
        form.linearise(start := form.point(problem.start))
        guess_sizes(form, start)
    reach = start.scale / 2
    low, high = (
        np.maximum(problem.lower, problem.start - reach),
        np.minimum(problem.upper, problem.start + reach),
    )
    return low + (high - low) * np.random.default_rng(0).uniform(0.2, 0.9, (len(_MIX), len(low)))


def _slacks(problem: Problem, x: Vector) -> Vector:
    bodies = problem.functions.constraints(x)
    return joined(
        (bodies - problem.row_lower, problem.row_upper - bodies, x - problem.lower, problem.upper - x)
    )


def _found(problem: Problem, slacks: Vector, declared: Indices) -> Pairs | None:
    """The pairs in constraints whose slack is minus a product of other slacks, or a sum of such."""
    height = len(problem.linear)
    open_rows = ~problem.linear
    open_rows[declared] = False
    usable = np.isfinite(slacks).all(axis=0) & (slacks != 0).all(axis=0)
    usable &= (slacks != slacks[0]).any(axis=0)  # any constant is a multiple of two others
    suspects = np.flatnonzero(usable[: 2 * height] & np.tile(open_rows, 2))
    usable[: 2 * height] &= np.tile(problem.row_lower < problem.row_upper, 2)
    found = _without_constant(problem, _single(problem, slacks, suspects, np.flatnonzero(usable)))
    rest = suspects[~np.isin(suspects % height, [pair[0] % height for pair in found])]
    found += _summed(problem, slacks, rest[(slacks[:, rest] < 0).all(axis=0)])
    if not found:
        return None
    limits, first, second, factors = map(np.array, zip(*found, strict=True))
    return Pairs(first, second, limits % height, where(limits < height, -factors, factors))


def _single(problem: Problem, slacks: Vector, suspects: Indices, sides: Indices) -> list[_Term]:
    """Each suspect that is minus a multiple of the product of two sides, with those and the multiple.

    A weighted sum of logarithms marks a function whatever its multiple, and the marks of factors add up.
    One factor must hold the constraint's first variable, and the other is then looked up by its mark.
    """
    pattern, (height, size) = problem.jacobian_pattern, problem.jacobian_pattern.shape
    if len(sides) < 2 or not len(pattern):
        return []
    marks = _MIX @ np.log(abs(slacks))
    moving = np.flatnonzero((problem.lower < problem.upper)[pattern.columns])[::-1]
    leading = joined((np.full(2 * height, -1), np.tile(np.arange(size), 2)))
    leading[pattern.rows[moving]] = leading[height + pattern.rows[moving]] = pattern.columns[moving]
    by_leading, by_mark = sides[np.argsort(leading[sides], kind="stable")], sides[np.argsort(marks[sides])]
    starts, ends = (
        np.searchsorted(leading[by_leading], leading[suspects], side) for side in ("left", "right")
    )
    found: dict[int, _Term] = {}
    ordered, tries = marks[by_mark], max(_MOST_FACTORS**2 // max(len(suspects), _MOST_FACTORS), 4)
    for offset in range(1, 1 + min(int((ends - starts).max(initial=0)), tries)):  # bounds first
        able = ends - offset >= starts
        limits, first = suspects[able], by_leading[ends[able] - offset]
        wanted = marks[limits] - marks[first]
        second = by_mark[np.minimum(np.searchsorted(ordered, wanted - _SAME), len(sides) - 1)]
        if not count(matched := abs(marks[second] - wanted) <= _SAME):
            continue
        limits, first, second = limits[matched], first[matched], second[matched]
        factors = -slacks[:, limits] / (slacks[:, first] * slacks[:, second])
        alike = (abs(factors - factors[0]) < _SAME * factors[0]).all(axis=0) & (first != second)
        for k in np.flatnonzero(alike):
            found.setdefault(limits[k] % height, (limits[k], first[k], second[k], factors[0, k]))
    return list(found.values())


def _corner(problem: Problem) -> Vector:
    """Each variable on a bound, or at zero."""
    return where(
        np.isfinite(problem.lower), problem.lower, where(np.isfinite(problem.upper), problem.upper, 0.0)
    )


def _without_constant(problem: Problem, terms: list[_Term]) -> list[_Term]:
    """Those that are products at the corner too. Elsewhere the product may dwarf a constant beside it."""
    if not terms:
        return terms
    corner, pattern = _corner(problem), problem.jacobian_pattern
    slacks = _slacks(problem, corner)
    sizes = sum_by(
        pattern.rows, abs(problem.functions.jacobian(corner) * corner[pattern.columns]), pattern.shape[0]
    )

    def differs(limit: int, first: int, second: int, factor: float) -> bool:
        product = factor * slacks[first] * slacks[second]
        return abs(slacks[limit] + product) > _SAME * (abs(product) + sizes[limit % len(sizes)])

    return [term for term in terms if not differs(*term)]


def _summed(problem: Problem, slacks: Vector, suspects: Indices) -> list[_Term]:
    """The same for sums of products of variables, each measured from a bound."""
    functions, hessian, (height, size) = (
        problem.functions,
        problem.hessian_pattern,
        problem.jacobian_pattern.shape,
    )
    assert hessian is not None
    if not len(suspects):
        return []
    below, corner = np.isfinite(problem.lower), _corner(problem)
    suspects = suspects[_slacks(problem, corner)[suspects] == 0]
    if len(suspects):
        steep = sum_by(problem.jacobian_pattern.rows, abs(functions.jacobian(corner)), height) != 0
        suspects = suspects[~steep[suspects % height]]
    bounds, signs = 2 * height + np.arange(size) + size * ~below, where(below, 1.0, -1.0)
    found: list[_Term] = []
    for limit in suspects[:_MOST_FACTORS]:
        multipliers = np.zeros(height)
        multipliers[limit % height] = -1.0 if limit < height else 1.0
        entries = functions.hessian(corner, 0.0, multipliers) * signs[hessian.rows] * signs[hessian.columns]
        terms = np.flatnonzero(entries)
        first, second, factors = bounds[hessian.rows[terms]], bounds[hessian.columns[terms]], entries[terms]
        total = (slacks[:, first] * slacks[:, second]) @ factors
        if (
            (factors > 0).all()
            and (first != second).all()
            and np.allclose(total, -slacks[:, limit], _SAME, 0)
        ):
            found += zip([limit] * len(terms), first, second, factors, strict=True)
    return found
