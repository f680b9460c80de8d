"""Run tasks on a Dask cluster. Only this module imports Dask."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import distributed

from tvmodel.errors import OptionError
from tvmodel.parallel.workers import Outcome, Remote, Task, attempt

_MAX_LOSSES = 5
_PAUSE_SECONDS = 0.2


class Cluster(Remote):
    """Scatters each item once, and again only if the workers that held it are lost."""

    def __init__(self, items: Sequence[Any], client: distributed.Client, everywhere: bool) -> None:
        if client.status != "running":
            raise OptionError(f"the Dask client is {client.status}, not running")
        super().__init__(items)
        self._client, self._everywhere = client, everywhere
        self._done = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._inputs: dict[int, distributed.Future] = {}  # by ticket: the copy of its item that it was given
        self._losses: Counter[int] = Counter()
        self._placed = self._scatter(items)

    def submit(self, task: Task) -> None:
        if self._client.status != "running":
            self._give_up("the connection was closed")
        if self._fault:
            self._take_back(task, self._fault)
            return
        item = self._placed[task.item]
        try:
            future = self._client.submit(_run, task, item, pure=False)
        except CancelledError:
            self._replace(task, item)
        else:
            self._running[future], self._inputs[task.ticket] = task, item
            self._done.add(future)

    def close(self) -> None:
        if self._client.status == "running":
            # Cancelling the items also cancels every task that needs them.
            attempt(self._client.cancel, self._placed)
        self._running.clear()
        self._inputs.clear()
        self._placed = []

    def _has_answer(self) -> bool:
        return self._done.has_ready()

    def _receive(self) -> Iterator[Outcome]:
        future, outcome = next(self._done)
        task = self._running.pop(future)
        item = self._inputs.pop(task.ticket)
        if isinstance(outcome, CancelledError):
            self._replace(task, item)
        else:
            yield task.ticket, outcome[1] if future.status == "error" else outcome

    def _replace(self, task: Task, lost: distributed.Future) -> None:
        """Run a task again whose item has gone with its worker."""
        if not self._fault and self._placed[task.item] is lost:
            self._losses[task.item] += 1
            if self._losses[task.item] > _MAX_LOSSES:
                self._give_up("its workers keep dying")
            elif placed := self._scatter([self._items[task.item]]):
                self._placed[task.item] = placed[0]
        self.submit(task)

    def _scatter(self, items: Sequence[Any]) -> list[distributed.Future]:
        reason = "the connection was closed"
        for failures in range(_MAX_LOSSES):
            if self._client.status != "running":
                break
            try:
                return self._client.scatter(list(items), hash=False, broadcast=self._everywhere)
            except TimeoutError:
                reason = "it has no workers"
                break
            except OSError as error:  # a worker has died, and the scheduler has yet to notice
                reason = str(error)
                time.sleep(_PAUSE_SECONDS * 2**failures)
            except Exception as error:  # Dask passes on a worker's failure to unpickle as a plain Exception
                raise OptionError(
                    f"the model and options cannot be handed to the Dask workers ({error}); they must be "
                    "picklable, and the workers need the same version of tvmodel"
                ) from None
        self._give_up(reason)
        return []

    def _give_up(self, reason: str) -> None:
        self._fault = self._fault or f"The Dask cluster cannot be used ({reason})"


def _run(task: Task, item: Any) -> Any:
    return attempt(task.function, item, *task.arguments)
