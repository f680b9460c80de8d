"""The symbolic model, its constraints and parameters, and their checks."""

from tvmodel.model.constraints import Constraint
from tvmodel.model.model import Model

__all__ = ["Constraint", "Model"]
