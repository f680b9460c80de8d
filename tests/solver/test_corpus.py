"""The regression corpus: every solve is right, and all together take no more steps than they should."""

from corpus import Planted

MOST_ITERATIONS = 3000  # about an eighth above the count, which rounding moves a little between machines


def test_every_planted_minimum_is_found_from_every_start():
    outcomes = [outcome for seed in range(48) for outcome in Planted(seed).outcomes()]
    assert [outcome for outcome in outcomes if outcome.verdict != "right"] == []
    assert sum(outcome.iterations for outcome in outcomes) <= MOST_ITERATIONS
