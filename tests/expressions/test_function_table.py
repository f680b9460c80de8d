"""Every fact in the table of functions, against mpmath and SymPy."""

import itertools
import math
from contextlib import suppress
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp

from tvmodel.expressions.functions import TABLE, facts_of, power_stretches
from tvmodel.expressions.functions.numeric import Hypergeometric, SincDerivative, real_or_nan

MP = mpmath.mp.clone()
MP.dps = 40
SIZES = (1e-9, 0.01, 0.25, 0.36, 0.5, 0.99, 1.0, 1.01, 1.5, 2.0, 3.0, 4.7, 21.25)
LINE = (0.0, *SIZES, *(-size for size in SIZES))
FEW = (-2.5, -2.0, -0.3, 0.0, 0.4, 1.0, 3.0, 7.5)
GRIDS = {
    (SincDerivative, 3): ((0.0, 1.0, 2.0), (-1.0, 1.0), LINE),
    (Hypergeometric, 4): ((0.5, 1.5), (1.5,), (2.0,), (-30.0, -0.5, 0.0, 1e-9, 0.9, 0.999)),
    (sp.zeta, 2): ((-1.5, 0.4, 1.0, 2.0, 3.5), FEW),
    (sp.polygamma, 2): ((0.0, 1.0, 2.0), LINE),
    (sp.LambertW, 2): (LINE, (0.0, -1.0, 1.0)),
}
ENTRIES = [facts for facts in TABLE.values() if facts.head is not sp.Piecewise]
every_entry = pytest.mark.parametrize("facts", ENTRIES, ids=lambda f: f"{f.head.__name__}-{f.arity}")


def points(facts):
    default = (LINE,) if facts.arity == 1 else (FEW, FEW)
    return list(itertools.product(*GRIDS.get((facts.head, facts.arity), default)))


@cache
def truth(facts, point):
    try:
        return real_or_nan(facts.precise(MP, *map(MP.mpf, point)))
    except (ArithmeticError, ValueError):
        return math.nan


def precisely(node, values):
    """A formula of the table, evaluated by mpmath."""
    if node in values:
        return values[node]
    if not node.args:
        return bool(node) if node in (sp.true, sp.false) else MP.mpf(str(node.evalf(45)))
    parts = [precisely(part, values) for part in node.args]
    if isinstance(node, sp.Rel):
        gap = parts[0] - parts[1]
        return bool(node.func(0 if abs(gap) < 1e-30 else int(MP.sign(gap)), 0))
    plain = {sp.Add: MP.fsum, sp.Mul: MP.fprod, sp.Pow: lambda p: p[0] ** p[1], sp.And: all, sp.Or: any}
    return (
        plain[node.func](parts) if node.func in plain else facts_of(node.func, len(parts)).precise(MP, *parts)
    )


def where(facts, condition):
    """The symbols, and the points of the grid that satisfy a condition."""
    symbols = sp.symbols(f"a:{facts.arity or 2}", real=True)
    stated = condition(*symbols)
    valued = [(point, dict(zip(symbols, map(MP.mpf, point), strict=True))) for point in points(facts)]
    return symbols, [(point, values) for point, values in valued if precisely(stated, values)]


@every_entry
def test_numeric_versions_agree_with_mpmath_inside_and_outside_the_domain(facts):
    for point in points(facts):
        with np.errstate(all="ignore"):
            found = [float(facts.on_arrays(*map(np.float64, point)))]
            found.append(facts.on_arrays(*(np.full(2, each) for each in point))[1])
        with suppress(ArithmeticError, ValueError):
            found += [facts.on_floats(*point)] if facts.on_floats else []
        expected = math.nan if facts.head is sp.atan2 and not any(point) else truth(facts, point)
        for value in found:
            if math.isfinite(expected):
                assert value == pytest.approx(expected, rel=1e-11, abs=1e-300 if expected else 1e-15), point
            else:
                assert not math.isfinite(value), point


@every_entry
def test_mpmath_means_what_sympy_means(facts):
    if facts.head in (SincDerivative, Hypergeometric):
        return
    for point in points(facts)[:: 1 if facts.arity == 1 else 3]:
        if facts.head in (sp.jn, sp.yn) and point[1] <= 0:  # SymPy's evalf goes through sqrt(x), and errs
            continue
        if math.isfinite(expected := truth(facts, point)) and any(point):
            value = facts.head(*map(sp.Rational, point)).evalf(20)
            assert not value.is_Number or float(value) == pytest.approx(expected, rel=1e-12, abs=1e-25), point


@every_entry
def test_slopes_and_rewrites_hold_wherever_the_function_is_said_to_be_analytic(facts):
    symbols, inside = where(facts, facts.analytic)
    slopes = facts.slopes(*symbols) if facts.slopes else ()
    rewritten = facts.rewrite and facts.rewrite(*symbols)
    for point, values in inside[:: 1 if facts.arity == 1 else 2]:
        assert math.isfinite(truth(facts, point)), point
        if rewritten:
            assert float(precisely(rewritten, values)) == pytest.approx(truth(facts, point), rel=1e-14), point
        for position, slope in enumerate(slopes):
            if slope is not None:
                step = [MP.mpf("1e-18") * (k == position) for k in range(len(point))]
                up, down = (facts.precise(MP, *(np.array(step) * side + point)) for side in (1, -1))
                difference = real_or_nan((up - down) / MP.mpf("2e-18"))
                assert real_or_nan(precisely(slope, values)) == pytest.approx(difference, rel=1e-12), point


@every_entry
def test_edges_have_values_and_bounds_hold(facts):
    assert all(math.isfinite(truth(facts, point)) for point, _ in where(facts, facts.edge)[1])
    values = [truth(facts, point) for point in points(facts)]
    low, high = map(float, facts.bounds)
    assert all(low <= value <= high for value in values if math.isfinite(value))


def assert_shape(function, stretch, arity=1):
    low, high = max(float(stretch.lower), -9), min(float(stretch.upper), 9)
    ends = np.sort(np.random.default_rng(0).uniform(low, high, (2, arity, 4000)), axis=0)
    left, middle, right = (function(*at) for at in (ends[0], ends.mean(axis=0), ends[1]))
    rounding = 1e-13 * (abs(left) + abs(right))
    assert np.isfinite([left, right]).all()
    assert (stretch.direction * (right - left) >= -rounding).all()
    assert (stretch.curvature * (left + right - 2 * middle) >= -rounding).all()


@every_entry
def test_stretches_have_their_shape(facts):
    for stretch in facts.stretches:
        assert_shape(facts.on_arrays, stretch, facts.arity or 2)


@pytest.mark.parametrize("exponent", [*range(-3, 5), *(Fraction(k, 2) for k in (-3, -1, 1, 3))])
def test_powers_have_their_shape(exponent):
    for stretch in power_stretches(exponent):
        assert_shape(lambda x: x ** float(exponent), stretch)
