"""The direction subproblem (2.1): stated in CVXPY, solved by OSQP, checked by its KKT residual."""

from tvmodel.subproblem.driver import Route, Subproblem
from tvmodel.subproblem.program import Clock, Layout, Matrix, Program, Solution

__all__ = ["Clock", "Layout", "Matrix", "Program", "Route", "Solution", "Subproblem"]
