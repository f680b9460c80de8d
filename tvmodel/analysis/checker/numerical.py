"""Following the evidence of a numerical certificate, as far as floating point can."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from tvmodel.analysis.checker.claims import Checker, NotRechecked, require
from tvmodel.analysis.kernel.floats import FloatProgram, Sparse
from tvmodel.analysis.kernel.program import Program
from tvmodel.analysis.kernel.sparse import is_definite, weakest_combination
from tvmodel.derivatives import numeric_problem
from tvmodel.model import Model
from tvmodel.problem import Vector

_LOOSEST = 1e-6
_SLOPE = 1e-5


class NumericalChecker(Checker):
    def __init__(self, data: Mapping[str, Any], model: Model, program: Program) -> None:
        super().__init__(data, model, program)
        self.tolerance = data["tolerances"]["tolerance"]
        require(0 < self.tolerance <= _LOOSEST, "the tolerance is out of range")
        self._order = np.argsort(data["variables"])[np.argsort(np.argsort(model.variable_names))]
        x = np.array([data["point"][name] for name in model.variable_names], dtype=float)
        self.site = site = FloatProgram(program, numeric_problem(model)).at(x)
        self.infeasible = bool(np.any(site.violations > self.tolerance))
        self.rows = np.arange(len(data["active"]))
        require(
            self.infeasible or np.array_equal(site.active(self.tolerance), self.rows),
            "the active set is wrong",
        )
        self.normals, self.equality = site.normals[self.rows], site.floats.equality[self.rows]

    def check(self, condition: str, rule: str) -> None:
        require(self.infeasible == (rule == "infeasible"), "the point's feasibility is misstated")
        if rule != "infeasible":
            super().check(condition, rule)

    def _gradient(self) -> Vector:
        if self.model.recourse is not None:
            raise NotRechecked("it depends on the second stage, which the checker does not solve")
        return self.site.gradient

    def _weights(self, multiplier: list[float], *, signed: bool = True) -> Vector:
        """The weights of the unit normals, once the multiplier is seen to balance the gradients."""
        tau, weights = multiplier[0], np.array(multiplier[1:], dtype=float) * self.site.lengths[self.rows]
        size = np.abs(weights).sum()
        require(tau in (0, 1) and (tau or size), "the multiplier is zero")
        require(not signed or np.all(self.equality | (weights >= -1e-9 * size)), "a multiplier is negative")
        residual = self.normals.T @ weights + (self._gradient() if tau else 0.0)
        size += self._size(multiplier) if tau else 0.0
        require(np.abs(residual).max() <= 10 * self.tolerance * size, "the gradients do not balance")
        return weights

    def _size(self, multiplier: list[float]) -> float:
        """The size of the Lagrangian's gradient nearby."""
        return self.site.magnitude + self.site.sensitivity(self.rows, np.array(multiplier[1:])).max()

    def _direction(self, values: list[float]) -> Vector:
        """A direction that the linearised constraints allow, scaled."""
        direction = np.array(values, dtype=float)[self._order] / self.site.scale
        direction /= np.abs(direction).max() or 1.0
        slopes = self.normals @ direction
        allowed = np.where(self.equality, np.abs(slopes), slopes) <= _SLOPE * np.linalg.norm(direction)
        require(np.all(allowed), "the direction leaves the constraints")
        return direction

    def by_multiplier(self, condition: str) -> None:
        require(self.data["multiplier"][0] or condition == "fritz_john", "the multiplier has tau = 0")
        self._weights(self.data["multiplier"])

    def by_descent(self, condition: str) -> None:
        slope = self._gradient() @ self._direction(self.witness(condition)["direction"])
        require(slope < -self.tolerance * self.site.magnitude, "the direction does not descend")
        if condition == "fritz_john":
            self.rests_on("mfcq", "holds")

    def by_independent(self, condition: str) -> None:
        require(weakest_combination(self.normals)[0] > self.tolerance, "the gradients are dependent")

    def by_dependent(self, condition: str) -> None:
        multiplier = self.witness(condition)["multiplier"]
        require(multiplier[0] == 0, "tau is not 0")
        self._weights(multiplier, signed=condition == "mfcq")

    by_abnormal = by_dependent

    def by_inward(self, condition: str) -> None:
        slopes = self.normals @ self._direction(self.evidence(condition)["direction"])
        least = weakest_combination(self.normals[np.flatnonzero(self.equality)])[0]
        require(
            np.all(self.equality | (slopes < 0)) and least > self.tolerance, "the direction is not inward"
        )

    def by_positive(self, condition: str) -> None:
        require(np.all(self.equality | (self._weights(self.data["multiplier"]) > 0)), "a multiplier is zero")

    def by_weak(self, condition: str) -> None:
        weak = [self.data["active"].index(name) for name in self.data["findings"][condition]["constraints"]]
        slopes = self.normals @ self._level_direction(condition)
        require(weak and np.all(slopes[weak] < -self.tolerance), "the weak constraints are wrong")

    def _level_direction(self, condition: str) -> Vector:
        """A witness's direction, along which the objective is level too."""
        direction = self._direction(self.witness(condition)["direction"])
        allowance = _SLOPE * self._size(self.data["multiplier"]) * np.abs(direction).sum()
        require(abs(self._gradient() @ direction) <= allowance, "the objective is not level")
        return direction

    def _hessian(self) -> Sparse:
        self.by_multiplier("kkt")
        return self.site.hessian(self.rows, np.array(self.data["multiplier"][1:]))

    def _require_definite(self, condition: str, form: Sparse) -> None:
        evidence = self.evidence(condition)
        if evidence["penalty"] is None:
            raise NotRechecked("it rests on a copositivity test in floating point, which leaves no evidence")
        level = np.array(evidence["level"], dtype=np.intp)
        require(
            np.all((self.equality | (self._weights(self.data["multiplier"]) > 0))[level]),
            "a row is not level",
        )
        require(
            is_definite(form, self.normals[level], evidence["penalty"]), "the Hessian is not positive on G2"
        )

    def by_one_multiplier(self, condition: str) -> None:
        self._require_definite(condition, self._hessian())

    def by_trivial_cone(self, condition: str) -> None:
        self._require_definite(condition, scipy.sparse.csr_array(self._hessian().shape))

    def by_every_multiplier(self, condition: str) -> None:
        self.by_one_multiplier(condition)
        self.rests_on("mfcq" if self.site.floats.linear[self.rows].all() else "licq", "holds")

    def by_curvature(self, condition: str) -> None:
        direction = self._level_direction(condition)
        require(direction @ (self._hessian() @ direction) < 0, "the curvature is not negative")

    def by_descent_curve(self, condition: str) -> None:
        self.by_curvature(condition)
        if not self.site.floats.linear[self.rows].all():
            self.rests_on("licq", "holds")
