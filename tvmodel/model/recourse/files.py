"""Scenarios kept in .npy and CSV files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tvmodel.errors import FileError, ModelError
from tvmodel.formats.tables.csv_reader import read_csv
from tvmodel.model.recourse.arrays import MAX_SCENARIO_NUMBERS
from tvmodel.problem import Vector
from tvmodel.support.files import read_text

_MAX_CSV_BYTES = 2**30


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
        path = Path(self.path)
        suffix = path.suffix.lower()
        if suffix in (".xlsx", ".xls", ".ods", ".npz"):
            raise FileError(f"{path}: scenarios must be in a CSV or .npy file; save this one as CSV")
        if suffix == ".npy":
            if self != ScenarioFile(self.path):
                raise ModelError(f"{path}: columns, weights, decimal and header apply to CSV files only")
            return (_read_npy(path), None) if width else (np.empty((0, 0)), _read_npy(path))
        text = read_text(path, limit=_MAX_CSV_BYTES)
        try:
            return read_csv(text, width, self.columns, self.weights, self.decimal, self.header)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None


def _read_npy(path: Path) -> np.ndarray:
    # Mapping the file checks its header against its length before any memory is taken, and never unpickles.
    try:
        if not path.is_file():
            raise FileError(f"{path}: there is no such file")
        array = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, EOFError, OverflowError):
        raise FileError(f"{path}: not a complete .npy file of plain numbers (pickles are refused)") from None
    if array.dtype.kind not in "biuf":
        raise FileError(f"{path}: holds entries of type {array.dtype}, not real numbers")
    if array.size > MAX_SCENARIO_NUMBERS:
        raise FileError(f"{path}: scenarios are limited to {MAX_SCENARIO_NUMBERS:,} numbers in all")
    return array
