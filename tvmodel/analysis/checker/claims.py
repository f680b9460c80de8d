"""What the checkers of the three levels of rigor have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tvmodel.analysis.kernel.program import Program
from tvmodel.errors import TVModelError
from tvmodel.model import Model


class Rejected(TVModelError):
    """The evidence does not bear out a claim."""


def require(fact: object, complaint: str) -> None:
    if not fact:
        raise Rejected(complaint)


class Checker:
    """Checks a verdict by the method that is named after its rule, with the condition as argument."""

    def __init__(self, data: Mapping[str, Any], model: Model, program: Program) -> None:
        self.data, self.model, self.program = data, model, program

    def check(self, condition: str, rule: str) -> None:
        method = getattr(self, f"by_{rule}", None)
        if method is None:
            raise Rejected(f"the rule {rule!r} does not apply at this rigor")
        method(condition)

    def evidence(self, condition: str) -> Mapping[str, Any]:
        return self.data["findings"][condition]["evidence"]

    def witness(self, condition: str) -> Mapping[str, Any]:
        return self.data["findings"][condition]["witness"]

    def rests_on(self, condition: str, verdict: str) -> None:
        """Use another verdict, by checking it."""
        require(self.data[condition] == verdict, f"it needs {condition} to be {verdict!r}")
        self.check(condition, self.evidence(condition)["rule"])

    def by_not_fritz_john(self, condition: str) -> None:
        self.rests_on("fritz_john", "fails")

    def by_fj2(self, condition: str) -> None:
        self.rests_on("fj2_ssosc", "holds")

    def by_licq(self, condition: str) -> None:
        self.rests_on("licq", "holds")
