"""Whether a quadratic form is positive on a polyhedral cone, decided completely."""

from __future__ import annotations

from dataclasses import dataclass, field

from tvmodel.analysis.exact.alternative import alternative
from tvmodel.analysis.exact.cones import MOST_STEPS, Generators, tidy
from tvmodel.analysis.kernel.limits import Undecidable
from tvmodel.analysis.kernel.linear import (
    Matrix,
    Vector,
    combination,
    is_definite,
    is_semidefinite,
    negated,
    plus,
    restricted,
    unit,
    without_positive_couplings,
)
from tvmodel.analysis.kernel.reals import sign


@dataclass(frozen=True)
class Positivity:
    """A direction that shows the form is not positive or, if there is none, the proof that it is.

    Attributes:
        steps: A tree over subsets of the rays, in preorder, for the form C in the rays' coordinates once
            the lineality is eliminated. On a subset C is definite (None), or there is a u >= 0 with
            Cu >= 0 and u'Cu > 0. A minimiser with value <= 0 is then zero somewhere that u is not,
            which splits the subset.
    """

    direction: Vector | None = None
    steps: list[Vector | None] = field(default_factory=list)


def positivity(form: Matrix, cone: Generators, *, allow_flat: bool = False) -> Positivity:
    """Look for a nonzero d in the cone with d'Vd <= 0, or with d'Vd < 0 if flat directions are allowed."""
    vectors = cone.lineality + cone.rays
    rows = [row + vector for row, vector in zip(restricted(form, vectors), vectors, strict=True)]
    for _ in cone.lineality:
        direction = _bad_line(rows, allow_flat)
        if direction is not None:
            return Positivity(tidy(direction))
        (head, *leading), *rest = rows
        rows = [plus(row[1:], -row[0] / head, leading) if head else row[1:] for row in rest]
    count = len(rows)
    search = _SubsetSearch([row[:count] for row in rows], allow_flat)
    weights = search.visit(list(range(count)), frozenset())
    if weights is None:
        return Positivity(None, search.steps)
    return Positivity(tidy(combination(weights, [row[count:] for row in rows], len(form))))


def _bad_line(rows: Matrix, allow_flat: bool) -> Vector | None:
    """A direction that the first vector, a line of the cone, gives. Each row is [products | vector]."""
    count, head = len(rows), rows[0][0]
    if head:
        return rows[0][count:] if head < 0 else None
    for j in range(1, count):
        if coupling := rows[0][j]:
            far = (rows[j][j] * sign(rows[j][j]) + coupling * sign(coupling)) / coupling
            return plus(rows[j][count:], -far, rows[0][count:])
    return None if allow_flat else rows[0][count:]


class _SubsetSearch:
    """Copositivity on the nonnegative orthant, by Ville's theorem on each principal submatrix."""

    def __init__(self, matrix: Matrix, allow_flat: bool) -> None:
        self.matrix, self.allow_flat = matrix, allow_flat
        self.steps: list[Vector | None] = []

    def visit(self, subset: list[int], kept: frozenset[int]) -> Vector | None:
        """A bad vector, or None if no minimiser has its support between `kept` and `subset`."""
        if len(self.steps) >= MOST_STEPS:
            raise Undecidable(f"the copositivity test takes more than the budget of {MOST_STEPS:,} steps")
        block = [[self.matrix[i][j] for j in subset] for i in subset]
        passes = is_semidefinite if self.allow_flat else is_definite
        if passes(block) or passes(without_positive_couplings(block)):
            self.steps.append(None)
            return None
        weights, is_bad = self._examine(block)
        vector = combination(weights, (unit(i, len(self.matrix)) for i in subset), len(self.matrix))
        if is_bad:
            return vector
        self.steps.append(vector)
        for index in [i for i in subset if vector[i] and i not in kept]:
            bad = self.visit([i for i in subset if i != index], kept)
            if bad is not None:
                return bad
            kept |= {index}
        return None

    def _examine(self, block: Matrix) -> tuple[Vector, bool]:
        """A nonnegative vector that is either bad, or splits the subset."""
        size = len(block)
        for i, row in enumerate(block):
            if row[i] < 0 or not (self.allow_flat or row[i]):
                return unit(i, size), True
        for i, row in enumerate(block):
            if all(entry >= 0 for entry in row):
                return unit(i, size), False
        orthant = [negated(unit(i, size)) for i in range(size)]
        found = alternative(size, block if self.allow_flat else [negated(row) for row in block], orthant)
        if found.direction is not None:
            return tidy(found.direction), self.allow_flat
        assert found.weights is not None
        return found.weights[:size], not self.allow_flat
