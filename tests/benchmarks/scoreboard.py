"""The summary, the CSV file and the performance profile of a run."""

import csv
import math
from dataclasses import fields
from operator import attrgetter
from statistics import geometric_mean, median

from trials import Trial

from tvmodel.support.document import Table, as_markdown

LARGE = 500  # Variables, from which the times on .nl files are compared.
CLOCK_RESOLUTION = 1e-6


def by_solver(trials):
    groups = {}
    for trial in trials:
        groups.setdefault(trial.solver, []).append(trial)
    return groups


def time_ratio(trials, baseline, measure, counts=attrgetter("solved")):
    """The geometric mean of a time over the baseline's, on the problems that count for both."""
    theirs = {trial.problem: _seconds(trial, measure) for trial in baseline if counts(trial)}
    both = [trial for trial in trials if counts(trial) and trial.problem in theirs]
    return geometric_mean(_seconds(t, measure) / theirs[t.problem] for t in both) if both else math.nan


def summary(trials, suffix):
    """A Markdown table with a column for each solver, then the problems behind its counts."""
    groups = by_solver(trials)
    figures = _nl_figures if suffix == ".nl" else _figures
    columns = [figures(group, groups) for group in groups.values()]
    rows = [(label, *(column[label] for column in columns)) for label in columns[0]]
    lines = [as_markdown([Table(("measure", *groups), rows)])]
    for solver, group in groups.items():
        missed = [trial for trial in group if not trial.solved]
        lists = {
            "not solved": [
                f"{trial.problem} ({trial.status[:40]})" for trial in missed if not trial.converged
            ],
            "converged elsewhere": [trial.problem for trial in missed if trial.converged],
            "limit overruns": [trial.problem for trial in group if trial.overrun],
            "claims that could not be judged": [
                trial.problem for trial in missed if trial.converged and math.isnan(trial.residual)
            ],
            "false claims": [trial.problem for trial in group if trial.false_claim],
            "crashes": [trial.problem for trial in group if trial.status.startswith("crash")],
        }
        lines += [f"- {solver}, {label}: {' '.join(names)}" for label, names in lists.items() if names]
    return "\n".join(lines)


def write_csv(trials, path):
    def cell(value):
        """A spreadsheet must not take a file's name for a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        names = [field.name for field in fields(Trial) if field.name != "x"]
        writer.writerow(names)
        writer.writerows([cell(getattr(trial, name)) for name in names] for trial in trials)


def profile(trials, measure):
    """For each solver, its times over the fastest solver's, sorted, on the problems that it solves."""
    best = {}
    for trial in trials:
        if trial.solved:
            best[trial.problem] = min(_seconds(trial, measure), best.get(trial.problem, math.inf))
    return {
        solver: sorted(_seconds(trial, measure) / best[trial.problem] for trial in group if trial.solved)
        for solver, group in by_solver(trials).items()
    }


def plot_profiles(trials, path):
    """Performance profiles: the share of problems solved within a factor of the fastest solver's time."""
    from matplotlib.figure import Figure

    problems = len({trial.problem for trial in trials})
    figure = Figure(figsize=(10, 4), layout="constrained")
    titles = {"solve": "Solve of a compiled model", "whole": "Reading, set-up and first solve"}
    for axes, (measure, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        curves = profile(trials, measure)
        edge = 2 * max((ratio for ratios in curves.values() for ratio in ratios), default=1.0)
        for solver, ratios in curves.items():
            shares = [count / problems for count in (*range(len(ratios) + 1), len(ratios))]
            axes.step([1.0, *ratios, edge], shares, where="post", label=solver)
        axes.set(title=title, xscale="log", xlim=(1, edge), ylim=(0, 1.02), xlabel="time over the fastest")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(f"share of {problems} problems solved")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=120)


def _seconds(trial, measure):
    return max(getattr(trial, measure), CLOCK_RESOLUTION)


def _ratio(*arguments):
    ratio = time_ratio(*arguments)
    return "none" if math.isnan(ratio) else f"{ratio:.2f}"


def _nl_figures(trials, groups):
    def counts(trial):
        return trial.converged and trial.variables >= LARGE

    pounce = groups.get("pounce-unrelaxed") or groups.get("pounce", [])
    return {
        "converged": f"{sum(trial.converged for trial in trials)} of {len(trials)}",
        "at best": str(sum(trial.solved for trial in trials)),
        "false claims of success": str(sum(trial.false_claim for trial in trials)),
        "time limits overrun by a quarter": str(sum(trial.overrun for trial in trials)),
        f"{LARGE} variables or more: first solve over POUNCE's": _ratio(trials, pounce, "first", counts),
        "the same, with reading": _ratio(trials, pounce, "whole", counts),
    }


def _figures(trials, groups):
    iterations = [trial.iterations for trial in trials if trial.solved]
    outside, evaluations = (sum(getattr(t, name) for t in trials) for name in ("outside", "evaluations"))
    ipopt = groups.get("ipopt", [])
    return {
        "solved": f"{len(iterations)} of {len(trials)}",
        "false claims of success": str(sum(trial.false_claim for trial in trials)),
        "crashes": str(sum(trial.status.startswith("crash") for trial in trials)),
        "objective evaluations outside the feasible set": f"{outside} of {evaluations}",
        "problems with such an evaluation": str(sum(trial.outside > 0 for trial in trials)),
        "median iterations when solved": f"{median(iterations):g}" if iterations else "none",
        "solve time over Ipopt's, once compiled": _ratio(trials, ipopt, "solve"),
        "set-up and first solve over Ipopt's": _ratio(trials, ipopt, "first"),
        "whole job, with reading, over Ipopt's": _ratio(trials, ipopt, "whole"),
    }
