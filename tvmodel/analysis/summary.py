"""A certificate in one sentence."""

from __future__ import annotations

from tvmodel.analysis.certificate import Certificate, Rigor, Verdict
from tvmodel.support.document import first_few, format_number

_NOTICEABLE = 1e-5
_OPENINGS = {
    Rigor.EXACT: "Proved exactly",
    Rigor.INTERVAL: "Proved with interval arithmetic",
    Rigor.NUMERICAL: "Found numerically, not proved",
}


def summary(certificate: Certificate) -> str:
    first = certificate.findings["fritz_john"]
    if first.verdict is Verdict.UNDECIDED:
        return f"Nothing is proved about this point: {first.reason[0].lower()}{first.reason[1:]}"
    optimum = "local maximum" if certificate.model.maximize else "local minimum"
    if first.evidence["rule"] == "infeasible":
        claim = f"infeasible, since it violates {first_few(first.constraints)}"
    elif first.verdict is Verdict.FAILS:
        claim = f"feasible but not a Fritz-John point, so it is not a {optimum}"
    else:
        claim = _stationary(certificate, optimum)
    subject = "the point"
    if certificate.distance > _NOTICEABLE * max(1.0, *(abs(float(x)) for x in certificate.point.values())):
        subject = f"a point {format_number(certificate.distance, 2)} from the given one"
    return f"{_OPENINGS[certificate.rigor]}: {subject} is {claim}."


def _stationary(certificate: Certificate, optimum: str) -> str:
    kind = {
        Verdict.HOLDS: "a KKT point",
        Verdict.FAILS: "a Fritz-John point that is not KKT",
        Verdict.UNDECIDED: "a Fritz-John point",
    }[certificate.kkt]
    minimum = certificate.findings["strict_local_minimum"]
    if minimum.verdict is Verdict.HOLDS:
        link = ", and is" if certificate.kkt is Verdict.FAILS else " and"
        return f"{kind}{link} a strict {optimum}"
    if minimum.verdict is Verdict.FAILS:
        strict = "strict " if minimum.evidence["rule"] == "level_curve" else ""
        return f"{kind}, but not a {strict}{optimum}"
    isolated = ", and satisfies FJ1-SSOSC" if certificate.fj1_ssosc is Verdict.HOLDS else ""
    return f"{kind}{isolated}; whether it is a strict {optimum} is undecided"
