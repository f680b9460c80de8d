"""Whole jobs with data, against the quicker of vectorised CasADi MX with Ipopt, and CVXPY.

A job is stating the model, compiling it and solving it. Imports and making the data are left out. Each
solver runs each job in a process of its own, so that its peak memory can be read. Times are processor
seconds, the best of a few runs with empty caches. Growth is from a tenth of the data to all of it.
Peak memory is that of the whole process, with CasADi and CVXPY imported.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from contestants import clear_caches, timed
from job_models import JOBS

from tvmodel.support.document import Table, as_markdown

PEERS = ("casadi", "cvxpy")
REHEARSAL = 12  # the size at which a job is run first, to keep lazy imports out of the times
SAME_OBJECTIVE = 1e-4
LONG_RUN = 5.0  # Seconds. A run this long is not repeated.


class Run(NamedTuple):
    objective: float
    seconds: float
    megabytes: float


def peak_megabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def measure(name, solver, size, repeats):
    """One solver on one job."""
    with tempfile.TemporaryDirectory() as folder:
        getattr(JOBS[name](REHEARSAL, Path(folder)), solver)()
        action, best = getattr(JOBS[name](size, Path(folder)), solver), math.inf
        for repeat in range(repeats):
            clear_caches()
            objective, seconds = timed(action)
            best = min(best, seconds)
            if not repeat:
                peak = peak_megabytes()
            if seconds > LONG_RUN:
                break
    print(f"{name}, {size:,}: {solver} took {best:.3f} s", file=sys.stderr, flush=True)
    return Run(objective, best, peak)


def compare(name, run, scale=1.0, repeats=3):
    """Our time over the quickest peer's, and a row of the table. `run` calls `measure`."""
    job = JOBS[name]
    size, tenth = (round(job.size * share ** (1 / job.power)) for share in (scale, scale / 10))
    ours, small = run(name, "tvmodel", size, repeats), run(name, "tvmodel", tenth, repeats)
    peers = {peer: run(name, peer, size, repeats) for peer in PEERS if hasattr(job, peer)}
    quickest = min(peers, key=lambda peer: (math.isnan(peers[peer].objective), peers[peer].seconds))
    peer = peers[quickest]
    as_good = ours.objective <= peer.objective + SAME_OBJECTIVE * max(abs(peer.objective), SAME_OBJECTIVE)
    ratio = ours.seconds / peer.seconds if as_good else math.inf
    return ratio, (
        f"{job.title}, {size:,}",
        f"{ours.seconds:.3f}",
        f"{peer.seconds:.3f} ({quickest})",
        f"{ratio:.2f}" if as_good else f"objective {ours.objective:.6g} against {peer.objective:.6g}",
        f"{ours.megabytes:.0f}",
        f"{ours.seconds / small.seconds:.1f}",
        f"{ours.megabytes / small.megabytes:.1f}",
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="how many times the usual amount of data")
    parser.add_argument("--repeats", type=int, default=3, help="default: %(default)s")
    options = parser.parse_args(arguments)
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"there is no job named {min(unknown)}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        results = [
            compare(name, lambda *task: pool.submit(measure, *task).result(), options.scale, options.repeats)
            for name in options.jobs or JOBS
        ]
    ratios, rows = zip(*results, strict=True)
    headings = ("job", "tvmodel (s)", "peer (s)", "ratio", "peak (MB)", "time growth", "memory growth")
    print(as_markdown([Table(headings, list(rows))]))
    print(f"Geometric mean of the ratios: {geometric_mean(ratios):.2f}. Largest: {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
