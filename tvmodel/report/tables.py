"""The tables of a report: the variables, the constraints and the iterations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from tvmodel.problem import Problem, Vector
from tvmodel.result import PointKind, Result
from tvmodel.support.document import Block, Cell, Paragraph, Table, format_number

_ACTIVE_SLACK = 1e-6


@dataclass(frozen=True)
class Standing:
    """Where a variable or the body of a constraint lies between its limits.

    Attributes:
        slack: The distance to the nearer limit; negative past it.
        state: "violated", "active" or "".
    """

    name: str
    value: float
    lower: float
    upper: float
    multiplier: float
    slack: float
    state: str

    @property
    def limits(self) -> str:
        lower, upper = format_number(self.lower, 6), format_number(self.upper, 6)
        if self.lower == self.upper:
            return f"= {lower}"
        if math.isinf(self.lower):
            return "" if math.isinf(self.upper) else f"<= {upper}"
        return f">= {lower}" if math.isinf(self.upper) else f"{lower} to {upper}"


def variable_standings(problem: Problem, result: Result) -> list[Standing]:
    """Each variable against its bounds."""
    values = {name: result[name] for name in problem.variable_names}
    return _standings(result, values, problem.lower, problem.upper, result.multipliers.bounds)


def constraint_standings(problem: Problem, result: Result) -> list[Standing]:
    """Each constraint against its limits."""
    values = {name: result.constraint_values.get(name, math.nan) for name in problem.constraint_names}
    return _standings(result, values, problem.row_lower, problem.row_upper, result.multipliers)


def _standings(
    result: Result, values: Mapping[str, float], lowers: Vector, uppers: Vector, prices: Mapping[str, float]
) -> list[Standing]:
    standings = []
    for (name, value), lower, upper in zip(values.items(), lowers.tolist(), uppers.tolist(), strict=True):
        slack = min(value - lower, upper - value)
        multiplier = prices.get(name, 0.0) if _has_multipliers(result) else 0.0
        near = _ACTIVE_SLACK * max(1.0, abs(value))
        # At a solution one of the two is all but zero, and the other says which side it is on.
        binds = result.success and abs(multiplier) * _ACTIVE_SLACK > slack
        if result.point_kind is PointKind.INFEASIBLE and slack < -min(near, result.violation / 2):
            state = "violated"
        else:
            state = "active" if slack <= near or binds else ""
        standings.append(Standing(name, value, lower, upper, multiplier, slack, state))
    return standings


def _has_multipliers(result: Result) -> bool:
    return result.point_kind is not PointKind.INFEASIBLE and not math.isnan(result.multipliers.tau)


def variable_table(problem: Problem, result: Result, limit: int) -> Table:
    """The solution, with the bounds and their multipliers."""
    rows: list[list[Cell]] = [
        [each.name, each.value, each.limits, each.state, _rounded(each.multiplier) or ""]
        for each in variable_standings(problem, result)
    ]
    return Table(("variable", "value", "bounds", "state", "multiplier"), rows, limit)


def constraint_blocks(
    problem: Problem, result: Result, limit: int, *, explained: bool = False
) -> list[Block]:
    """The constraints with slack, multiplier and shadow price; of many, those that matter most."""
    everything = constraint_standings(problem, result)
    shown = everything
    if len(everything) > limit:
        shown = sorted(everything, key=_importance)[:limit]
    priced = result.point_kind is PointKind.KKT
    sense = 1 if problem.maximize else -1
    rows: list[list[Cell]] = [
        [
            *(each.name, _rounded(each.value, 9), each.limits, _rounded(each.slack), each.state),
            _rounded(each.multiplier) if _has_multipliers(result) else "",
            _rounded(sense * each.multiplier) if priced else "",
        ]
        for each in shown
    ]
    header = ("constraint", "value", "limit", "slack", "state", "multiplier", "shadow price")
    blocks: list[Block] = [Table(header, rows)] if rows else []
    if len(shown) < len(everything):
        states = [each.state for each in everything]
        census = f"{states.count('active'):,} active, {states.count('violated'):,} violated"
        remark = f"These are the {limit} that matter most of {len(everything):,} constraints ({census})."
        blocks.append(Paragraph(remark, "note"))
    if priced and explained:
        remark = "A shadow price is the rate at which the best objective changes as the active limit rises."
        blocks.append(Paragraph(remark, "note"))
    if result.point_kind is PointKind.FRITZ_JOHN:
        tau = format_number(result.multipliers.tau, 3)
        remark = f"The objective's own multiplier, tau, is {tau}, so these multipliers are not prices."
        blocks.append(Paragraph(remark, "note"))
    return blocks


def _importance(standing: Standing) -> tuple[int, float]:
    """The worst violations, then the largest multipliers, then the least slack."""
    if standing.state == "active":
        return 1, -abs(standing.multiplier)
    return (0 if standing.state else 2), standing.slack


def _rounded(value: float, digits: int = 7) -> float:
    """Short enough that the table fits a terminal; a value that is all but zero is shorter still."""
    return float(f"{value:.{3 if abs(value) < _ACTIVE_SLACK else digits}g}")


def history_table(result: Result, limit: int) -> Table:
    """One row for each iterate."""
    rows = [
        (
            each.iteration,
            each.phase,
            each.objective,
            *map(_rounded, (each.violation, each.residual, each.step)),
        )
        for each in result.history
    ]
    return Table(("iteration", "phase", "objective", "violation", "residual", "step"), rows, limit)
