"""The thresholds of a step: its weights, its matrix H, its merit function and its search."""

ARMIJO = 1e-4
"""The share of the predicted decrease that the arc search asks for. Small, so that Newton's step passes."""

LONGEST_STEP = 100.0
"""No step is longer than this many times the variables' own size."""

CORRECTIONS = 5
"""Second-order corrections at one step length. Each costs only a solve with the same factors."""

SHORT_STEP = 1e-6
"""A step shorter than this is refused by rounding, if at all, and says nothing of the model."""

RETRIES, RETRY_LENGTH = 8, 0.97
"""A step whose gain is hidden by rounding is tried this often, each time this much as long. Only the luck of
the last digit decides whether the objective rises, and a short step would be no luckier."""

EDGE_SHARE, EDGE_DEPTH = 0.99, 1e-50
"""A step goes this share of the way to a bound on which a function is undefined, until it is this near."""

TILT, MOST_TILT = 0.01, 0.3
"""The share of the decrease that tilting into the feasible set may cost: at first, and after cut steps."""

MOST_DOUBLINGS = 200
"""Algorithm 2 gives up after this many refusals in a row, by when the step is far below rounding."""

LEAST_TAU = 1e-2
"""Multipliers are divided by tau, but by no less than this, so that they stay finite near a cusp."""

MARKUP, LEAST_PRICE, FADED = 1.5, 0.1, 0.1
"""An equality's price over its multiplier; its least price, as a share of the highest, so that none is given
up for free; and the share of the highest below which the objective near a row sets that least price
instead."""

OVERRUN = 3.0
"""How many times the trust radius a step may be."""

RADIUS_GROWTH, LEAST_RADIUS = 5.0, 1e-6
"""The most that the trust radius grows in one step, and the least that a cut step leaves of it."""

LEAST_DAMPING = 1e-12
"""The share of the largest curvature that is always added to H, so that the subproblem has one solution."""

STIFFNESSES = (1.0, 30.0, 1e3, 3e4)
"""Multiples of the size of H that are added across the active rows, until it is definite."""

HAIR, SHORTEST_STEP, BACKTRACK = 1e-13, 1e-16, 0.35
"""A miss this small beside its row may be rounding. A shorter step than the second changes no float. The
third shortens a refused step where no parabola tells by how much."""

LEAST_UNIT, NEARLY_MET = 1e-3, 1e-6
"""A row whose gradient vanishes is measured by this share of its value or of the longest row. Within the
second number, the equalities are near enough for a step to be one of descent."""

PAID = 0.9
"""The share of the equalities' predicted gain that may go to pay for a rise of the objective."""

NEWTON_RADIUS, AS_PREDICTED, LEAP = 1e8, 1e-3, 1e6
"""A radius at which damping no longer matters. After a step that gains what a convex model said, to within
the second number, the radius grows by the third."""

BOLDEST, MARGINAL = 1e3, 1e-6
"""The most by which H is divided where the objective proves concave; and the share of C2 that keeps the
published methods' H strictly above it."""

LARGEST_GRADIENT = 1e150
"""A larger slope counts as infinite, since its square would be near overflow."""

ANY_VIOLATION = 1e300
"""The room given to an equality that the merit function prices: every violation short of overflow fits in
it."""

LIPSCHITZ_WEIGHT = 2.02
"""Weights are this many Lipschitz constants over H's least eigenvalue: twice, and a hundredth to spare."""

BACKTRACKS = 30
"""The most lengths that an arc search tries. Most cuts at least halve the step."""

SHORT_OF_STEEP, SHORT_OF_EDGE = 0.99, 0.9
"""The length tried after a whole step that ends where a gradient is infinite, or on a bound where a function
is undefined. The trouble is likely to be at the very end."""

LEAST_CONTRACTION = 0.1
"""The safeguard on quadratic interpolation: a refused step keeps at least this share of its length."""

CORRECTED, CORRECTION_PUSH = 100, 8
"""In rounding errors: the miss at which a feasible point needs no more second-order corrections, and how much
further inside each of them aims."""

SHIFT_MARGIN = 1.5
"""The stiffness is sought with this many times the least shift, so that a milder one may do."""

SMALLEST_SHIFT = 1e-10
"""The share of the size of H at which bisection for the shift begins. A geometric mean needs a positive
end."""

POWELL_DAMPING, POWELL_REST = 0.2, 0.8
"""Damped BFGS keeps at least the first share of the curvature along a step. The second is one minus the
first."""

LEAST_OBJECTIVE_SHARE = 1e-3
"""The objective's share of the multipliers is taken to be at least this, where its target is divided by
it."""

NORMAL_RADIUS = 10.0
"""The largest trust radius of the normal step towards the equalities, where steps are not held in a box."""

WELL_MET = 10
"""Multipliers are calmed until the rows are met this many times more closely than `NEARLY_MET`."""

DUST = 1e-17
"""The share of a step's length by which linear algebra may leave a variable short of its bound."""

THIN_DRIFT = 16
"""A step may miss a row with no room by this many more rounding errors for each unit of its length."""

DEAREST = 10
"""A price falls at once to this many times what is needed, since too high a penalty cuts steps."""

FIRST_RADIUS = 100.0
"""The first trust radius: wide, so that damping hardly hinders Newton's step."""

BOLDNESS_GROWTH = 2.5
"""H is divided by this much more after each whole step along which the objective proves concave."""

FAILURE_CUT = 100
"""After a failed search the trust radius is divided by this, and may fall as far below `LEAST_RADIUS`."""

BEYOND_NEWTON = 100
"""Steps that gain as predicted may take the trust radius to this many times `NEWTON_RADIUS`."""

STALE_NOISE = 100
"""H is made again only for missing curvature that costs more than this many rounding errors."""

LEAST_DUAL_STEP = 0.3
"""However short a cut step is, the multipliers move this share of the way to their new values."""

BLOCKING_FORCE = 0.1
"""A slack row that cuts a step is given this share of the mean force, so that H learns its curvature."""

BLOCKED, TILT_GROWTH = 0.1, 10
"""When rows cut a step to less than the first length, the tilt grows by the second factor."""
