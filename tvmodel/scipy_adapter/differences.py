"""Finite differences that never leave a neighbourhood."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tvmodel.problem import Indices, Vector
from tvmodel.scipy_adapter.neighbourhood import Neighbourhood

Rule = tuple[tuple[float, float, float], ...]
"""For each probe: its place on a line, and its weights in the first and in the second derivative."""

SECOND_ORDER: tuple[Rule, ...] = (
    ((1, 0.5, 1), (-1, -0.5, 1)),
    ((1, -1, 4), (0.5, 4, -8)),
    ((-1, 1, 4), (-0.5, -4, -8)),
)
FIRST_ORDER: tuple[Rule, ...] = (((1, 1, 0),), ((-1, -1, 0),))
_SHORTENINGS = tuple(0.3**power for power in range(9))


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives of a function, with a column for each variable.

    Attributes:
        spread: The error in each column, for an error of 1 in the function's values.
        bend: The size of the second derivative in each variable.
        complete: Whether every direction with room in it was measured.
        heading: The longest move that was found to stay inside.
    """

    matrix: Vector
    spread: Vector
    bend: Vector
    complete: bool
    heading: Vector


@dataclass(frozen=True, eq=False)
class _Line:
    """Along `move` the function changes by `rise`, to first order."""

    move: Vector
    rise: Vector
    spread: float
    bend: float
    reach: Vector


def differentiate(
    function: Callable[[Vector], Vector],
    value: Vector,
    around: Neighbourhood,
    rules: tuple[Rule, ...] = SECOND_ORDER,
    prior: Vector | None = None,
) -> Slopes:
    """Differentiate a function that has `value` at the middle of the neighbourhood.

    Variables are moved one at a time where they can be, and otherwise together, in directions that lead
    inside. In a direction with no room at all, the derivative is the one in `prior`, or zero.
    """
    size = len(around.x)
    matrix = np.zeros((len(value), size)) if prior is None else prior.copy()
    spread, bend, heading = np.zeros(size), np.zeros(size), np.zeros(size)
    differ = _Differ(function, value, around, rules)

    def alone(index: int) -> Vector:
        return around.steps * (np.arange(size) == index)

    first = {
        index: next(differ.stencils(alone(index), (1,)), None)
        for index in np.flatnonzero(around.movable).tolist()
    }
    blocked = around.movable.copy()
    blocked[[index for index, stencil in first.items() if stencil]] = False
    complete = True
    if blocked.any():
        variables, basis, headings = around.span(blocked)
        lines = differ.spanning(variables, basis, headings)
        first = {index: first[index] for index in first.keys() - set(variables.tolist())}
        complete = _rank(lines, around, variables, basis) == basis.shape[1]
        if lines:
            steps = around.steps[variables]
            moves, rises = (
                np.array([line.move[variables] for line in lines]),
                np.array([line.rise for line in lines]),
            )
            inverse = basis @ np.linalg.pinv(moves / steps @ basis, rcond=1e-9) / steps[:, None]
            matrix[:, variables] += (inverse @ (rises - moves @ matrix[:, variables].T)).T
            spread[variables] = np.linalg.norm(inverse * [line.spread for line in lines], axis=1)
            bend[variables] = (
                max(line.bend / np.sum((line.move[variables] / steps) ** 2) for line in lines) / steps**2
            )
            heading = lines[0].reach
    for index, stencil in first.items():
        line = (stencil and differ.measure(*stencil)) or differ.along(alone(index))
        if not line:
            complete = False
            continue
        length = line.move[index]
        matrix[:, index], spread[index], bend[index] = (
            line.rise / length,
            line.spread / abs(length),
            line.bend / length**2,
        )
        heading = heading + line.reach / len(first)
    return Slopes(matrix, spread, bend, complete, heading)


@dataclass(frozen=True, eq=False)
class _Differ:
    function: Callable[[Vector], Vector]
    value: Vector
    around: Neighbourhood
    rules: tuple[Rule, ...]

    def stencils(self, move: Vector, shares: tuple[float, ...]) -> Iterator[tuple[Rule, Vector]]:
        """Each rule that fits inside along some share of a move, with its points."""
        for share in shares:
            for rule in self.rules:
                points = []
                for place, _, _ in rule:
                    if (point := self.around.probe(share * place * move)) is None:
                        break
                    points.append(point)
                else:
                    yield rule, np.array(points)

    def measure(self, rule: Rule, points: Vector) -> _Line | None:
        """The rule is applied to the points too, since rounding and bending have moved them."""
        _, first, second = np.array(rule).T
        moves = points - self.around.x
        rises = np.array([self.function(point) for point in points]) - self.value
        if not np.isfinite(rises).all() or not (first @ moves).any():
            return None
        spread = float(np.hypot(np.linalg.norm(first), first.sum()))
        return _Line(first @ moves, first @ rises, spread, abs(second @ rises).max(initial=0.0), moves[0])

    def along(self, move: Vector, shares: tuple[float, ...] = _SHORTENINGS) -> _Line | None:
        return next(filter(None, (self.measure(*stencil) for stencil in self.stencils(move, shares))), None)

    def spanning(self, variables: Indices, basis: Vector, headings: Vector) -> list[_Line]:
        """Lines along the headings, and random ones if the linearised walls were a poor guide."""

        def move(heading: Vector) -> Vector:
            full = np.zeros(len(self.around.x))
            full[variables] = heading * self.around.steps[variables]
            return full

        lines = [line for heading in headings if (line := self.along(move(heading)))]
        random, needed = np.random.default_rng(0), basis.shape[1]
        for _ in range(min(20 * needed, 200)):
            if len(lines) >= needed and _rank(lines, self.around, variables, basis) == needed:
                break
            heading = basis @ random.uniform(-1, 1, needed) * ~self.around.pinned[variables]
            lines += filter(None, [self.along(move(heading), (1, 0.01))])
        return lines


def _rank(lines: list[_Line], around: Neighbourhood, variables: Indices, basis: Vector) -> int:
    moves = np.array([line.move[variables] / around.steps[variables] @ basis for line in lines])
    return int(np.linalg.matrix_rank(moves, rtol=1e-9)) if lines else 0
