"""Columns, matrices and keyed tables, as spreadsheets and programs save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvmodel import FileError, ModelError, ModelWarning, QuadraticRecourse
from tvmodel.formats.tables import csv_rows
from tvmodel.formats.tables.csv_cells import number
from tvmodel.formats.tables.csv_numbers import column_values
from tvmodel.formats.tables.data import DataFile

CLEAN = "town,tonnes,price\nKöln,1250.5,-3.25\nSan Marino,980,12.125\nRome,0.75,7\n"
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [("Köln",), ("San Marino",), ("Rome",)]


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return DataFile(path, **options)

    return opened


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip().encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CONTINENTAL.encode("cp1252"),
        "sep=;\n" + CONTINENTAL.replace("1250", "1.250").replace("-", "−"),
        "Tonnes,,\nExported,2024-01-05,\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
        CLEAN.replace("1250.5", '"1,250.5"').replace("San Marino", '" San\u00a0Marino"'),
        CLEAN.replace(",", " , ").replace("tonnes", "TONNES").replace("ö", "o\u0308"),
        CLEAN.replace("\n", ",\n").replace("0.75", "０．７５"),
        f"```csv\n{CLEAN}```\n",
        "# " + CLEAN.replace(",", " ").replace("San Marino", '"San Marino"'),
    ],
)
def test_a_spreadsheet_file_reads_like_a_clean_one(opened, content):
    file = opened(content)
    keyed, matrix = file.table("tonnes", ["town"]), file.table(None)
    assert (keyed.values.tolist(), keyed.rows, file.members(["town"])) == ([1250.5, 980, 0.75], ROWS, ROWS)
    assert (matrix.values[:, 1].tolist(), matrix.rows, file.notes) == ([-3.25, 12.125, 7], ROWS, [])


@pytest.mark.parametrize(
    ("content", "column", "values"),
    [
        ("y\n1,5\n2\n", "y", [1.5, 2]),
        ("y\n1.5,\n2,\n", "y", [1.5, 2]),
        ('y\n"1,250.5"\n2\n', "y", [1250.5, 2]),
        ("t;y\n0,5;1.250\n1;980\n", "y", [1250, 980]),
        ("y,Y\n1,2\n3,4\n", "Y", [2, 4]),
        ("id,2025,2030\n1,2025,5\n2,3,4\n", "2030", [5, 4]),
        ("1,2\n3,4\n", 1, [2, 4]),
        ("1 2\n3 4\n", None, [[1, 2], [3, 4]]),
        (",0,1\n0,1.5,2\n1,3,4\n", None, [[1.5, 2], [3, 4]]),
        ('"","V1","V2"\n"1",1.5,2\n"2",3,4\n', None, [[1.5, 2], [3, 4]]),
        ("date,a\n05.01.2024,1.5\n12.01.2024,2\n", None, [1.5, 2]),
        ("a,b\nx;y,1\n", "b", [1]),
    ],
)
def test_plain_data(opened, content, column, values):
    assert opened(content).table(column).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "column", "cause"),
    [
        (CLEAN.replace("980", ""), "tonnes", r"line 3, column 2 \('tonnes'\): a number is missing"),
        (CLEAN.replace(",7\n", "\n"), "price", "line 4, column 3.*missing"),
        (CLEAN.replace("980", "nan"), "tonnes", "line 3.*'nan'"),
        (CLEAN.replace("San Marino", "Portland, OR"), "price", "line 3, column 4.*needs quotation marks"),
        (CLEAN.replace("Rome", ""), None, "line 4, column 1.*a label is missing"),
        (CLEAN.replace("price", "tonnes"), "tonnes", "2 columns are headed"),
        (CLEAN + "Total,2231.25,15.875\n", "price", "line 5 looks like a summary"),
        ('y\n""\n1\n2\n', "y", "line 2: a number is missing"),
        ("a,b\n1,\n2,\n", None, "line 2, column 2.*missing"),
        ("t;y\n1;1.250\n2;980\n", "y", "thousands"),
        ("t,y\n", "y", "no rows below"),
        ("", "y", "empty"),
    ],
)
def test_what_is_doubtful_is_refused(opened, content, column, cause):
    with pytest.raises(FileError, match=f"data.csv: .*{cause}"):
        opened(content).table(column)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("y\n1\n\n2\n", "line 3 is empty"),
        ("y\n\n1\n2\n", "line 2 is empty"),
        ("a,b\n1,2 kg\n3,4 kg\n", "its column is left out"),
        ("firm,a\nShell,1\nTotal,5\nEni,2\n", "'Total' looks like a summary, but is read"),
        ("a\n12\n15\n11\n19\n14\n71\n", "holds the sums of the rows above. It is read as data"),
        ("town,a\nRome,1\nROME,2\n", "look alike"),
        ("town,a\nМосква,1\nТула,2\n".encode("cp1251"), "code page 1251 is a guess"),
    ],
)
def test_what_may_be_a_slip_is_read_with_a_warning(opened, content, warning):
    file = opened(content)
    file.table(None)
    assert warning in " ".join(file.notes)


@pytest.mark.parametrize("quote", ["", '"'])
def test_lines_are_counted_across_blocks(opened, monkeypatch, quote):
    monkeypatch.setattr(csv_rows, "_BLOCK_CHARACTERS", 50)
    monkeypatch.setattr(csv_rows, "_BLOCK_ROWS", 7)
    lines = [f"{quote}r{k}{quote},{k / 4}" if k % 30 else "" for k in range(1, 100)]
    text = "\n".join(["name,y", *lines, ""])
    assert opened(text).table("y").values.tolist() == [k / 4 for k in range(1, 100) if k % 30]
    with pytest.raises(FileError, match="line 82, column 2"):
        opened(text.replace("20.25", "2O.25")).table("y")


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text("0123456789.,eE+-_ nafi%", max_size=6), st.sampled_from(".,"))
def test_the_quick_reading_of_a_cell_is_the_careful_one(cell, mark):
    quick, careful = column_values([cell], mark)[0], number(cell.strip(), mark)
    assert quick == careful or not (np.isfinite(quick) or np.isfinite(careful))


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (",B,A\nA,0.5,1\nB,2,0.5\n", "AB"),
        ("A,B\n1,0.5\n0.5,2\n", "AB"),
        (",77,12\n12,0.5,1\n77,2,0.5\n", (12, 77)),
    ],
)
def test_a_covariance_has_one_order_on_both_sides(opened, content, labels):
    values, rows, columns = opened(content).table(None)
    assert (values.tolist(), rows, columns) == ([[1, 0.5], [0.5, 2]], *[[(label,) for label in labels]] * 2)


def test_npy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0.1, 2], [3, 4]], dtype=np.float32))
    assert DataFile(tmp_path / "a.npy").table(1).values.tolist() == [2, 4]
    np.save(tmp_path / "a.npy", [[1, 2], [np.nan, 4]])
    with pytest.raises(FileError, match=r"entry \[1, 0\] is nan"):
        DataFile(tmp_path / "a.npy").table(None)


def recourse(scenarios, T=((1, 0), (0, 1)), **more):
    return QuadraticRecourse(["north", "south"], np.eye(2), T, scenarios=scenarios, **more)


@pytest.mark.parametrize(("weights", "total"), [([60, 40], "100"), ([0.2, 0.4], "0.6")])
def test_weights_that_are_no_probabilities_are_kept_with_a_warning(weights, total):
    with pytest.warns(ModelWarning, match=f"sum to {total}, not 1"):
        assert recourse(np.eye(2), weights=weights).weights.tolist() == weights


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("headings", ["south,north", "South demand,North demand", "south,other"])
def test_scenario_headings_in_another_order(tmp_path, headings):
    (tmp_path / "s.csv").write_text(f"{headings}\n1,2\n3,5\n")
    with pytest.warns(ModelWarning, match="its row of T is for north"):
        assert recourse(tmp_path / "s.csv").scenarios[0].tolist() == [1, 2]
    recourse(tmp_path / "s.csv", T=[[0, 1], [1, 0]], weights=[0.333, 0.666])


def test_frames_of_scenarios_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"south": [1, 3], "north": [2, 5]}, index=["wet", "dry"])
    stage = recourse(frame, weights=pd.Series({"dry": 0.25, "wet": 0.75}))
    assert (stage.scenarios.tolist(), stage.weights.tolist()) == ([[2, 1], [5, 3]], [0.75, 0.25])
    with pytest.raises(ModelError, match="differ in their labels: cold, wet"):
        recourse(frame, weights=pd.Series({"dry": 0.25, "cold": 0.75}))
