"""Compare tvmodel with other solvers on a folder of .toml model files or of text .nl files.

All get exact derivatives, the same start and the same limits. Every answer is evaluated again: by CasADi
for a model file, and by POUNCE's reader for a .nl file.

converged    The solver says so, and the violation is at most 1e-6.
solved       The violation is at most 1e-6, and the answer meets the set's rule (for .nl files: 'at best').
             The reference is read from the folder's expected.json, which looks like
             {"name": {"status": "converged", "objective": 1.5}}, or else is the run's best feasible
             objective. Where the expected status is infeasible or unbounded, the solver must say so.
               cutest    Objective at most 1e-5 max(1, |reference|) worse. The default for model files.
               applied   Converged, and at most 1e-4 |reference| + 1e-6 worse. The default for .nl files.
               awkward   Converged, and within 1e-5 |reference| either way (1e-7 of a reference of 0).
               reported  The same, within 300 iterations. All other rules allow 3,000.
               nist      Converged, and each variable right to 6 digits of the reference's "x".
false claim  Success reported at a point that is infeasible, or that has a Fritz-John residual above 1e-4
             and does not reach an expected objective.
overrun      A solve that passes its time limit by a quarter. At half as much again it is killed.
outside      Distinct points at which the objective was evaluated and which break a bound or, beyond
             rounding, an inequality or a linear equality. They are counted in a run that is not timed.
times        Processor time, without imports. Ratios are geometric means over the problems that both solve
             (for .nl files: on which both converge). tvmodel's first solve compiles the model, with all
             caches empty. Ipopt's set-up is the construction of nlpsol. The whole job adds reading the
             file; a peer cannot read a model file, so it is charged for building CasADi's graph instead.

The peers and the referee get a complementarity between F and x >= l as F >= 0 and (x - l) F <= 0. Every
feasible point of that form is a Fritz-John point, so there only an infeasible point is a false claim.

Ipopt and POUNCE keep their default options, bound_relax_factor included, which can leave an answer just
past a large limit. The solvers ipopt-unrelaxed and pounce-unrelaxed set that option to 0. They are the
default for .nl files, since applied models often have large limits. SLSQP has ftol 1e-9.

Each result is saved as it comes. A later run with the same output folder uses it again, unless the
problem's file, the limits, the peer's version or tvmodel's source has changed.
"""

import os

if __name__ == "__main__":  # Libraries choose their number of threads as they are imported.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))

import argparse
import json
import signal
import sys
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path

import scoreboard
from contestants import NL_SOLVERS, SOLVERS, Limits, version_of
from rules import RULES
from trials import MODELS, Trial, mark, run_trial
from workers import Store, run_all

import tvmodel.api  # noqa: F401  (imported once, before the workers are forked)

PEERS = {".toml": "ipopt,slsqp,trust-constr", ".nl": "ipopt-unrelaxed,pounce-unrelaxed"}


def parse_arguments(arguments):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=MODELS, help="of problems (default: the bundled ones)")
    add("--solvers", help=f"separated by commas (default: tvmodel, and {' or '.join(PEERS.values())})")
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="names of problems, such as 'HS*'")
    add("--rule", choices=RULES, help="for a right answer (default: the folder's name, if it is a rule's)")
    add("--time-limit", type=float, default=20.0, help="seconds for each solve (default: %(default)s)")
    add("--repeats", type=int, help="timed solves after the first (default: 3, and for .nl files 0)")
    add("--workers", type=int, default=2, help="processes; at most one for each core (default: %(default)s)")
    add("--again", default="", metavar="SOLVERS", help="run these even where their results are saved")
    add("--output", type=Path, help="a folder (default: build/benchmark/ and the folder's name)")
    options = parser.parse_args(arguments)
    is_nl = any(options.folder.glob("*.nl"))
    options.suffix, known = (".nl", NL_SOLVERS) if is_nl else (".toml", SOLVERS)
    options.solvers = (options.solvers or f"tvmodel,{PEERS[options.suffix]}").split(",")
    if unknown := set(options.solvers) - set(known):
        parser.error(f"there is no solver {min(unknown)!r} for these files; choose from {', '.join(known)}")
    paths = sorted(options.folder.glob(f"*{options.suffix}"))
    options.paths = [path for path in paths if any(fnmatch(path.stem, name) for name in options.only)]
    if not options.paths:
        parser.error(f"there is no such problem in {options.folder}")
    if options.workers < 1:
        parser.error("--workers must be 1 or more")
    name = options.folder.resolve().name
    options.rule = RULES[options.rule or (name if name in RULES else "applied" if is_nl else "cutest")]
    options.repeats = (0 if is_nl else 3) if options.repeats is None else options.repeats
    options.output = options.output or Path("build/benchmark", name)
    return options


def main(arguments=None):
    options = parse_arguments(arguments)
    answers = options.folder / "expected.json"
    expected = json.loads(answers.read_text(encoding="utf-8")) if answers.exists() else {}
    found, trials = _gather(options, expected), []
    for path in options.paths:
        own = [found.get((path, solver)) for solver in options.solvers]
        if not all(own):
            continue
        if own[0].status.startswith("left out"):
            print(f"- {path.stem}: {own[0].status}")
        else:
            trials += mark(own, expected.get(path.stem), min(trial.sign for trial in own), options.rule)
    if not trials:
        return 1
    scoreboard.write_csv(trials, options.output / "results.csv")
    scoreboard.plot_profiles(trials, options.output / "profile.png")
    print(scoreboard.summary(trials, options.suffix))
    print(f"\nresults.csv and profile.png are in {options.output}")
    return 0


def _gather(options, expected):
    """The trials by path and solver: the saved ones, and the rest as far as they get before Ctrl-C."""
    limits = Limits(options.time_limit, options.rule.iterations)
    settings = {solver: f"{version_of(solver)} {limits} {options.repeats}" for solver in options.solvers}
    store, found, tasks = Store(options.output / "trials", settings), {}, []
    for path in sorted(options.paths, key=lambda path: -path.stat().st_size):  # No long solve comes last.
        for solver in options.solvers:
            if solver not in options.again.split(",") and (saved := store.get(path, solver)):
                found[path, solver] = Trial(**saved)
            else:
                tasks.append((path, solver, limits, options.repeats, expected.get(path.stem), options.rule))
    try:
        for done, ((path, solver, *_), trial, code) in enumerate(
            run_all(run_trial, tasks, options.workers), 1
        ):
            if trial is None:
                late = code == -getattr(signal, "SIGALRM", 0)
                trial = Trial(path.stem, solver, "killed" if late else f"crash: exit {code}", overrun=late)
            found[path, solver] = trial
            store.put(path, solver, asdict(trial))
            print(
                f"{done}/{len(tasks)} {path.stem}: {solver} {trial.status}, {trial.whole:.3f} s",
                file=sys.stderr,
            )
    except KeyboardInterrupt:
        print("Interrupted; reporting the problems that finished.", file=sys.stderr)
    return found


if __name__ == "__main__":
    sys.exit(main())
