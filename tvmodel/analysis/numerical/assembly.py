"""The numerical certificate: only what three tolerances agree on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
from flint import arb

from tvmodel.analysis import wording
from tvmodel.analysis.certificate import (
    CONDITIONS,
    Certificate,
    Cone,
    Finding,
    Hessian,
    Point,
    Rigor,
    Values,
    Verdict,
)
from tvmodel.analysis.kernel.balls import Balls
from tvmodel.analysis.kernel.elementary import KINKS
from tvmodel.analysis.kernel.expressions import contains
from tvmodel.analysis.kernel.floats import FloatSite
from tvmodel.analysis.kernel.jets import Enclosure, Evaluator, Jet
from tvmodel.analysis.kernel.limits import NotSmooth, Undecidable, tick
from tvmodel.analysis.kernel.site import inactive_doubt, naming
from tvmodel.analysis.kernel.smoothness import require_smooth_joins
from tvmodel.analysis.numerical import second_order
from tvmodel.analysis.numerical.first_order import FirstOrder
from tvmodel.problem import Vector

if TYPE_CHECKING:
    from tvmodel.model import Model

POLISHED_TOLERANCE = 1e-10
RAW_TOLERANCE = 1e-6
_MARGIN = 10.0
_LARGEST_SHOWN = 20
_LATER = ("strict_complementarity", *second_order.CONDITIONS)


@dataclass
class _Reading:
    """What one tolerance says, as far as it got."""

    findings: dict[str, Finding] = field(default_factory=dict)
    first: FirstOrder | None = None
    second: second_order.SecondOrder | None = None


@dataclass(frozen=True)
class _Smoothness:
    """What ball arithmetic sees around the point: doubts about the domain, and a kink of an LC1 function."""

    doubts: list[str]
    kink: str | None


def numerical_certificate(model: Model, site: FloatSite, tolerance: float) -> Certificate:
    smoothness, readings = _Smoothness([], None), [_Reading()]
    try:
        if not np.any(site.violations > tolerance * _MARGIN):
            smoothness = _survey(site, tolerance * _MARGIN)
        readings = [_read(site, tolerance * factor, smoothness) for factor in (1, _MARGIN, 1 / _MARGIN)]
        findings = {condition: _agreed([r.findings[condition] for r in readings]) for condition in CONDITIONS}
    except Undecidable as error:
        findings = wording.all_undecided(str(error))
    certificate = Certificate(
        model,
        Point(dict(zip(model.variable_names, site.x.tolist(), strict=True))),
        Rigor.NUMERICAL,
        wording.doubted(findings, smoothness.doubts),
        notes=tuple(map(wording.sentence, smoothness.doubts)),
        tolerances={"tolerance": tolerance, "margin": _MARGIN},
    )
    return _described(certificate, readings[0])


def _agreed(findings: list[Finding]) -> Finding:
    if all(finding.verdict is findings[0].verdict for finding in findings):
        return findings[0]
    unsure = (finding for finding in findings if finding.verdict is Verdict.UNDECIDED)
    return next(unsure, wording.undecided(f"a change of the tolerance by a factor of {_MARGIN:g} flips it"))


def _read(site: FloatSite, tolerance: float, smoothness: _Smoothness) -> _Reading:
    violated = np.flatnonzero(site.violations > tolerance)
    if len(violated):
        return _Reading(wording.infeasible(site.floats.names(violated)))
    reading = _Reading()
    try:
        reading.first = first = FirstOrder(site, tolerance)
        reading.findings = {
            "fritz_john": first.fritz_john,
            "kkt": first.kkt,
            "licq": first.licq,
            "mfcq": first.mfcq,
        }
        if first.fritz_john.verdict is Verdict.FAILS:
            reading.findings |= {
                condition: wording.finding(condition, "not_fritz_john") for condition in _LATER
            }
        elif first.kkt.verdict is not Verdict.HOLDS:
            raise Undecidable(
                "in floating point it is tested only at KKT points; an exact point may settle it"
            )
        else:
            reading.findings["strict_complementarity"] = first.strict_complementarity
            if smoothness.kink:
                raise Undecidable(smoothness.kink)
            reading.second = second_order.SecondOrder(first)
            reading.findings |= reading.second.findings()
    except Undecidable as error:
        reading.findings = wording.all_undecided(str(error)) | reading.findings
    return reading


def _survey(site: FloatSite, radius: float) -> _Smoothness:
    """Look for kinks and the ends of domains within the radius. Raises `NotSmooth` if there may be no gradient."""
    program = site.floats.program
    box = [arb(x, radius * scale) for x, scale in zip(site.x.tolist(), site.scale.tolist(), strict=True)]
    one_slope = {
        symbol: Jet(ball, {0: 1}, degree=1) for symbol, ball in zip(program.variables, box, strict=True)
    }
    at, near = Evaluator(Balls(), {**program.parameters, **one_slope}), Enclosure(program.values(box))
    active, doubts, kink = set(site.active(radius).tolist()), [], None
    for k, row in enumerate([program.objective, *program.rows], start=-1):
        matters = k < 0 or k in active
        if k >= 0 and site.floats.linear[k]:
            continue
        try:
            with naming(row):
                if not matters:
                    if near(row.function).ties and not near(row.function).value < 0:
                        raise NotSmooth("it may jump")
                elif at(row.function).ties:
                    require_smooth_joins(row.function, at)
                    kink = f"in {row.name}, a kink lies within the tolerance of the point"
        except Undecidable as error:
            tick()
            if isinstance(error, NotSmooth) or contains(row.body, KINKS):
                if matters:
                    raise
                doubts.append(inactive_doubt(row.name))
    return _Smoothness(doubts, kink)


def _described(certificate: Certificate, reading: _Reading) -> Certificate:
    first, second = reading.first, reading.second
    if first is None:
        return certificate
    site = first.site
    certificate = replace(
        certificate,
        objective=-site.objective if certificate.model.maximize else site.objective,
        active=tuple(site.floats.names(first.rows)),
        multiplier=first.multiplier if certificate.fritz_john is Verdict.HOLDS else None,
        notes=certificate.notes + ((wording.ABNORMAL,) if certificate.mfcq is Verdict.FAILS else ()),
    )
    if second is None or certificate.multiplier is None:
        return certificate
    if certificate.strict_local_minimum is Verdict.UNDECIDED:
        with suppress(Undecidable):
            certificate = replace(certificate, flat_directions=tuple(second.flat_directions()))
    if certificate.licq is not Verdict.HOLDS or len(site.x) > _LARGEST_SHOWN:
        return certificate
    normals = first.normals.toarray() / site.scale
    return with_regular_cones(certificate, normals, site.unscaled(second.hessian).toarray(), first.weak)


def with_regular_cones(
    certificate: Certificate, normals: Vector, hessian: Vector, weak: Sequence[bool] | np.ndarray
) -> Certificate:
    """Add the cones and the Hessian of a small problem at a KKT point where LICQ holds."""
    assert certificate.multiplier is not None
    if len(hessian) > _LARGEST_SHOWN:
        return certificate
    normals = normals / np.abs(normals).max(axis=1, keepdims=True)
    rays = -np.linalg.pinv(normals).T[np.asarray(weak, dtype=bool)]
    lines = scipy.linalg.null_space(normals).T if len(normals) else np.eye(len(hessian))
    cone = Cone(tuple(certificate.point), _tidy(rays), _tidy(lines))
    return replace(
        certificate,
        multiplier_cone=Cone(("tau", *certificate.active), (certificate.multiplier,)),
        g1=cone,
        g2=cone,
        hessians=(Hessian(certificate.multiplier, hessian),),
    )


def _tidy(vectors: Vector) -> tuple[Values, ...]:
    return tuple(tuple((np.round(v / np.abs(v).max(), 14) + 0.0).tolist()) for v in vectors)
