"""Seeded models with kinks, roots, poles, pieces and extreme scales, against evaluation by mpmath."""

import itertools
import os
import random

import mpmath
import pytest
import sympy as sp
from known_points import certified, model, x, y

import tvmodel

SEEDS = range(int(os.environ.get("PROOF_SEEDS", "0")), int(os.environ.get("PROOF_SEEDS_END", "60")))
PRECISE = mpmath.mp.clone()
PRECISE.dps = 700
R = sp.Rational


def term(seeded, depth):
    """An expression that is zero at the origin, where most of its kinks and edges lie."""
    if depth == 0:
        return seeded.choice([x, y, x, y, -x, x - y, x + 2 * y, x * y, x**2])
    a, b = term(seeded, depth - 1), term(seeded, seeded.randrange(depth))
    scale = seeded.choice([1, 1, -1, 2, -3, R(1, 10**20), 10**12])
    exponent = seeded.choice([R(1, 2), R(3, 4), R(3, 2), R(5, 2), 2, 2, 3, 4])
    forms = [
        lambda: a + scale * b,
        lambda: a * b,
        lambda: a ** seeded.choice([2, 3]),
        lambda: sp.Abs(a) ** exponent,
        lambda: sp.Max(0, a) ** exponent,
        lambda: sp.Min(0, a) ** exponent,
        lambda: (a**2 + b**2) ** exponent,
        lambda: a**exponent,
        lambda: sp.Max(a, b),
        lambda: a * sp.Abs(b),
        lambda: a**2 * sp.sign(b),
        lambda: sp.Piecewise((a**2, b < 0), (scale * a**2, True)),
        lambda: (2 + a) ** sp.Piecewise((2, b <= 0), (3, True)) - 4,
        lambda: a / (1 + scale * b),
        lambda: sp.log(1 + a),
        lambda: sp.exp(a) - 1 - a,
        lambda: sp.sin(a),
        lambda: sp.acos(1 - a**2),
    ]
    return seeded.choice(forms)()


def value(node, point):
    """The real value of an expression, by recursion; raises ArithmeticError if it has none."""
    if node.is_Symbol or node.is_Rational:
        return point[node.name] if node.is_Symbol else PRECISE.mpf(node.p) / node.q
    if isinstance(node, sp.Piecewise):
        return next(value(part, point) for part, condition in node.args if value(condition, point))
    if not node.args:
        return {sp.true: True, sp.pi: +PRECISE.pi, sp.E: +PRECISE.e}[node]
    parts = [value(part, point) for part in node.args]
    if node.is_Relational:
        return bool(node.func(int(PRECISE.sign(parts[0] - parts[1])), 0))
    special = {sp.Add: PRECISE.fsum, sp.Mul: PRECISE.fprod, sp.Max: max, sp.Min: min, sp.And: all, sp.Or: any}
    special |= {sp.ITE: lambda parts: parts[1] if parts[0] else parts[2]}
    if node.func in special:
        return special[node.func](parts)
    result = getattr(PRECISE, {sp.Pow: "power", sp.Abs: "fabs"}.get(node.func, node.func.__name__))(*parts)
    if not isinstance(result, PRECISE.mpf) or not PRECISE.isfinite(result):
        raise ArithmeticError
    return result


def gain(objective, constraints, point):
    """How much lower the objective is than at the origin; None if the point is not feasible."""
    try:
        if all(value(constraint, point) <= 0 for constraint in constraints):
            return value(objective, {"x": PRECISE.zero, "y": PRECISE.zero}) - value(objective, point)
    except ArithmeticError:
        pass
    return None


def gains(objective, constraints, distance):
    steps = [0, *(side * PRECISE.mpf(distance) * size for side in (1, -1) for size in (1, 0.37, 1e-3))]
    points = (
        {"x": PRECISE.mpf(a), "y": PRECISE.mpf(b)} for a, b in itertools.product(steps, repeat=2) if a or b
    )
    return [found for point in points if (found := gain(objective, constraints, point)) is not None]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_verdict_contradicts_the_values(seed):
    seeded = random.Random(seed)
    try:
        bowl = seeded.choice([x**2 + y**2, x + y, x + y**2, x**4 + y**2, x**2 + y**2])
        objective = bowl + seeded.choice([1, -2]) * term(seeded, seeded.choice([1, 2, 2]))
        rows = seeded.choice([[], [], [-x], [-x, -y], [-x, -y], [term(seeded, 1) - y]])
        problem = model(objective, *(row <= 0 for row in rows), variables=[x, y])
    except (tvmodel.ModelError, TypeError, ValueError):
        pytest.skip("the expression is not real")
    if objective.has(sp.re, sp.im, sp.I, sp.conjugate, sp.arg):
        pytest.skip("SymPy made the expression complex")
    certificate = certified(problem, [0, 0], time_limit=5)
    near = gains(objective, rows, "1e-110")
    if certificate.strict_local_minimum == "holds":
        assert all(found < 0 for found in near)
    if certificate.global_minimum == "holds":
        assert all(
            found <= 0
            for distance in ("1e-110", "1e-13", 0.7, 30)
            for found in gains(objective, rows, distance)
        )
    if certificate.fritz_john == "fails" and not rows:
        assert any(found > 0 for found in near)
    if witness := certificate.findings["global_minimum"].witness:
        centre = certificate.findings["global_minimum"].evidence["centre"]
        assert gain(objective, [], dict(zip("xy", map(PRECISE.mpf, centre), strict=True))) > 0, witness
