"""Arrays and pandas objects as parameters, bounds, starts and points. Labels are matched by name."""

import numpy as np
import pytest
import scipy.optimize
import sympy as sp

import tvmodel
from tvmodel import Model, ModelError, ModelWarning

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::tvmodel.ModelWarning")

NAMES = ["oil", "gas", "coal"]
RISK = pd.DataFrame(np.diag([1.0, 2.0, 4.0]), index=NAMES, columns=NAMES)
GAIN = pd.Series({"coal": 24.0, "oil": 2.0, "gas": 8.0})
w, S, gain = sp.MatrixSymbol("w", 3, 1), sp.MatrixSymbol("S", 3, 3), sp.MatrixSymbol("gain", 3, 1)
a, b = sp.symbols("a b")
x, y, i = sp.IndexedBase("x"), sp.IndexedBase("y"), sp.Symbol("i", integer=True)


def portfolio(**changes):
    return Model(w.T @ S @ w - gain.T @ w, **{"parameters": {S: RISK[NAMES[::-1]], gain: GAIN}} | changes)


def test_arrays_with_the_same_labels_are_put_in_one_order():
    model = portfolio()
    assert model.labels["w"][0] == tuple(NAMES)
    assert tvmodel.solve(model).x == pytest.approx([1, 2, 3])
    assert tvmodel.solve(model, parameters={gain: 2 * GAIN[::-1], S: RISK[::-1]}).x == pytest.approx(
        [2, 4, 6]
    )


def test_a_variable_takes_bounds_starts_limits_and_points_by_the_labels_of_its_data():
    model = portfolio(bounds={w: (0, GAIN / 12)}, start={w: GAIN / 100}, subject_to=[(-GAIN, w, None)])
    assert model.vectors.upper * 12 == pytest.approx([2, 8, 24])
    assert model.vectors.start * 100 == pytest.approx([2, 8, 24])
    assert model.vectors.row_lower.tolist() == [-2, -8, -24]
    assert model.point(GAIN).tolist() == model.point({"w": GAIN}).tolist() == [2, 8, 24]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (GAIN.rename({"gas": "gaz"}), "'gaz' is not a label of .*Did you mean 'gas'"),
        (GAIN.mask(GAIN == 8), "NaN"),
    ],
)
def test_a_wrong_label_or_a_missing_value_is_refused(wrong, message):
    for attempt in (
        lambda: portfolio(parameters={S: RISK, gain: wrong}),
        lambda: portfolio(start={w: wrong}),
        lambda: portfolio().with_parameters({gain: wrong}),
    ):
        with pytest.raises(ModelError, match=message):
            attempt()


def test_labels_that_first_come_with_new_values_are_matched_too():
    model = portfolio(parameters={S: np.eye(3), gain: np.ones(3)})
    assert tvmodel.solve(model, parameters={S: RISK, gain: GAIN}).x == pytest.approx([1, 2, 3])


def test_the_same_dates_in_another_order_are_warned_of():
    prices = pd.Series([1.0, 2.0], index=pd.date_range("2024-01-01", periods=2))
    with pytest.warns(ModelWarning, match="different order"):
        Model(a * x[0] + y[0], parameters={x: prices, y: prices[::-1]})


def test_a_missing_label_is_refused():
    with pytest.raises(ModelError, match="no value for 'coal'"):
        portfolio(bounds={w: (0, GAIN.drop("coal"))})


def test_labels_with_nothing_in_common_are_matched_by_position_with_a_warning():
    with pytest.warns(ModelWarning, match="no label in common"):
        portfolio(parameters={S: RISK, gain: GAIN.rename(str.upper)})


def test_a_frame_means_its_values_and_an_index_of_numbers_means_nothing():
    frame = pd.DataFrame({"y": [5.0, 1.0, 3.0]}).sort_values("y")
    for values in (frame["y"], frame):
        model = Model(sp.Sum((x[i] - y[i]) ** 2, (i, 0, 2)), parameters={y: values})
        assert tvmodel.solve(model).x == pytest.approx([1, 3, 5])


def test_a_series_may_name_the_variables_or_the_parameters():
    assert Model(a + b, start=pd.Series({"b": 2, "a": 1})).vectors.start.tolist() == [1, 2]
    assert Model(x[0] + x[1], start=pd.Series({"x[1]": 2, "x[0]": 1})).vectors.start.tolist() == [1, 2]
    assert Model(a * b, parameters=pd.Series({"b": 0.1})).parameters["b"] == sp.Rational(1, 10)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (None, 2), (3, None)],
        {x: [(0, 1), (None, 2), (3, None)]},
        {x: (np.array([0, -np.inf, 3]), [1, 2, None])},
        np.array([[0, 1], [-np.inf, 2], [3, np.inf]]),
        scipy.optimize.Bounds([0, -np.inf, 3], [1, 2, np.inf]),
        pd.DataFrame({"upper": [np.inf, 2, 1], "lower": [3, -np.inf, 0]}, index=["x[2]", "x[1]", "x[0]"]),
    ],
)
def test_bounds_in_every_form(bounds):
    model = Model(x[0] + x[1] + x[2], bounds=bounds)
    assert list(model.bounds.values()) == [(0, 1), (-sp.oo, 2), (3, sp.oo)]


def test_two_pairs_for_two_entries_are_lowers_and_uppers_with_a_warning():
    with pytest.warns(ModelWarning, match="two lower bounds"):
        assert Model(x[0] + x[1], bounds={x: [(0, 1), (2, 3)]}).vectors.lower.tolist() == [0, 1]


def test_data_are_copied_and_stand_for_their_shortest_decimals():
    values = np.array([0.1, 0.2], dtype=np.float32)
    model = Model(a * y[0] + x[0], parameters={y: values, x: np.array([2**60 + 1])})
    values[0] = 7
    assert list(model.parameters.values()) == [sp.Rational(1, 10), sp.Rational(1, 5), 2**60 + 1]
