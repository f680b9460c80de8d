"""The solver as a method of `scipy.optimize.minimize`, on plain callables."""

from tvmodel.interfaces.scipy.method import scipy_method

__all__ = ["scipy_method"]
