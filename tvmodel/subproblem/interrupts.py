"""Keeping Ctrl-C alive around OSQP.

For the length of a solve, OSQP puts its own SIGINT handler in place of the process's, and keeps the old
one in a single C global. Two solves at once would leave OSQP's in place for good, so they take turns.
"""

from __future__ import annotations

import os
import signal
import threading
from typing import Any

import osqp

OSQP_TURN = threading.RLock()


def pass_on_interrupt(answer: Any) -> None:
    """If OSQP caught Ctrl-C, give it to the process's own handler, which usually raises KeyboardInterrupt."""
    if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        signal.raise_signal(signal.SIGINT)


if hasattr(os, "register_at_fork"):  # a child must inherit neither OSQP's handler nor a lock that is held
    os.register_at_fork(
        before=OSQP_TURN.acquire, after_in_parent=OSQP_TURN.release, after_in_child=OSQP_TURN.release
    )
