"""Run tasks on data that are handed over once: in this process, on an executor, or on Dask."""

from __future__ import annotations

import heapq
import pickle
import sys
import tempfile
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from tvmodel.errors import OptionError


@dataclass(frozen=True, order=True)
class Task:
    """The call function(items[item], *arguments). In this process, the lowest ticket runs first."""

    ticket: int
    item: int = field(compare=False)
    function: Callable[..., Any] = field(compare=False)
    arguments: tuple[Any, ...] = field(compare=False)


class Workers(Protocol):
    """Somewhere to run tasks."""

    def submit(self, task: Task) -> None:
        """Add a task; allowed also while `outcomes` is being read."""

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        """Each ticket with its task's result or exception, as they finish, until none is left."""

    def close(self) -> None:
        """Cancel what has not started, and let go of the data."""


@contextmanager
def distribute(items: Sequence[Any], executor: Any) -> Iterator[Workers]:
    """Workers that hold `items`. The executor is left running afterwards."""
    workers: Workers
    distributed = sys.modules.get("distributed")
    if executor is None:
        workers = InProcess(items)
    elif distributed is not None and isinstance(executor, distributed.Client):
        from tvmodel.stochastic.cluster import Cluster

        workers = Cluster(items, executor)
    elif not isinstance(executor, type) and callable(getattr(executor, "submit", None)):
        workers = Pool(items, executor)
    else:
        raise OptionError(
            f"executor must be a concurrent.futures.Executor or a distributed.Client, not {executor!r}"
        )
    try:
        yield workers
    finally:
        workers.close()


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call, or the exception that it raised."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


class InProcess:
    """Runs each task when its outcome is asked for."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._items = items
        self._waiting: list[Task] = []

    def submit(self, task: Task) -> None:
        heapq.heappush(self._waiting, task)

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        while self._waiting:
            task = heapq.heappop(self._waiting)
            yield task.ticket, attempt(task.function, self._items[task.item], *task.arguments)

    def close(self) -> None:
        self._waiting.clear()


class Pool:
    """Runs tasks on a `concurrent.futures.Executor`, which cannot address a particular worker.

    Threads share the items. A process reads an item from a private temporary folder when it first needs
    it, and keeps it. One that cannot see the folder, being on another machine, is sent the item instead.
    """

    def __init__(self, items: Sequence[Any], executor: Executor) -> None:
        self._items, self._executor = items, executor
        self._running: dict[Future[Any], Task] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._spare = InProcess(items)
        self._broken = False
        self._folder = None
        if not isinstance(executor, ThreadPoolExecutor):
            self._folder = tempfile.TemporaryDirectory(prefix="tvmodel-", ignore_cleanup_errors=True)
            for index, item in enumerate(items):
                Path(self._folder.name, str(index)).write_bytes(_pickled(item))

    def submit(self, task: Task, payload: bytes | None = None) -> None:
        call: tuple[Any, ...] = (attempt, task.function, self._items[task.item], *task.arguments)
        if self._folder is not None:
            call = (_run_on_stored_item, self._folder.name, task, payload)
        try:
            future = self._executor.submit(*call)
        except BrokenExecutor:
            self._take_back(task)
        except RuntimeError as error:
            raise OptionError(f"the executor takes no more work: {error}") from None
        else:
            self._running[future] = task
            future.add_done_callback(self._finished.put)

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        while True:
            yield from self._spare.outcomes()
            if not self._running:
                return
            try:
                future = self._finished.get(timeout=0.2)  # a wait without end would defer Ctrl-C on Windows
            except Empty:
                continue
            task, outcome = self._running.pop(future), attempt(future.result)
            if isinstance(outcome, _NotHere):
                self.submit(task, _pickled(self._items[task.item]))
            elif isinstance(outcome, BrokenExecutor):
                self._take_back(task)
            else:
                yield task.ticket, outcome

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        if self._folder is not None:
            self._folder.cleanup()

    def _take_back(self, task: Task) -> None:
        if not self._broken:
            warnings.warn("The executor has broken; going on in this process.", RuntimeWarning, stacklevel=2)
        self._broken = True
        self._spare.submit(task)


class _NotHere:
    """A worker's answer when it neither holds an item nor can read it."""


# In a worker process: the items of the latest few pools, by folder and index.
_HELD: OrderedDict[str, dict[int, Any]] = OrderedDict()
_POOLS_HELD = 2


def _run_on_stored_item(folder: str, task: Task, payload: bytes | None) -> Any:
    items = _HELD[folder] = _HELD.pop(folder, {})
    while len(_HELD) > _POOLS_HELD:
        _HELD.popitem(last=False)
    if task.item not in items:
        try:
            items[task.item] = pickle.loads(payload or Path(folder, str(task.item)).read_bytes())
        except OSError:
            if payload:
                raise
            return _NotHere()
    return attempt(task.function, items[task.item], *task.arguments)


def _pickled(item: Any) -> bytes:
    try:
        return pickle.dumps(item, protocol=pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise OptionError(f"the model and options must be picklable to reach the workers: {error}") from None
