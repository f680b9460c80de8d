"""Floating-point searches whose answers are only proposals, to be tested exactly."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.optimize
from flint import fmpq

from tvmodel.analysis.exact.cones import Generators
from tvmodel.analysis.kernel.limits import tick
from tvmodel.analysis.kernel.linear import ONE, Matrix, Vector, combination, restricted
from tvmodel.analysis.kernel.reals import approximate, to_ball
from tvmodel.problem import Vector as Floats

_STARTS = 8


def most_positive_mixture(cuts: Matrix) -> Vector | None:
    """Nonnegative weights that make every cut positive by the widest margin; None if there seem none."""
    scales = [_power_of_two(column) for column in zip(*cuts, strict=True)]
    rows = np.array([_floats([[c / s for c, s in zip(cut, scales, strict=True)]])[0] for cut in cuts])
    count = len(scales)
    found = scipy.optimize.linprog(
        np.append(np.zeros(count), -1.0),
        A_ub=np.column_stack([-rows, np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        A_eq=[np.append(np.ones(count), 0.0)],
        b_eq=[1.0],
    )
    if not found.success or found.x[-1] < 1e-9:
        return None
    denominator = int(100 * count / found.x[-1])
    return [
        _fraction(max(w, 0.0), denominator) / scale for w, scale in zip(found.x[:-1], scales, strict=True)
    ]


def common_negative_directions(forms: list[Matrix], cone: Generators) -> Iterator[Vector]:
    """Directions in the cone along which all the forms seem negative."""
    vectors = cone.lineality + cone.rays
    matrices = np.array([_floats(restricted(form, vectors)) for form in forms])
    matrices = matrices[np.abs(matrices).max(axis=(1, 2)) > 0]
    lower = np.array([-1.0] * len(cone.lineality) + [0.0] * len(cone.rays))
    random = np.random.default_rng(0)
    for _ in range(_STARTS if len(matrices) else 0):
        start = random.uniform(lower, 1.0)
        found = scipy.optimize.minimize(
            lambda z: z[-1],
            np.append(start, np.max(matrices @ start @ start)),
            method="SLSQP",
            bounds=[*((bound, 1.0) for bound in lower), (None, None)],
            constraints={"type": "ineq", "fun": lambda z: z[-1] - matrices @ z[:-1] @ z[:-1]},
            callback=lambda _: tick(),
        )
        if found.x[-1] < -1e-9:
            denominator = int(100 * len(vectors) / min(-found.x[-1], 1.0))
            weights = [_fraction(w, denominator) for w in np.clip(found.x[:-1], lower, 1.0)]
            yield combination(weights, vectors, len(forms[0]))


def _power_of_two(values: Vector | tuple) -> fmpq:
    """A power of two near the largest magnitude, which may lie outside the range of floats."""
    sizes = [to_ball(value).mid().man_exp() for value in values if value]
    return (
        fmpq(2) ** max(int(exponent) + mantissa.bit_length() for mantissa, exponent in sizes)
        if sizes
        else ONE
    )


def _floats(matrix: Matrix) -> Floats:
    scale = _power_of_two([entry for row in matrix for entry in row])
    return np.array([[approximate(entry / scale) for entry in row] for row in matrix])


def _fraction(value: float, denominator: int) -> fmpq:
    return fmpq(*Fraction(float(value)).limit_denominator(denominator).as_integer_ratio())
