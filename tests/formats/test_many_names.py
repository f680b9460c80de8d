"""Files with hundreds of single parameters and definitions mean the same, though they are read in bulk."""

import numpy as np
import pytest

import tvmodel
from tvmodel import Model, ModelError

COUNT = 240
EACH = range(COUNT)
TARGETS = 1 + np.arange(COUNT) / 8


def document(**definitions):
    """The least of the sum of (x_i - p_i)^2, or of twice that for odd i, with x_i <= p_i / 2 for i < 220."""
    gaps = {f"d{i}": f"x{i} - p{i}" if i % 2 else f"(p{i} - x{i})/2" for i in EACH}
    squares = {f"s{i}": f"d{i}^2" for i in EACH}
    return {
        "minimize": " + ".join(squares),
        "parameters": {f"p{i}": float(TARGETS[i]) for i in EACH},
        "variables": {f"x{i}": {} for i in EACH},
        "definitions": squares | {"half": "p8/4"} | gaps | definitions,
        "constraints": {f"c{i}": f"x{i} <= half*p{i}" for i in range(220)},
    }


def test_they_solve_report_and_take_new_values():
    model = Model.from_dict(document())
    assert model.written_size < 40 * COUNT and len(model.program.objective.terms) < 5
    expected = np.where(np.arange(COUNT) < 220, TARGETS / 2, TARGETS)
    result = tvmodel.solve(model)
    assert result.x == pytest.approx(expected)
    assert list(result.definitions) == list(document()["definitions"])
    assert [result["d3"], result["s4"]] == pytest.approx([-TARGETS[3] / 2, TARGETS[4] ** 2 / 16])
    assert tvmodel.solve(model, parameters={"p230": 7, "p1": 3}).x[[230, 1]] == pytest.approx([7, 1.5])
    assert tvmodel.sensitivity(model, result).dx["p1"][:3] == pytest.approx([0, 0.5, 0])
    assert not model.structural and Model.from_dict(model.to_dict()) == model


def test_one_of_them_may_be_a_size():
    stated = document(last="y[p8 - 1]")
    stated["variables"]["y"] = {"size": "p8"}
    model = Model.from_dict(stated)
    assert model.structural == {"p8"} and str(model.definitions["last"]) == "y[1]"


@pytest.mark.parametrize(
    ("text", "message"), [("x7 - q7", "'q7' is not declared"), ("x7 -", "ends too soon"), ("s7", "circular")]
)
def test_a_mistake_among_them_is_named(text, message):
    with pytest.raises(ModelError, match=f"definitions.[ds]7.*{message}"):
        Model.from_dict(document(d7=text))
