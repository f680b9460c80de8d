import json
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
import sympy as sp

import tvmodel
from tvmodel.report.statement import Statement
from tvmodel.support.document import Table, escape_markdown

x, y, r = sp.symbols("x y r")
HOSTILE = '<script>alert("|$\\x$")</script>\x1b[2J'


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.addresses, self.words = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data


def row_of(text, name):
    return [line.split() for line in text.splitlines() if line.startswith(name + " ")][-1]


@pytest.fixture(scope="module")
def model():
    return tvmodel.Model(
        maximize=x + y, subject_to={"disc": x**2 + y**2 <= r, "far": x <= 5}, parameters={r: 2}
    )


@pytest.fixture(scope="module")
def result(model):
    return tvmodel.solve(model)


def test_the_page_is_whole_and_needs_nothing_else(model, result):
    certificate = tvmodel.certify(model, result)
    markup = tvmodel.Report(model, result, certificate).to_html()
    page = Page(markup)
    assert [address.partition(";")[0] for address in page.addresses] == ["data:image/svg+xml"] * 2
    assert "math" in page.tags and "script" not in page.tags and "http" not in page.words
    message = result.reason
    assert all(part in page.words for part in (certificate.summary, message, "shadow price"))


def test_without_matplotlib_the_page_keeps_its_tables(model, result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(tvmodel.Report(model, result).to_html())
    assert "img" not in page.tags
    assert ".[plot]" in page.words and "residual" in page.words
    with pytest.raises(tvmodel.TVModelError, match=r"\.\[plot\]"):
        tvmodel.plot_convergence(result)


@pytest.mark.parametrize(("sense", "sign"), [("maximize", 1), ("minimize", -1)])
@pytest.mark.parametrize("flipped", [False, True])
def test_a_shadow_price_is_the_slope_of_the_best_objective(sense, sign, flipped):
    disc = -(x**2) - y**2 >= -8 if flipped else x**2 + y**2 <= 8
    model = tvmodel.Model(**{sense: x + y}, subject_to={"disc": disc})
    row = row_of(tvmodel.Report(model, tvmodel.solve(model)).summary(), "disc")
    # With limit L the best value is sign * sqrt(2 |L|).
    assert float(row[-1]) == pytest.approx(sign * (-0.25 if flipped else 0.25))


def test_limits_follow_the_parameters_of_the_result(model):
    text = tvmodel.Report(model, tvmodel.solve(model, parameters={r: 18})).summary()
    assert row_of(text, "disc")[2:4] == ["<=", "18"] and "active" in row_of(text, "disc")
    assert float(row_of(text, "far")[4]) == pytest.approx(2) and "active" not in row_of(text, "far")


def test_names_stay_text_in_every_format():
    a = sp.Symbol("<b>$\\x$")
    model = tvmodel.Model(
        minimize=a + y, subject_to={'<img src="x">$\\x$': a**2 + y**2 <= 2}, name="<script>"
    )
    result = tvmodel.solve(model)
    report = tvmodel.Report(model, result, tvmodel.certify(model, result))
    page = Page(report.to_html())
    assert not {"script", "b"} & set(page.tags) and page.tags.count("img") == 2
    assert '<img src="x">' in page.words
    assert Page(report.to_markdown()).tags == []
    assert Page(report._repr_html_()).tags == ["iframe"]


def test_a_table_escapes_its_cells():
    table = Table(["name"], [[HOSTILE + "\n"]])
    assert len(table.text().splitlines()) == 2 and "\x1b" not in table.text()
    assert table.markdown().replace("\\|", "").count("|") == 6
    assert "script" not in Page(table.html()).tags
    assert escape_markdown("_a_ oil_out [b](c)") == r"\_a\_ oil_out \[b\](c)"


def test_the_suffix_chooses_the_format(model, result, tmp_path):
    report = tvmodel.Report(model, result)
    for name in ("out.MD", "out.json", "out.txt"):
        report.save(tmp_path / name)
    assert (tmp_path / "out.MD").read_text().startswith("# ")
    assert json.loads((tmp_path / "out.json").read_text())["x"] == pytest.approx({"x": 1, "y": 1})
    assert (tmp_path / "out.txt").read_text() == f"{report}\n"
    with pytest.raises(tvmodel.OptionError, match=r"\.html"):
        report.save(tmp_path / "out.pdf")


def test_things_that_do_not_belong_together_are_refused(model, result):
    with pytest.raises(tvmodel.OptionError, match="another model"):
        tvmodel.Report(tvmodel.Model(minimize=x**2), result)
    with pytest.raises(tvmodel.OptionError, match="certificate is of another model"):
        tvmodel.Report(model, result, tvmodel.certify(tvmodel.Model(minimize=x**2), {x: 0}))
    with pytest.raises(tvmodel.OptionError, match="no variable is named 'w'"):
        tvmodel.Report(model, result, axes=["x", "w"])
    with pytest.raises(tvmodel.OptionError, match="needs a result"):
        tvmodel.Report(model)


def test_the_figures_show_the_history(model, result):
    objective = tvmodel.plot_convergence(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(objective, [iterate.objective for iterate in result.history])
    canvas = tvmodel.plot_region(model, result, axes=[y, "x"]).axes[0]
    labels = {text.get_text() for text in canvas.get_legend().get_texts()}
    assert {"disc", "objective", "critical cone", "iterates"} <= labels
    assert (canvas.get_xlabel(), canvas.get_ylabel()) == ("y", "x")


def test_boundaries_that_coincide_share_a_curve_and_leave_room_for_others():
    copies = {f"copy{k}": k * x >= k for k in range(1, 12)}
    model = tvmodel.Model(minimize=x + y**2, subject_to=copies | {"roof": x + y <= 4}, start={x: 2, y: 1.9})
    legend = tvmodel.plot_region(model, tvmodel.solve(model)).axes[0].get_legend()
    assert {"copy1 and 10 more", "roof"} <= {text.get_text() for text in legend.get_texts()}


def test_the_plot_of_an_infeasible_model_reaches_the_constraint_in_conflict():
    model = tvmodel.Model(minimize=x, subject_to={"far": x + y >= 30}, bounds={x: (0, 1), y: (0, 1)})
    legend = tvmodel.plot_region(model, tvmodel.solve(model)).axes[0].get_legend()
    assert {"far", "bounds"} <= {text.get_text() for text in legend.get_texts()}


def test_the_cone_is_drawn_at_the_certified_cusp_although_the_iterates_stop_short():
    model = tvmodel.Model(minimize=-x, subject_to=[y <= -(x**3), y >= 0], start={x: -1, y: 0.5})
    result, cusp = tvmodel.solve(model, max_iterations=3), tvmodel.certify(model, {x: 0, y: 0})
    outline = tvmodel.plot_region(model, result, certificate=cusp).axes[0].patches[-1].get_xy()
    assert outline[:, 0].min() == 0 < outline[:, 0].max()
    np.testing.assert_allclose(outline[:, 1], 0, atol=1e-4)


def test_a_page_is_the_same_every_time():
    model = tvmodel.Model(minimize=(x - 1) ** 2)
    report = tvmodel.Report(model, tvmodel.solve(model))
    assert report.to_html() == report.to_html()


def test_a_statement_gives_its_parts_in_order():
    model = tvmodel.Model(minimize=x + y, subject_to={"cap": x <= y}, bounds={x: (0, None), y: (2, 2)})
    assert [" ".join(line.split()) for line in Statement(model).text().splitlines()] == [
        "minimise x + y",
        "subject to cap: x - y <= 0",
        "bounds x >= 0",
        "y == 2",
    ]
    assert Page(Statement(model).html()).tags.count("tr") == 4


@pytest.mark.parametrize(
    "parts",
    [
        {"minimize": x + y, "subject_to": [x + y >= 1, x + y <= 0]},
        {"minimize": x + y},
        {"minimize": sp.log(x) + y, "start": {x: -1}},
        {"minimize": 0, "bounds": {x: (1, 1), y: (2, 2)}, "variables": [x, y]},
    ],
    ids=["infeasible", "unbounded", "undefined", "fixed"],
)
def test_every_kind_of_ending_can_be_reported(parts):
    model = tvmodel.Model(**parts)
    result = tvmodel.solve(model)
    report = tvmodel.Report(model, result)
    assert result.message in Page(report.to_html()).words
    assert json.loads(report.to_json(), parse_constant=pytest.fail)["status"] == result.status
