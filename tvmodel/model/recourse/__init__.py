"""The second stage of a two-stage model as data: its arrays, and where its scenarios come from."""

from tvmodel.model.recourse.files import ScenarioFile
from tvmodel.model.recourse.quadratic import QuadraticRecourse
from tvmodel.model.recourse.sampling import Sampling

__all__ = ["QuadraticRecourse", "Sampling", "ScenarioFile"]
