"""`conflicts`, and the brief search for them that follows a solve which ends infeasible."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from tvmodel.api.subject import require_model
from tvmodel.errors import ModelError, OptionError
from tvmodel.model import Model
from tvmodel.model.simulators import simulated_rows, simulator_of
from tvmodel.problem import Vector
from tvmodel.result import Conflict, Result, Status
from tvmodel.support.document import counted, first_few

_PROVED = "The model is proved infeasible"
_SEARCH_SECONDS = 5.0  # for each global search, unless a time limit says how long the user will wait
_BRIEF_WORK = 1000  # iterations beyond as many as the solve took; fewer if the model is not small
_ONE_MOVE = 40  # iterations, in which even a large model gets its first figure
_SMALL = 16  # variables and constraints
_BRIEF_TERMS, _BRIEF_BOXES, _BRIEF_SECONDS = 5_000, 200, 1.0


def conflicts(model: Model, time_limit: float | None = None) -> list[Conflict]:
    """Separate sets of constraints and bounds that cannot hold together; none if a feasible point is found.

    The objective is never evaluated.

    Args:
        time_limit: In seconds, 60 by default. A set that is not narrowed by then is not `irreducible`, and
            there may be others.

    Raises:
        OptionError: The time ran out before anything was known.

    Example:
        >>> import sympy as sp, tvmodel
        >>> x, y = sp.symbols("x y")
        >>> model = tvmodel.Model(minimize=x, subject_to={"disc": x**2 + y**2 <= 1, "far": x >= 3})
        >>> [conflict] = tvmodel.conflicts(model)
        >>> print(conflict.members, conflict.proved, round(conflict.relax["far"], 6))
        ('disc', 'far') True 2.0
    """
    from tvmodel.analysis.kernel.limits import checked_limit
    from tvmodel.diagnosis.narrowing import Diagnosis
    from tvmodel.diagnosis.trials import Allowance

    require_model(model)
    if _has_simulated_rows(model):
        raise ModelError(
            "conflicts leaves constraints out in turn, so it would call a Python function where they forbid "
            "that. Read the `conflict` of a solve instead."
        )
    seconds = checked_limit(time_limit)
    budget = Allowance(time.monotonic() + seconds, seconds=_SEARCH_SECONDS if time_limit is None else seconds)
    diagnosis = Diagnosis(model, budget)
    if not (found := diagnosis.conflicts()) and diagnosis.point is None:
        raise OptionError(
            "the time ran out before a feasible point or a conflict was found: raise time_limit"
        )
    return found


def brief_conflicts(
    model: Model, failed: Result, time_limit: float | None
) -> tuple[list[Conflict], Vector | None]:
    """The conflicts behind a solve of `model.smooth`; or else a feasible point."""
    if not failed.conflict or _has_simulated_rows(model):
        return [], None
    deadline = time.monotonic() + (inf if time_limit is None else time_limit - failed.effort.seconds)
    from tvmodel.diagnosis.narrowing import Diagnosis
    from tvmodel.diagnosis.trials import Allowance

    size = len(failed.x) + len(failed.constraint_values)
    work = failed.iterations + _BRIEF_WORK * min(1.0, _SMALL / size)
    budget = Allowance(
        deadline, work / 2, max(work / 2, _ONE_MOVE), _BRIEF_TERMS, _BRIEF_BOXES, _BRIEF_SECONDS
    )
    diagnosis = Diagnosis(model, budget)
    found = diagnosis.conflicts(failed)
    point = None if diagnosis.point is None else diagnosis.point[: len(model.variable_names)]
    return found, point


def _has_simulated_rows(model: Model) -> bool:
    return bool(simulator_of(model) and simulated_rows(model)[1:].any())


def with_conflicts(result: Result, found: Sequence[Conflict]) -> Result:
    """The result with its conflicts, the proved ones first, and a message that speaks of them."""
    if not found:
        return result
    first, *others = found = sorted(found, key=lambda conflict: not conflict.proved)
    if result.reason.startswith(_PROVED) and not first.proved:  # the time ran out; the solver's proof stands
        return result
    names = first_few(first.members)
    status = Status.INFEASIBLE if first.proved else result.status
    if first.proved:
        reason, advice = f"{_PROVED}, since these conflict: {names}", "relax one of them"
    else:
        finding = "these conflict, on local evidence and no proof"
        finding = finding if status is Status.INFEASIBLE else "the solver stalled on these"
        reason = f"No feasible point was found, and {finding}: {names}"
        advice = "relax one of them, try another start, or look further with tvmodel.conflicts"
    if others:
        reason += f" (and apart from them, {counted(len(others), 'more set')})"
        advice = advice.replace("one of them", "one member of each set")
    return replace(
        result,
        status=status,
        conflict=first.members,
        conflicts=tuple(found),
        reason=reason,
        advice=advice,
        message=f"{reason}; {advice}.",
    )
