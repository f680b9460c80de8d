"""`fit`: from the user's arguments to a solved model, and on to its standard errors."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from tvmodel.dynamics.ode import ODE
from tvmodel.errors import ModelWarning
from tvmodel.evaluation.formulas import names_in
from tvmodel.fitting.answer import Fit
from tvmodel.fitting.curves import Coefficients, Curve
from tvmodel.fitting.observations import Observations, read_observations
from tvmodel.fitting.trajectories import Trajectories
from tvmodel.model.importing import describe
from tvmodel.model.mappings import name_of
from tvmodel.model.python.subject_to import named_constraints
from tvmodel.model.stating import by_name, formula_of, model_of_constants
from tvmodel.model.tables import is_pandas
from tvmodel.result.names import family_of
from tvmodel.solver import Settings
from tvmodel.solver.runs import Runs
from tvmodel.support.mistakes import Mistake, at, listing, plain_errors, shorten


def fit(
    curve: sp.Expr | ODE,
    data: Any,
    observed: Any,
    sigma: Any = None,
    start: Mapping[Any, Any] | Fit | None = None,
    bounds: Any = None,
    subject_to: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    absolute_sigma: bool = False,
    name: str = "",
    max_iterations: int = 3000,
    time_limit: float | None = None,
) -> Fit:
    """Fit a formula or an `ODE` to measurements, by least squares.

    Every symbol that is not in `data` or `parameters`, and is not a state, is a coefficient to be found.

    Args:
        data: A column for each symbol that varies from row to row, or a DataFrame. For an ODE, the times.
        observed: The measurements, or the name of their column in `data`. NaN marks one that is missing.
            For an ODE, a mapping from each state that was measured, or formula in the states, to those.
        sigma: The standard deviation of each measurement, or of all; for an ODE, perhaps a mapping too.
        start: A first guess at each coefficient, which is 1 by default; or an earlier fit.
        bounds, subject_to: Limits on the coefficients, as in a `Model`.
        parameters: The values of known constants.
        absolute_sigma: Take `sigma` as it is. By default only its ratios count, and the residuals give
            its size, as in SciPy's `curve_fit`.
        name: A title for reports.

    Warns:
        ModelWarning: With each of the fit's `notes`, such as why a coefficient has no standard error.

    >>> a, b, t = sp.symbols("a b t")
    >>> line = fit(a + b * t, data={t: [0, 1, 2, 3]}, observed=[1.1, 2.9, 5.1, 6.9])
    >>> print(round(line.values[b], 3), round(line.standard_errors[b], 3))
    1.96 0.057
    """
    runs = Runs(Settings(max_iterations=max_iterations, time_limit=time_limit))
    with plain_errors():
        if absolute_sigma and sigma is None:
            raise Mistake("this needs sigma.", ("absolute_sigma",))
        with at("data"):
            columns = by_name(data, "{t: times}")
        with at("start"):
            start = by_name(start.values if isinstance(start, Fit) else start, "{a: 1}")
        with at("parameters"):
            known = by_name(parameters, "{g: 9.81}")
        ode = curve if isinstance(curve, ODE) else None
        quantities, measured = _of_states(ode, observed) if ode else ({"": curve}, {"": observed})
        expressions = [*quantities.values(), *(ode.expressions if ode else ())]
        with at("observed" if ode else "curve"):
            used = names_in(*map(formula_of, expressions))
        varying = [ode.time.name, *ode.names] if ode else [name for name in used if name in columns]
        unknown = [
            name for name in used if name not in varying and not {name, family_of(name)} & known.keys()
        ]
        guessed = [name for name in unknown if not {name, family_of(name)} & start.keys()]
        _check_names(ode, columns, varying, unknown, guessed, {**start, **known})
        sigmas = _sigmas(sigma, measured) if ode else {} if sigma is None else {"": sigma}
        observations = read_observations(columns, varying[:1] if ode else varying, measured, sigmas)
        arguments = {"bounds": bounds, "subject_to": dict(named_constraints(subject_to)), "parameters": known}
        alone = model_of_constants(expressions, varying, start=dict.fromkeys(guessed, 1) | start, **arguments)
        if strangers := [name for name in alone.variable_names if name not in unknown]:
            raise Mistake(f"'{shorten(strangers[0])}' is not a coefficient of the curve.", ("subject_to",))
        coefficients = Coefficients(alone, arguments | {"name": name}, [*used, *varying, *known])
        fitted = Trajectories(ode, quantities, coefficients) if ode else Curve(quantities, coefficients)
        kept = np.any(observations.present, axis=0)
        observations = observations if kept.all() else observations.rows(kept)
        if ode:
            _check_times(ode, observations)
        found = Fit(fitted, observations, kept, fitted.solved(observations, runs), absolute_sigma)
    for note in found.notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return found


def _of_states(ode: ODE, observed: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The formula and the measurements of each quantity, by its title."""
    if not (isinstance(observed, Mapping) or is_pandas(observed, "DataFrame")):
        example = f"{{{ode.names[0]}: values}}"
        raise Mistake(f"say what was measured, as in {example}; this is {describe(observed)}.", ("observed",))
    quantities, measured = {}, {}
    for key, column in observed.items():
        with at("observed", title := name_of(key)):
            quantities[title], measured[title] = sp.Symbol(key) if isinstance(key, str) else key, column
            if set(names_in(formula_of(quantities[title]))).isdisjoint(ode.names):
                raise Mistake(f"this holds none of the states, which are {listing(ode.names)}.")
    return quantities, measured


def _sigmas(sigma: Any, measured: Mapping[str, Any]) -> dict[str, Any]:
    if not (isinstance(sigma, Mapping) or is_pandas(sigma, "DataFrame")):
        return {} if sigma is None else dict.fromkeys(measured, sigma)
    if (sigmas := by_name(sigma, "")).keys() != measured.keys():
        raise Mistake(f"give one for each of {listing(measured)}, and for nothing else.", ("sigma",))
    return sigmas


def _check_names(
    ode: ODE | None,
    columns: Mapping[str, Any],
    varying: list[str],
    unknown: list[str],
    guessed: list[str],
    valued: Mapping[str, Any],
) -> None:
    """Refuse the slips that would turn data into a coefficient, or a coefficient into data."""
    if ode and ode.time.name not in columns:
        raise Mistake(f"there is no column for the time, '{shorten(ode.time.name)}'.", ("data",))
    if inputs := [name for name in unknown if name in columns]:
        raise Mistake(
            f"an ODE needs '{shorten(inputs[0])}' between the rows too. Make it a function of time with "
            "tvmodel.interpolate.",
            ("data",),
        )
    if twice := [name for name in varying if name in valued]:
        kind = "a state or the time" if ode else "a column of the data"
        raise Mistake(f"'{shorten(twice[0])}' is {kind}, so it cannot have a start or be a parameter.")
    if not unknown:
        raise Mistake("every symbol has its value, so there is no coefficient to fit.")
    if not varying and guessed and (columns or len(unknown) > 1):
        raise Mistake(
            f"no column is named after a symbol of the curve, which has {listing(unknown)}.", ("data",)
        )


def _check_times(ode: ODE, observations: Observations) -> None:
    times = observations.data[ode.time.name]
    if ode.initial_time is None and times.min() > 10 * np.ptp(times) > 0:
        raise Mistake(
            f"the times begin at {times.min():g}, long after 0. Say when the first values hold, by giving "
            "the ODE an initial_time.",
            ("data", ode.time.name),
        )
