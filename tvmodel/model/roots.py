"""Warns of a root that a power has cancelled, as in sqrt(x)^2 = x, where its argument may be negative."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from tvmodel.expressions.graph import arguments_of
from tvmodel.expressions.language.printing import abridged
from tvmodel.expressions.numbers import as_float
from tvmodel.model.domains import restrictions
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.sites import Sites
from tvmodel.model.ranges import Range, Ranges
from tvmodel.support.mistakes import shorten


def root_warnings(model: Formulation) -> Iterator[str]:
    """Warnings of the roots that were merged away, unless their arguments are seen not to be negative."""
    roots = [
        lost
        for lost in model.program.lost
        if ("root", id(lost.formula.args[0])) in restrictions(lost.formula)
    ]
    ranges = _Constrained(model) if roots else None
    for place, root in roots:
        assert ranges is not None
        for each in np.flatnonzero(ranges.of(root.base)[0] < 0)[:1].tolist():
            shown = abridged(Sites(model).written(root.base, each), 60)
            yield (
                f"{shorten('.'.join(place))}: a root of {shown} cancels against a power, so the model is "
                f"defined where {shown} is negative too. To exclude those points, require {shown} >= 0."
            )


class _Constrained(Ranges):
    """Ranges that heed the constraints on a node itself, plus a constant."""

    def __init__(self, model: Formulation) -> None:
        super().__init__(model.program, model.data, vectors := model.vectors)
        bodies = model.program.bodies
        alone = bodies.single()
        self._stated: dict[tuple[int, ...], list[Range]] = {}
        for formula, rows in bodies.terms:
            shift, terms = _split(formula)
            if np.all(alone[rows]):
                limits = vectors.row_lower[rows] - shift, vectors.row_upper[rows] - shift
                self._stated.setdefault(terms, []).append(limits)

    def narrowed(self, node: sp.Basic, found: Range) -> Range:
        shift, terms = _split(node)
        for lower, upper in self._stated.get(terms, ()):
            if np.size(lower) in (1, np.size(found[0])):
                found = np.maximum(found[0], lower + shift), np.minimum(found[1], upper + shift)
        return found


def _split(node: sp.Basic) -> tuple[float, tuple[int, ...]]:
    """The constant term of a node, and the identities of its other terms."""
    terms = arguments_of(node) if node.is_Add else (node,)
    if terms[0].is_Rational:
        return as_float(terms[0]), tuple(map(id, terms[1:]))
    return 0.0, tuple(map(id, terms))
