"""Running solvers on one model file, and marking their answers."""

import math
from dataclasses import dataclass, replace

import referee
from casadi_model import CasadiModel
from contestants import SOLVERS, clear_caches, timed

import tvmodel

LONGEST_REPEATED = 1.0  # Seconds. A longer solve is timed well enough by one repeat.


@dataclass(frozen=True)
class Trial:
    """One solver on one problem. Times are processor seconds.

    Attributes:
        objective, violation, residual: Of the answer, as the referee finds them.
        evaluations: The distinct points at which the objective was evaluated.
        outside: How many of those were outside the feasible set.
        setup: The time to build the solver.
        first: Set-up and the first solve together.
        solve: The best time of a later solve.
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
    setup: float = math.nan
    first: float = math.nan
    solve: float = math.nan

    @property
    def feasible(self):
        return self.violation <= referee.FEASIBLE and math.isfinite(self.objective)


def run_problem(path, solvers, expected=None, time_limit=20.0, repeats=3):
    """A marked trial for each solver. `expected` is the problem's entry in expected.json, if it has one."""
    clear_caches()
    model = tvmodel.load(path)
    problem = CasadiModel(model)
    problem.constraints(problem.start)  # Builds the referee's functions, which SciPy's methods borrow.
    trials = []
    for solver in solvers:
        try:
            trials.append(_run(path.stem, solver, model, problem, time_limit, repeats))
        except Exception as error:  # A crash is an outcome to count, and must not end the run.
            trials.append(Trial(path.stem, solver, f"crash: {type(error).__name__}: {error}"))
    return mark(trials, expected, problem.sign)


def mark(trials, expected, sign):
    """Decide who solved the problem, and who claimed to without reaching even a stationary point.

    The reference is the expected objective (the worst, of a list), or else the run's best feasible one.
    """
    expected = expected or {}
    status, known = expected.get("status", "converged"), expected.get("objective")
    if known is None:
        reference = min((sign * trial.objective for trial in trials if trial.feasible), default=math.nan)
    else:
        reference = max(sign * value for value in (known if isinstance(known, list) else [known]))
    worst = reference + referee.OPTIMAL * max(1.0, abs(reference))

    def marked(trial):
        reached = trial.feasible and sign * trial.objective <= worst
        wrong = not trial.feasible or trial.residual > referee.STATIONARY
        return replace(
            trial,
            solved=reached if status == "converged" else trial.status == status,
            false_claim=trial.status == "converged" and wrong and not (reached and known is not None),
        )

    return [marked(trial) for trial in trials]


def _run(name, solver, model, problem, time_limit, repeats):
    contestant, setup = timed(lambda: SOLVERS[solver](model, problem, time_limit))
    answer, first = timed(contestant.solve)
    if first >= time_limit:
        repeats = 0
    elif first > LONGEST_REPEATED:
        repeats = min(repeats, 1)
    solve = min((timed(contestant.solve)[1] for _ in range(repeats)), default=first)
    points = {point.tobytes(): point for point in contestant.trace()}
    trial = Trial(
        name,
        solver,
        answer.status,
        iterations=answer.iterations,
        evaluations=len(points),
        outside=sum(referee.is_outside(problem, point) for point in points.values()),
        setup=setup,
        first=setup + first,
        solve=solve,
    )
    if answer.x is None:
        return trial
    objective = problem.sign * problem.objective(answer.x)
    trial = replace(trial, objective=objective, violation=referee.violation(problem, answer.x))
    if trial.feasible:
        trial = replace(trial, residual=float(referee.fritz_john_residual(problem, answer.x)))
    return trial
