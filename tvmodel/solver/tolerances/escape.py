"""The search for a way off a saddle. Curvatures are shares of an ordinary change in the objective."""

FLAT = 1e-3
"""Curvature below this may hide a higher-order way down, so its direction is tried."""

CONCAVE = 1e-7
"""Curvature below minus this is negative, and no effect of the multipliers' errors."""

FIRM = 1e-6
"""A row or bound whose force is more than this binds: no direction may leave it."""

NEAR = 1e-4
"""A row or bound with no force that lies this near may be left, but not crossed."""

STIFF = 1e4
"""How many times the largest curvature is added across binding rows, to test the rest in one
factorisation."""

LADDER, FLAT_LADDER = (1.0, 0.25, 0.06, 0.015, 3e-3, 5e-4), (0.5, 0.03)
"""The lengths tried along negative curvature, and along flat. A short flat step could gain nothing
visible."""

SHORTEST, LONGEST = 1e-9, 1e6
"""A step shorter than the first is blocked by the rows, and none is longer than the second."""

INFLECTION_MARGIN = 30
"""Curvature within this factor of what an inflection would show at the present slope counts as flat."""

SHORT_RUNG = 0.02
"""A length no longer than this is tried only if the curvature promises a worthwhile gain there."""

TELLING = 100
"""Along slightly negative curvature, one more length is tried, which promises this many times what is
worthwhile."""
