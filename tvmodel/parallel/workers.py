"""Tasks on data that are handed over once, and what all the places that run them have in common."""

from __future__ import annotations

import heapq
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

Outcome = tuple[int, Any]  # a task's ticket, with its result or exception
POLL_SECONDS = 0.2  # a wait without end would miss a lost connection, and on Windows Ctrl-C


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
        """Add a task; allowed also while outcomes are being read."""

    def outcomes(self) -> Iterator[Outcome]:
        """The outcomes as they come, until no task is left."""

    def ready(self) -> Iterator[Outcome]:
        """The outcomes that have come already. This neither waits nor computes."""

    def close(self) -> None:
        """Cancel what has not started, and let go of the data."""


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

    def outcomes(self) -> Iterator[Outcome]:
        while self._waiting:
            task = heapq.heappop(self._waiting)
            yield task.ticket, attempt(task.function, self._items[task.item], *task.arguments)

    def ready(self) -> Iterator[Outcome]:
        return iter(())

    def close(self) -> None:
        self._waiting.clear()


class Remote(ABC):
    """Workers elsewhere. The tasks that they can no longer take are run in this process, with a warning."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._items = items
        self._running: dict[Any, Task] = {}  # by future
        self._spare = InProcess(items)
        self._fault: str | None = None
        self._warned = False

    def outcomes(self) -> Iterator[Outcome]:
        while True:
            yield from self.ready()
            if self._fault and not self._warned:
                self._warned = True
                warnings.warn(f"{self._fault}; going on in this process.", RuntimeWarning, stacklevel=2)
            yield from self._spare.outcomes()
            if not self._running:
                return
            yield from self._receive()

    def ready(self) -> Iterator[Outcome]:
        while self._has_answer():
            yield from self._receive()

    @abstractmethod
    def _has_answer(self) -> bool:
        """Whether `_receive` would not have to wait."""

    @abstractmethod
    def _receive(self) -> Iterator[Outcome]:
        """Wait for one answer, and give its outcome unless the task has to be run again."""

    def _take_back(self, task: Task, fault: str) -> None:
        self._fault = fault
        self._spare.submit(task)
