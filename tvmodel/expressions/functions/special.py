"""The table's entries for special functions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy as sp
from scipy import special
from sympy import Ne, exp, oo, pi, polygamma, sqrt

from tvmodel.expressions.functions.elementary import odd
from tvmodel.expressions.functions.facts import CONCAVE, CONVEX, FALLING, RISING, Facts, Stretch
from tvmodel.expressions.functions.numeric import (
    Hypergeometric,
    SincDerivative,
    lambert_w,
    sinc_derivative,
    trusted,
    whole,
)

_HALF = sp.S.Half


def _positive(*arguments: sp.Expr) -> sp.Basic:
    return sp.And(*[argument > 0 for argument in arguments])


def _last_positive(*arguments: sp.Expr) -> sp.Basic:
    return arguments[-1] > 0


def _off_gamma_poles(x: sp.Expr) -> sp.Basic:
    return (x > 0) | Ne(sp.sin(pi * x), 0)


def _right_of_zero(values: Any, x: Any) -> Any:
    """On the left SymPy's function is complex, and SciPy gives its real part."""
    return np.where(x < 0, np.nan, values)


def _regularised(s: Any, x: Any) -> Any:
    """Where SciPy's incomplete gamma functions exist, and gamma(s) does not overflow."""
    return (s > 0) & (s < 170) & (x >= 0)


def _bessel(head: type, on_arrays: Any, lower: int, higher: int) -> Facts:
    """The slope is the mean of the two neighbouring orders, each with its sign."""
    return Facts(
        head,
        on_arrays,
        lambda order, x: (None, (lower * head(order - 1, x) + higher * head(order + 1, x)) / 2),
        _last_positive,
        arity=2,
    )


def _partly_scipy(head: type, fast: Any, where: Any, in_mpmath: Any, **facts: Any) -> Facts:
    """A function of two arguments, of which SciPy covers only a part."""
    return Facts(head, trusted(fast, where, in_mpmath), arity=2, in_mpmath=in_mpmath, **facts)


def _spherical(head: type, fast: Any, bessel: str, parity: int, slope: Any) -> Facts:
    """A spherical Bessel function. Those of whole order are even or odd, which SymPy's `evalf` misses."""

    def precise(context: Any, k: Any, x: Any) -> Any:
        if not x:
            return context.nan if parity or k < 0 else context.mpf(k == 0)
        value = context.sqrt(context.pi / (2 * abs(x))) * getattr(context, bessel)(k + 0.5, abs(x))
        return value if x > 0 else value * context.mpf(-1) ** (k + parity)

    return _partly_scipy(
        head,
        lambda k, x: fast(np.nan_to_num(k).astype(int), x),
        lambda k, x: whole(k) & (k >= 0),
        precise,
        slopes=lambda k, x: (None, slope(k, x)),
        analytic=lambda k, x: _positive(2 * k + 1, x),
    )


def _precise_sinc_derivative(context: Any, order: Any, sign: Any, x: Any) -> Any:
    return context.diff(lambda t: context.hyp0f1(1.5, sign * t * t / 4), x, int(order))


