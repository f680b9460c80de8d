"""Solves a modelling system's model as its options ask."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import tvmodel
from tvmodel.api import certify, solve, solve_global
from tvmodel.formats.nl import NlFile, Reading, read_nl
from tvmodel.interfaces.ampl.answer import Answer, starting_multipliers
from tvmodel.interfaces.ampl.log import Log
from tvmodel.interfaces.ampl.options import Options
from tvmodel.interfaces.ampl.relaxing import slight_misses
from tvmodel.problem import Vector
from tvmodel.result import Result, Status
from tvmodel.solver import Settings
from tvmodel.solver.runs import Runs
from tvmodel.support.document import first_few
from tvmodel.support.files import write_atomically
from tvmodel.support.outputs import check_outputs

_LOCAL = "method", "subproblem", "tolerance", "max_iterations"
_GLOBAL = "gap", "absolute_gap"
_TIGHTEST = 1e-15  # of the tolerances that are tried for the sake of constr_viol_tol


def reading_for(options: Options) -> Reading:
    """The options that say which model is meant."""
    low, high = Reading.infinite
    infinite = options.get("nlp_lower_bound_inf", low), options.get("nlp_upper_bound_inf", high)
    return Reading(options.get("objno"), infinite, options.get("obj_scaling_factor", 1) < 0)


def check_files(options: Options, stub: Path | None = None) -> None:
    """Refuse, before any work is done, the names of files that cannot be written as asked."""
    proof, report, log = (
        Path(options[name]) if name in options else None for name in ("certificate", "report", "output_file")
    )
    inputs = [stub, stub.with_suffix(".row"), stub.with_suffix(".col")] if stub else []
    solution = stub.with_suffix(".sol") if stub else None
    check_outputs(inputs, [(solution, None), (proof, "JSON"), (report, None), (log, None)])
    if report:
        from tvmodel.report.report import format_of

        format_of(report)


def answer_stub(stub: str, options: Options, show: Callable[[str], object] | None) -> Answer:
    """Solve STUB.nl and write STUB.sol."""
    path = Path(stub if stub.lower().endswith(".nl") else f"{stub}.nl")
    read, solution = partial(read_nl, path, reading_for(options)), path.with_suffix(".sol")
    file = read()
    check_files(options, path)
    return respond(file, read, options, show, lambda answer: write_atomically(solution, answer.sol_text()))


def respond(
    file: NlFile,
    admitting: Callable[[Vector], NlFile],
    options: Options,
    show: Callable[[str], object] | None,
    deliver: Callable[[Answer], object],
) -> Answer:
    """Solve, certify and save. The point is delivered even if what follows the solve fails.

    Args:
        admitting: Gives the same model, with limits moved so that its rows may have some values.
        show: Takes each line of the log.
    """
    log = Log(options, show)
    answer = _search(file, options, log) if options.get("global") else _solve(file, admitting, options, log)
    try:
        wanted = options.get("certify") or ("certificate" in options and answer.search is None)
        if wanted and answer.result is not None and answer.status != Status.INTERRUPTED:
            answer = replace(
                answer, certificate=certify(file.model, answer.result, options.get("time_limit"))
            )
    finally:
        deliver(answer)
        log.close(answer.message)
    if "certificate" in options and (proof := answer.search or answer.certificate) is not None:
        proof.save(options["certificate"])
    if "report" in options:
        report = tvmodel.Report(file.model, answer.result, answer.certificate, search=answer.search)
        report.save(options["report"])
    return answer


def _solve(file: NlFile, admitting: Callable[[Vector], NlFile], options: Options, log: Log) -> Answer:
    arguments = _chosen(options, (*_LOCAL, "time_limit"))
    arguments["callback"] = log.iterate if log.is_read else None
    warm: Any = starting_multipliers(file) if options.get("warm_start_init_point", True) else None
    started, allowed = time.perf_counter(), options.get("constr_viol_tol", math.inf)
    result = solve(file.model, multipliers=warm, **arguments)
    limits = Settings(callback=arguments["callback"], **_chosen(options, ("max_iterations", "time_limit")))

    def again(file: NlFile, last: Result, **changes: Any) -> Result:
        runs = Runs(limits, started, last)
        runs.results.append(later := solve(file.model, **arguments | runs.options() | changes))
        return runs.whole(later)

    if result.status in (Status.INFEASIBLE, Status.STALLED) and result.violation > 0:
        values = slight_misses(file, result.x, options)
        if len(rows := np.flatnonzero(~np.isnan(values))):
            relaxed = admitting(values)
            later = again(relaxed, result, start=result.x)
            if later.status not in (Status.INFEASIBLE, Status.STALLED):
                names = first_few([file.model.constraint_names[row] for row in file.pairs.places[rows]])
                note = f"the limits of {names} could not quite be met, so they were relaxed a little."
                file, result = replace(relaxed, notes=[*file.notes, note]), later
    if result.success and result.violation > allowed:
        tolerance = min(arguments.get("tolerance", Settings.tolerance), allowed)
        tolerance = max(0.1 * tolerance * allowed / result.violation, _TIGHTEST)
        result = _held_to(allowed, again(file, result, start=result, tolerance=tolerance))
    return Answer(file, result.status, result, options.get("unused", ()))


def _search(file: NlFile, options: Options, log: Log) -> Answer:
    arguments = _chosen(options, (*_GLOBAL, "time_limit"))
    search = solve_global(file.model, callback=log.progress if log.is_read else None, **arguments)
    unused = *_chosen(options, (*_LOCAL, "constr_viol_tol")), *options.get("unused", ())
    return Answer(file, search.status, search.result, unused, search)


def _held_to(allowed: float, result: Result) -> Result:
    """The result, which has not converged if it violates a constraint by more than is allowed."""
    if not result.success or result.violation <= allowed:
        return result
    reason = f"A constraint is still violated by {result.violation:.1e}, which is more than constr_viol_tol"
    advice = "loosen that, or state the constraint in larger units"
    message = f"{reason}; {advice}."
    return replace(
        result, status=Status.STALLED, reason=reason, advice=advice, message=message, level=math.nan
    )


def _chosen(options: Options, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}
