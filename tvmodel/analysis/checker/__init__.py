"""Re-checking a certificate from its JSON alone.

The checker looks for nothing: it follows the evidence, and imports none of the code that found it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from tvmodel.analysis.certificate import CONDITIONS, Certificate
from tvmodel.analysis.checker.claims import Checker, Rejected, require
from tvmodel.analysis.checker.evaluation import whole_problem
from tvmodel.analysis.checker.exact import ExactChecker
from tvmodel.analysis.checker.interval import IntervalChecker
from tvmodel.analysis.checker.numerical import NumericalChecker
from tvmodel.analysis.checker.result import mismatches
from tvmodel.analysis.kernel.envelope import FORMAT_VERSION, MALFORMED, require_certificate, was_altered
from tvmodel.analysis.kernel.limits import DEFAULT_SECONDS, checked_limit, working
from tvmodel.analysis.kernel.program import Program
from tvmodel.analysis.wording import RULES
from tvmodel.errors import TVModelError
from tvmodel.model import Model
from tvmodel.support.document import first_few, format_number, one_line
from tvmodel.support.strict_json import read_object

_PROOF_CHECKERS: dict[str, type[Checker]] = {"exact": ExactChecker, "interval": IntervalChecker}
_HOW = {
    "exact": "in exact arithmetic",
    "interval": "in interval arithmetic",
    "numerical": "in floating point, without the margins; this is no proof",
}


@dataclass(frozen=True)
class Verification:
    """What the checker made of a certificate. It is true if `valid`.

    Attributes:
        valid: Nothing was altered, and every verdict other than `undecided` follows from its evidence.
        checked: The conditions whose verdicts were re-checked.
        problems: Why the certificate is rejected.
        point: The point that the verdicts are about, with exact numbers as text.
        result_distance: How far a result stored around the certificate may lie from it; None without one.
    """

    valid: bool
    rigor: str
    checked: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    point: Mapping[str, str | float] = field(default_factory=dict, hash=False)
    result_distance: float | None = None

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        fields = {name: list(v) if isinstance(v, tuple) else v for name, v in asdict(self).items()}
        return {"format_version": FORMAT_VERSION, **fields}

    def __str__(self) -> str:
        if not self.valid:
            lines = ["The certificate is rejected.", *(f"  {problem}" for problem in self.problems)]
        elif self.checked:
            lines = ["The certificate is valid.", *self._subject()]
            lines.append(f"Re-checked {_HOW[self.rigor]}: {', '.join(self.checked)}.")
        else:
            lines = ["The certificate is unaltered, but claims nothing: every verdict is undecided."]
        return "\n".join(map(one_line, lines))

    def _subject(self) -> Iterator[str]:
        yield f"It is about the point {first_few([f'{name} = {v}' for name, v in self.point.items()])}."
        if self.result_distance is not None:
            place = (
                "at" if not self.result_distance else f"within {format_number(self.result_distance, 2)} of"
            )
            yield f"The result stored with it lies {place} that point; its objective and parameters agree."


def verify(
    certificate: str | os.PathLike[str] | Mapping[str, Any] | Certificate, time_limit: float | None = None
) -> Verification:
    """Re-check a certificate, which is read as data only.

    Args:
        certificate: A JSON file, its data, or a `Certificate`. The JSON of a result that holds one will do,
            and then the result's point, objective and parameters must agree with it.
        time_limit: In seconds; 300 by default. A certificate that cannot be checked in time is not valid.

    Raises:
        FileError: It is no certificate at all.
    """
    seconds = checked_limit(time_limit, 5 * DEFAULT_SECONDS)
    if isinstance(certificate, Certificate):
        certificate = certificate.to_dict()
    data = read_object(certificate) if isinstance(certificate, str | os.PathLike) else certificate
    result = None
    if isinstance(data, Mapping) and "format" not in data and "certificate" in data:
        result, data = data, data["certificate"]
    require_certificate(data)
    try:
        with working(seconds), np.errstate(all="ignore"):
            verification = _follow_evidence(data, result)
    except (TVModelError, *MALFORMED) as error:
        verification = Verification(False, str(data.get("rigor")), problems=(_complaint(error),))
    if was_altered(data):
        problem = "It was altered after it was written: its digest does not match."
        return replace(verification, valid=False, problems=(problem, *verification.problems))
    return verification


def _follow_evidence(data: Mapping[str, Any], result: Mapping[str, Any] | None) -> Verification:
    require(data["rigor"] in _HOW, "its rigor is unknown")
    model = Model.from_dict(data["model"])
    rules = {condition: rule for condition in CONDITIONS if (rule := _rule(data, condition))}
    checked, problems = [], []
    if rules:
        with _checker(data, model) as checker:
            for condition, rule in rules.items():
                try:
                    checker.check(condition, rule)
                    checked.append(condition)
                except (TVModelError, *MALFORMED) as error:
                    problems.append(f"{condition}: {_complaint(error)}")
    if result is not None:
        problems += mismatches(result, data, model)
    point = {name: data["point"][name] for name in model.variable_names}
    distance = None if result is None else float(data["distance"])
    return Verification(not problems, data["rigor"], tuple(checked), tuple(problems), point, distance)


@contextmanager
def _checker(data: Mapping[str, Any], model: Model) -> Iterator[Checker]:
    program = _in_stated_order(Program.of(model), data)
    if data["rigor"] in _PROOF_CHECKERS:
        require(model.recourse is None, "a model with recourse has no proof")
        yield _PROOF_CHECKERS[data["rigor"]](data, model, program)
    else:
        with whole_problem(model) as problem:
            yield NumericalChecker(data, model, program, problem)


def _rule(data: Mapping[str, Any], condition: str) -> str | None:
    """The argument for a verdict, which must be an argument for that verdict."""
    rule = data["findings"][condition]["evidence"].get("rule")
    verdict = "undecided" if rule is None else RULES[condition][rule][0]
    require(data[condition] == verdict, f"the evidence for {condition} does not say {data[condition]!r}")
    return rule


def _in_stated_order(program: Program, data: Mapping[str, Any]) -> Program:
    """JSON objects have no order, so the certificate lists the one that its vectors use."""
    symbols = dict(zip(program.names, program.variables, strict=True))
    same = sorted(data["variables"]) == sorted(symbols) == sorted(data["point"])
    require(same, "the point's variables are not the model's")
    places = {name: k for k, name in enumerate(data["active"])}
    rows = sorted(program.rows, key=lambda row: places.get(row.name, len(places)))
    require(
        [row.name for row in rows[: len(places)]] == data["active"], "an active constraint is not the model's"
    )
    return replace(program, variables=tuple(symbols[name] for name in data["variables"]), rows=tuple(rows))


def _complaint(error: Exception) -> str:
    if isinstance(error, Rejected):
        return f"{error}."
    if isinstance(error, TVModelError):
        return f"it could not be re-checked: {str(error).rstrip('.')}."
    return f"the data are malformed ({type(error).__name__}: {str(error)[:80]})."
