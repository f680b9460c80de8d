"""What a solve returns."""

from tvmodel.result.parts import Effort, Iterate, Multipliers, PointKind, Status
from tvmodel.result.result import FORMAT_VERSION, Result, overview

__all__ = ["FORMAT_VERSION", "Effort", "Iterate", "Multipliers", "PointKind", "Result", "Status", "overview"]
