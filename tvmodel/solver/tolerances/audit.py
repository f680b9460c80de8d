"""What the audit accepts, beside the user's `tolerance`."""

import sys

ROUNDING = 16 * sys.float_info.epsilon
"""The error in a computed number, as a share of its terms. A handful of operations each add to it."""

INVISIBLE = 1e3 * sys.float_info.epsilon
"""A gain below this share of the objective's terms cannot be told from rounding by a line search."""

LOOSEST_LEVEL = 1e-2
"""No point converges with fewer than two digits. A sixth power, or single precision, leaves few more."""

UNRESOLVED = 3e-3
"""A slope whose error bar exceeds this share of its terms is too coarse for the loosest level."""

NOISE_MARGIN = 30.0
"""How many times their measured noise two values may differ by before a search can rely on the difference."""

BENT = 1e-4
"""A row that leaves its tangent by this share of its miss, over the move that should mend it, may have no
root."""

NEAR_ZERO = 0.05
"""Below this share of its usual size, a variable may be on its way to zero."""

POWER_LAW = (0.1, 1.5)
"""For x^p, slope / (curvature * x) is 1 / (p - 1). This range takes in the powers from 2 to 11."""

NEGLIGIBLE = 1e-6
"""A slope this small beside the Lagrangian's terms has vanished, and a curvature this large is singular."""

VANISHING_GAIN = 0.1
"""An objective that would lose this share of itself on reaching a bound vanishes there, as a root does."""

LARGEST_MULTIPLIER = 1e4
"""Multipliers that exceed the objective's own pull by more only cancel each other, and excuse no residual."""

DROWNED = 1e-10
"""An objective with less than this share of the Lagrangian's terms keeps too few digits to be judged."""

UNDERFLOW = 1e-280
"""Below this a slope is about to lose its digits to underflow, as on the tail of exp(-x)."""

ABNORMAL = 1e-7
"""Where the objective has less than this share in the balance of forces, the point is Fritz-John."""

UNSETTLED = 1e-3
"""Multipliers that closing the rows' gaps would change by this share are growing without bound."""

REGULARISATION = 1e-12
"""The share of each variable's curvature that keeps the Newton correction finite, well above rounding."""

VALLEY = 1e-5
"""If rounding in the gradient alone makes a longer Newton correction, the Hessian counts as singular."""

DEPENDENT_ROWS = 1e-12
"""The dual regularisation of the Newton correction, which lets it cope with dependent rows."""

UNPIVOTED = 1e-8
"""The same for a sparse factorisation, which does not pivot. It is the square root of rounding."""

IDLE = 1e-20
"""The weight, beside the largest, of a variable on which the Lagrangian does not depend."""

AMPLIFICATION = 1e3
"""The most by which poor conditioning is taken to magnify error bars. Beyond it, the minimum is a valley."""

RELEASES = 4
"""How often the Newton correction may release rows whose multipliers change sign, and begin again."""

SCATTER_PEAK = 2.5
"""A further factor on `NOISE_MARGIN` for a noisy row's miss, since single values exceed the measured
noise."""

WHOLE_GAIN = 0.9
"""A Newton step that gains this share of the objective shows that the objective vanishes."""
