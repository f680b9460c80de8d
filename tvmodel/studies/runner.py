"""Run the solves of a study, so that neither a failure nor Ctrl-C loses those that have finished."""

from __future__ import annotations

import math
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from tvmodel.api.solving import recourse_at
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.parallel.executors import distribute
from tvmodel.parallel.workers import Outcome, Task, Workers
from tvmodel.result import Result, Status
from tvmodel.studies.cases import Case, CaseSolver, failure


def run(
    model: Model, cases: Sequence[Case], options: Mapping[str, Any], executor: Any, progress: bool | None
) -> dict[int, Result]:
    """The results by case number, in order: all of them, or after Ctrl-C those that had finished."""
    results: dict[int, Result] = {}
    with (
        suppress(KeyboardInterrupt),
        _progress_bar(len(cases), progress) as advance,
        distribute([CaseSolver(model, options)], executor, everywhere=True) as workers,
    ):
        try:
            for number, outcome in _in_turn(cases, workers):
                if _was_interrupted(outcome):
                    break
                results[number] = _accept(model, outcome, options)
                advance()
        except KeyboardInterrupt:
            pass
        for number, outcome in workers.ready():
            if not _was_interrupted(outcome):
                results[number] = _accept(model, outcome, options)
    return dict(sorted(results.items()))


def _in_turn(cases: Sequence[Case], workers: Workers) -> Iterator[Outcome]:
    """The outcome of every case. Each waits for its parent, and gets its nearest solved ancestor."""
    children = defaultdict(list)
    for number, case in enumerate(cases):
        children[case.parent].append(number)
    due = deque(children[None])
    seeds: dict[int, Result | None] = dict.fromkeys(due)
    while seeds:
        if due:
            number = due.popleft()
            workers.submit(Task(number, 0, CaseSolver.solve, (cases[number], seeds[number])))
        # Handing out thousands of cases takes a while, so answers are collected in between.
        for number, outcome in workers.ready() if due else workers.outcomes():
            yield number, outcome
            seed = seeds.pop(number)
            if isinstance(outcome, Result) and outcome.success:
                seed = replace(outcome, history=())
            seeds.update(dict.fromkeys(children[number], seed))
            due.extend(children[number])
            if due:
                break


def _was_interrupted(outcome: Result | BaseException) -> bool:
    if isinstance(outcome, Result):
        return outcome.status == Status.INTERRUPTED
    return isinstance(outcome, KeyboardInterrupt)


def _accept(model: Model, outcome: Result | BaseException, options: Mapping[str, Any]) -> Result:
    """The result of a case; raises what concerns the whole study."""
    if isinstance(outcome, OptionError):
        raise outcome
    if isinstance(outcome, BaseException):
        return failure(model, outcome, options)
    if model.recourse is None or math.isnan(outcome.objective):
        return outcome
    return replace(outcome, recourse=recourse_at(model, outcome))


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
