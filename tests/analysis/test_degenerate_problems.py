"""Seeded problems with dependent and opposite gradients, against enumeration."""

import brute_force
import numpy as np
import pytest
import sympy as sp
from known_points import certified, local_verdicts


@pytest.mark.parametrize(
    ("seed", "kinks"), [*((s, False) for s in range(60)), *((s, True) for s in range(8))]
)
def test_exact_verdicts_agree_with_brute_force(seed, kinks):
    functions = brute_force.degenerate_problem(seed, kinks)
    certificate = certified(brute_force.model_of(functions))
    found = local_verdicts(certificate)
    minimum = found.pop("strict_local_minimum")
    assert (certificate.rigor, found) == ("exact", brute_force.verdicts(functions))
    if brute_force.is_refuted(functions) and not kinks:
        assert minimum == "fails"
    if any(brute_force.is_positive(functions, u, "g2") for u in brute_force.multipliers(functions)):
        assert minimum == "holds"
    if certificate.findings["strict_local_minimum"].evidence.get("rule") in ("fj2", "one_multiplier"):
        stated = certificate.findings["strict_local_minimum"].evidence.get(
            "multiplier", certificate.multiplier
        )
        assert brute_force.is_positive(functions, [float(sp.Rational(u)) for u in stated], "g2")


@pytest.mark.parametrize("seed", range(100, 130))
def test_verdicts_survive_reordering_and_rescaling(seed):
    objective, *rows = functions = brute_force.degenerate_problem(seed)
    random = np.random.default_rng(seed)
    shuffled = [objective, *(rows[k] for k in random.permutation(len(rows)))]
    scaled = [f.scaled(sp.Rational(7, 3) ** int(random.integers(-40, 40))) for f in shuffled]
    before, after = (certified(brute_force.model_of(each)) for each in (functions, scaled))
    assert local_verdicts(before) == local_verdicts(after)


@pytest.mark.parametrize("seed", range(16))
def test_the_checker_accepts_certificates_at_the_edge_of_the_tolerance(seed):
    problem, point = brute_force.blurred(brute_force.degenerate_problem(seed), seed)
    assert certified(problem, point).rigor != "interval"


@pytest.mark.parametrize("seed", range(16))
def test_rounded_points_are_never_misjudged(seed):
    functions = brute_force.degenerate_problem(seed)
    centre = np.array([sp.Rational(3**90, 2**143 + 5**60 * k) for k in range(len(functions[0].gradient))])
    certificate = certified(brute_force.model_of(functions, centre), centre.astype(float))
    truth = brute_force.verdicts(functions)
    for condition in ("fritz_john", "kkt", "fj1_ssosc", "fj2_ssosc"):
        assert local_verdicts(certificate)[condition] in (truth[condition], "undecided")
    assert not (certificate.strict_local_minimum == "holds" and brute_force.is_refuted(functions))
