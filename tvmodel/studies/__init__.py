"""Many solves of one model: from many starts, or along parameter values."""

from tvmodel.studies.minima import Minimum, Multistart, multistart
from tvmodel.studies.sweeps import Sweep, sweep

__all__ = ["Minimum", "Multistart", "Sweep", "multistart", "sweep"]
