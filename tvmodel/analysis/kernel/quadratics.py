"""Whether a sparse quadratic form is convex, on the whole space or where some linear forms are zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
from flint import arb

from tvmodel.analysis.kernel.calculus import Triangle
from tvmodel.analysis.kernel.linear import ZERO, dense, is_semidefinite, null_space, restricted
from tvmodel.analysis.kernel.reals import Number, to_ball
from tvmodel.analysis.kernel.verified import BallMatrix, is_surely_definite

_LARGEST_EXACT = 100  # variables; beyond this only a definite or a diagonally dominant form passes
_PENALTIES = (1e2, 1e5)


def is_convex_form(form: Triangle, equalities: Sequence[Mapping[int, Number]] = ()) -> bool:
    """True only if proved. Entries may be exact or balls; the test is complete for small exact forms."""
    form = {
        key: entry
        for key, entry in form.items()
        if (not entry.is_zero() if isinstance(entry, arb) else entry)
    }
    if any(isinstance(entry, arb) for entry in form.values()):
        form = {key: to_ball(entry) for key, entry in form.items()}
    return _is_dominant(form) or _is_convex(form, []) or (bool(equalities) and _is_convex(form, equalities))


def _is_dominant(form: Triangle) -> bool:
    excess: dict[int, Number] = {}
    for (i, j), entry in form.items():
        if i == j and not entry >= 0:
            return False
        size = abs(entry) if isinstance(entry, arb) else entry if entry > 0 else -entry
        for k in {i, j}:
            excess[k] = excess.get(k, ZERO) + (size if i == j else -size)
    return all(value >= 0 for value in excess.values())


def _is_convex(form: Triangle, equalities: Sequence[Mapping[int, Number]]) -> bool:
    if not equalities and any(not form.get((k, k), ZERO) > 0 for key in form for k in key):
        return False
    used = sorted({k for key in form for k in key}.union(*equalities))
    place, size = {j: k for k, j in enumerate(used)}, len(used)
    form = {(place[i], place[j]): entry for (i, j), entry in form.items()}
    slopes = {(i, place[j]): entry for i, row in enumerate(equalities) for j, entry in row.items()}
    matrix = BallMatrix.symmetric({key: to_ball(entry) for key, entry in form.items()}, size)
    rows = BallMatrix.of({key: to_ball(entry) for key, entry in slopes.items()}, (len(equalities), size))
    largest = float(abs(matrix.mid).max()) or 1.0
    if not equalities and is_surely_definite(matrix):
        return True
    for penalty in _PENALTIES if rows.mid.count_nonzero() else ():
        if is_surely_definite(matrix, rows, penalty * largest / abs(rows.mid).max() ** 2):
            return True
    if size > _LARGEST_EXACT or any(isinstance(entry, arb) for entry in form.values()):
        return False
    basis = scipy.linalg.null_space(rows.mid.toarray()) if equalities else np.eye(size)
    if np.linalg.eigvalsh(basis.T @ (matrix.mid @ basis)).min(initial=0.0) < -1e-9 * largest:
        return False
    exact = [[slopes.get((i, j), ZERO) for j in range(size)] for i in range(len(equalities))]
    return is_semidefinite(restricted(dense(form, size), null_space(exact, size)))
