"""The solver as a method of `scipy.optimize.minimize`, on plain callables."""

from tvmodel.scipy_adapter.method import scipy_method

__all__ = ["scipy_method"]
