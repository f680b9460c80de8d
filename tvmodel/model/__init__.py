"""The symbolic model, its constraints and parameters, and their checks."""

from tvmodel.model.constraints import Complementary, Constraint, ForAll
from tvmodel.model.model import Model

__all__ = ["Complementary", "Constraint", "ForAll", "Model"]
