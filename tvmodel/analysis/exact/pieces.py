"""Which pieces of an LC1 function really meet at a point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tvmodel.analysis.exact.alternative import alternative
from tvmodel.analysis.exact.cones import generators
from tvmodel.analysis.exact.copositivity import positivity
from tvmodel.analysis.kernel.arcs import enters, slope
from tvmodel.analysis.kernel.calculus import Jet
from tvmodel.analysis.kernel.linear import ONE, ZERO, Vector, curvature, dense, is_semidefinite, negated, unit
from tvmodel.analysis.kernel.notation import write
from tvmodel.analysis.kernel.site import Piece, Site, gradient_of, side_label, weighted_hessian


@dataclass(frozen=True)
class Pieces:
    """The pieces that may meet at the point, and the proofs that the other choices of side are empty.

    Positivity is proved on all of `candidates`. A failure needs one that an arc is seen to enter.
    """

    candidates: list[Piece]
    empty: list[dict[str, Any]]


def meeting_pieces(site: Site) -> Pieces:
    empty: list[dict[str, Any]] = []

    def is_empty(piece: Piece) -> bool:
        """Walls that are all negative inside cannot have a combination that is nowhere negative."""
        walls = walls_of(piece)
        low = {label: jet for label, jet in walls.items() if jet.degree <= 2}
        for chosen in ({label: jet for label, jet in low.items() if jet.degree <= 1}, low):
            jets = list(chosen.values())
            for weights in _cancelling(jets, site.size):
                if is_semidefinite(dense(weighted_hessian(weights, jets), site.size)):
                    empty.append({label: write(w) for label, w in zip(chosen, weights, strict=True) if w})
                    return True
        return False

    return Pieces(site.pieces(is_empty), empty)


def _cancelling(walls: list[Jet], size: int) -> list[Vector]:
    """The extreme nonnegative weights under which the walls' gradients cancel."""
    gradients = [gradient_of(jet, size) for jet in walls]
    orthant = [negated(unit(k, len(walls))) for k in range(len(walls))]
    return generators(len(walls), orthant, [list(row) for row in zip(*gradients, strict=True)]).rays


def walls_of(piece: Piece) -> dict[str, Jet]:
    """The functions that are negative inside the piece, by the label of their side."""
    return {
        side_label(key, side): replace(
            jet,
            gradient={j: -side * entry for j, entry in jet.gradient.items()},
            hessian={ij: -side * entry for ij, entry in jet.hessian.items()},
        )
        for key, (side, jet) in piece.sides.items()
        if side
    }


def entry_arc(piece: Piece, size: int) -> tuple[Vector, Vector] | None:
    """An arc into the piece, if one is found."""
    walls = list(walls_of(piece).values())
    for direction in _entry_directions(walls, size):
        bend = bend_for(direction, walls)
        if bend is not None and enters(piece, direction, bend):
            return direction, bend
    return None


def _entry_directions(walls: list[Jet], size: int) -> Iterator[Vector]:
    gradients = [gradient_of(jet, size) for jet in walls]
    straight = alternative(size, gradients).direction
    if straight is not None:
        yield straight
        return
    cone = generators(size, gradients, [])
    for weights in _cancelling(walls, size):
        found = positivity(dense(weighted_hessian(weights, walls), size), cone, allow_flat=True)
        if found.direction is not None:
            yield found.direction


def bend_for(
    direction: Vector, falling: Sequence[Jet], not_rising: Sequence[Jet] = (), level: Sequence[Jet] = ()
) -> Vector | None:
    """A w that gives the second derivatives along z + t d + t**2 w / 2 these signs, where slopes are 0."""
    size = len(direction)
    strict, weak, equal = (
        [
            [*gradient_of(jet, size), curvature(jet.hessian, direction)]
            for jet in jets
            if not slope(jet, direction)
        ]
        for jets in (falling, not_rising, level)
    )
    found = alternative(size + 1, [[ZERO] * size + [-ONE], *strict], weak, equal).direction
    return None if found is None else [entry / found[-1] for entry in found[:-1]]
