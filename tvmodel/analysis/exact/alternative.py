"""Motzkin's theorem of the alternative, decided by an exact simplex method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tvmodel.analysis.kernel.linear import ONE, ZERO, Matrix, Vector, pivot, unit


class Alternative(NamedTuple):
    """Exactly one of the two is given.

    Attributes:
        direction: A d with a.d < 0 for the strict rows, a.d <= 0 for the weak and a.d = 0 for the equal.
        weights: A combination of the rows, in that order, that is zero. It is nonnegative on the
            strict and weak rows, and positive on some strict row.
    """

    direction: Vector | None
    weights: Vector | None


def alternative(
    size: int, strict: Sequence[Vector], weak: Sequence[Vector] = (), equal: Sequence[Vector] = ()
) -> Alternative:
    """Solve a homogeneous system of inequalities, or prove that it has no solution.

    The simplex method maximises the strict rows' weights over a cone, so it ends either on an unbounded
    ray, which is the weights, or at zero, where its dual is the direction. Bland's rule prevents cycling.
    """
    columns = [*strict, *weak, *equal]
    signed = len(strict) + len(weak)
    tableau = [[column[i] for column in columns] + unit(i, size) for i in range(size)]
    tableau.append([ONE] * len(strict) + [ZERO] * (len(columns) - len(strict) + size))
    basic = _first_basis(tableau, [*range(signed, len(columns)), *range(signed)])
    while (entering := next((j for j in range(signed) if tableau[-1][j] > 0), None)) is not None:
        blocking = [(j, i) for i, j in basic.items() if j < signed and tableau[i][entering] > 0]
        if not blocking:
            weights = unit(entering, len(columns))
            for i, j in basic.items():
                weights[j] = -tableau[i][entering]
            return Alternative(None, weights)
        row = min(blocking)[1]
        pivot(tableau, row, entering)
        basic[row] = entering
    return Alternative(tableau[-1][len(columns) :], None)


def _first_basis(tableau: Matrix, order: list[int]) -> dict[int, int]:
    """The basic column of each row. Any basis is feasible, since every right-hand side is zero."""
    basic: dict[int, int] = {}
    for column in order:
        row = next((i for i in range(len(tableau) - 1) if i not in basic and tableau[i][column]), None)
        if row is not None:
            pivot(tableau, row, column)
            basic[row] = column
    return basic
