"""Following the evidence of an interval certificate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tvmodel.analysis.checker.claims import Checker, require
from tvmodel.analysis.kernel.krawczyk import kkt_box
from tvmodel.analysis.kernel.notation import read_decimal
from tvmodel.analysis.kernel.program import Program
from tvmodel.model import Model


class IntervalChecker(Checker):
    def __init__(self, data: Mapping[str, Any], model: Model, program: Program) -> None:
        super().__init__(data, model, program)
        evidence = data["evidence"]
        centre, estimates = (
            [read_decimal(text) for text in evidence[key]] for key in ("centre", "multipliers")
        )
        active = program.rows[: len(data["active"])]
        self.box = kkt_box(program, active, centre, estimates, read_decimal(evidence["half_width"]))
        point = [data["point"][name] for name in program.names]
        require(
            point == [float(text) for text in evidence["centre"]], "the point is not the centre of the box"
        )
        gaps = (abs(ball - value) for ball, value in zip(self.box.point, point, strict=True))
        require(all(gap <= data["radius"] for gap in gaps), "the box is not within the radius of the point")
        require(data["multiplier"] == [1, *map(float, evidence["multipliers"])], "the multiplier is wrong")
        objective = self.box.over.jets[0].value * program.objective.orientation
        close = objective.contains(data["objective"]) or math.isclose(float(objective), data["objective"])
        require(close, "the objective is wrong")

    def by_multiplier(self, condition: str) -> None:
        """The box proves this, as it does LICQ and strict complementarity."""

    by_independent = by_positive = by_multiplier

    def by_every_multiplier(self, condition: str) -> None:
        penalty = read_decimal(self.evidence(condition)["penalty"])
        require(self.box.is_definite(penalty), "the Hessian is not shown to be positive on G2")

    def by_curvature(self, condition: str) -> None:
        require(self.box.curvature(self.witness(condition)["direction"]) < 0, "the curvature is not negative")

    by_descent_curve = by_curvature
