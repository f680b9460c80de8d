"""Certificates as versioned JSON data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
import sympy as sp

from tvmodel.analysis.certificate import (
    CONDITIONS,
    Certificate,
    Cone,
    Finding,
    Hessian,
    Point,
    Rigor,
    Verdict,
    Witness,
)
from tvmodel.analysis.kernel.envelope import MALFORMED, require_certificate, sealed, was_altered
from tvmodel.analysis.kernel.notation import read, write
from tvmodel.errors import FileError
from tvmodel.model import Model

_CONES = ("multiplier_cone", "g1", "g2")
_LARGEST_DENSE = 200


def encode(certificate: Certificate) -> dict[str, Any]:
    """Exact numbers become strings. Vectors follow "variables", and multipliers tau and then "active"."""
    return sealed(
        {
            "summary": certificate.summary,
            "rigor": str(certificate.rigor),
            **{name: str(finding.verdict) for name, finding in certificate.findings.items()},
            "point": {name: write(value) for name, value in certificate.point.items()},
            "objective": write(certificate.objective),
            "distance": certificate.distance,
            "radius": certificate.radius,
            "notes": certificate.notes,
            "tolerances": certificate.tolerances,
            "variables": list(certificate.point),
            "active": certificate.active,
            "multiplier": write(certificate.multiplier),
            **{name: _write_cone(getattr(certificate, name)) for name in _CONES},
            "hessians": [
                {"multiplier": write(h.multiplier), "piece": h.piece, "entries": _write_matrix(h.matrix)}
                for h in certificate.hessians
            ],
            "flat_directions": write(certificate.flat_directions),
            "findings": {name: _write_finding(finding) for name, finding in certificate.findings.items()},
            "evidence": certificate.evidence,
            "model": certificate.model.to_dict(),
        }
    )


def _write_cone(cone: Cone | None) -> dict[str, Any] | None:
    return None if cone is None else {"rays": write(cone.rays), "lineality": write(cone.lineality)}


def _write_matrix(matrix: Any) -> list[list[Any]] | None:
    """The nonzero entries of the upper triangle, as [row, column, value]."""
    if matrix is None:
        return None
    entries = matrix.todok() if isinstance(matrix, sp.MatrixBase) else scipy.sparse.dok_array(matrix)
    return [[int(i), int(j), write(value)] for (i, j), value in sorted(entries.items()) if i <= j]


def _write_finding(finding: Finding) -> dict[str, Any]:
    witness = finding.witness and {
        "multiplier": write(finding.witness.multiplier),
        "hessian": _write_matrix(finding.witness.hessian),
        "direction": write(finding.witness.direction),
        "curvature": write(finding.witness.curvature),
        "piece": finding.witness.piece,
    }
    return {
        "reason": finding.reason,
        "constraints": finding.constraints,
        "witness": witness,
        "evidence": finding.evidence,
    }


def decode(data: Mapping[str, Any]) -> Certificate:
    require_certificate(data)
    if was_altered(data):
        raise FileError("the certificate was altered after it was written: its digest does not match")
    try:
        return _decode(data)
    except MALFORMED as error:
        raise FileError(f"the certificate is malformed: {error!r}") from None


def _decode(data: Mapping[str, Any]) -> Certificate:
    names, active = tuple(data["variables"]), tuple(data["active"])
    return Certificate(
        model=Model.from_dict(data["model"]),
        point=Point({name: _read(data["point"][name]) for name in names}),
        rigor=Rigor(data["rigor"]),
        findings={name: _read_finding(data, name) for name in CONDITIONS},
        objective=_read(data["objective"]),
        distance=data["distance"],
        radius=data["radius"],
        active=active,
        multiplier=_read(data["multiplier"]),
        multiplier_cone=_read_cone(data["multiplier_cone"], ("tau", *active)),
        g1=_read_cone(data["g1"], names),
        g2=_read_cone(data["g2"], names),
        hessians=tuple(
            Hessian(_read(item["multiplier"]), _read_matrix(data, item["entries"]), item["piece"])
            for item in data["hessians"]
        ),
        flat_directions=_read(data["flat_directions"]),
        notes=tuple(data["notes"]),
        tolerances=data["tolerances"],
        evidence=data["evidence"],
    )


def _read(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_read, value))
    return read(value) if isinstance(value, str) else value


def _read_cone(cone: Mapping[str, Any] | None, coordinates: tuple[str, ...]) -> Cone | None:
    return None if cone is None else Cone(coordinates, _read(cone["rays"]), _read(cone["lineality"]))


def _read_matrix(data: Mapping[str, Any], entries: list[list[Any]] | None) -> Any:
    if entries is None:
        return None
    size = len(data["variables"])
    full = {index: _read(value) for i, j, value in entries for index in ((i, j), (j, i))}
    if data["rigor"] == Rigor.EXACT:
        return sp.ImmutableMatrix(sp.SparseMatrix(size, size, full))
    indices = np.array(list(full), dtype=int).reshape(-1, 2).T
    return shown_floats(scipy.sparse.coo_array((list(full.values()), tuple(indices)), shape=(size, size)))


def shown_floats(matrix: Any) -> Any:
    """A sparse matrix of floats as users see it: dense unless it is large."""
    return matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else scipy.sparse.csr_array(matrix)


def _read_finding(data: Mapping[str, Any], condition: str) -> Finding:
    finding = data["findings"][condition]
    witness = finding["witness"] and Witness(
        _read(finding["witness"]["multiplier"]),
        _read_matrix(data, finding["witness"]["hessian"]),
        _read(finding["witness"]["direction"]),
        _read(finding["witness"]["curvature"]),
        finding["witness"]["piece"],
    )
    constraints = tuple(finding["constraints"])
    return Finding(Verdict(data[condition]), finding["reason"], finding["evidence"], witness, constraints)
