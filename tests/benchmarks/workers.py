"""Worker processes that may be killed in the middle of a task, and results that outlive a run."""

import hashlib
import json
import math
import multiprocessing
import signal
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait

from tvmodel.support.files import write_atomically


@contextmanager
def killed_after(seconds):
    """End a worker that takes longer, even inside compiled code. The main process is left alone."""
    armed = hasattr(signal, "alarm") and multiprocessing.parent_process() is not None
    if armed:
        signal.alarm(math.ceil(seconds))
    try:
        yield
    finally:
        if armed:
            signal.alarm(0)


def run_all(function, tasks, workers):
    """Yield (task, its result, None) as each finishes, or (task, None, exit code) if its worker died.

    Where the system can, workers are forked, so they start with everything imported.
    """
    context = multiprocessing.get_context("fork" if hasattr(signal, "alarm") else "spawn")
    waiting, busy, idle = list(reversed(tasks)), {}, []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pipe, process = idle.pop() if idle else _start(context, function)
                busy[pipe] = process, waiting.pop()
                pipe.send(busy[pipe][1])
            for pipe in wait(list(busy)):
                process, task = busy.pop(pipe)
                try:
                    outcome = pipe.recv(), None
                    idle.append((pipe, process))
                except EOFError:
                    process.join()
                    outcome = None, process.exitcode
                yield task, *outcome
    finally:
        for process in [process for _, process in idle] + [process for process, _ in busy.values()]:
            process.kill()
            process.join()


def _start(context, function):
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(function, theirs, ours), daemon=True)
    process.start()
    theirs.close()
    return ours, process


def _serve(function, pipe, other_end):
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle
    with suppress(EOFError):
        while True:
            pipe.send(function(*pipe.recv()))


class Store:
    """One file for each problem and solver. It is used again only while all that it came from is the same."""

    def __init__(self, folder, settings):
        self._folder, self._settings = folder, settings

    def get(self, path, solver):
        with suppress(OSError, ValueError, KeyError):
            saved = json.loads(self._file(path, solver).read_text(encoding="utf-8"))
            if saved["origin"] == self._origin(path, solver):
                return saved["trial"]
        return None

    def put(self, path, solver, fields):
        self._file(path, solver).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(
            self._file(path, solver), json.dumps({"origin": self._origin(path, solver), "trial": fields})
        )

    def _file(self, path, solver):
        return self._folder / solver / f"{path.name}.json"

    def _origin(self, path, solver):
        return f"{self._settings[solver]} {hashlib.sha256(path.read_bytes()).hexdigest()}"
