"""What the parts of the audit share."""

from __future__ import annotations

from typing import NamedTuple


class Measure(NamedTuple):
    """The relative error in a condition; whether that will do; and whether it meets the tolerance itself."""

    level: float
    passed: bool
    sharp: bool
