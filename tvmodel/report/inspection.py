"""What can be said of a model without solving it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvmodel.derivatives import numeric_problem
from tvmodel.expressions.numbers import floats_by_name
from tvmodel.model import Model
from tvmodel.problem import Problem
from tvmodel.report.statement import Statement
from tvmodel.support.document import Block, Facts, counted, first_few, format_number

_FORMAT_VERSION = 1
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Inspection:
    """The size and kind of a model, and how its start stands. The objective is not evaluated.

    Attributes:
        violated: The constraints that do not hold at the start, or have no value there.
    """

    model: Model
    problem: Problem
    violated: list[str]

    def blocks(self) -> list[Block]:
        """The model's formulas, and then the facts about it."""
        model, problem = self.model, self.problem
        equality = problem.row_lower == problem.row_upper
        kinds = [
            counted(int(np.sum(shape & sort)), f"{adjective} {noun}y", f"{adjective} {noun}ies")
            for sort, noun in ((~equality, "inequalit"), (equality, "equalit"))
            for shape, adjective in ((problem.linear, "linear"), (~problem.linear, "nonlinear"))
            if np.any(shape & sort)
        ]
        parameters = [f"{name} = {format_number(float(value))}" for name, value in model.parameters.items()]
        facts = [
            ("variables", f"{len(model.variables):,}: {first_few(model.variable_names)}"),
            ("constraints", ", ".join(kinds) or "none"),
            ("parameters", first_few(parameters)),
            ("second stage", counted(len(model.recourse.weights), "scenario") if model.recourse else ""),
            ("model's start", f"violates {first_few(self.violated)}" if self.violated else "feasible"),
        ]
        return [Statement(model), Facts([fact for fact in facts if fact[1]])]

    def to_dict(self) -> dict[str, Any]:
        """The facts, as `tvmodel check --json` prints them."""
        return {
            "format_version": _FORMAT_VERSION,
            "name": self.model.name,
            "maximize": self.model.maximize,
            "variables": self.model.variable_names,
            "constraints": self.problem.constraint_names,
            "parameters": floats_by_name(self.model.parameters),
            "violated_at_start": self.violated,
        }


def inspect_model(model: Model) -> Inspection:
    """Compile a model, and try its constraints at the start."""
    problem = numeric_problem(model)
    values = problem.functions.constraints(problem.start)
    with np.errstate(invalid="ignore"):
        allowance = np.where(
            problem.row_lower == problem.row_upper, _ROUNDING * (1 + abs(problem.row_lower)), 0
        )
        holds = (problem.row_lower - allowance <= values) & (values <= problem.row_upper + allowance)
    return Inspection(model, problem, [problem.constraint_names[row] for row in np.flatnonzero(~holds)])
