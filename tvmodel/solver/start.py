"""Starting from the multipliers of an earlier solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tvmodel.problem import Vector
from tvmodel.result import Multipliers
from tvmodel.solver.form import Form
from tvmodel.solver.steps.local import Estimates


def warm_estimates(form: Form, known: Multipliers) -> Estimates:
    """An earlier solution's multipliers, matched by name."""
    problem = form.problem
    rows = _in_order(known.constraints, problem.constraint_names)
    bounds = _in_order(known.bounds, problem.variable_names)
    usable = np.isfinite(np.where(bounds > 0, problem.upper, problem.lower) + bounds) & ~form.fixed
    return Estimates(form.by_row(np.where(np.isfinite(rows), rows, 0.0)), np.where(usable, bounds, 0.0))


def _in_order(values: Mapping[str, float], names: tuple[str, ...]) -> Vector:
    ordered = values.values() if tuple(values) == names else (values.get(name, 0.0) for name in names)
    return np.fromiter(ordered, float, len(names))
