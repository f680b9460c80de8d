"""Solve along parameter values, each solve starting from an earlier solution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from tvmodel.errors import ModelError, OptionError
from tvmodel.model import Model
from tvmodel.model.assignments import Directory
from tvmodel.model.recorded import note_replaced
from tvmodel.model.tables import Table, index_labels, is_pandas
from tvmodel.problem import Vector
from tvmodel.result import Result
from tvmodel.result.storage import FORMAT_VERSION
from tvmodel.studies.cases import MAX_CASES, Case, prepare
from tvmodel.studies.runner import run
from tvmodel.studies.tables import Tabular, headings, single_definitions
from tvmodel.support import strict_json
from tvmodel.support.document import Cell, counted
from tvmodel.support.labels import OwnName, is_own_name
from tvmodel.support.times import NOT_NUMBERS, holds_times

_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """The outcome of `sweep`. Indexing and iteration give the results, in the order of the values.

    Attributes:
        results: Every finished solve, converged or not.
        parameters: For each swept parameter, its value in each of those solves.
        interrupted: Ctrl-C ended the study before all values were tried.
    """

    results: tuple[Result, ...]
    parameters: Mapping[str, Vector]
    interrupted: bool

    @property
    def objectives(self) -> Vector:
        """The optimal objective of each solve; NaN where it did not converge."""
        return np.array([result.objective if result.success else math.nan for result in self.results])

    @property
    def success(self) -> bool:
        """Whether the study ran to its end and every solve converged."""
        return not self.interrupted and all(result.success for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, number: int) -> Result:
        return self.results[number]

    def to_dict(self) -> dict[str, Any]:
        """The study as plain data, as `tvmodel sweep --json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "success": self.success,
            "interrupted": self.interrupted,
            "parameters": strict_json.plain(self.parameters),
            "results": [result.to_dict(history=False) for result in self.results],
        }

    def _settings(self, number: int) -> list[Cell]:
        return [str(v[number].tolist()) if v.ndim > 1 else float(v[number]) for v in self.parameters.values()]

    def _table(self) -> tuple[list[str], list[list[Cell]]]:
        # A swept size changes the variables from one solve to the next.
        names = list(dict.fromkeys(name for result in self.results for name in result.variable_names))
        names += single_definitions(self.results)
        rows: list[list[Cell]] = []
        for number, result in enumerate(self.results):
            values = dict(zip(result.variable_names, result.x.tolist(), strict=True))
            values = {**result.definitions, **values}
            outcome: list[Cell] = [str(result.status), result.objective, result.iterations]
            rows.append([*self._settings(number), *outcome, *(values.get(name, math.nan) for name in names)])
        return [*self.parameters, "status", "objective", "iterations", *headings(names, self.results)], rows

    def _remarks(self) -> list[str]:
        failed = [number for number, result in enumerate(self.results) if not result.success]
        remarks = [f"{len(self) - len(failed):,} of {counted(len(self), 'solve')} converged."]
        for number in failed[:_FAILURES_SHOWN]:
            settings = zip(self.parameters, self._settings(number), strict=True)
            remarks.append(f"At {', '.join(f'{n} = {v}' for n, v in settings)}: {self[number].message}")
        if (more := len(failed) - _FAILURES_SHOWN) > 0:
            remarks.append(f"{more:,} more did not converge.")
        return remarks + ["Interrupted: the other values were not tried."] * self.interrupted


def sweep(
    model: Model,
    values: Mapping[Any, Iterable[Any]],
    executor: Any = None,
    *,
    grid: bool = False,
    stride: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Solve a model for each value of its parameters, warm-starting from earlier solutions.

    Args:
        values: The values by parameter, or a DataFrame with a column for each. Several parameters move
            together, so need equally many values.
        executor: A `concurrent.futures.Executor` or a `distributed.Client` to spread the solves over.
        grid: Take every combination of the values instead; the last parameter moves fastest.
        stride: The solves form runs of this length, which can proceed side by side. Within a run each
            starts from the one before, and the first from the first of the previous run. By default a
            row of the grid, or the square root of the count but at least 8. With 1 there is one chain.
        progress: Whether to show a progress bar; by default, only on a terminal.
        options: Passed to `solve`.
    """
    stated, model = model, prepare(model, options)
    columns = _columns(model, values if grid else _in_step(values))
    rows = _combine(columns, grid)
    if stride is None:
        on_grid = grid and len(columns) > 1
        stride = len([*columns.values()][-1]) if on_grid else max(8, math.isqrt(len(rows)))
    elif not isinstance(stride, Integral) or stride < 1:
        raise OptionError(f"stride must be a whole number, at least 1, not {stride!r}")
    start = options.pop("start", None)
    cases = [
        Case(start, dict(zip(columns, row, strict=True)), n - (1 if n % stride else stride) if n else None)
        for n, row in enumerate(rows)
    ]
    results = run(model, cases, options, executor, progress)
    for result in results.values():
        note_replaced(result.parameters, stated)
    used = {
        name: np.array([_as_used(name, cases[n], result) for n, result in results.items()], dtype=float)
        for name in columns
    }
    return Sweep(tuple(results.values()), used, len(results) < len(cases))


def _as_used(name: str, case: Case, result: Result) -> Any:
    """A swept value. One with labels is put in the model's order."""
    value = case.parameters[name]
    if (
        is_pandas(value, "Series", "DataFrame")
        and np.size(used := result.parameters.get(name, ())) == value.size
    ):
        return np.reshape(used, value.shape)
    return value


def _in_step(values: Any) -> Any:
    """The values of parameters that move together, with any Series among them matched by label."""
    series = (
        [key for key in values if is_pandas(values[key], "Series")] if isinstance(values, Mapping) else []
    )
    ordered = {}
    for key in series[1:]:
        rows = Table(np.arange(len(values[key])), (index_labels(values[key].index),))
        try:
            order = rows.aligned(0, index_labels(values[series[0]].index), f"'{series[0]}'").array
        except ModelError as error:
            raise OptionError(f"the values of {key}: {error}") from None
        ordered[key] = values[key].iloc[order]
    return {**values, **ordered} if ordered else values


def _columns(model: Model, values: Mapping[Any, Iterable[Any]]) -> dict[str, list[Any]]:
    if is_pandas(values, "DataFrame"):
        values = dict(values.items())
    if not isinstance(values, Mapping) or not values:
        raise OptionError('sweep needs values by parameter, such as {"r": [1, 2, 3]}')
    known = Directory([data.family for data in model.data.values()], "parameter", model.labels)
    columns = {}
    for key, given in values.items():
        try:
            known.find(key)
        except ModelError as error:
            raise OptionError(str(error)) from None
        try:
            column = list(itertools.islice(given, MAX_CASES + 1))
            usable = not isinstance(given, str) and (
                holds_times(column) or np.array(column, dtype=float).size > 0
            )
        except (TypeError, ValueError, OverflowError):
            usable = False
        if not usable:
            raise OptionError(f"the values of {key} must be a list of one or more numbers")
        if holds_times(column):
            raise OptionError(f"the values of {key}: {NOT_NUMBERS}")
        columns[OwnName(key) if is_own_name(key) else str(key)] = column
    return columns


def _combine(columns: Mapping[str, list[Any]], grid: bool) -> list[tuple[Any, ...]]:
    counts = [len(column) for column in columns.values()]
    if (math.prod(counts) if grid else max(counts)) > MAX_CASES:
        raise OptionError(f"a sweep is limited to {MAX_CASES:,} solves")
    if grid:
        return list(itertools.product(*columns.values()))
    if len(set(counts)) > 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise OptionError(
            f"parameters that move together need equally many values, but {sizes}; "
            "for every combination use grid=True (--grid)"
        )
    return list(zip(*columns.values(), strict=True))
