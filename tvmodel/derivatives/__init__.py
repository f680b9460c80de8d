"""From a symbolic model to a numeric problem with exact sparse derivatives.

1. `layout` splits each formula into terms. Terms that differ only in what they read have one shape
   (`shapes`), which is differentiated (`graph`, `rules`, `templates`) and turned into code (`kernels`) once.
2. A `level` is a set of sums that can be computed together. It runs kernels over `groups` of terms, and a
   `tally` adds up the results.
3. A `system` joins levels by the chain rule (`chain`, `panels`, `recurrence`, `hessian`).

`plain` and `written` are the other way to derivatives: SymPy's own, through `lambdify`.
"""

from tvmodel.derivatives.parameters import ParameterDerivatives, parameter_derivatives
from tvmodel.derivatives.plain import Lambdified, lambdified
from tvmodel.derivatives.problems import numeric_problem, on_switch

__all__ = [
    "Lambdified",
    "ParameterDerivatives",
    "lambdified",
    "numeric_problem",
    "on_switch",
    "parameter_derivatives",
]
