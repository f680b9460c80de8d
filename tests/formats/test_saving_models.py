"""A model that is saved or pickled comes back equal, and shows itself briefly and safely."""

import copy
import json
import pickle
import tomllib

import pytest
import scipy.sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import tvmodel
from tvmodel import FileError, Model, ModelError

x, y, r = sp.symbols("x y r")


def nested(depth):
    expression = x
    for _ in range(depth):
        expression = sp.sin(expression, evaluate=False)
    return expression


MODELS = {
    "everything": lambda: Model(
        maximize=0.1 * x - sp.pi * y**2 / 3,
        subject_to={"disc": x**2 + y**2 <= r**2, "line": sp.Eq(x + y, 1), "band": (-r, x - y, 1e-30)},
        bounds={x: (-r, None), y: (0, 1 / 3)},
        start={x: r / 2, y: 5},
        parameters={r: sp.sqrt(2)},
        variables=[y, x],
        name='a "title"\nof two lines',
    ),
    "pieces": lambda: Model(sp.Piecewise((x**2, (x > 0) & (r < 1)), (0, True)), parameters={r: 0}),
    "built-in names": lambda: Model(sp.Symbol("sin") * sp.sin(x) + sp.Symbol("pi") * sp.pi + sp.Symbol("E")),
    "indexed": lambda: Model(sp.IndexedBase("a")[1, 2] ** 2 + sp.IndexedBase("a")[0, 0]),
    "new parameters": lambda: Model(r * x, parameters={r: 1}).with_parameters({r: "1/3"}),
    "deep": lambda: Model(nested(250)),
}


@pytest.mark.parametrize("name", MODELS)
def test_round_trips(name, tmp_path):
    model = MODELS[name]()
    model.save(tmp_path / "saved.toml")
    for other in (
        tvmodel.load(tmp_path / "saved.toml"),
        Model.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False))),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    ):
        assert other == model
        assert hash(other) == hash(model)


def test_a_saved_file_keeps_its_generators_and_takes_new_parameters(load_text):
    text = 'minimize = "sum(y[i]^2 for i in range(n))"\n[parameters]\nn = 2\n[variables]\ny = { size = "n" }'
    model = load_text(text).with_parameters({"n": 4})
    assert "for i in range(n)" in model.to_toml()
    assert load_text(model.to_toml()) == model == load_text(text.replace("n = 2", "n = 4"))


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.text(min_size=1), st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_any_name_and_any_float_survive_strict_toml(name, label, number):
    symbol = sp.Symbol(name)
    model = Model(number * symbol + symbol**2, subject_to={label: symbol <= 1}, start=[number], name=label)
    loaded = Model.from_dict(tomllib.loads(model.to_toml()))
    assert loaded == model
    assert loaded.start[name] == number


@pytest.mark.parametrize(
    "change",
    [
        {"minimize": r * x + 1},
        {"minimize": None, "maximize": r * x},
        {"subject_to": {"b": x <= y}},
        {"subject_to": {"a": x >= y}},
        {"bounds": {x: (-1, None)}},
        {"start": {x: 1}},
        {"parameters": {r: 2}},
        {"variables": [y, x]},
        {"name": "other"},
    ],
)
def test_equality_sees_every_part(change):
    arguments = {"minimize": r * x, "subject_to": {"a": x <= y}, "parameters": {r: 1}}
    assert Model(**arguments) == Model(**arguments) != Model(**arguments | change)


def test_a_solved_model_pickles_and_solves_again():
    model = Model((x - r) ** 2, parameters={r: 2})
    tvmodel.solve(model)
    assert tvmodel.solve(pickle.loads(pickle.dumps(model)), parameters={r: 3}).x == pytest.approx([3])


def test_what_cannot_be_saved_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(ModelError, match="no function 'besselj'"):
        Model(sp.besselj(0, x)).save(tmp_path / "model.toml")
    with pytest.raises(FileError, match="saved as TOML"):
        Model(x).save(tmp_path / "model.py")
    with pytest.raises(FileError, match="there is no folder"):
        Model(x).save(tmp_path / "absent" / "model.toml")
    assert list(tmp_path.iterdir()) == []


def test_the_display_shows_every_part():
    model = Model(r * x, subject_to={"floor": x >= 1}, parameters={r: 2.5}, name="tank")
    assert repr(model) == "<Model 'tank': minimize, 1 variable, 1 constraint, 1 parameter>"
    for shown in (str(model), model._repr_html_()):
        assert all(word in shown for word in ("tank", "minimise", "floor", "2.5"))
    assert r"x \ge 1" in model._repr_latex_()


def test_the_display_takes_any_function():
    model = Model(sp.besselj(0, x))
    assert "besselj" in str(model) and "besselj" in model._repr_html_()


def test_the_display_keeps_names_as_text():
    name = r"<script>$\input{a}"
    model = Model(sp.Symbol(name) * x, subject_to={name: x >= 0}, parameters={name: 1}, name=name)
    assert "<script" not in model._repr_html_()
    assert r"\input" not in model._repr_latex_()


def test_the_display_does_not_grow_with_a_large_model():
    def lengths(size):
        z = sp.symbols(f"z:{size}")
        model = Model(sp.Add(*z), subject_to=[symbol >= 0 for symbol in z])
        return [len(shown) for shown in (str(model), model._repr_html_(), model._repr_latex_())]

    assert lengths(900) == pytest.approx(lengths(300), rel=0.1)


def sparse_model(size, limit):
    """Its row 1 has no entries."""
    w, A = sp.MatrixSymbol("w", size, 1), sp.MatrixSymbol("A", 3, size)
    matrix = scipy.sparse.csr_array(([1.0, 2.0], ([0, 2], [0, 1])), shape=(3, size))
    return Model(w.T @ w, subject_to={"rows": (None, A @ w, [1, limit, 1])}, parameters={A: matrix}), matrix


@pytest.mark.parametrize("size", [2, 3000])
@pytest.mark.parametrize("limit", [-1, 5])
def test_a_row_without_variables_comes_back_as_it_was(size, limit, load_text):
    model, _ = sparse_model(size, limit)
    assert load_text(model.to_toml()) == model


def test_a_saved_sparse_matrix_takes_no_entry_that_it_would_ignore():
    model, matrix = sparse_model(2, 1)
    loaded = Model.from_dict(model.to_dict())
    assert loaded.with_parameters({"A": 3 * matrix}) == model.with_parameters({"A": 3 * matrix})
    with pytest.raises(ModelError, match=r"no A\[0,1\]"):
        loaded.with_parameters({"A": scipy.sparse.csr_array([[1, 1], [0, 0], [0, 1]])})


@pytest.mark.parametrize("size", [3, 3000])
def test_equality_sees_definitions(size):
    z, i = sp.IndexedBase("z"), sp.Symbol("i", integer=True)

    def model(term):
        each = tvmodel.ForAll(term * sp.sqrt(i), (i, 0, size))
        return Model(sp.Sum(z[i] ** 2, (i, 0, size)), definitions={"part": each})

    assert Model.from_dict(model(z[i]).to_dict()) == model(z[i]) != model(z[i] + 1)
