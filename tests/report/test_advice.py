from dataclasses import replace

import pytest
import sympy as sp

import tvmodel
from tvmodel.report.advice import already_certified

MODEL = tvmodel.Model(minimize=(sp.Symbol("x") - 1) ** 2)


@pytest.mark.parametrize("form", ["summary", "to_text", "to_markdown", "to_html"])
def test_only_a_report_without_a_certificate_advises_one(form):
    result = tvmodel.solve(MODEL)
    assert "certify it" in getattr(tvmodel.Report(MODEL, result), form)()
    text = getattr(tvmodel.Report(MODEL, result, tvmodel.certify(MODEL, result)), form)()
    assert "certify it" not in text and "Converged to a KKT point." in text


def test_other_advice_stays():
    result = replace(tvmodel.solve(MODEL), message="Stalled; certify the point, or look for kinks, or retry.")
    assert already_certified(result).message == "Stalled; look for kinks, or retry."
