"""What a reader who has not seen the paper finds in a report."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import tvmodel
from tvmodel.report import banner
from tvmodel.report.excerpt import excerpt
from tvmodel.report.profiles import Profile, plot_profiles

x = sp.Symbol("x")
CART = {
    "minimize": "sum(u[i]^2 + (s[i] - 1)^2 for i in range(n))",
    "parameters": {"n": 200},
    "variables": {"s": {"size": "n + 1"}, "u": {"size": "n", "lower": -0.5, "upper": 0.5}},
    "constraints": {"first": "s[0] == 0", "step": "s[i + 1] == s[i] + u[i] / 20 for i in range(n)"},
}


def test_the_answer_comes_before_the_model_and_has_the_definitions(examples):
    model = tvmodel.load(examples / "heat_exchanger.toml")
    result = tvmodel.solve(model)
    text = tvmodel.Report(model, result).to_markdown()
    assert re.findall("^## (.*)", text, re.MULTILINE) == [
        "Solution",
        "Constraints",
        "Model",
        "How the solve went",
    ]
    assert f"| first_area | {result['first_area']:.9g} |" in text
    assert not re.search("KKT|Fritz|SSOSC", text.partition("## Solution")[0])


def test_a_proof_evidence_no_decision_and_a_refutation_look_different():
    proof = tvmodel.certify(tvmodel.Model(x**2), {x: 0})
    refutation = tvmodel.certify(tvmodel.Model(-(x**2)), {x: 0})
    open_question = replace(proof.findings["kkt"], verdict=tvmodel.Verdict.UNDECIDED)
    undecided = replace(proof, findings=dict.fromkeys(proof.findings, open_question))
    certificates = proof, replace(proof, rigor=tvmodel.Rigor.NUMERICAL), undecided, refutation
    banners = list(map(banner.of_certificate, certificates))
    assert [each.style for each in banners] == ["proof", "evidence", "undecided", "refutation"]
    assert len({re.search('style="(.*?)"', each.html())[1] for each in banners}) == 4
    assert 'class="proof"' not in tvmodel.Report(proof.model, tvmodel.solve(proof.model)).to_html()


def test_each_term_is_explained_once_where_it_first_appears(examples):
    model = tvmodel.load(examples / "p3.toml")
    text = str(tvmodel.certify(model, dict.fromkeys(model.variable_names, 0)))
    for term in ("Fritz-John (FJ) point", "KKT point", "G1", "G2", "M(z)", "LICQ", "tau", "Theorem 4.1"):
        assert len(re.findall(f"^  {re.escape(term)}.*?: ", text, re.MULTILINE)) == 1, term


def test_a_long_family_is_a_plot_and_a_summary():
    model = tvmodel.Model.from_dict(CART)
    page = tvmodel.Report(model, tvmodel.solve(model)).to_html()
    in_the_open = re.sub("<details>.*?</details>", "", page, flags=re.DOTALL)
    assert in_the_open.count("<tr") < 30 and "Each family against its index" in in_the_open
    assert re.search(r">u</td><td[^>]*>200</td><td[^>]*>0\.5<", in_the_open)


@pytest.mark.parametrize(
    ("labels", "artists", "count"),
    [
        ([(k,) for k in range(30)], "lines", 1),
        ([(f"$site {k}$",) for k in range(30)], "patches", 16),
        ([(k, side) for k in range(15) for side in "ab"], "lines", 2),
        ([(row, column) for row in "abcde" for column in "uvwxyz"], "images", 1),
        ([(k, 0, 0) for k in range(30)], "lines", 1),
    ],
    ids=["curve", "bars", "curves", "map", "three indices"],
)
def test_a_family_is_drawn_according_to_its_indices(labels, artists, count):
    axes = plot_profiles([Profile("f", labels, np.arange(30.0))]).axes[0]
    assert len(getattr(axes, artists)) == count


def test_a_very_long_curve_keeps_its_spike():
    values = np.zeros(50_000)
    values[31_337] = 7
    drawn = plot_profiles([Profile("f", [(k,) for k in range(50_000)], values)]).axes[0].lines[0].get_ydata()
    assert len(drawn) <= 2000 and drawn.max() == 7


def test_pages_drawn_in_threads_warn_of_nothing_and_leave_the_filters_alone():
    entries = [sp.Symbol(f"流量[{k}]") for k in range(4)]
    model = tvmodel.Model(sum((entry - k) ** 2 for k, entry in enumerate(entries)))
    report = tvmodel.Report(model, replace(tvmodel.solve(model), history=()))
    with warnings.catch_warnings(action="error", category=UserWarning), ThreadPoolExecutor(3) as pool:
        before = list(warnings.filters)
        assert len(set(pool.map(lambda _: report.to_html(), range(3)))) == 1
        assert warnings.filters == before


def test_a_model_of_irregular_patterns_shows_its_first_rows_and_not_its_index_tables():
    order = np.random.default_rng(0).permutation(400)
    v, i, link = sp.IndexedBase("v"), sp.Symbol("i", integer=True), sp.IndexedBase("link")
    rows = tvmodel.ForAll(sp.sin(v[i]) + v[link[i]] ** 2 <= 1, (i, 0, 399))
    model = tvmodel.Model(sp.Sum(v[i], (i, 0, 399)), subject_to={"row": rows}, parameters={link: order})
    objective, shown, bounds = excerpt(model)
    assert (objective, bounds, shown[-1]) == ("`a sum of 400 terms`", [], ("... 392 more", ""))
    assert shown[0][0] == "row[0]" and f"v[{order[0]}]**2" in shown[0][1] and shown[0][1].endswith("<= 1")
    assert "_part" not in str(model)
