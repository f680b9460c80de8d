"""Run tasks on a Dask cluster. Only this module imports Dask."""

from __future__ import annotations

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import distributed

from tvmodel.errors import OptionError
from tvmodel.parallel.workers import POLL_SECONDS, Outcome, Remote, Task, attempt

_MAX_LOSSES = 5
_PAUSE_SECONDS = 0.2
_CLOSED = "the connection was closed"


class Cluster(Remote):
    """Scatters each item once, and again only if the workers that held it are lost.

    Dask's own ways of waiting can outlast a dead scheduler for ever. So the waiting is done elsewhere,
    while this thread watches the connection.
    """

    def __init__(self, items: Sequence[Any], client: distributed.Client, everywhere: bool) -> None:
        if client.status != "running":
            raise OptionError(f"the Dask client is {client.status}, not running")
        super().__init__(items)
        self._client, self._everywhere = client, everywhere
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._inputs: dict[int, distributed.Future] = {}  # by ticket: the copy of its item that it was given
        self._losses: Counter[int] = Counter()
        self._placed = self._scatter(items)

    def submit(self, task: Task) -> None:
        if not self._connected():
            self._give_up(_CLOSED)
        if self._fault:
            self._take_back(task, self._fault)
            return
        item = self._placed[task.item]
        try:
            future = self._client.submit(_run, task, item, pure=False)
        except Exception as error:
            if self._connected() and not isinstance(error, CancelledError):
                raise
            self._replace(task, item)
            return
        loop: Any = self._client.loop
        answer = asyncio.run_coroutine_threadsafe(_fetched(future), loop.asyncio_loop)
        self._running[answer], self._inputs[task.ticket] = task, item
        answer.add_done_callback(self._done.put)

    def close(self) -> None:
        if self._connected():
            # Cancelling the items also cancels every task that needs them.
            self._call(partial(self._client.cancel, self._placed))
        self._running.clear()
        self._inputs.clear()
        self._placed = []

    def _has_answer(self) -> bool:
        return not self._done.empty()

    def _receive(self) -> Iterator[Outcome]:
        try:
            answer = self._done.get(timeout=POLL_SECONDS)
        except Empty:
            if not self._connected():
                while self._running:
                    self.submit(self._running.popitem()[1])
            return
        if (task := self._running.pop(answer, None)) is None:
            return
        item, outcome = self._inputs.pop(task.ticket), attempt(answer.result)
        if isinstance(outcome, list):
            yield task.ticket, outcome[0]
        elif isinstance(outcome, CancelledError | OSError) or not self._connected():
            self._replace(task, item)
        else:
            yield task.ticket, outcome

    def _connected(self) -> bool:
        return self._client.status == "running"

    def _call(self, call: Callable[[], Any]) -> Any:
        """The result of a blocking call, or its exception; an OSError if the connection is lost meanwhile."""
        answers: list[Any] = []
        thread = threading.Thread(target=lambda: answers.append(attempt(call)), daemon=True)
        thread.start()
        while thread.is_alive() and self._connected():
            thread.join(POLL_SECONDS)
        return answers[0] if answers else OSError(_CLOSED)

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
        reason = _CLOSED
        for failures in range(_MAX_LOSSES):
            if not self._connected():
                break
            placed = self._call(
                partial(self._client.scatter, list(items), hash=False, broadcast=self._everywhere)
            )
            if isinstance(placed, list):
                return placed
            if isinstance(placed, TimeoutError):
                reason = "it has no workers"
                break
            # Dask passes on a worker's failure to unpickle as a plain Exception.
            if not isinstance(placed, OSError | CancelledError) and self._connected():
                raise OptionError(
                    f"the model and options cannot be handed to the Dask workers ({placed}); they must be "
                    "picklable, and the workers need the same version of tvmodel"
                )
            reason = str(placed)  # a worker has died, and the scheduler has yet to notice
            time.sleep(_PAUSE_SECONDS * 2**failures)
        self._give_up(reason)
        return []

    def _give_up(self, reason: str) -> None:
        self._fault = self._fault or f"The Dask cluster cannot be used ({reason})"


def _run(task: Task, item: Any) -> list[Any]:
    """The task's outcome, in a list to tell its own exceptions from the cluster's."""
    return [attempt(task.function, item, *task.arguments)]


async def _fetched(future: distributed.Future) -> Any:
    return await future
