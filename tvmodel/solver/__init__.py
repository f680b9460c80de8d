"""One loop and its parts. It works on a numeric `Problem` and knows nothing of SymPy or CVXPY."""

from tvmodel.solver.methods import (
    Adaptive,
    LineSearch,
    Lipschitz,
    Method,
    TopkisVeinott,
    UnitStep,
    method_named,
)
from tvmodel.solver.run import minimize
from tvmodel.solver.settings import Settings

__all__ = [
    "Adaptive",
    "LineSearch",
    "Lipschitz",
    "Method",
    "Settings",
    "TopkisVeinott",
    "UnitStep",
    "method_named",
    "minimize",
]
