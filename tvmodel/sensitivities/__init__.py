"""How a solution, its objective and its multipliers change with the parameters."""

from tvmodel.sensitivities.answer import Sensitivity
from tvmodel.sensitivities.call import sensitivity
from tvmodel.sensitivities.faults import SensitivityError

__all__ = ["Sensitivity", "SensitivityError", "sensitivity"]
