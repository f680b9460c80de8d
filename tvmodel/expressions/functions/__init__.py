"""The one table of functions.

`facts` says what an entry holds, `elementary`, `switches` and `special` are the entries, and `names` is how
model files spell them. A SymPy function that has no entry is still evaluated, by SymPy itself and slowly,
and nothing is known of it.
"""

from __future__ import annotations

from tvmodel.expressions.functions.elementary import ELEMENTARY, power_stretches
from tvmodel.expressions.functions.facts import Facts, Stretch
from tvmodel.expressions.functions.names import (
    CALLABLE,
    COMPARISONS,
    CONNECTIVES,
    CONSTANTS,
    FUNCTIONS,
    NAMED_COMPARISONS,
    QUALIFIER,
    REDUCTIONS,
)
from tvmodel.expressions.functions.special import SPECIAL
from tvmodel.expressions.functions.switches import ROUNDINGS, STEPS_AND_KINKS

TABLE: dict[tuple[type, int | None], Facts] = {
    (facts.head, facts.arity): facts for facts in (*ELEMENTARY, *STEPS_AND_KINKS, *ROUNDINGS, *SPECIAL)
}

SWITCHES = tuple(facts.head for facts in TABLE.values() if facts.switch)
"""The functions that change from one piece to another."""

JUMPS = tuple(facts.head for facts in TABLE.values() if facts.switch == "jump")
"""Those of them whose value may jump there."""


def facts_of(head: type, arity: int = 1) -> Facts | None:
    """The entry for a SymPy function with this many arguments, if it has one."""
    return TABLE.get((head, arity)) or TABLE.get((head, None))


__all__ = [
    "CALLABLE",
    "COMPARISONS",
    "CONNECTIVES",
    "CONSTANTS",
    "FUNCTIONS",
    "JUMPS",
    "NAMED_COMPARISONS",
    "QUALIFIER",
    "REDUCTIONS",
    "SWITCHES",
    "TABLE",
    "Facts",
    "Stretch",
    "facts_of",
    "power_stretches",
]
