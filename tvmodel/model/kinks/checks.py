"""Refuses functions that have no derivative, chooses the kinks to replace, and warns of the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from tvmodel.expressions.evaluation import Evaluation
from tvmodel.expressions.functions import SWITCHES, facts_of
from tvmodel.expressions.graph import bottom_up
from tvmodel.expressions.language.printing import abridged
from tvmodel.model.draft import Draft
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.pressure import Pressures
from tvmodel.model.kinks.sites import Site, Sites
from tvmodel.model.ranges import Ranges
from tvmodel.support.mistakes import Mistake, shorten

_PROBES_PER_SHAPE = 3
_MOST_BUDGETS = 5
_SMALL_TERM = 40  # nodes of a term that is still probed when the budget for larger ones is spent


def pressures_of(model: Formulation) -> Pressures:
    """Which kinks to replace.

    A kink stays if it has no value at the start, where the objective need have none but rows must. It also
    stays if it cancels against one that stays, as in Max(x, 0) + log(1 + exp(-Abs(x))), which is smooth.
    """
    program, vectors = model.program, model.vectors
    ranges = Ranges(program, model.data, vectors, relaxed=True)
    pressures = Pressures(program, vectors, ranges)
    at_start = Evaluation(program.places, model.data, vectors.start)
    kept = {key for key, kink in pressures.replaced.items() if not np.isfinite(at_start.value(kink)).all()}
    if pressures.remaining and pressures.replaced:
        sites, smooth = Sites(model), dict[object, bool]()
        for site in sites.having(lambda node: id(node) in pressures.replaced):
            if (shape := site.shape()) not in smooth:
                if sites.probe.spent > 1:
                    break
                faults = (sites.fault(site, each) for each in sites.passes(site))
                smooth[shape] = sites.has_neighbours(site, pressures.remaining) and not any(faults)
            if smooth[shape]:
                kept.add(id(site.node))
    return Pressures(program, vectors, ranges, kept) if kept else pressures


def kink_warnings(model: Formulation, pressures: Pressures, roundings: bool) -> Iterator[str]:
    """Warnings of the kinks and jumps that stay and are found within the bounds. The first is enough."""
    if not (pressures.remaining or roundings):
        return
    sites, shapes = Sites(model), Counter[object]()
    for site in sites.having(lambda node: id(node) in pressures.remaining):
        if sites.probe.spent > _MOST_BUDGETS:
            break
        if (
            sites.probe.spent > 1
            and next(islice(bottom_up([site.term]), _SMALL_TERM, None), None) is not None
        ):
            continue
        passes, shape = sites.passes(site), site.shape()
        for each in passes[: _PROBES_PER_SHAPE - shapes[shape]]:
            shapes[shape] += 1
            if fault := sites.fault(site, each):
                yield _warning(sites, site, each, fault)
    for site in sites.having(lambda node: node.func in (sp.floor, sp.ceiling)) if roundings else ():
        low, high = sites.ranges.of(site.node.args[0])
        if low is not high:
            yield _warning(sites, site, 0, "jump")


def require_derivatives(draft: Draft, model: Formulation) -> None:
    """Refuse a function of the variables that has no derivative, and one that has no value."""
    allowed = {*SWITCHES, *((sp.floor, sp.ceiling) if draft.jumps else ())}
    heads = {head for head in draft.algebra.heads - allowed if issubclass(head, sp.Function)}
    suspects = {head for head in heads if not ((facts := facts_of(head)) and facts.slopes)}
    if not suspects:
        return
    sites, verdicts = Sites(model), dict[tuple[type, int], bool]()
    for site in sites.having(lambda node: node.func in suspects):
        call, name = site.node, shorten(site.node.func.__name__)
        for position in (k for k, argument in enumerate(call.args) if draft.algebra.varies(argument)):
            if (call.func, position) not in verdicts:
                verdicts[call.func, position] = _has_derivative(call, position)
            if not verdicts[call.func, position]:
                own = isinstance(call, AppliedUndef) or not call.func.__module__.startswith("sympy.")
                advice = (
                    "Make it a subclass of sympy.Function with an fdiff method."
                    if own
                    else "Use a smooth function instead."
                )
                shown = abridged(sites.written(call), 80)
                raise Mistake(
                    f"the function '{name}' in {shown} has no derivative. {advice}", sites.place(site)
                )
        if isinstance(call, AppliedUndef) and not hasattr(call, "_imp_"):
            raise Mistake(f"the function '{name}' is undefined, so it has no value.", sites.place(site))


def _has_derivative(call: sp.Expr, position: int) -> bool:
    if call.func is sp.DiracDelta:
        return False
    arguments = [sp.Dummy(real=True) for _ in call.args]
    try:
        return not call.func(*arguments).diff(arguments[position]).has(sp.Derivative)
    except (ValueError, TypeError, NotImplementedError):
        return False


def _warning(sites: Sites, site: Site, each: int, fault: str) -> str:
    switch = sites.written(site.node, each)
    return (
        f"{shorten('.'.join(sites.place(site, each)))}: {abridged(switch, 80)} has a {fault}, so the model "
        f"is not C1 (smooth) and a solve may stall there. {_reformulation(switch, fault)}"
    )


def _reformulation(switch: sp.Expr, fault: str) -> str:
    parts = [abridged(part, 40) for part in switch.args[:3]] if switch.func is not sp.Piecewise else []
    if fault == "kink" and switch.func is sp.Abs:
        below = f"-({parts[0]})" if switch.args[0].is_Add or parts[0].startswith("-") else f"-{parts[0]}"
        return (
            f"If smaller is better, replace it by a new variable t with the constraints t >= {parts[0]} and "
            f"t >= {below}. Otherwise smooth it: sqrt(({parts[0]})**2 + 1e-8)."
        )
    if fault == "kink" and switch.func in (sp.Max, sp.Min):
        better, sign = ("smaller", ">=") if switch.func is sp.Max else ("larger", "<=")
        rows = ", ".join([f"t {sign} {part}" for part in parts] + ["..."] * (len(switch.args) > 3))
        return (
            f"If {better} is better, replace it by a new variable t with the constraints {rows}. Otherwise "
            "solve one model for each piece."
        )
    return (
        "Make the pieces agree in value and slope where they meet, blend them with a smooth step such as "
        "(1 + tanh(x/0.01))/2, or solve one model for each piece."
    )
