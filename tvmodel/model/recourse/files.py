"""Scenarios kept in .npy and CSV files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvmodel.errors import ModelError
from tvmodel.problem import Vector


class Scenarios(NamedTuple):
    """Scenarios as their source gives them. `headings` are those of columns that were taken by position."""

    values: np.ndarray
    weights: Vector | None = None
    headings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ScenarioFile:
    """Scenarios in a .npy or CSV file, one to a row. The options settle what a CSV file leaves open.

    Attributes:
        columns: The headings of the components, in order. By default, all columns but labels and weights.
        weights: The heading of the weights. By default a spare column headed `weight` or `probability`.
        decimal: The decimal mark, "." or ",".
        header: Whether the first row holds headings; needed only when those are numbers.
    """

    path: str | os.PathLike[str]
    columns: Sequence[str] | None = None
    weights: str | None = None
    decimal: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        columns = self.columns or []
        if not isinstance(self.path, str | os.PathLike):
            raise ModelError("recourse: the scenario file must be given by its name")
        if not isinstance(columns, list | tuple) or not all(isinstance(name, str) for name in columns):
            raise ModelError("recourse: columns must be a list of headings")
        if not isinstance(self.weights, str | None):
            raise ModelError("recourse: the weights of a scenario file must be the heading of a column")
        if self.decimal not in (None, ".", ","):
            raise ModelError(f'recourse: decimal must be "." or ",", not {self.decimal!r}')
        if not isinstance(self.header, bool | None):
            raise ModelError(f"recourse: header must be true or false, not {self.header!r}")

    def read(self, width: int) -> tuple[np.ndarray, Vector | None]:
        """Scenarios of `width` components (0 for a file of weights alone), and their weights if any."""
        return self.contents(width)[:2]

    def contents(self, width: int) -> Scenarios:
        """What `read` gives, with the headings of the components."""
        from tvmodel.formats.tables.scenarios import read_scenarios

        return read_scenarios(self, width)
