"""Interval proofs with dependent constraints, with many variables, and the linear algebra under them."""

import math

import numpy as np
import pytest
import sympy as sp
from flint import arb
from known_points import certified, model, x, y, z

import tvmodel
from tvmodel.analysis.kernel.limits import Undecidable
from tvmodel.analysis.kernel.verified import BallMatrix, inverse_norm, is_surely_definite

LOG2 = math.log(2)
COST = sp.exp(x) - 2 * x + sp.exp(y) - 2 * y + sp.exp(z) - 2 * z


@pytest.mark.parametrize(
    ("constraints", "mfcq", "fj2"),
    [
        ([sp.Eq(y, 0), sp.Eq(z, 0), sp.Eq(y + 3 * z, 0)], "fails", "fails"),
        ([y <= 0, z <= 0, y + z <= 0], "holds", "holds"),
        ([sp.sinh(y) <= 0, 2 * sp.sinh(y) + z <= 0, z <= 0], "holds", "holds"),
        ([y <= 0, y >= 0, z <= 0], "fails", "fails"),
        ([y <= 0, z <= 0, sp.Eq(x * y, 0)], "fails", "fails"),
        ([y <= 0, z <= 0, x * y + x**2 * z <= 0], "undecided", "undecided"),
    ],
)
def test_exact_dependence_is_proved(constraints, mfcq, fj2):
    certificate = certified(model(COST, *constraints), [LOG2, 0.0, 0.0])
    assert (certificate.rigor, certificate.licq, certificate.strict_local_minimum) == (
        "interval",
        "fails",
        "holds",
    )
    assert (certificate.mfcq, certificate.fj2_ssosc) == (mfcq, fj2)


def test_near_dependence_is_not_taken_for_exact():
    problem = model(COST, sp.Eq(y + z, 0), sp.Eq(2 * y + 2 * z, sp.Rational(1, 10**40)))
    certificate = certified(problem, [LOG2, 0.0, 0.0])
    assert certificate.kkt != "holds"


def test_complementarity_is_certified_on_its_branch():
    problem = tvmodel.Model(
        minimize=sp.exp(x) - 2 * x + (y - 0.1) ** 2, subject_to=[tvmodel.Complementary(x, y)]
    )
    certificate = certified(problem, [LOG2, 0.0])
    assert (certificate.rigor, certificate.kkt, certificate.strict_local_minimum) == (
        "interval",
        "holds",
        "holds",
    )
    assert certified(problem, [0, 0]).strict_local_minimum == "fails"


def test_rounding_in_a_product_of_two_zeros_is_no_multiplier():
    gap = tvmodel.Complementary(x + y - 1, x - y)
    problem = tvmodel.Model(minimize=sp.gamma(z) - x, subject_to=[gap])
    assert certified(problem, [0.5 + 1e-15, 0.5, 1.4616321449683623]).kkt == "fails"


def ball_matrix(mid, radius):
    return BallMatrix.of(
        {index: arb(value, radius) for index, value in np.ndenumerate(mid) if value}, mid.shape
    )


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize("gap", [1e-6, 0.0, -1e-13])
def test_definiteness_is_proved_only_beyond_every_error(size, gap):
    chain = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    chain[0, 0] = chain[-1, -1] = 1  # singular, with a null vector of ones
    shifted = chain + gap * np.eye(size)
    assert is_surely_definite(ball_matrix(shifted, 0)) == (gap > 0)
    assert not is_surely_definite(ball_matrix(shifted, 1e-6))
    assert is_surely_definite(ball_matrix(shifted, 0), ball_matrix(np.ones((1, size)), 0), 1.0)


def test_the_norm_of_an_inverse_is_bounded_from_above():
    matrix = np.random.default_rng(0).normal(size=(30, 30))
    actual = np.abs(np.linalg.inv(matrix)).sum(axis=1).max()
    assert actual <= inverse_norm(ball_matrix(matrix, 1e-9)) <= 1.01 * actual
    with pytest.raises(Undecidable):
        inverse_norm(ball_matrix(matrix, 0.1))


def test_a_model_too_large_to_write_out_is_certified_numerically():
    random, w = np.random.default_rng(0), sp.MatrixSymbol("w", 600, 1)
    factors = random.normal(size=(600, 5))
    covariance = factors @ factors.T + np.eye(600)
    matrix, ones = sp.MatrixSymbol("S", 600, 600), sp.MatrixSymbol("e", 1, 600)
    problem = tvmodel.Model(
        minimize=w.T @ matrix @ w,
        subject_to=[(1, ones @ w, 1)],
        parameters={matrix: covariance, ones: np.ones((1, 600))},
    )
    best = np.linalg.solve(covariance, np.ones(600))
    certificate = tvmodel.certify(problem, best / best.sum())
    assert (certificate.rigor, certificate.strict_local_minimum) == ("numerical", "holds")
    assert certificate.global_minimum == "holds" and "too large" in str(certificate)
