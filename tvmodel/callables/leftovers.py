"""Telling a start that is a leftover of zero, such as 1e-17, from one that is the variable's true size."""

from __future__ import annotations

import numpy as np

from tvmodel.callables.gradients import Gradients
from tvmodel.problem import Vector
from tvmodel.solver.sizes import SizeSettings

_SEEN = 1e-4  # the share of its size by which a function must change
_LENGTHS = 10.0 ** np.arange(-40, 1, 2)


def outgrow_leftovers(functions: Gradients, x: Vector) -> None:
    """At a feasible point, raise each tiny size until a move of that size shows in some function, or to 1."""
    sizes, rows = functions.steps.scale(0 * x), functions.rows
    if not (tiny := (sizes < SizeSettings.leftover) & (sizes < functions.upper - functions.lower)).any():
        return
    around, value, values = functions.around(x, functions.steps_at(x)), functions.objective(x), rows.values(x)

    def shows(index: int, length: float) -> bool:
        above, below = functions.upper[index] - x[index], x[index] - functions.lower[index]
        move = (np.arange(len(x)) == index) * (min(length, above) if above >= below else -min(length, below))
        if not (abs(rows.values(x + move) - values) <= _SEEN * terms).all():
            return True
        inside = around.probe(move)
        return inside is not None and not abs(functions.objective(inside) - value) <= _SEEN * abs(value)

    limits = np.where(np.isfinite(rows.lower), rows.lower, rows.upper)
    terms = abs(values) + abs(limits) + abs(functions.jacobian_by(x, functions.steps_at(x))) @ abs(x)
    for index in np.flatnonzero(tiny).tolist():
        lengths = sizes[index], *_LENGTHS[sizes[index] < _LENGTHS]
        if (shortest := next((length for length in lengths if shows(index, length)), 1.0)) > sizes[index]:
            functions.steps.widen(index, min(shortest / _SEEN**0.5, 1.0))
