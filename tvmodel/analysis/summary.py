"""A certificate in one plain sentence."""

from __future__ import annotations

from tvmodel.analysis.certificate import Certificate, Rigor, Verdict
from tvmodel.analysis.wording import LEVEL, clause
from tvmodel.support.document import first_few, format_number

OPENINGS = {
    Rigor.EXACT: "Proved exactly",
    Rigor.INTERVAL: "Proved with interval arithmetic",
    Rigor.NUMERICAL: "Found numerically, not proved",
}


def summary(certificate: Certificate) -> str:
    first, subject = certificate.findings["fritz_john"], "the point"
    if certificate.moved:
        subject = f"a point {format_number(certificate.distance, 2)} from the given one"
    if first.verdict is Verdict.UNDECIDED:
        subject = subject.replace("the point", "this point")
        return f"Nothing is proved about {subject}: {clause(first.reason)}"
    return f"{OPENINGS[certificate.rigor]}: {subject} is {_claim(certificate)}."


def _claim(certificate: Certificate) -> str:
    first, local = (certificate.findings[name] for name in ("fritz_john", "strict_local_minimum"))
    optimum = "maximum" if certificate.model.maximize else "minimum"
    is_level = local.evidence.get("rule") in LEVEL
    if first.evidence["rule"] == "infeasible":
        return f"infeasible, since it violates {first_few(first.constraints)}"
    if first.verdict is Verdict.FAILS:
        return f"feasible but not a local {optimum}, since a small move improves it"
    if certificate.global_minimum is Verdict.HOLDS:
        best = f"a global {optimum} (no feasible point is better)"
        if local.verdict is Verdict.HOLDS:
            return f"{best} and a strict local {optimum} (all others nearby are worse)"
        return f"{best}, but not a strict local {optimum} (others nearby are as good)" if is_level else best
    beaten = certificate.global_minimum is Verdict.FAILS
    if local.verdict is Verdict.HOLDS:
        elsewhere = ", but a better one exists further away" if beaten else ""
        return f"a strict local {optimum} (every other feasible point nearby is worse){elsewhere}"
    if is_level:
        return f"stationary, but not a strict local {optimum}, since others nearby are as good"
    if local.verdict is Verdict.FAILS:
        return f"stationary, but not a local {optimum}, since a small move improves it"
    elsewhere = ", and a better feasible point exists" if beaten else ""
    return f"feasible and stationary{elsewhere}; whether it is a local {optimum} is undecided"
