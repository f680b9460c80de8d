"""Refuses functions that have no derivative, and warns of models that are not C1."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from tvmodel.expressions.graph import bottom_up, mentions, symbols_in
from tvmodel.expressions.language.printing import abridged
from tvmodel.model.draft import Draft
from tvmodel.model.kinks import SWITCHES, Probe
from tvmodel.model.vectors import Valuation
from tvmodel.support.mistakes import Mistake, shorten

_PROBES_PER_SHAPE = 3


class _View:
    def __init__(self, draft: Draft, model: Any) -> None:
        self.algebra, self.model, self.jumps = draft.algebra, model, draft.jumps

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)

    def functions(self) -> Iterator[Any]:
        yield ("maximize" if self.model.maximize else "minimize",), self.model.objective
        for row in self.model.constraints:
            yield ("constraints", row.name), row.body


def check_smoothness(stated: Draft, model: Any) -> list[str]:
    """A warning for the first kink or jump that is found within the bounds, if there is one."""
    if not any(
        issubclass(head, (sp.Function, *SWITCHES)) and head not in _SMOOTH for head in stated.algebra.heads
    ):
        return []
    if model.written_size > 100_000:
        return []
    draft: Any = _View(stated, model)
    _require_derivatives(draft)
    if draft.algebra.heads.isdisjoint(SWITCHES):
        return []
    valuation = Valuation(draft.parameters)
    probe = Probe(model.start, lambda variable: valuation.interval(*draft.bounds[variable]), valuation.number)
    shapes: Counter[tuple[type, ...]] = Counter()
    for place, function in draft.functions():
        for switch, terms in _switches(function, draft, shapes):
            if fault := probe.fault(switch, terms):
                return [
                    f"{shorten('.'.join(place))}: {abridged(switch, 80)} has a {fault}, so the model is "
                    f"not C1 (smooth) and a solve may stall there. {_reformulation(switch, fault)}"
                ]
            if probe.exhausted:
                return []
    return []


def _require_derivatives(draft: Draft) -> None:
    heads = [head for head in draft.algebra.heads if issubclass(head, sp.Function) and head not in SWITCHES]
    verdicts: dict[tuple[type, int], bool] = {}
    suspects = {head for head in heads if head not in _SMOOTH} - (
        {sp.floor, sp.ceiling} if draft.jumps else set()
    )
    for place, function in draft.functions() if suspects else ():
        for call in (node for node in bottom_up([function]) if node.func in suspects):
            name = shorten(call.func.__name__)
            for position, argument in enumerate(call.args):
                if not mentions(argument, draft.bounds):
                    continue
                if (call.func, position) not in verdicts:
                    verdicts[call.func, position] = _has_derivative(call, position)
                if not verdicts[call.func, position]:
                    own = isinstance(call, AppliedUndef) or not call.func.__module__.startswith("sympy.")
                    advice = (
                        "Make it a subclass of sympy.Function with an fdiff method."
                        if own
                        else "Use a smooth function instead."
                    )
                    raise Mistake(
                        f"the function '{name}' in {abridged(call, 80)} has no derivative. {advice}", place
                    )
            if isinstance(call, AppliedUndef) and not hasattr(call, "_imp_"):
                raise Mistake(f"the function '{name}' is undefined, so it has no value.", place)


_SMOOTH = {sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.erf}


def _has_derivative(call: sp.Expr, position: int) -> bool:
    if call.func is sp.DiracDelta:
        return False
    arguments = [sp.Dummy(real=True) for _ in call.args]
    try:
        return not call.func(*arguments).diff(arguments[position]).has(sp.Derivative)
    except (ValueError, TypeError, NotImplementedError):
        return False


def _switches(
    function: sp.Expr, draft: Draft, shapes: Counter[tuple[type, ...]]
) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    """Each switch worth probing, with the terms of the function whose kinks might cancel its own.

    Of the terms that differ only in their symbols and numbers, the first few stand for the rest.
    """
    chosen: dict[int, sp.Expr] = {}
    terms_of: dict[sp.Symbol, list[sp.Expr]] = {}
    for term in sp.Add.make_args(function):
        nodes = list(bottom_up([term]))
        if switches := [node for node in nodes if node.func in SWITCHES and mentions(node, draft.bounds)]:
            for symbol in symbols_in(*switches):
                terms_of.setdefault(symbol, []).append(term)
            shape = tuple(node.func for node in nodes if not node.is_Number)
            shape += tuple(node.exp for node in nodes if node.is_Pow and node.exp.is_Number)
            shapes[shape] += 1
            if shapes[shape] <= _PROBES_PER_SHAPE:
                chosen.update((id(switch), switch) for switch in switches)
    for switch in chosen.values():
        moved = [symbol for symbol in symbols_in(switch) if symbol in draft.bounds]
        yield switch, list({id(term): term for symbol in moved for term in terms_of[symbol]}.values())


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
        return f"If {better} is better, replace it by a new variable t with the constraints {rows}."
    return (
        "Make the pieces agree in value and slope where they meet, blend them with a smooth step such as "
        "(1 + tanh(x/0.01))/2, or solve one model for each piece."
    )
