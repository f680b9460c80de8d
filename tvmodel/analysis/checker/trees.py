"""The two proofs that are trees: a cone has no other rays, and a form is positive on it."""

from __future__ import annotations

from collections.abc import Iterable

from tvmodel.analysis.checker.claims import require
from tvmodel.analysis.kernel.linear import (
    Matrix,
    Vector,
    combination,
    dot,
    is_definite,
    null_space,
    rank,
    restricted,
    schur_complement,
    times,
    without_positive_couplings,
)

System = tuple[int, Matrix, Matrix]  # the dimension, rows with a.x <= 0, and rows with a.x = 0


def is_member(system: System, vector: Vector) -> bool:
    _, inequalities, equalities = system
    return all(value <= 0 for value in times(inequalities, vector)) and not any(times(equalities, vector))


def check_generators(
    system: System, rays: Matrix, lineality: Matrix, steps: Iterable[int | Vector | None]
) -> None:
    """Check that the rays and lines generate the cone.

    An extreme ray that is not listed is slack on no superset of the rows where a listed ray is. So it is
    tight on one of those rows, which splits each face. In the end every face is shown to hold no ray.
    """
    size, inequalities, equalities = system
    space = null_space(equalities, size)
    rows = [times(space, row) for row in inequalities]
    full = rank(rows)
    supports = [{i for i, value in enumerate(times(inequalities, ray)) if value} for ray in rays]
    require(all(supports) and all(is_member(system, ray) for ray in rays), "a ray is not in its cone")
    require(
        not any(any(times(inequalities + equalities, line)) for line in lineality)
        and rank(lineality) == len(lineality) == len(space) - full,
        "a cone's lineality is wrong",
    )
    pending: list[tuple[set[int], set[int]]] = [(set(), set())]
    for step in steps:
        tight, slack = pending.pop()
        face = [rows[i] for i in tight]
        if isinstance(step, int):
            require(not supports[step] & tight, "a ray is not in the face that it splits")
            splits = sorted(supports[step] - slack)
            pending += reversed([(tight | {i}, slack | set(splits[:k])) for k, i in enumerate(splits)])
        elif step is None:
            require(rank(face) == full, "a face is not empty")
        else:
            positive = all(weight > 0 for i, weight in enumerate(step) if i not in tight)
            total = combination(step, rows, len(space))
            require(positive and rank([*face, total]) == rank(face), "a face is not empty")
    require(not pending, "a cone's list of rays is not shown to be complete")


def check_positive(form: Matrix, rays: Matrix, lineality: Matrix, steps: Iterable[Vector | None]) -> None:
    """Check that a form is positive on the cone with these generators.

    Let x minimise x'Cx on the simplex, with a value of at most 0. Then Cx <= 0 on the support of x, so
    that support holds the support of no u >= 0 with Cu >= 0 there and u'Cu > 0.
    """
    matrix = schur_complement(restricted(form, lineality + rays), len(lineality))
    require(matrix is not None, "a Hessian is not definite on the cone's lineality")
    assert matrix is not None
    pending: list[tuple[set[int], set[int]]] = [(set(range(len(rays))), set())]
    for step in steps:
        subset, kept = pending.pop()
        if step is None:
            block = [[matrix[i][j] for j in subset] for i in subset]
            require(
                is_definite(block) or is_definite(without_positive_couplings(block)),
                "a block is not definite",
            )
            continue
        image, support = times(matrix, step), {i for i, weight in enumerate(step) if weight}
        signs = support <= subset and all(step[i] >= 0 and image[i] >= 0 for i in subset)
        require(signs and dot(step, image) > 0, "a step of a copositivity proof is wrong")
        splits = sorted(support - kept)
        pending += reversed([(subset - {i}, kept | set(splits[:k])) for k, i in enumerate(splits)])
    require(not pending, "a copositivity proof is incomplete")
