"""Pausing the garbage collector while many objects are made."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Expressions have no cycles, and searching them for some makes building them slower than linear."""
    enabled = gc.isenabled()
    if enabled:  # a thread that found it paused must leave it to the thread that paused it
        gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
