"""A root that cancels against a power gets a warning, unless its argument cannot be negative."""

import warnings

import pytest

from tvmodel import ModelWarning


@pytest.mark.parametrize(
    "text", ["sqrt(x)^2", "sqrt(x)*sqrt(x)", "x^1.5/sqrt(x)", "(y[0]*sqrt(2*x))^4", "cbrt(x - 1)^3"]
)
def test_a_lost_domain_is_shown_with_its_cure(load_objective, text):
    with pytest.warns(ModelWarning, match=r"minimize: a root of x.* require x( - 1)? >= 0"):
        load_objective(text)


def test_the_warning_names_the_entry_in_which_the_root_cancels(load_objective):
    with pytest.warns(ModelWarning, match=r"model\.toml, constraints\.c: a root of x"):
        load_objective("(x + 1)^2", '[definitions]\ns = "sqrt(x)"\n[constraints]\nc = "s^2 <= 4"')


@pytest.mark.parametrize(
    ("text", "rest"),
    [
        ("sqrt(x^2 + y[0]^2)^2", ""),
        ("sqrt(x)^3 + sqrt(2)^2", ""),
        ("sqrt(x)^2 + sqrt(x)", ""),
        ("sqrt(z)^2", "z = { lower = 0 }"),
        ("cbrt(z - 0.1)^3", "z = { lower = 0.1 }"),
        ("sqrt(1 - z^2)^2", "z = { lower = -1, upper = 1 }"),
        ("sqrt(p*exp(x))^2", "[parameters]\np = 2"),
        ("sqrt(x)^2", '[constraints]\nc = "x >= 0"'),
        ("sqrt(x + y[0] - 1)^2", '[constraints]\nc = "x + y[0] >= 1"'),
    ],
)
def test_a_merge_that_changes_no_domain_passes_in_silence(load_objective, text, rest):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_objective(text, rest)
    assert caught == []
