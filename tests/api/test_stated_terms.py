"""Starts and results are in the user's terms, whatever was solved."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import tvmodel

x, y, p = sp.symbols("x y p")
BOWL = tvmodel.Model((x - 1) ** 2 + (y - 2) ** 2, subject_to={"cap": x + y <= 2})


def cost(point):
    return abs(point[0] ** 2 - 4) + 3 * abs(point[1] - 1) + (point[0] - point[1]) ** 2 / 10


@pytest.fixture(scope="module")
def kinked():
    objective = sp.Abs(x**2 - 4) + 3 * sp.Abs(y - 1) + (x - y) ** 2 / 10
    rows = {"box": sp.Max(x, y) <= p}
    return tvmodel.Model(objective, subject_to=rows, parameters={p: 1.5}, start={x: 1, y: -1})


@pytest.mark.parametrize("start", [pd.Series({"y": -2, "x": -1}), pd.DataFrame({"y": [-2], "x": [-1]})])
def test_a_start_from_pandas_is_matched_by_name(start):
    assert tvmodel.solve(BOWL, start=start).history[0].x.tolist() == [-1, -2]


def test_starts_in_a_frame_are_matched_by_column():
    study = tvmodel.multistart(BOWL, pd.DataFrame({"y": [-2, -4], "x": [-1, -3]}))
    assert study.starts.tolist() == [[-1, -2], [-3, -4]]


def test_multipliers_are_given_by_name():
    assert tvmodel.solve(BOWL, multipliers={"cap": 1}).multipliers["cap"] == pytest.approx(1)
    with pytest.raises(tvmodel.OptionError, match="did you mean 'cap'"):
        tvmodel.solve(BOWL, multipliers={"cape": 1})


def test_rewritten_kinks_show_nowhere(kinked):
    seen = []
    result = tvmodel.solve(kinked, callback=seen.append)
    assert result.success and result.x == pytest.approx([1.5, 1])
    assert list(result) == list(result.multipliers.bounds) == ["x", "y"]
    assert dict(result.constraint_values) == {"box": pytest.approx(1.5)}
    assert dict(result.multipliers) == {"box": pytest.approx(2.9)}
    for iterates in (seen, result.history):
        objectives = [iterate.objective for iterate in iterates]
        assert objectives == pytest.approx([cost(iterate.x) for iterate in iterates], rel=1e-12)
        assert {len(iterate.x) for iterate in iterates} == {2} and np.diff(objectives).max() <= 1e-12
    assert tvmodel.solve(kinked, start=result).history[0].x == pytest.approx(result.x)


@pytest.mark.parametrize("limit", [0, 1, 2])
def test_a_stopped_solve_gives_the_stated_objective_at_its_best_point(kinked, limit):
    result = tvmodel.solve(kinked, start=[0.1, -7], max_iterations=limit)
    assert result.objective == pytest.approx(cost(result.x), rel=1e-12)
    assert result.objective == min(iterate.objective for iterate in result.history)


def test_studies_of_a_kinked_model_hide_them_too(kinked):
    assert tvmodel.multistart(kinked, 4, region={x: (0.5, 1.4), y: (0, 1)}).best.x == pytest.approx([1.5, 1])
    assert tvmodel.sweep(kinked, {p: [1.2, 1.8]}).to_frame()["x"].tolist() == pytest.approx([1.2, 1.8])


def test_a_conflict_names_only_the_users_constraints():
    result = tvmodel.solve(tvmodel.Model(x, subject_to={"near": abs(x) + abs(y) <= 1, "far": x + y >= 3}))
    assert set(result.conflict) == {"near", "far"} and "kink" not in result.message
