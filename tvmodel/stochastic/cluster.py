"""Run tasks on a Dask cluster. Only this module imports Dask."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import distributed

from tvmodel.errors import OptionError
from tvmodel.stochastic.workers import InProcess, Task, attempt

_MAX_LOSSES = 5


class Cluster:
    """Scatters each item once, and again only if the worker that held it is lost."""

    def __init__(self, items: Sequence[Any], client: distributed.Client) -> None:
        if client.status != "running":
            raise OptionError(f"the Dask client is {client.status}, not running")
        self._items, self._client = items, client
        self._running: dict[distributed.Future, tuple[Task, distributed.Future]] = {}
        self._finished = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._spare = InProcess(items)
        self._losses: Counter[int] = Counter()
        self._given_up = False
        self._placed = self._scatter(items)

    def submit(self, task: Task) -> None:
        if self._client.status != "running":
            self._give_up("the connection was closed")
        if self._given_up:
            self._spare.submit(task)
            return
        item = self._placed[task.item]
        try:
            future = self._client.submit(_run, task, item, pure=False)
        except CancelledError:
            self._replace(task, item)
        else:
            self._running[future] = task, item
            self._finished.add(future)

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        while True:
            yield from self._spare.outcomes()
            if not self._running:
                return
            future, outcome = next(self._finished)
            task, item = self._running.pop(future)
            if isinstance(outcome, CancelledError):
                self._replace(task, item)
            else:
                yield task.ticket, outcome[1] if future.status == "error" else outcome

    def close(self) -> None:
        if self._running and self._client.status == "running":
            self._client.cancel(list(self._running))
        self._running.clear()
        self._placed = []

    def _replace(self, task: Task, lost: distributed.Future) -> None:
        """Run a task again whose item has gone with its worker."""
        if not self._given_up and self._placed[task.item] is lost:
            self._losses[task.item] += 1
            if self._losses[task.item] > _MAX_LOSSES:
                self._give_up("its workers keep dying")
            elif placed := self._scatter([self._items[task.item]]):
                self._placed[task.item] = placed[0]
        self.submit(task)

    def _scatter(self, items: Sequence[Any]) -> list[distributed.Future]:
        reason = "the connection was closed"
        for _ in range(_MAX_LOSSES):
            if self._client.status != "running":
                break
            try:
                return self._client.scatter(list(items), hash=False)
            except TimeoutError:
                reason = "it has no workers"
                break
            except OSError as error:  # a worker died while it was being sent its share
                reason = str(error)
        self._give_up(reason)
        return []

    def _give_up(self, reason: str) -> None:
        if not self._given_up:
            message = f"The Dask cluster cannot be used ({reason}); going on in this process."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._given_up = True


def _run(task: Task, item: Any) -> Any:
    return attempt(task.function, item, *task.arguments)
