"""The search for a box around a regular KKT point, in which interval arithmetic can prove what it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import sympy as sp
from flint import arb, fmpq

from tvmodel.analysis import wording
from tvmodel.analysis.certificate import CONDITIONS, Certificate, Finding, Point, Rigor, Witness
from tvmodel.analysis.kernel.krawczyk import LARGEST_SYSTEM, KktBox, Linearisation, approximate_solve, kkt_box
from tvmodel.analysis.kernel.limits import Undecidable, tick
from tvmodel.analysis.kernel.linear import Matrix
from tvmodel.analysis.kernel.notation import read_decimal
from tvmodel.analysis.kernel.program import Program, Row
from tvmodel.analysis.numerical.assembly import with_regular_cones
from tvmodel.analysis.numerical.polish import Polished
from tvmodel.problem import Vector

if TYPE_CHECKING:
    from tvmodel.model import Model

ACCURATE_DIGITS = 100
_MOST_ITERATIONS = 7
_ATTEMPTS = ((25, 45, 10), (70, 100, 30))  # digits in the radius, in the centre, and in the penalty
_FIRST_ORDER = {
    "fritz_john": "multiplier",
    "kkt": "multiplier",
    "licq": "independent",
    "mfcq": "licq",
    "strict_complementarity": "positive",
}


@dataclass(frozen=True)
class Root:
    """A solution of the active KKT equations, to about `ACCURATE_DIGITS` digits."""

    active: list[Row]
    point: list[arb]
    multipliers: list[arb]

    def agrees_with(self, exact: Sequence[sp.Expr]) -> bool:
        """Whether an exact point is this one in far more digits than a box is wide."""
        values = (arb(str(coordinate.evalf(ACCURATE_DIGITS))) for coordinate in exact)
        allowed = arb(10) ** -(ACCURATE_DIGITS - 20)
        return all(abs(x - v) < allowed * (1 + abs(x)) for x, v in zip(self.point, values, strict=True))


def refine(program: Program, polished: Polished, reach: float) -> Root:
    """Newton's method in high precision, on an independent subset of the rows that hold the point."""
    site = polished.site
    size = len(site.x)
    if size + min(len(polished.rows), size) > LARGEST_SYSTEM:
        raise Undecidable(f"the KKT system has more than {LARGEST_SYSTEM} unknowns")
    keep = _independent(site.normals[polished.rows].toarray())
    active = [program.rows[k] for k in polished.rows[keep]]
    unknowns = [arb(value) for value in [*site.x.tolist(), *polished.multipliers[keep].tolist()]]
    for _ in range(_MOST_ITERATIONS):
        at, multipliers = Linearisation(program, active, unknowns[:size]), unknowns[size:]
        steps = approximate_solve(at.derivative(multipliers), at.residual(multipliers)).entries()
        unknowns = [(value - step).mid() for value, step in zip(unknowns, steps, strict=True)]
        if not np.abs((_floats([unknowns[:size]])[0] - site.x) / site.scale).max() <= reach:
            break
        settled = arb(10) ** (-ACCURATE_DIGITS * 2 // 3)
        if all(abs(step) < settled * (1 + abs(value)) for step, value in zip(steps, unknowns, strict=True)):
            return Root(active, unknowns[:size], unknowns[size:])
    raise Undecidable("Newton's method does not converge quadratically, so the point is not regular")


def _independent(normals: Vector) -> list[int]:
    if not len(normals):
        return []
    triangle, order = scipy.linalg.qr(normals.T, mode="r", pivoting=True)
    return sorted(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-11)].tolist())


def interval_certificate(model: Model, program: Program, root: Root) -> Certificate:
    """Raises `Undecidable` unless every verdict is proved."""
    for attempt in _ATTEMPTS[:-1]:
        try:
            return _attempt(model, program, root, *attempt)
        except Undecidable:
            tick()
    return _attempt(model, program, root, *_ATTEMPTS[-1])


def _attempt(
    model: Model, program: Program, root: Root, tightness: int, digits: int, weight: int
) -> Certificate:
    largest = max(abs(float(value)) for value in root.point)
    half_width = f"1e{math.ceil(math.log10(max(largest, 1.0))) - tightness}"
    centre, estimates = ([_decimal(v, digits) for v in values] for values in (root.point, root.multipliers))
    box = kkt_box(
        program,
        root.active,
        [*map(read_decimal, centre)],
        [*map(read_decimal, estimates)],
        read_decimal(half_width),
    )
    point, multiplier = [float(value) for value in centre], (1.0, *map(float, estimates))
    normals = _floats(box.over.normals).reshape(len(root.active), len(point))
    hessian = _floats(box.hessian.tolist())
    findings = {condition: wording.finding(condition, rule) for condition, rule in _FIRST_ORDER.items()}
    findings |= _second_order(box, normals, hessian, multiplier, weight)
    certificate = Certificate(
        model,
        Point(dict(zip(program.names, point, strict=True))),
        Rigor.INTERVAL,
        {condition: findings[condition] for condition in CONDITIONS},
        objective=float(box.over.jets[0].value) * program.objective.orientation,
        radius=1.001 * max(float((ball - x).abs_upper()) for ball, x in zip(box.point, point, strict=True)),
        active=tuple(row.name for row in root.active),
        multiplier=multiplier,
        evidence={"centre": centre, "multipliers": estimates, "half_width": half_width},
    )
    return with_regular_cones(certificate, normals, hessian, [False] * len(normals))


def _second_order(
    box: KktBox, normals: Vector, hessian: Vector, multiplier: tuple[float, ...], weight: int
) -> dict[str, Finding]:
    if not (np.isfinite(hessian).all() and np.isfinite(normals).all() and normals.any(axis=1).all()):
        raise Undecidable("the derivatives are beyond the range of floats")
    lengths = np.abs(normals).max(axis=1, keepdims=True)
    balance = math.log10(np.abs(hessian).max() or 1.0) - 2 * math.log10(
        lengths.min() if len(lengths) else 1.0
    )
    exponent = weight + round(balance)
    if box.is_definite(fmpq(10) ** exponent):
        found = {
            condition: wording.finding(condition, "fj2")
            for condition in ("fj1_ssosc", "strict_local_minimum")
        }
        return found | {
            "fj2_ssosc": wording.finding("fj2_ssosc", "every_multiplier", penalty=f"1e{exponent}")
        }
    basis = scipy.linalg.null_space(normals / lengths) if len(normals) else np.eye(len(hessian))
    if basis.size:
        direction = basis @ np.linalg.eigh(basis.T @ hessian @ basis)[1][:, 0]
        shown = tuple((direction / np.abs(direction).max()).tolist())
        if (curvature := box.curvature(shown)) < 0:
            witness = Witness(multiplier, hessian, shown, float(curvature))
            rules = {
                "fj1_ssosc": "curvature",
                "fj2_ssosc": "curvature",
                "strict_local_minimum": "descent_curve",
            }
            return {
                condition: wording.finding(condition, rule, witness=witness)
                for condition, rule in rules.items()
            }
    raise Undecidable("the least curvature on G2 may be zero")


def _decimal(value: arb, digits: int) -> str:
    return "0" if abs(value) < arb(10) ** -(ACCURATE_DIGITS + 20) else value.str(digits, radius=False)


def _floats(matrix: Matrix) -> Vector:
    return np.array([[float(entry) for entry in row] for row in matrix])
