"""Running one solver on one problem, and marking the answers."""

import math
import tempfile
import time
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import referee
from casadi_model import CasadiModel
from contestants import NL_SOLVERS, SOLVERS, Limits, clear_caches, timed
from nl_model import NlModel
from rules import RULES
from workers import killed_after

import tvmodel

MODELS = Path(__file__).parent / "models"
LONGEST_REPEATED = 1.0  # Seconds. A longer solve is timed well enough by one repeat.
OVERRUN = 1.25  # A solve that takes this many times its limit has overrun it,
KILLED = 1.5  # and at this many times it is killed.
PREPARATION = 120.0  # Seconds after which reading, setting up or judging is killed.


@dataclass(frozen=True)
class Trial:
    """One solver on one problem. Times are processor seconds.

    Attributes:
        solved: Whether the answer is right, by the rule of the problem's set.
        objective, violation, residual: Of the answer, as the referee finds them.
        evaluations: The distinct points at which the objective was evaluated.
        outside: How many of those were outside the feasible set.
        read: The time to read the file, or for a peer on a model file, to build CasADi's graph.
        setup: The time to build the solver.
        first: Set-up and the first solve together.
        solve: The best time of a later solve.
        overrun: Whether a solve passed its time limit by a quarter, on the wall clock.
        sign: -1 if the objective is maximised.
    """

    problem: str
    solver: str
    status: str
    solved: bool = False
    false_claim: bool = False
    objective: float = math.nan
    violation: float = math.inf
    residual: float = math.nan
    iterations: int = 0
    evaluations: int = 0
    outside: int = 0
    read: float = math.nan
    setup: float = math.nan
    first: float = math.nan
    solve: float = math.nan
    overrun: bool = False
    variables: int = 0
    sign: float = 1.0
    x: list = field(default_factory=list, repr=False)

    @property
    def feasible(self):
        return self.violation <= referee.FEASIBLE and math.isfinite(self.objective)

    @property
    def converged(self):
        return self.status == "converged" and self.feasible

    @property
    def whole(self):
        """The whole job: reading, set-up and the first solve."""
        return self.read + self.first


def mark(trials, expected, sign, rule=RULES["cutest"]):
    """Decide who solved the problem, and who claimed to without reaching even a stationary point.

    Without an expected objective, the reference is the run's best feasible one.
    """
    expected = expected or {}
    status, known = expected.get("status", "converged"), expected.get("objective") is not None
    if not known:
        best = min((sign * trial.objective for trial in trials if trial.feasible), default=math.nan)
        expected = expected | {"objective": sign * best}

    def marked(trial):
        reached = rule.reached(trial, expected, sign)
        right = reached and (trial.converged or not rule.must_claim)
        wrong = not trial.feasible or trial.residual > referee.STATIONARY
        return replace(
            trial,
            solved=right if status == "converged" else trial.status == status,
            false_claim=trial.status == "converged" and wrong and not (reached and known),
        )

    return [marked(trial) for trial in trials]


def run_trial(path, solver, limits, repeats, expected, rule):
    """An unmarked trial. Its residual is left out where the answer is the expected one anyway."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _warm_up(solver, path.suffix)
            trial, problem = _run(path, solver, limits, repeats)
            known = expected and expected.get("objective") is not None
            if trial.converged and not (known and rule.reached(trial, expected, trial.sign)):
                with killed_after(PREPARATION):
                    trial = replace(
                        trial, residual=float(referee.fritz_john_residual(problem, np.array(trial.x)))
                    )
            return trial
    except NotImplementedError as error:
        return Trial(path.stem, solver, f"left out: {error}")
    except Exception as error:  # A crash is an outcome to count, and must not end the run.
        return Trial(path.stem, solver, f"crash: {type(error).__name__}: {error}")


@cache
def _warm_up(solver, suffix):
    """Keep lazy imports, and a new process's first touch of its memory, out of the times."""
    _run(MODELS / "design.toml" if suffix == ".toml" else MODELS / "nl" / "tank.nl", solver, Limits(), 0)


def _run(path, solver, limits, repeats):
    with killed_after(PREPARATION):
        problem, contestant, read, setup = (_from_nl if path.suffix == ".nl" else _from_toml)(
            path, solver, limits
        )
    walls = []

    def solve():
        start = time.perf_counter()
        with killed_after(KILLED * limits.seconds + 1):
            outcome = timed(contestant.solve)
        walls.append(time.perf_counter() - start)
        return outcome

    answer, first = solve()
    stopped = walls[0] >= limits.seconds
    repeats = 0 if stopped else min(repeats, 1) if first > LONGEST_REPEATED else repeats
    trial = Trial(
        path.stem,
        solver,
        answer.status,
        iterations=int(answer.iterations),
        read=read,
        setup=setup,
        first=setup + first,
        solve=min((solve()[1] for _ in range(repeats)), default=first),
        overrun=max(walls) > OVERRUN * limits.seconds,
        variables=len(problem.start),
        sign=problem.sign,
    )
    with killed_after(PREPARATION + limits.seconds):
        if path.suffix == ".toml" and not stopped:
            points = {point.tobytes(): point for point in contestant.trace()}.values()
            outside = sum(referee.is_outside(problem, point) for point in points)
            trial = replace(trial, evaluations=len(points), outside=int(outside))
        if answer.x is not None:
            objective, violation = (
                problem.sign * problem.objective(answer.x),
                referee.violation(problem, answer.x),
            )
            trial = replace(trial, x=answer.x.tolist(), objective=objective, violation=violation)
    return trial, problem


def _from_toml(path, solver, limits):
    """The referee's problem, the contestant, and its times for reading and for set-up."""
    written_out = tvmodel.load(path)
    _ = (
        written_out.objective,
        list(written_out.constraints),
        dict(written_out.bounds),
    )  # No peer pays for this.
    problem, read = timed(lambda: CasadiModel(written_out))
    problem.constraints(problem.start)  # Builds the referee's functions, which SciPy's methods borrow.
    model = None
    if solver == "tvmodel":
        clear_caches()
        model, read = timed(lambda: tvmodel.load(path))
    contestant, setup = timed(lambda: SOLVERS[solver](model, problem, limits))
    return problem, contestant, read, setup


def _from_nl(path, solver, limits):
    problem = NlModel(path)
    reader, builder = NL_SOLVERS[solver]
    clear_caches()
    with tempfile.TemporaryDirectory() as folder:
        if solver != "tvmodel":
            path = Path(folder, path.name)
            path.write_text(problem.text, encoding="utf-8")
        stated, read = timed(lambda: reader(str(path)))
    contestant, setup = timed(lambda: builder(stated, limits))
    return problem, contestant, read, setup
