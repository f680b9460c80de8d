"""Models whose verdicts are known in closed form, and helpers for reading a certificate."""

import json
import warnings

import sympy as sp

import tvmodel

x, y, z = sp.symbols("x y z")
ORIGIN = {x: 0, y: 0, z: 0}


def model(objective, *constraints, **options):
    with warnings.catch_warnings(action="ignore"):  # some of these are kinked on purpose
        return tvmodel.Model(minimize=objective, subject_to=list(constraints), **options)


def p1(**options):
    return model(x**2 + y + z**2, x + 5 * z**2 <= 0, -x - y**5 <= 0, **options)


def p3(p, **options):
    return model(x**2 + y, -x - y**5 <= 0, x + y ** (2 * p) + z**2 <= 0, **options)


def regular():
    """The minimum is at x = log(2), y = 1, which no search for simple numbers finds."""
    return model(sp.exp(x) - 2 * x * y, y <= 1)


def certified(problem, point=None, **options):
    """The certificate, by default of the origin, once the checker has accepted its JSON."""
    certificate = tvmodel.certify(
        problem, [0] * len(problem.variables) if point is None else point, **options
    )
    with warnings.catch_warnings(action="ignore"):
        verification = tvmodel.verify(json.loads(certificate.to_json()))
    assert verification.valid, verification
    return certificate


def verdicts(certificate):
    return {condition: str(finding.verdict) for condition, finding in certificate.findings.items()}


def local_verdicts(certificate):
    return {name: verdict for name, verdict in verdicts(certificate).items() if name != "global_minimum"}


def second_order(certificate):
    return f"{certificate.fj1_ssosc} {certificate.fj2_ssosc} {certificate.strict_local_minimum}"
