"""Where second-order information comes from. Entries are in the user's units."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from tvmodel.problem import Vector
from tvmodel.solver.form import Form, Point
from tvmodel.solver.scaling import natural_scale
from tvmodel.solver.tolerances.steps import POWELL_DAMPING, POWELL_REST


class Curvature(Protocol):
    """An estimate of the Hessian of the Lagrangian."""

    def at(self, point: Point, multipliers: Vector) -> Vector:
        """Its entries at the newest iterate."""

    def restart(self) -> bool:
        """Forget what was learnt, and say whether there was anything to forget."""


class Constant:
    """A multiple of the identity."""

    def __init__(self, form: Form, multiple: float) -> None:
        self._entries = form.layout.diagonal_hessian(multiple)

    def at(self, point: Point, multipliers: Vector) -> Vector:
        return self._entries

    def restart(self) -> bool:
        return False


class Exact:
    """The model's own second derivatives."""

    def __init__(self, form: Form) -> None:
        self._form = form

    def at(self, point: Point, multipliers: Vector) -> Vector:
        return self._form.hessian(point, multipliers)

    def restart(self) -> bool:
        return False


class Bfgs:
    """BFGS with Powell's damping. In a sparse layout, only the diagonal multiple that it starts from.

    With `limits` (C2, C1) it starts from the identity and keeps its eigenvalues between them.
    Without, it starts from the size of the gradient and is resized at the first update.
    """

    def __init__(self, form: Form, limits: tuple[float, float] | None = None) -> None:
        self._form, self._limits = form, limits
        self._last: Point | None = None
        self._updates = 0

    def at(self, point: Point, multipliers: Vector) -> Vector:
        form, last = self._form, self._last
        if last is None:
            self._begin(point)
        elif last is not point:
            change = form.combination(point.gradients - last.gradients, multipliers)
            self._update(point.x - last.x, change)
        self._last = point
        if not form.layout.dense:
            return form.layout.diagonal_hessian(self._diagonal)
        return self._matrix.take(form.layout.hessian.cells)

    def restart(self) -> bool:
        learnt, self._last, self._updates = self._updates > 0, None, 0
        return learnt

    def _begin(self, point: Point) -> None:
        scale = natural_scale(self._form, point.x)
        slope = float(np.linalg.norm(point.gradients[: len(scale)] * scale)) or 1.0
        self._reset(np.ones(len(scale)) if self._limits else slope / scale**2)

    def _reset(self, diagonal: Vector) -> None:
        self._diagonal = np.clip(diagonal, *self._limits) if self._limits else diagonal
        if self._form.layout.dense:
            self._matrix = np.diag(self._diagonal)

    def _update(self, move: Vector, change: Vector) -> None:
        dense, seen = self._form.layout.dense, move @ change
        if not dense or (self._updates == 0 and not self._limits):
            ratio = seen / (move @ (self._diagonal * move))
            self._reset(self._diagonal * (ratio if 0 < ratio < np.inf else POWELL_DAMPING))
        self._updates += 1
        if not dense:
            return
        image = self._matrix @ move
        expected = move @ image
        if not expected > 0:
            return
        if seen < POWELL_DAMPING * expected:
            share = POWELL_REST * expected / (expected - seen)
            change, seen = share * change + (1 - share) * image, POWELL_DAMPING * expected
        matrix = self._matrix + np.outer(change, change / seen) - np.outer(image, image / expected)
        if not np.isfinite(matrix).all():
            return
        if self._limits:
            eigenvalues, vectors = np.linalg.eigh(matrix)
            matrix = (vectors * np.clip(eigenvalues, *self._limits)) @ vectors.T
        self._matrix = matrix
