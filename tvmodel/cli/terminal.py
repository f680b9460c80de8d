"""What the commands write: answers on standard output, everything else on standard error."""

from __future__ import annotations

import functools
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

import typer

from tvmodel.errors import TVModelError
from tvmodel.support.document import printable

SUCCESS, NO_SUCCESS, BAD_INPUT = 0, 1, 2


def say(text: str) -> None:
    """Write the command's answer."""
    _write(sys.stdout, printable(text))


def note(label: str, message: object) -> None:
    """Write an error, a warning or a remark to standard error."""
    _write(sys.stderr, printable(f"{label}: {message}"))


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does, but there may still be files to write.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tolerate_any_encoding() -> None:
    """Spell out the characters that the terminal lacks, rather than fail on them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def activity(description: str) -> Iterator[Callable[[str], None]]:
    """Show a line of progress on a terminal, and nothing in a pipe; yields a function that rewrites it.

    Whatever is printed meanwhile, by a Python model for example, goes to standard error.
    """
    if sys.stderr is None or not sys.stderr.isatty():
        with redirect_stdout(sys.stderr):
            yield lambda description: None
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(printable(description), total=None)
        yield lambda description: progress.update(task, description=printable(description))


def guarded(command: Callable[..., int]) -> Callable[..., None]:
    """Make a command of a function that returns an exit status: short messages, and no tracebacks."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *place, **more: note("warning", message)
            try:
                status = command(**options)
            except (Exception, KeyboardInterrupt) as error:
                if os.environ.get("TVMODEL_TRACEBACK"):
                    raise
                status = _explain(error)
        raise typer.Exit(status)

    return run


def _explain(error: BaseException) -> int:
    match error:
        case TVModelError() | OSError():
            note("error", error)
            return BAD_INPUT
        case MemoryError() | RecursionError():
            note("error", "the input is too large, or too deeply nested, for this machine")
            return BAD_INPUT
        case KeyboardInterrupt():
            note("stopped", "interrupted before there was an answer")
        case _:
            note("internal error", f"{type(error).__name__}: {error} (TVMODEL_TRACEBACK=1 shows where)")
    return NO_SUCCESS
