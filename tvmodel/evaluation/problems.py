"""What the rest of the package asks of a model: its numeric problem, and values at a point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tvmodel.errors import OptionError
from tvmodel.evaluation.functions import functions_of
from tvmodel.evaluation.plain import PlainFunctions
from tvmodel.evaluation.stated import Stated
from tvmodel.problem import Problem, Vector
from tvmodel.support.mistakes import shorten

DERIVATIVES = ("compiled", "lambdify")


def numeric_problem(
    model: Stated, derivatives: str = "compiled", *, start: Vector | None = None, piecewise: bool = False
) -> Problem:
    """The model's numeric problem at its parameter values, without any recourse.

    The first call compiles the model and keeps the result in `model.compiled`, which copies with other
    parameter values share.

    Args:
        derivatives: "compiled", or "lambdify" for SymPy's own derivatives of the written-out model.
        start, piecewise: Those of the `Problem`. The start is the model's own unless one is given.
    """
    if not isinstance(derivatives, str) or derivatives not in DERIVATIVES:
        raise OptionError(f"derivatives must be 'compiled' or 'lambdify', not {shorten(repr(derivatives))}")
    functions, vectors = functions_of(model), model.vectors
    compiled = functions.compiled
    problem = Problem(
        functions=functions,
        variable_names=model.variable_names,
        start=vectors.start.copy() if start is None else start,
        lower=vectors.lower.copy(),
        upper=vectors.upper.copy(),
        constraint_names=model.constraint_names,
        row_lower=vectors.row_lower.copy(),
        row_upper=vectors.row_upper.copy(),
        linear=compiled.linear.copy(),
        jacobian_pattern=compiled.jacobian_pattern,
        hessian_pattern=compiled.hessian_pattern,
        maximize=model.program.maximize,
        memo=compiled.memo,
        scale=None if vectors.scale is None else vectors.scale.copy(),
        complementary=model.program.complementary,
        piecewise=piecewise,
    )
    return (
        problem if derivatives == "compiled" else replace(problem, functions=PlainFunctions(model, functions))
    )


def on_switch(model: Stated, x: Vector, multipliers: Vector) -> bool:
    """Whether a function that matters at x changes piece there, so that its second derivatives may jump."""
    return functions_of(model).on_switch(x, np.asarray(multipliers))
