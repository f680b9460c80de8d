"""The table's entries for functions that are made of pieces."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from sympy import Ne, oo, pi

from tvmodel.expressions.functions.facts import CONCAVE, CONVEX, FALLING, RISING, Facts, Stretch, nowhere


def _fractional(x: sp.Expr) -> sp.Basic:
    return Ne(sp.sin(pi * x), 0)


def _piecewise(*pieces: Any) -> Any:
    """Values and conditions in turn."""
    return np.select(pieces[1::2], pieces[::2], np.nan)


# Max, Min and Piecewise are analytic wherever one piece holds alone, which depends on all their arguments.
# fmt: off
STEPS_AND_KINKS = (
    Facts(sp.Abs, np.abs, lambda x: (sp.sign(x),), lambda x: Ne(x, 0), lambda x: sp.Eq(x, 0), switch="kink",
          stretches=(Stretch(-oo, 0, FALLING, CONVEX), Stretch(0, oo, RISING, CONVEX),
                     Stretch(-oo, oo, 0, CONVEX)),
          bounds=(0, oo), on_floats=abs, in_mpmath=lambda _, x: abs(x)),
    Facts(sp.Max, np.maximum, analytic=nowhere, edge=lambda *_: sp.true, switch="kink", arity=None,
          stretches=(Stretch(-oo, oo, RISING, CONVEX),), in_mpmath=lambda _, *values: max(values),
          on_floats=lambda a, b: a if a > b or a != a else b),
    Facts(sp.Min, np.minimum, analytic=nowhere, edge=lambda *_: sp.true, switch="kink", arity=None,
          stretches=(Stretch(-oo, oo, RISING, CONCAVE),), in_mpmath=lambda _, *values: min(values),
          on_floats=lambda a, b: a if a < b or a != a else b),
    Facts(sp.Piecewise, _piecewise, analytic=nowhere, switch="jump", arity=None,
          in_mpmath=lambda context, *pairs: next((value for value, holds in pairs if holds), context.nan)),
    Facts(sp.sign, np.sign, lambda x: (sp.S.Zero,), lambda x: Ne(x, 0), switch="jump", bounds=(-1, 1),
          on_floats=lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a),
    # The second argument is the value at 0.
    Facts(sp.Heaviside, np.heaviside, lambda x, at_zero: (sp.S.Zero, None), lambda x, at_zero: Ne(x, 0),
          switch="jump", arity=2, in_mpmath=lambda context, x, at_zero: context.mpf(x > 0) if x else at_zero),
)

#: These have no slope, so they take only data.
ROUNDINGS = (
    Facts(sp.floor, np.floor, analytic=_fractional),
    Facts(sp.ceiling, np.ceil, analytic=_fractional, in_mpmath=lambda context, x: context.ceil(x)),
    Facts(sp.frac, lambda x: x - np.floor(x), analytic=_fractional, bounds=(0, 1)),
    Facts(sp.Mod, np.mod, analytic=nowhere, arity=2,
          in_mpmath=lambda context, x, y: x % y if y else context.nan),
    Facts(sp.KroneckerDelta, lambda a, b: np.equal(a, b) * 1.0, analytic=lambda a, b: Ne(a, b), arity=2,
          bounds=(0, 1), in_mpmath=lambda context, a, b: context.mpf(a == b)),
)
# fmt: on
