import pytest
import sympy as sp

import tvmodel

MODEL = tvmodel.Model(minimize=(sp.Symbol("x") - 1) ** 2)


@pytest.mark.parametrize("form", ["summary", "to_text", "to_markdown", "to_html"])
def test_only_a_report_without_a_certificate_advises_one(form):
    result = tvmodel.solve(MODEL)
    assert result.advice in getattr(tvmodel.Report(MODEL, result), form)()
    text = getattr(tvmodel.Report(MODEL, result, tvmodel.certify(MODEL, result)), form)()
    assert result.advice not in text and f"{result.reason}." in text


def test_the_advice_after_a_failure_stays():
    result = tvmodel.solve(MODEL, max_iterations=0)
    assert result.advice in tvmodel.Report(MODEL, result, tvmodel.certify(MODEL, result)).summary()
