"""The extreme rays and lineality of a polyhedral cone, with a proof that none is missing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from flint import fmpq

from tvmodel.analysis.exact.alternative import alternative
from tvmodel.analysis.kernel.limits import Undecidable
from tvmodel.analysis.kernel.linear import (
    ONE,
    Matrix,
    Vector,
    combination,
    echelon,
    negated,
    null_space,
    plus,
    times,
    transposed,
)
from tvmodel.analysis.kernel.reals import approximate, sign

MOST_STEPS = 5000
_SHORT_BITS = 20

Step = int | Vector | None


@dataclass(frozen=True)
class Generators:
    """A cone by its generators.

    Attributes:
        steps: A tree of faces, in preorder. A face holds the ray of the given index, and is split by
            which of that ray's slacks is zero; or it holds no ray, as positive weights on its slacks
            that sum to zero show; or (None) its slacks are all zero already.
    """

    rays: Matrix
    lineality: Matrix
    steps: list[Step] = field(default_factory=list)


def generators(size: int, inequalities: Matrix, equalities: Matrix) -> Generators:
    """The cone {x : a.x <= 0 for the inequalities, a.x = 0 for the equalities}."""
    count = len(inequalities)
    space = null_space(equalities, size)
    slacks = [negated(times(inequalities, vector)) for vector in space]
    rows = transposed(slacks, count)
    lineality = [tidy(combination(weights, space, size)) for weights in null_space(rows, len(space))]
    search = _FaceSearch(count)
    search.visit([slacks[j] + space[j] for j in echelon(rows)], frozenset(), frozenset())
    return Generators([tidy(ray[count:]) for ray in search.rays], lineality, search.steps)


class _FaceSearch:
    """Works on vectors that list their `count` slacks and then their coordinates."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.rays: Matrix = []
        self.supports: list[frozenset[int]] = []
        self.steps: list[Step] = []

    def visit(self, basis: Matrix, zeros: frozenset[int], kept: frozenset[int]) -> None:
        """Find every extreme ray whose slacks vanish on `zeros` and are positive on `kept`."""
        if len(self.steps) >= MOST_STEPS:
            raise Undecidable(f"listing a cone's rays takes more than the budget of {MOST_STEPS:,} steps")
        known = [k for k, support in enumerate(self.supports) if not support & zeros]
        step = min(known, key=lambda k: len(self.supports[k] - kept)) if known else self._explore(basis)
        self.steps.append(step)
        if isinstance(step, int):
            for index in sorted(self.supports[step] - kept):
                self.visit(_with_zero(basis, index), zeros | {index}, kept)
                kept |= {index}

    def _explore(self, basis: Matrix) -> Step:
        if not basis:
            return None
        rows = [negated(row) for row in transposed(basis, self.count)]
        total = combination([ONE] * self.count, rows, len(basis))
        coefficients, weights = alternative(len(basis), [total], rows)
        if coefficients is None:
            assert weights is not None
            return [weights[0] + weight for weight in weights[1:]]
        ray = self._extreme(combination(coefficients, basis, len(basis[0])), basis)
        self.rays.append(ray)
        self.supports.append(frozenset(i for i in range(self.count) if ray[i]))
        return len(self.rays) - 1

    def _extreme(self, member: Vector, basis: Matrix) -> Vector:
        """Slide a member of the face to its boundary until only one direction is left."""
        while True:
            for i in range(self.count):
                basis = basis if member[i] else _with_zero(basis, i)
            if len(basis) == 1:
                return member
            moved = (self._slide(member, along) for along in basis)
            member = next(vector for vector in moved if any(vector[: self.count]))

    def _slide(self, member: Vector, along: Vector) -> Vector:
        if not any(entry > 0 for entry in along[: self.count]):
            along = negated(along)
        return plus(member, -min(member[i] / along[i] for i in range(self.count) if along[i] > 0), along)


def _with_zero(basis: Matrix, index: int) -> Matrix:
    """A basis of the members of a span that are zero at one index."""
    leading = next((vector for vector in basis if vector[index]), None)
    if leading is None:
        return basis
    return [plus(v, -v[index] / leading[index], leading) for v in basis if v is not leading]


def tidy(vector: Sequence) -> Vector:
    """A positive multiple that is easy to read: small integers, or else with a largest entry of 1."""
    largest = max((entry * sign(entry) for entry in vector if entry), key=approximate, default=ONE)
    scaled = [entry / largest for entry in vector]
    if all(isinstance(entry, fmpq) and entry.height_bits() <= _SHORT_BITS for entry in scaled):
        common = math.lcm(*(int(entry.q) for entry in scaled))
        if common.bit_length() <= _SHORT_BITS:
            return [entry * common for entry in scaled]
    return scaled
