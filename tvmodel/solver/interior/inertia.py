"""Shifting H until the Newton system has the inertia of a minimum."""

from __future__ import annotations

from collections.abc import Callable

from tvmodel.solver.tolerances.interior import (
    FIRST_SHIFT,
    FIRST_SHIFT_GROWTH,
    LARGEST_SHIFT,
    LEAST_SHIFT,
    RELAXATION,
    SHIFT_GROWTH,
)


class Shifts:
    """Finds a shift in few factorisations, by starting from a third of the last.

    Attributes:
        shift: The one now in the factors.
        least: What is added even to a convex H, to shorten the steps after some were cut.
    """

    def __init__(self, check_time: Callable[[], None]) -> None:
        self._check_time = check_time
        self.shift = self.least = self._last = 0.0

    def find(self, convex_with: Callable[[float], bool]) -> bool:
        """Try shifts until one serves, and say whether one did."""
        shift = self.least
        while not convex_with(shift):
            self._check_time()
            if shift > LARGEST_SHIFT:
                return False
            if shift == self.least:
                shift = max(self._last / 3 or FIRST_SHIFT, SHIFT_GROWTH * shift, LEAST_SHIFT)
            else:
                shift *= SHIFT_GROWTH if self._last else FIRST_SHIFT_GROWTH
        self.shift, self._last = shift, shift or self._last
        return True

    def forget(self) -> None:
        """Take note that H has changed a lot."""
        self._last = min(self._last, 1.0)

    def distrust(self, factor: float) -> None:
        """Shorten the next directions."""
        self.least = max(factor * self.shift, FIRST_SHIFT)

    def relax(self) -> None:
        self.least = self.least / RELAXATION if self.least > FIRST_SHIFT**2 else 0.0
