"""When an answer counts as right, for each kind of problem set."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from referee import OPTIMAL


def _values(expected):
    known = expected["objective"]
    return known if isinstance(known, list) else [known]


def _no_worse(trial, expected, sign):
    reference = max(sign * value for value in _values(expected))
    return sign * trial.objective <= reference + OPTIMAL * max(1.0, abs(reference))


def _at_best(trial, expected, sign):
    reference = max(sign * value for value in _values(expected))
    return sign * trial.objective <= reference + 1e-4 * abs(reference) + 1e-6


def _matches(trial, expected, sign):
    return any(abs(trial.objective - value) <= (OPTIMAL * abs(value) or 1e-7) for value in _values(expected))


def _six_digits(trial, expected, sign):
    return np.allclose(trial.x, expected["x"], rtol=1e-6, atol=0.0)


@dataclass(frozen=True)
class Rule:
    """A right answer is feasible and `reaches` the expected one, within a number of iterations.

    Attributes:
        must_claim: Whether the solver must also say that it converged.
    """

    reaches: Callable
    must_claim: bool = True
    iterations: int = 3000  # Ipopt's default

    def reached(self, trial, expected, sign):
        return trial.feasible and not math.isnan(_values(expected)[0]) and self.reaches(trial, expected, sign)


RULES = {
    "cutest": Rule(_no_worse, must_claim=False),
    "applied": Rule(_at_best),
    "awkward": Rule(_matches),
    "reported": Rule(_matches, iterations=300),
    "nist": Rule(_six_digits),
}
