"""The thresholds of phase 1, and of what it may claim."""

import sys

NUDGES = (1e-3, 1e-3, 1e-2, 1e-2, 1e-2, 1e-1, 1e-1, 1e-1, 1e-1, 1.0, 1.0, 3.0, 3.0)
"""Random moves away from a point where something is undefined, nearest first."""

RESTARTS = (1e-2, 0.1, 0.5, 1.0, 1.0, 3.0, 1.0, 3.0, 10.0, 1.0, 3.0, 10.0)
"""Random moves away from a minimum of the violation that is not zero."""

PROBES = (0.2, 0.2, 0.05, 0.05, 0.01, 0.01)
"""Random moves from which feasible neighbours of a stationary point are sought."""

INSETS = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-6)
"""Shares of the wanted distance from the boundary, tried until the linear rows leave room for one."""

RESTART_BUDGET, RESTART_SHARE = 30_000, 0.6
"""Past this many steps times variables there are only two restarts, and none past this share of the limit."""

ALMOST = 3e-7
"""A violation this small beside its row suggests a set that is thin, and not empty. It is about sqrt(eps)."""

CANCELLING, LEAST_FALL = 1e-4, 1e-4
"""The violation is stationary in a variable if its slopes cancel to the first, or if no move of that variable
takes the second off it."""

SCANNED_VARIABLES = 30
"""How many variables with uncancelled slopes are scanned. With more, the point is not called stationary."""

TIGHT = 1e-9
"""Inequalities this near their limits are examined for an implied equality."""

PARALLEL = 256 * sys.float_info.epsilon
"""Normals that cancel to this share are opposed. Any wider angle is a wedge, which has room in it."""

NO_ROOM = 2 * sys.float_info.epsilon
"""A gap between opposed rows of less than this share of their terms may hold no float."""

OPPOSED = 1e-11
"""Two nonlinear rows are multiples of each other if their values at random points agree this well."""

FARKAS_ZERO, DATA_ROUNDING = 1e-9, 8 * sys.float_info.epsilon
"""A slope of a combination of rows below the first of its terms is made exactly zero. The contradiction
must exceed the second of the terms, since the model's numbers were rounded to floats."""

LARGEST_PROOF = 400
"""Rows in a combination, beyond which exact elimination would take longer than the solve."""

SETTLING, PATIENCE, SLOW, STUCK = 20, 15, 0.99, 1 - 1e-6
"""A descent fixes its rows' units after the first number of steps. It ends after the second number in a row
that leave more than the third of the violation, or three that leave more than the fourth."""

FARTHEST, LARGEST_RADIUS = 1e12, 1e3
"""Bounds further away than the first are moved in, for the subproblem's sake. No step is longer than the
second."""

LEAST_OVERSHOOT, LEAST_GAIN, SHORTEST = 1e-6, 1e-12, 1e-8
"""A descent gives up when it aims inside by less than this share, when a step would gain less than the second
of the violation, or when a step is cut to the third."""

LEAST_UNIT, LEAST_DAMPING = 1e-4, 1e-9
"""A row whose gradient vanishes is measured by this share of its violation. With less damping than the
second, the subproblem would be singular to working precision."""

BLAME, CONFLICT = (1e-3, 1e-6), 1e-10
"""A row is named in a conflict if it has these shares of the largest violation or force. The last is the
least violation that a linear program can be asked to see."""
