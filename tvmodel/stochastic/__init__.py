"""Two-stage stochastic programs (1.7): the expected cost, its evaluation on workers, and the second stage."""

from tvmodel.stochastic.expected_cost import with_recourse
from tvmodel.stochastic.lipschitz import lipschitz_constant
from tvmodel.stochastic.outcome import Estimate, SecondStage, second_stage

__all__ = ["Estimate", "SecondStage", "lipschitz_constant", "second_stage", "with_recourse"]
