import runpy
from pathlib import Path

import numpy as np
import pytest

import tvmodel

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_every_model_file_converges(path):
    assert tvmodel.solve(tvmodel.load(path)).success


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_every_script_runs_and_says_something(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["p1", "p3"])
def test_the_cusps_end_at_a_fritz_john_point_that_is_not_kkt(name):
    model = tvmodel.load(EXAMPLES / f"{name}.toml")
    certificate = tvmodel.certify(model, tvmodel.solve(model))
    assert (certificate.rigor, list(certificate.point.values())) == ("exact", [0, 0, 0])
    assert (certificate.kkt, certificate.fj1_ssosc, certificate.fj2_ssosc) == ("fails", "holds", "fails")


def test_p2_reaches_its_kkt_point():
    result = tvmodel.solve(tvmodel.load(EXAMPLES / "p2.toml"))
    assert result.x == pytest.approx([-1, 1, 0], abs=1e-6)
    assert dict(result.multipliers) == pytest.approx({"quintic": 5 / 3, "bowl": 11 / 3})


def test_the_heat_exchanger_beats_every_design_on_a_fine_grid():
    middle, oil_out = np.meshgrid(np.linspace(30, 110, 401), np.linspace(40, 190, 751))

    def area(duty, one_end, other_end):
        return duty / (0.5 * np.cbrt(one_end * other_end * (one_end + other_end) / 2))

    first = area(10 * (middle - 20), 120 - middle, 100 - 10 * (middle - 20) / 14)
    second = area(10 * (150 - middle), 50, np.where(oil_out - middle >= 10, oil_out - middle, np.nan))
    cost = 400 * (first**0.6 + second**0.6) + 3000 * 10 * (150 - middle) / (200 - oil_out)
    best = cost[first + second <= 80].min()
    assert best * 0.999 < tvmodel.solve(tvmodel.load(EXAMPLES / "heat_exchanger.toml")).objective <= best
