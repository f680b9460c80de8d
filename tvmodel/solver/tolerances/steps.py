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
