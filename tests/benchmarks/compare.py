"""Compare tvmodel with Ipopt, SLSQP and trust-constr on a folder of model files.

All get exact derivatives and the same start, and every answer is evaluated again by CasADi.

solved       Violation at most 1e-6, and objective at most 1e-5 max(1, |reference|) worse than the
             reference. That is read from the folder's expected.json, which looks like
             {"name": {"status": "converged", "objective": 1.5}}, or else is the run's best feasible one.
             Where the expected status is infeasible or unbounded, the solver must say so.
false claim  Success reported at a point that is infeasible, or that has a Fritz-John residual above 1e-4
             and does not reach an expected objective.
outside      Distinct points at which the objective was evaluated and which break a bound or, beyond
             rounding, an inequality or a linear equality. They are counted in a run that is not timed.
times        Processor time, without imports or reading the file. Ratios are geometric means over the
             problems that both solve. tvmodel's first solve compiles the model, with all caches empty.
             Ipopt's set-up is the construction of nlpsol; building CasADi's graph is not counted.

Ipopt keeps its default options, bound_relax_factor included, which can leave its answer just past a large
limit; the solver ipopt-unrelaxed sets that option to 0. SLSQP has ftol 1e-9. Both of SciPy's methods may
take 3,000 iterations, as Ipopt does.
"""

import argparse
import json
import sys
from fnmatch import fnmatch
from pathlib import Path

import scoreboard
from contestants import SOLVERS
from trials import run_problem

from tvmodel.errors import TVModelError

MODELS = Path(__file__).parent / "models"


def parse_arguments(arguments):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=MODELS, help="of .toml models (default: the bundled ones)")
    add(
        "--solvers",
        default="tvmodel,ipopt,slsqp,trust-constr",
        help="separated by commas (default: %(default)s)",
    )
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="names of problems, such as 'HS*'")
    add("--time-limit", type=float, default=20.0, help="seconds for each solve (default: %(default)s)")
    add("--repeats", type=int, default=3, help="timed solves after the first (default: %(default)s)")
    add("--output", type=Path, default=Path("build/benchmark"), help="a folder (default: %(default)s)")
    options = parser.parse_args(arguments)
    options.solvers = options.solvers.split(",")
    if unknown := set(options.solvers) - set(SOLVERS):
        parser.error(f"there is no solver {min(unknown)!r}; choose from {', '.join(SOLVERS)}")
    paths = sorted(options.folder.glob("*.toml"))
    options.paths = [path for path in paths if any(fnmatch(path.stem, name) for name in options.only)]
    if not options.paths:
        parser.error(f"there is no such model file in {options.folder}")
    return options


def main(arguments=None):
    options = parse_arguments(arguments)
    answers = options.folder / "expected.json"
    expected = json.loads(answers.read_text(encoding="utf-8")) if answers.exists() else {}
    options.output.mkdir(parents=True, exist_ok=True)
    run_problem(MODELS / "design.toml", options.solvers, repeats=0)  # Keeps lazy imports out of the times.
    trials = []
    try:
        for path in options.paths:
            trials += _run_and_log(path, expected.get(path.stem), options)
    except KeyboardInterrupt:
        print("Interrupted; reporting the problems that finished.", file=sys.stderr)
    if not trials:
        return 1
    scoreboard.write_csv(trials, options.output / "results.csv")
    scoreboard.plot_profiles(trials, options.output / "profile.png")
    print(scoreboard.summary(trials))
    print(f"\nresults.csv and profile.png are in {options.output}")
    return 0


def _run_and_log(path, expected, options):
    try:
        trials = run_problem(path, options.solvers, expected, options.time_limit, options.repeats)
    except (TVModelError, NotImplementedError) as error:
        print(f"{path.stem}: left out: {error}", file=sys.stderr)
        return []
    outcomes = [f"{t.solver} {'solved' if t.solved else 'missed'} in {1e3 * t.first:.0f} ms" for t in trials]
    print(f"{path.stem}: {', '.join(outcomes)}", file=sys.stderr)
    return trials


if __name__ == "__main__":
    sys.exit(main())
