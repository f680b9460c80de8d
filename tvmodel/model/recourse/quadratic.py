"""The second stage of a two-stage stochastic program, as validated data."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import sympy as sp

from tvmodel.errors import ModelError, ModelWarning
from tvmodel.model.recourse import arrays, labels
from tvmodel.model.recourse.sampling import Sampling, default_sampling, is_distribution
from tvmodel.problem import Vector

_ARRAYS = ("H", "T", "W", "q", "scenarios", "weights")


class Scenarios(NamedTuple):
    """Scenarios as their source gives them. `headings` are those of columns that were taken by position."""

    values: np.ndarray
    weights: Vector | None = None
    headings: tuple[str, ...] = ()


@runtime_checkable
class ScenarioSource(Protocol):
    """A file of scenarios, or of weights."""

    @property
    def path(self) -> str | os.PathLike[str]:
        """Where it is."""

    def contents(self, width: int) -> Scenarios:
        """Scenarios of `width` components, or weights alone if that is 0."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recourse:
    """The content of a `QuadraticRecourse`, which adds only the reading of files by their paths.

    Args:
        scenarios: An array, a `ScenarioSource`, a `Sampling` or a SciPy distribution.
        weights: An array or a `ScenarioSource`.
    """

    variables: tuple[sp.Symbol, ...]
    H: Vector
    T: Vector
    W: Vector
    q: Vector
    scenarios: Vector
    weights: Vector
    sampling: Sampling | None
    files: tuple[Path, ...]

    def __init__(self, variables: Any, H: Any, T: Any, W: Any, q: Any, scenarios: Any, weights: Any) -> None:
        variables = _symbols(variables)
        H = arrays.positive_definite(H)
        names = list(map(str, variables))
        shape = "a row for each row of H, a column for each variable"
        T = arrays.matrix("T", labels.by_column(T, names), len(H), len(variables), shape)
        W = arrays.matrix("W", () if W is None else W, None, len(H), "one for each row of H")
        q = arrays.vector("q", () if q is None else q, len(W), "one entry for each row of W")
        arrays.require_nonempty(W, q)
        source = default_sampling(scenarios) if is_distribution(scenarios) else scenarios
        files = tuple(Path(each.path) for each in (source, weights) if isinstance(each, ScenarioSource))
        scenarios, weights, headings = checked_scenarios(
            labels.by_component(source, names, T), weights, len(H)
        )
        for note in (*labels.check_headings(headings, names, T), *arrays.check_total(weights)):
            warnings.warn(f"recourse: {note}", ModelWarning, stacklevel=3)
        sampling = source if isinstance(source, Sampling) else None
        vars(self).update(variables=variables, H=H, T=T, W=W, q=q)
        vars(self).update(scenarios=scenarios, weights=weights, sampling=sampling, files=files)

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The names of `variables`."""
        return tuple(map(str, self.variables))

    @property
    def lipschitz(self) -> float:
        """A Lipschitz constant of the expected cost's gradient in x: sum(w) times the norm of T'H^-1 T."""
        whitened = np.linalg.solve(np.linalg.cholesky(self.H), self.T)
        return float(self.weights.sum() * np.linalg.norm(whitened, 2) ** 2)

    def to_table(self, beside: Path | None = None) -> dict[str, Any]:
        """The `[recourse]` table of a model file.

        Args:
            beside: The model file being written. If given, large arrays go to .npy files next to it.
        """
        from tvmodel.formats.toml.recourse import recourse_table

        return recourse_table(self, beside)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Recourse):
            return NotImplemented
        return self.variable_names == other.variable_names and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS
        )

    def __hash__(self) -> int:
        return hash((self.variable_names, self.W.shape, self.scenarios.shape))

    def __repr__(self) -> str:
        return (
            f"<QuadraticRecourse: {len(self.scenarios):,} scenarios, {len(self.variables)} first-stage and "
            f"{len(self.H)} second-stage variables, {len(self.W)} rows in W>"
        )


def checked_scenarios(source: Any, weights: Any, width: int) -> tuple[Vector, Vector, tuple[str, ...]]:
    """The scenarios of a source, their weights, and the headings of any columns taken by position."""
    if source is None:
        raise ModelError("recourse: scenarios are missing; give an array, a file or a distribution")
    if isinstance(weights, ScenarioSource):
        weights = weights.contents(0).weights
    if isinstance(source, ScenarioSource):
        found = source.contents(width)
    elif isinstance(source, Sampling):
        found = Scenarios(*source.draw(width))
    else:
        found, weights = Scenarios(source, None, labels.headings(source)), labels.by_row(weights, source)
    if found.weights is not None and weights is not None:
        raise ModelError("recourse: the scenarios bring their own weights, so leave out `weights`")
    scenarios = arrays.matrix("scenarios", found.values, None, width, "a row is a scenario, as wide as H")
    if not len(scenarios):
        raise ModelError("recourse: there are no scenarios")
    weights = arrays.scenario_weights(found.weights if weights is None else weights, len(scenarios))
    return scenarios, weights, found.headings


def _symbols(variables: Any) -> tuple[sp.Symbol, ...]:
    if isinstance(variables, sp.MatrixBase | np.ndarray):
        variables = np.ravel(variables).tolist()
    given = (
        list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
    )
    for variable in given:
        if not isinstance(variable, sp.Symbol | sp.Indexed | str):
            raise ModelError(f"recourse: variables must be symbols or names, not {variable!r}")
    if not given:
        raise ModelError("recourse: variables is empty; list the variables that T multiplies")
    name, count = Counter(map(str, given)).most_common(1)[0]
    if count > 1:
        raise ModelError(f"recourse: the variable {name} is listed {count} times")
    return tuple(v if isinstance(v, sp.Symbol) else sp.Symbol(str(v), real=True) for v in given)
