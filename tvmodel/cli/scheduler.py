"""The --scheduler and --workers options."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated, Any

import typer

from tvmodel.errors import OptionError

Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Spread the work over the Dask cluster at ADDRESS."),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, max=1024, help="Spread the work over N local processes."),
]
_CONNECT_SECONDS = 10


def connect(address: str | None, workers: int | None = None) -> AbstractContextManager[Any]:
    """A client of the Dask scheduler at `address`, a pool of processes, or None to work in this process."""
    if address is not None and workers is not None:
        raise OptionError("give --scheduler or --workers, not both")
    if address is not None:
        return _client(address)
    return nullcontext() if workers is None else _processes(workers)


@contextmanager
def _processes(count: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Ctrl-C reaches the whole process group. The workers ignore it, and are ended from here.
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            _start_deaf(pool, count)
            yield pool
        finally:
            workers = set(multiprocessing.active_children()) - others
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.terminate()


def _start_deaf(pool: Any, count: int) -> None:
    """Start the workers while Ctrl-C is ignored, so that they ignore it before their initialiser too."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for _ in range(count):
            pool.submit(int)
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    if not address.strip():
        raise OptionError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            '--scheduler needs Dask: run pip install ".[dask]" in the tvmodel source folder'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise OptionError(f"--scheduler: cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
