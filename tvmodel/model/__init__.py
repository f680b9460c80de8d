"""The symbolic model, its validation, and model files."""

from tvmodel.model.constraints import Constraint
from tvmodel.model.expressions import parse_expression
from tvmodel.model.loading import load
from tvmodel.model.model import Model
from tvmodel.model.printing import format_expression

__all__ = ["Constraint", "Model", "format_expression", "load", "parse_expression"]
