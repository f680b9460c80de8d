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

SHY_REACH = 0.9
"""The fraction to the boundary of a cautious step or a random move. Functions are often undefined on
bounds."""

FIRST_RADIUS, FIRST_OVERSHOOT = 10.0, 0.1
"""A descent's first trust radius, and the share of the violation by which it first aims inside curved
rows."""

DESCENT_STEPS, PROBE_STEPS, FINISHING_STEPS = 200, 30, 60
"""The most steps of a descent: an ordinary one, one from a random neighbour, and one before giving up."""

UNIT_KEPT = 0.1
"""A row's unit keeps at least this share of itself in a step, so that the violation stays comparable."""

WELL_WITHIN = 10
"""Implied equalities are sought once every miss is this many times smaller than `TIGHT`."""

ROUNDING_PUSH = 16
"""A violated inequality is aimed at this many rounding errors inside, however small the overshoot."""

FAILED_OVERSHOOT, COSTLY_OVERSHOOT, SLOW_OVERSHOOT = 100, 30, 10
"""Divisors of the overshoot: when no step is found, when it makes up most of the step, and after a poor
step."""

WEIGHING_RADIUS = 1e-3
"""The trust radius of the step whose multipliers weigh the rows. It is short, so that they describe the
point."""

EXTRAPOLATE_ABOVE, EXTRAPOLATE_BELOW, EXTRAPOLATIONS = 0.02, 0.6, (1.5, 2.0, 4.0)
"""A whole step that leaves a share of the violation in this range has fallen short, as Newton's does on a
convex row, and these multiples of it are tried."""

SUFFICIENT_DECREASE, BACKTRACK = 0.1, 0.4
"""The share of the predicted fall in violation that a step must achieve, and the contraction if it does
not."""

GOOD_AGREEMENT = 0.9
"""A ratio of actual to predicted reduction above this shows that the Gauss-Newton model is adequate."""

POOR_PROGRESS = 0.9
"""A step that leaves more than this share of the violation calls for a change in the model or its aim."""

LEAST_SECANT = 0.3
"""A secant divides by at least this share of the largest move, or a still variable would seem very curved."""

LARGEST_DENOMINATOR = 10**4
"""A float is read as a fraction only up to this denominator. Beyond it, a decimal is the likelier source."""

CONSTANT_ROUNDING = 64
"""An inequality on fixed variables alone is tight if it is within this many rounding errors of its limit."""

OPPOSED_RADIUS, OPPOSED_PROBES = 0.1, 8
"""How far away, and at how many random points, rows are compared to see whether they are opposed."""

INSET_PER_NUDGE, LARGEST_INSET = 10, 0.1
"""After an undefined point, the distance wanted from the boundary is this many nudges, up to the second."""

CAME_BACK = 10
"""A descent that ends this many times nearer the centre than its probe's radius has returned to it."""

LEAST_NUDGE = 0.3
"""A random move draws at least this share of its radius for each variable, so that none stays put."""

PROJECTIONS = 8
"""Attempts to project on to the linear rows, since one may leave them missed by rounding."""
