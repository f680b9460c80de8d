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
