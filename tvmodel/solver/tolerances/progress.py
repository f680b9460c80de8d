"""When the solver proposes a stop, tries a remedy, or calls a model unbounded. None of it decides
`converged`."""

import sys

WORTH_AN_AUDIT = 10.0
"""The cheap estimate of the residual may be this many tolerances when an audit is asked for."""

ORDINARY = (1e-3, 1e-10)
"""Where the objective is near zero, an ordinary change in it is at least these shares of its variation here
and of the largest seen."""

LEAST_EXCUSE, ROOM_FOR_GROWTH, RESIDUE = 5e-7, 1e2, 1e-13
"""Rounding may excuse a miss of the first, which is below the 1e-6 that users check for; or of the second
times the rounding at the first point, plus the third of the miss there."""

VERTEX = 1e-13
"""The same estimate for a linear model, whose solution is a vertex at which the slopes cancel exactly."""

COSTLY_MARGIN = (1e-7, 1e-2)
"""Margins inside the rows are dropped if they cost a share of the objective in this range. Above it, the
objective vanishes."""

SPACING = 4
"""An audit of differences costs as much as many steps, so once audits stop improving only one step in this
many asks."""

RESOLUTION = 10 * sys.float_info.epsilon
"""The share of the objective's variation below which a gain is not pursued, where the objective vanishes."""

VISIBLE = 10.0
"""A gain of this many rounding errors is progress."""

ASCENT = 100.0
"""A direction whose slope is this many rounding errors uphill is not searched."""

IMPROVING = 1.1
"""While the audited level falls by this factor in each step, a looser level is not settled for."""

REFUSALS = 2
"""Audits that find no improvement, after which the units are held to blame."""

COARSE, UNSHRUNK = 1e-3, 0.95
"""A stop at a level above the first is not proposed while each step is the second of the one before."""

STEADY = 0.2
"""Two successive ratios of gains that agree to this share show linear convergence to a flat minimum."""

TRACE_GROWTH, TRACE_MOVE, TRACE_DEPTH = 1.1, 1e-3, 1e-40
"""A variable is pursued while its curvature grows by the first, it moves by the second of itself, and it is
above the third of its usual size. That is an amount falling towards a trace under a logarithm."""

TRACE_SIZES = (1e-13, 1e-16, 1e-19)
"""Shares of their usual sizes below which variables may move without changing the rounding of the rest."""

NOISY_TRACE_DEPTH = 1e-12
"""The same depth where slopes come from differences, which see nothing of a smaller amount."""

CUSP_RESIDUAL, CUSP_GAIN, UNHINDERED = 1e-4, 1e-3, 0.1
"""A Fritz-John stop is proposed at this share of the tolerance, since the distance to a cusp is a root of
the residual; with this share of the objective left to gain; and if tau shows that weights are not the
cause."""

INTERIOR = 1e-9
"""A point this far inside every nonlinear inequality shows that the feasible set has an interior."""

CREEP_LENGTH, CREEP_MOVE = 1e-4, 1e-10
"""A step cut to below the first, which moves by less than the second, is no progress whatever it gains."""

PATIENCE = 5
"""Steps that improve neither the merit function nor the residual, after which a search counts as failed."""

VALLEY_START, VALLEY_STEPS = 12, 3
"""After the first number of slow steps, a leap is tried each time that the second number has been taken.
As many steps may be spent on coming down from it."""

PROBATION, STAGNATION = 5, 15
"""The first steps must halve the violation of the equalities, and any later run must take a tenth off it."""

CRAMPED_RADIUS, NEARLY_STATIONARY = 1e-2, 1e-5
"""Stagnant equalities are restored only if the trust radius, or the residual, has fallen below these."""

RESTORATIONS, UNSOLVED, PINCHES = 5, 3, 3
"""How often the equalities are restored, a subproblem is made easier, and implied equalities are sought."""

RESTORED_RADIUS = 0.3
"""The trust radius after a restoration: short, or the first step would lose the equalities again."""

FAR_FROM_STATIONARY = 1e-3
"""Multipliers found at a larger residual than this are dropped when a search fails."""

ACROSS = (0.5, 0.25, 0.1, 0.03, 0.9)
"""Shares of the bounds' width that are tried from a start on a plateau."""

YOUNG = 5
"""No solve has run away in fewer steps, since each is at most a hundred times the variables' size."""

FAR, VERY_FAR = 1e10, 1e40
"""A variable that has grown by the first is diverging. By the second, the objective's fate is called."""

MARCH, PACE = 50, 0.9
"""This many far steps, each gaining this share of the one before, show a slow fall without limit."""

FURTHER = 1e6
"""Before that, the objective is looked at along the ray, at distances that grow by this factor."""

PLUNGE, OVERFLOWING = 1e30, 1e100
"""An objective that has fallen by the first times itself, to below minus the second, is about to overflow."""

KEPT_PACE = 0.999
"""A logarithm falls by as much in each decade. A power as small as x^0.01 keeps less of its pace than
this."""

POLE_GROWTH, POLE_MOVE = 1.9, 1e-6
"""At a pole the slope grows by the first from stage to stage, and the way left is below the second."""

CANCELLED, PARALLEL = 1e-6, 64 * sys.float_info.epsilon
"""A row does not cut a ray along which its terms cancel to the first share, or the second if it is linear."""

UNSOLVED_CUT = 100
"""The trust radius is divided by this after an unsolved subproblem, since more damping makes it easier."""

STAGNANT = 0.9
"""Equalities that keep more than this share of their violation over `STAGNATION` steps have stopped
improving."""

LEAP_GROWTH = 1.3
"""A leap along a valley that succeeds makes the next this many times as long."""

MILESTONE = 10
"""Steps count as slow until the residual has fallen by this factor."""

QUICKENING, QUICKENING_TWICE = 1.5, 2.25
"""Gains that grow by the first factor twice running are progress, however small. The second is its square."""

SHRINKING, GROWING = 0.9, 1.1
"""A variable multiplied twice running by less than the first, or more than the second, is still on its
way."""

RAY_POWERS = 12
"""The distances along the ray are the powers of `FURTHER` below this one."""
