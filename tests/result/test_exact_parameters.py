import json
import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import tvmodel
from tvmodel import Result
from tvmodel.model.recorded import at_parameters
from tvmodel.result import Parameters

x, y, p = sp.symbols("x y p")
FLAT_AT_A_THIRD = tvmodel.Model(minimize=(1 - 3 * p) * x**2 + y**2, parameters={p: 0})
TRIPS = {
    "kept": lambda result: result,
    "saved": lambda result: Result.from_dict(json.loads(result.to_json())),
    "pickled": lambda result: pickle.loads(pickle.dumps(result)),
}


@pytest.mark.parametrize("trip", TRIPS.values(), ids=TRIPS)
@pytest.mark.parametrize("value", [sp.Rational(1, 3), sp.sqrt(2) / 7, sp.Rational(10**30 + 1, 10**31)])
def test_a_result_is_certified_at_the_very_value_it_was_solved_with(trip, value):
    result = trip(tvmodel.solve(FLAT_AT_A_THIRD, parameters={p: value}))
    assert result.parameters == {"p": float(value)} and type(result.parameters["p"]) is float
    assert json.loads(json.dumps(result.parameters)) == result.parameters
    certificate = tvmodel.certify(FLAT_AT_A_THIRD, result)
    assert certificate.model.parameters["p"] == value
    assert (certificate.strict_local_minimum == "holds") == (value != sp.Rational(1, 3))


def test_a_decimal_is_not_taken_for_the_fraction_that_it_rounds():
    third = FLAT_AT_A_THIRD.with_parameters({p: "1/3"})
    result = tvmodel.solve(third, parameters={p: 1 / 3})
    assert tvmodel.certify(third, result).model.parameters["p"] == sp.Rational(repr(1 / 3))


def test_format_1_knew_only_floats_so_the_models_own_fraction_stands():
    third = FLAT_AT_A_THIRD.with_parameters({p: "1/3"})
    old = Result.from_dict(tvmodel.solve(third).to_dict() | {"format_version": 1})
    assert tvmodel.certify(third, old).model.parameters["p"] == sp.Rational(1, 3)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_large_array_is_kept_whole_and_read_by_entry(form):
    data = np.eye(120)
    own, used = Parameters({"A": form(data)}, {}), Parameters({"A": form(data / 3)}, {"A[1,1]": "1/3"})
    stored = tvmodel.solve(FLAT_AT_A_THIRD)
    vars(stored)["parameters"] = used
    used = TRIPS["saved"](stored).parameters
    assert used["A[2,2]"] == 1 / 3 and "A[120,0]" not in used
    assert list(used.changes_from(own)) == ["A", "A[1,1]"]
    assert used.changes_from(used) == {}


def test_a_long_column_of_data_is_shared_and_restored():
    data, i = sp.IndexedBase("data"), sp.Symbol("i", integer=True)
    model = tvmodel.Model(sp.Sum((x - data[i]) ** 2, (i, 0, 10_000)), parameters={data: np.ones(10_001)})
    assert np.shares_memory(tvmodel.solve(model).parameters["data"], model.data["data"].numbers.floats)
    result = tvmodel.solve(model, parameters={data: np.arange(10_001) / 7, "data[5]": "1/3"})
    restored = at_parameters(model, TRIPS["saved"](result).parameters).parameters
    assert (restored["data[5]"], restored["data[14]"]) == (sp.Rational(1, 3), 2)
