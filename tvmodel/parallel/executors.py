"""Turn the `executor` argument into workers."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tvmodel.errors import OptionError
from tvmodel.parallel.pool import Pool
from tvmodel.parallel.workers import InProcess, Workers


@contextmanager
def distribute(items: Sequence[Any], executor: Any, *, everywhere: bool = False) -> Iterator[Workers]:
    """Workers that hold `items`. The executor is left running afterwards.

    With `everywhere`, each worker of a cluster gets every item; otherwise they are shared out.
    """
    workers: Workers
    distributed = sys.modules.get("distributed")
    if executor is None:
        workers = InProcess(items)
    elif distributed is not None and isinstance(executor, distributed.Client):
        from tvmodel.parallel.cluster import Cluster

        workers = Cluster(items, executor, everywhere)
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
