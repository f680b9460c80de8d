"""The sections of a report that give a result: its values, its constraints and its iterations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tvmodel.analysis import Certificate
from tvmodel.report.page import Folded, Picture
from tvmodel.report.plots import plot_convergence
from tvmodel.report.profiles import MOST_PANELS, Profile, plot_profiles, profiles
from tvmodel.result import Result, display, families, standings
from tvmodel.support.document import Block, Facts, Paragraph, Rows, Table, format_number, rounded

_OPEN_ROWS, _FOLDED_ROWS = 40, 200
_SAME_WHEN_PRINTED = 1e-9


def objective_blocks(result: Result, certificate: Certificate | None) -> Iterator[Block]:
    """The objective, and why the certificate gives another if it does."""
    if not math.isfinite(result.objective):
        return
    sense = "maximised" if result.limits and result.limits.maximize else "minimised"
    yield Facts([(f"objective ({sense})", format_number(result.objective, 10))])
    if certificate is None or certificate.objective is None or not certificate.moved:
        return
    if not math.isclose(there := float(certificate.objective), result.objective, rel_tol=_SAME_WHEN_PRINTED):
        remark = (
            f"These values are where the solver stopped. That is {format_number(certificate.distance, 2)} "
            f"from the point that the certificate is about, where the objective is {format_number(there)}."
        )
        yield Paragraph(remark, "note")


def value_blocks(result: Result) -> Iterator[Block]:
    """The variables and the definitions. A long family is a line of summary and a plot."""
    variables, known = standings.of_variables(result), result.labels.read()
    listed, long = families.split(variables.names, _OPEN_ROWS)
    if listed:
        yield display.variable_table(variables, _OPEN_ROWS, listed)
    if long:
        yield families.value_table("variables", variables.value, long, variables.active)
    yield from display.definition_tables(result, _OPEN_ROWS)
    defined = np.fromiter(result.definitions.values(), float)
    shown = [
        *profiles(variables.names, variables.value, known, (variables.lower, variables.upper)),
        *profiles(list(result.definitions), defined, known),
    ]
    yield from _pictures(shown, "Each family against its index. Dotted lines are bounds.")
    if long or len(listed) > _OPEN_ROWS:
        yield Folded("The variables one by one", display.variable_table(variables, _FOLDED_ROWS))


def constraint_blocks(result: Result) -> Iterator[Block]:
    """Slacks and shadow prices. Of many constraints, the families and those that matter most."""
    constraints = standings.of_constraints(result)
    listed, long = families.split(constraints.names, _OPEN_ROWS)
    if len(listed) > _OPEN_ROWS:
        ranked = constraints.most_important(len(constraints.names))
        yield Paragraph(f"The {_OPEN_ROWS} that matter most of {len(listed):,} single constraints:", "note")
        listed = ranked[np.isin(ranked, listed)][:_OPEN_ROWS].tolist()
    if listed:
        yield display.constraint_table(constraints, listed)
    if long:
        yield families.constraint_table(constraints, long)
    yield from display.price_notes(result, constraints, explained=True)
    prices = profiles(constraints.names, constraints.shadow_price, result.labels.read())
    shown = [replace(each, title=f"{each.title}: shadow price") for each in prices if each.values.any()]
    yield from _pictures(shown, "What each member of a family of constraints costs.")
    if len(listed) < len(constraints.names):
        ranking = constraints.most_important(_FOLDED_ROWS).tolist()
        yield Folded(
            "The constraints that matter most, one by one", display.constraint_table(constraints, ranking)
        )


def iteration_blocks(result: Result) -> Iterator[Block]:
    """The path to the answer."""

    def row(number: int) -> list[float]:
        each = result.history[number]
        errors = map(rounded, (each.violation, each.residual, each.step))
        return [each.iteration, each.phase, each.objective, *errors]

    yield Paragraph(
        "Phase 1 looks for a point that meets the constraints, and phase 2 improves it. The violation is the "
        "most by which a constraint is missed, and the residual is how far the point is from stationary.",
        "note",
    )
    yield Picture(partial(plot_convergence, result), "Zeros are left out of logarithmic scales.")
    header = ("iteration", "phase", "objective", "violation", "residual", "step")
    yield Folded("Table of iterations", Table(header, Rows(range(len(result.history)), row), _FOLDED_ROWS))


def _pictures(shown: list[Profile], caption: str) -> Iterable[Block]:
    if len(shown) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(shown):,} families."
    return [Picture(partial(plot_profiles, shown[:MOST_PANELS]), caption)] if shown else []
