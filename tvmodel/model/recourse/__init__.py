"""The second stage of a two-stage model as data: its arrays, and the distributions of its scenarios."""

from tvmodel.model.recourse.quadratic import Recourse
from tvmodel.model.recourse.sampling import Sampling

__all__ = ["Recourse", "Sampling"]
