"""How the units of the variables' steps are found and followed. They steer the solve and decide nothing."""

STATED = (30.0, 10.0)
"""A floor stands if it is at most the first below a variable's start, and the second above its reach."""

INFERRED = 1e3
"""The same, about a size that is only inferred from rows and bounds, which is weaker evidence."""

CAUTION = 10.0
"""An inferred size is divided by this. Too small a unit soon grows, but too large a one spoils steps."""

TOKEN_START = 100.0
"""A start this far below a variable's reach is only a way to keep off zero."""

HIGHEST_POWER = 11.0
"""Curvature times position over slope is p - 1 for x^p. Beyond this, the function is no power."""

BOLD = 2.0
"""A floor is this many times the start."""

DECADES = 30
"""Where no derivative shows a size, moves from this many decades below 1 to as many above are tried."""

DOMINANT = 100.0
"""A variable's unit is cut once a step of that size would change a function by this many times its terms."""

FADED, MOST_GROWTH = 1e-3, 1e4
"""A variable with less than the first of the largest stake gets a larger unit, by at most the second at
once."""

ROUNDING_DUST = 1e-13
"""In a large model, a constant this small beside its row in the user's units is a zero that was rounded."""

DUST = 1e-6
"""A variable that has fallen below this share of its unit in one step has been set to zero, not followed."""

BALANCED = 10
"""An equality's terms cancel if they are more than this many times its violation."""

NARROW_STEP, NARROWEST = 0.06, 1e-9
"""A common unit is halved after a step that covers less than the first share of it, down to the second."""

STIFFEST = 1e2
"""A unit is cut where curvature over it would change the objective by more than this many times its
variation."""