# fmt: off
SPECIAL = (
    Facts(sp.sinc, lambda x: np.where(x == 0, 1.0, np.sin(x) / x), lambda x: (SincDerivative(1, -1, x),),
          bounds=(-sp.Rational(1, 4), 1), on_floats=lambda x: math.sin(x) / x if x else 1.0,
          stretches=(Stretch(-2, 2, 0, CONCAVE), Stretch(-4, 0, RISING, 0), Stretch(0, 4, FALLING, 0))),
    Facts(SincDerivative, sinc_derivative, lambda k, sign, x: (None, None, SincDerivative(k + 1, sign, x)),
          arity=3, in_mpmath=_precise_sinc_derivative),

    Facts(sp.erf, special.erf, lambda x: (2 * exp(-x**2) / sqrt(pi),), stretches=odd(RISING, CONCAVE),
          bounds=(-1, 1), on_floats=math.erf),
    Facts(sp.erfc, special.erfc, lambda x: (-2 * exp(-x**2) / sqrt(pi),), stretches=odd(FALLING, CONVEX),
          bounds=(0, 2), on_floats=math.erfc, rewrite=lambda x: 1 - sp.erf(x)),
    Facts(sp.erfi, special.erfi, lambda x: (2 * exp(x**2) / sqrt(pi),), stretches=odd(RISING, CONVEX)),
    Facts(sp.erf2, lambda a, b: special.erf(b) - special.erf(a), arity=2, bounds=(-2, 2),
          slopes=lambda a, b: (-2 * exp(-a**2) / sqrt(pi), 2 * exp(-b**2) / sqrt(pi)),
          rewrite=lambda a, b: sp.erf(b) - sp.erf(a), in_mpmath=lambda c, a, b: c.erf(b) - c.erf(a)),
    Facts(sp.erfinv, special.erfinv, lambda x: (sqrt(pi) * exp(sp.erfinv(x) ** 2) / 2,),
          lambda x: 1 - x**2 > 0, stretches=odd(RISING, CONVEX, 1)),
    Facts(sp.erfcinv, special.erfcinv, lambda x: (-sqrt(pi) * exp(sp.erfcinv(x) ** 2) / 2,),
          lambda x: _positive(x, 2 - x), rewrite=lambda x: sp.erfinv(1 - x),
          stretches=(Stretch(0, 1, FALLING, CONVEX), Stretch(1, 2, FALLING, CONCAVE),
                     Stretch(0, 2, FALLING, 0)),
          in_mpmath=lambda context, x: context.erfinv(context.fsub(1, x, exact=True))),

    Facts(sp.gamma, special.gamma, lambda x: (sp.gamma(x) * polygamma(0, x),), _off_gamma_poles,
          stretches=(Stretch(0, oo, 0, CONVEX),), on_floats=math.gamma),
    Facts(sp.factorial, lambda x: special.gamma(x + 1), lambda x: (sp.gamma(x + 1) * polygamma(0, x + 1),),
          lambda x: _off_gamma_poles(x + 1), stretches=(Stretch(-1, oo, 0, CONVEX),),
          rewrite=lambda x: sp.gamma(x + 1)),
    Facts(sp.loggamma, lambda x: _right_of_zero(special.gammaln(x), x), lambda x: (polygamma(0, x),),
          _positive, stretches=(Stretch(0, oo, 0, CONVEX),)),
    Facts(polygamma, lambda k, x: np.where(whole(k) & (k >= 0), special.polygamma(k, x), np.nan),
          lambda k, x: (None, polygamma(k + 1, x)), lambda k, x: _off_gamma_poles(x), arity=2,
          in_mpmath=lambda context, k, x: context.psi(k, x)),
    _partly_scipy(sp.beta, special.beta, lambda a, b: (a > 0) & (b > 0),
                  lambda context, a, b: context.beta(a, b),
                  analytic=_positive, stretches=(Stretch(0, oo, FALLING, CONVEX),),
                  slopes=lambda a, b: tuple(
                      sp.beta(a, b) * (polygamma(0, x) - polygamma(0, a + b)) for x in (a, b))),
    _partly_scipy(sp.binomial, special.binom, lambda n, k: (k >= 0) & (n >= k),
                  lambda context, n, k: 0 if k < 0 and context.isint(k) else context.binomial(n, k),
                  analytic=lambda n, k: _positive(n + 1, k + 1, n - k + 1),
                  slopes=lambda n, k: (sp.binomial(n, k) * (polygamma(0, n + 1) - polygamma(0, n - k + 1)),
                                       sp.binomial(n, k) * (polygamma(0, n - k + 1) - polygamma(0, k + 1)))),
    _partly_scipy(sp.uppergamma, lambda s, x: special.gamma(s) * special.gammaincc(s, x), _regularised,
                  lambda context, s, x: context.gammainc(s, x), analytic=_last_positive,
                  slopes=lambda s, x: (None, -x ** (s - 1) * exp(-x))),
    _partly_scipy(sp.lowergamma, lambda s, x: special.gamma(s) * special.gammainc(s, x), _regularised,
                  lambda context, s, x: x**s / s * context.hyp1f1(s, s + 1, -x), analytic=_positive,
                  slopes=lambda s, x: (None, x ** (s - 1) * exp(-x))),
    Facts(sp.zeta, special.zeta, analytic=lambda s: Ne(s, 1), stretches=(Stretch(1, oo, FALLING, CONVEX),)),
    _partly_scipy(sp.zeta, special.zeta, lambda s, a: (s > 1) & (a > 0),
                  lambda context, s, a: context.zeta(s, a) if a > 0 or not context.isint(a) else context.nan,
                  slopes=lambda s, a: (None, -s * sp.zeta(s + 1, a)),
                  analytic=lambda s, a: Ne(s, 1) & Ne(s, 0) & (a > 0)),

    Facts(sp.LambertW, lambert_w, lambda x: (exp(-sp.LambertW(x)) / (1 + sp.LambertW(x)),),
          lambda x: x + exp(-1) > 0, lambda x: sp.Eq(x, -exp(-1)), bounds=(-1, oo),
          stretches=(Stretch(-exp(-1), oo, RISING, CONCAVE),)),
    Facts(sp.LambertW, lambert_w, lambda x, k: (exp(-sp.LambertW(x, k)) / (1 + sp.LambertW(x, k)), None),
          lambda x, k: _positive(x + exp(-1), -x, k + 2, 1 - k), arity=2,
          in_mpmath=lambda context, x, k: context.lambertw(x, int(k))),

    Facts(sp.Ei, special.expi, lambda x: (exp(x) / x,), lambda x: Ne(x, 0)),
    Facts(sp.li, lambda x: special.expi(np.log(x)), lambda x: (1 / sp.log(x),), lambda x: (x > 0) & Ne(x, 1),
          lambda x: sp.Eq(x, 0)),
    _partly_scipy(sp.expint, lambda k, x: special.expn(np.nan_to_num(k).astype(int), x),
                  lambda k, x: whole(k) & (k >= 0) & (x >= 0), lambda context, k, x: context.expint(k, x),
                  slopes=lambda k, x: (None, -sp.expint(k - 1, x)), analytic=_last_positive),
    Facts(sp.Si, lambda x: special.sici(x)[0], lambda x: (sp.sinc(x),)),
    Facts(sp.Ci, lambda x: _right_of_zero(special.sici(x)[1], x), lambda x: (sp.cos(x) / x,), _positive),
    Facts(sp.Shi, lambda x: special.shichi(x)[0], lambda x: (SincDerivative(0, 1, x),)),
    Facts(sp.Chi, lambda x: _right_of_zero(special.shichi(x)[1], x), lambda x: (sp.cosh(x) / x,), _positive),
    Facts(sp.fresnels, lambda x: special.fresnel(x)[0], lambda x: (sp.sin(pi * x**2 / 2),)),
    Facts(sp.fresnelc, lambda x: special.fresnel(x)[1], lambda x: (sp.cos(pi * x**2 / 2),)),

    _bessel(sp.besselj, special.jv, 1, -1),
    _bessel(sp.bessely, trusted(special.yv, lambda k, x: x != 0, lambda context, k, x: context.bessely(k, x)),
            1, -1),
    _bessel(sp.besseli, special.iv, 1, 1),
    _bessel(sp.besselk, special.kv, -1, -1),
    # For the order 0 the first term is zero, and the delta keeps its factor finite at x = 0.
    _spherical(sp.jn, special.spherical_jn, "besselj", 0, lambda k, x: (
        k * sp.jn(k - 1 + 2 * sp.KroneckerDelta(k, 0), x) - (k + 1) * sp.jn(k + 1, x)) / (2 * k + 1)),
    _spherical(sp.yn, special.spherical_yn, "bessely", 1, lambda k, x: k * sp.yn(k, x) / x - sp.yn(k + 1, x)),
    Facts(sp.airyai, lambda x: special.airy(x)[0], lambda x: (sp.airyaiprime(x),)),
    Facts(sp.airybi, lambda x: special.airy(x)[2], lambda x: (sp.airybiprime(x),)),
    Facts(sp.airyaiprime, lambda x: special.airy(x)[1], lambda x: (x * sp.airyai(x),),
          in_mpmath=lambda context, x: context.airyai(x, 1)),
    Facts(sp.airybiprime, lambda x: special.airy(x)[3], lambda x: (x * sp.airybi(x),),
          in_mpmath=lambda context, x: context.airybi(x, 1)),

    Facts(sp.elliptic_k, special.ellipk, lambda m: (pi / 8 * Hypergeometric(3 * _HALF, 3 * _HALF, 2, m),),
          lambda m: 1 - m > 0, stretches=(Stretch(-oo, 1, RISING, CONVEX),), bounds=(0, oo),
          in_mpmath=lambda context, m: context.ellipk(m)),
    Facts(sp.elliptic_e, special.ellipe, lambda m: (-pi / 8 * Hypergeometric(_HALF, 3 * _HALF, 2, m),),
          lambda m: 1 - m > 0, lambda m: sp.Eq(m, 1), stretches=(Stretch(-oo, 1, FALLING, CONCAVE),),
          bounds=(1, oo), in_mpmath=lambda context, m: context.ellipe(m)),
    Facts(Hypergeometric, special.hyp2f1, analytic=lambda a, b, c, x: _positive(c, 1 - x), arity=4,
          slopes=lambda a, b, c, x: (None, None, None, a * b / c * Hypergeometric(a + 1, b + 1, c + 1, x)),
          in_mpmath=lambda context, *arguments: context.hyp2f1(*arguments)),
)
# fmt: on
