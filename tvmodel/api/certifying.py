"""`certify`: from a result or a point to the analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tvmodel.api.subject import require_model
from tvmodel.derivatives import numeric_problem
from tvmodel.model import Model
from tvmodel.model.recorded import at_parameters
from tvmodel.result import Result
from tvmodel.stochastic import with_recourse

if TYPE_CHECKING:
    from tvmodel.analysis import Certificate


def certify(model: Model, result: Any, time_limit: float | None = None) -> Certificate:
    """Say what a point is, with the strongest proof that succeeds.

    Args:
        result: A `Result`, which is certified at the parameter values that it was solved with; or a
            point from anywhere, as values by variable (exact SymPy numbers allow an exact proof) or an array.
        time_limit: In seconds. Whatever is not settled by then is `undecided`.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x = sp.Symbol("x")
        >>> print(tvmodel.certify(tvmodel.Model(minimize=-x**2), {x: 0}).strict_local_minimum)
        fails
    """
    from tvmodel.analysis import certify_point

    require_model(model)
    if isinstance(result, Result):
        model = at_parameters(model, result.parameters)
    if model.recourse is None:
        return certify_point(model, result, time_limit=time_limit)
    with with_recourse(numeric_problem(model), model.recourse) as problem:
        return certify_point(model, result, time_limit=time_limit, problem=problem)
