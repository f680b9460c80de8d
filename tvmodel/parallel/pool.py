"""Run tasks on a `concurrent.futures.Executor`."""

from __future__ import annotations

import pickle
import tempfile
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from tvmodel.errors import OptionError
from tvmodel.parallel.workers import POLL_SECONDS, Outcome, Remote, Task, attempt

_BROKEN = "The executor has broken"


class Pool(Remote):
    """Hands the items to an executor, which cannot address a particular worker.

    Threads share the items. A process reads an item from a private temporary folder when it first needs
    it, and keeps it. One that cannot see the folder, being on another machine, is sent the item instead.
    """

    def __init__(self, items: Sequence[Any], executor: Executor) -> None:
        super().__init__(items)
        self._executor = executor
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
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
            self._take_back(task, _BROKEN)
        except RuntimeError as error:
            raise OptionError(f"the executor takes no more work: {error}") from None
        else:
            self._running[future] = task
            future.add_done_callback(self._done.put)

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        if self._folder is not None:
            self._folder.cleanup()

    def _has_answer(self) -> bool:
        return not self._done.empty()

    def _receive(self) -> Iterator[Outcome]:
        try:
            future = self._done.get(timeout=POLL_SECONDS)
        except Empty:
            return
        task, outcome = self._running.pop(future), attempt(future.result)
        if isinstance(outcome, _NotHere):
            self.submit(task, _pickled(self._items[task.item]))
        elif isinstance(outcome, BrokenExecutor):
            self._take_back(task, _BROKEN)
        else:
            yield task.ticket, outcome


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
