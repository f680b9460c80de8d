"""The thresholds that several parts of the solver share, and those that choose dense or sparse storage."""

TINY = 1e-300
"""Added to a divisor, so that 0 / 0 is 0, and to the argument of a logarithm."""

NEARLY_WHOLE = 0.9
"""A step of this share of its full length is as good as a whole one."""

ROUNDING_ERRORS = 10
"""A change in the objective or merit function of up to this many rounding errors may be noise."""

ROW_MARGIN = 16.0
"""Steps aim this many rounding errors inside an inequality, so that the computed row holds."""

ROW_ALLOWANCE = 64.0
"""An equality, or an inequality with no room, may be missed by this many rounding errors."""

ALLOWANCE_PARTS = 16
"""One of this many parts of a row's allowance is a miss too small to mend."""

UNEVENNESS = 0.01
"""Shifts of H differ by up to this share between variables, to break symmetries that hold a saddle."""

GOLDEN_SECTION = 0.618034
"""Its multiples, modulo 1, spread evenly and without a pattern that a model is likely to share."""

DENSE_ELASTIC = 150
"""Up to this many variables and elastic variables, a dense model's least-squares step stays dense."""

FILLED_VARIABLES, FILLED_PARTS = 400, 5
"""Up to the first size, a Hessian is held dense if its stored entries exceed n^2 over the second."""
