"""Run the solves of a study, so that neither a failure nor Ctrl-C loses those that have finished."""

from __future__ import annotations

import inspect
import math
import pickle
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvmodel import api
from tvmodel.errors import OptionError, TVModelError
from tvmodel.model import Model
from tvmodel.result import Multipliers, PointKind, Result, Status
from tvmodel.stochastic import second_stage
from tvmodel.stochastic.workers import Task, distribute


@dataclass(frozen=True, eq=False)
class Case:
    """One solve of a study. With a `parent`, it waits for that case and starts from its solution."""

    start: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    parent: int | None = None


def prepare(model: Model, options: dict[str, Any]) -> Model:
    """Check the options meant for `solve`, and move their `parameters` into the model."""
    if not isinstance(model, Model):
        raise OptionError(f"expected a Model, not {type(model).__name__}; read a file with tvmodel.load")
    try:
        inspect.signature(api.solve).bind(model, **options)
    except TypeError as error:
        raise OptionError(f"the study {error}") from None
    parameters = options.pop("parameters", None)
    return model.with_parameters(parameters) if parameters else model


def run(
    model: Model, cases: Sequence[Case], options: Mapping[str, Any], executor: Any, progress: bool | None
) -> dict[int, Result]:
    """The results by case number, in order: all of them, or after Ctrl-C those that had finished."""
    results: dict[int, Result] = {}
    with suppress(KeyboardInterrupt), _progress_bar(len(cases), progress) as advance:
        with distribute([_Solver(model, options)], executor) as workers:
            children = defaultdict(list)
            for number, case in enumerate(cases):
                children[case.parent].append(number)
            seeds: dict[int, Result | None] = {}

            def release(parent: int | None, seed: Result | None) -> None:
                for number in children[parent]:
                    seeds[number] = seed
                    workers.submit(Task(number, 0, _Solver.solve, (cases[number], seed)))

            release(None, None)
            for number, outcome in workers.outcomes():
                result = results[number] = _accept(model, outcome, options)
                advance()
                seed = seeds.pop(number)
                release(number, replace(result, history=(), recourse=None) if result.success else seed)
    return dict(sorted(results.items()))


class _Solver:
    """What the workers hold. Threads get a model each, because a model remembers what was compiled for it."""

    def __init__(self, model: Model, options: Mapping[str, Any]) -> None:
        self._model, self._options = model, options
        self._copies = {threading.get_ident(): model}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Solver, (self._model, self._options)

    def solve(self, case: Case, seed: Result | None) -> Result:
        """Solve from `seed` if there is one, and from the case's own start if that does not converge."""
        thread = threading.get_ident()
        if thread not in self._copies:
            self._copies[thread] = pickle.loads(pickle.dumps(self._model))
        model = self._copies[thread]
        try:
            model = model.with_parameters(case.parameters) if case.parameters else model
        except TVModelError as error:
            return _failure(model, error, self._options)
        warm = seed is not None and seed.variable_names == model.variable_names
        result = api.solve(model, start=seed if warm else case.start, **self._options)
        if warm and result.status not in (Status.CONVERGED, Status.INTERRUPTED, Status.TIME_LIMIT):
            cold = api.solve(model, start=case.start, **self._options)
            result = cold if cold.status in (Status.CONVERGED, Status.INTERRUPTED) else result
        return replace(result, recourse=None)  # or every result would carry all scenarios back


def _accept(model: Model, outcome: Result | BaseException, options: Mapping[str, Any]) -> Result:
    """The result of a case; raises what concerns the whole study."""
    if isinstance(outcome, OptionError | KeyboardInterrupt):
        raise outcome
    if isinstance(outcome, BaseException):
        return _failure(model, outcome, options)
    if outcome.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if model.recourse is None or math.isnan(outcome.objective):
        return outcome
    stage = second_stage(
        model.recourse,
        outcome.x,
        outcome.variable_names,
        objective=outcome.objective,
        maximize=model.maximize,
    )
    return replace(outcome, recourse=stage)


def _failure(model: Model, error: BaseException, options: Mapping[str, Any]) -> Result:
    """A result that stands for a solve that raised."""
    cause = str(error) if isinstance(error, TVModelError) else f"{type(error).__name__}: {error}"
    method = options.get("method", "adaptive")
    return Result(
        status=Status.EVALUATION_ERROR,
        point_kind=PointKind.INFEASIBLE,
        message=f"The solve failed: {cause}",
        x=np.full(len(model.variable_names), math.nan),
        variable_names=model.variable_names,
        objective=math.nan,
        multipliers=Multipliers({}, {}, math.nan),
        iterations=0,
        evaluations=0,
        history=(),
        constraint_values={},
        violation=math.nan,
        residual=math.nan,
        method=str(getattr(method, "name", method)),
    )


@contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = "solving", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=wanted is None) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
