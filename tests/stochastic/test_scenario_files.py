import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvmodel import FileError, ModelError, QuadraticRecourse, ScenarioFile
from tvmodel.model.recourse.csv_reader import read_csv

CLEAN = "north,south\n1250.5,-3.25\n980,12.125\n0.75,7\n"
VALUES = [[1250.5, -3.25], [980, 12.125], [0.75, 7]]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def recourse(scenarios, width=2, **more):
    return QuadraticRecourse(["x"], np.eye(width), np.ones(width), scenarios=scenarios, **more)


@pytest.fixture
def read(tmp_path):
    def read(content, width=2, **options):
        path = tmp_path / "demand.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return recourse(ScenarioFile(path, **options), width)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.partition("\n")[2],
        CLEAN.partition("\n")[2].encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CONTINENTAL.replace("south", "süd").encode("cp1252"),
        CONTINENTAL.partition("\n")[2],
        CONTINENTAL.replace("1250", "1.250"),
        CONTINENTAL.replace("1250", "1\u00a0250").replace("-", "−"),
        "sep=;\n" + CONTINENTAL,
        "Demand, 2024 forecast;\n;\n" + CONTINENTAL + ";\n;\n",
        "Demand forecast,\nExported,2024-01-05\n\n" + CLEAN.replace("\n", "\n\n"),
        "Demand forecast\n" + CLEAN.partition("\n")[2],
        "Demand forecast,\n,\n" + CLEAN.partition("\n")[2],
        "sep=,\n" + CLEAN.partition("\n")[2],
        "Demand forecast;\n" + CONTINENTAL.partition("\n")[2],
        CLEAN.replace("1250.5", '"1,250.5"'),
        'north,south\n"1250,5","-3,25"\n980,"12,125"\n"0,75",7\n',
        "# north south\n1.2505e+03  -3.25\n980 12.125\n.75 7\n",
        ",north,south,\n,1250.5,-3.25,\n,980,12.125,\n,0.75,7,\n",
        ",0,1\n0,1250.5,-3.25\n1,980,12.125\n2,0.75,7\n",
        "scenario,north,south,remarks\n1,1250.5,-3.25,\n2,980,12.125,wet\n3,0.75,7,\n",
        "high,1250.5,-3.25\nmid,980,12.125\nlow,0.75,7\n",
    ],
)
def test_a_spreadsheet_file_reads_like_a_clean_one(read, content):
    assert read(content).scenarios.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "width", "cause"),
    [
        ("", 2, "no rows of numbers"),
        (CLEAN.replace("1250.5", ""), 2, "line 2, column 1 .*missing"),
        (CLEAN.replace("1250.5", "NaN"), 2, "line 2.*'NaN'"),
        ("1.5x,2\n3,4\n5,6\n", 2, "line 1.*'1.5x'"),
        ("demand\n#N/A\n3\n", 1, "line 2.*#N/A"),
        ("demand\nabout 12\n3\n", 1, "line 2.*about 12"),
        (CLEAN + "1,2,3\n", 2, "line 5, column 3.*outside"),
        (CLEAN + "1_0,2\n", 2, "line 5"),
        (CLEAN + "1e999,2\n", 2, "not a finite number"),
        (CONTINENTAL + "1.5;2\n", 2, "line 5.*decimal mark"),
        ("1.250;980\n12;1.400\n", 2, "'1.250' could have decimals or a thousands"),
        ("1.250\t980\n12\t1.400\n", 2, "thousands"),
        ('"1,250",980\n12,7\n', 2, "thousands"),
        ("1,5\n2,25\n", 1, 'decimal = ","'),
        ("a,b\n1,5,2,5\n3,5,4,5\n", 2, "4 column"),
        ("0,1\n1.5,2.5\n3.5,4.5\n5.5,6.5\n", 2, "header = true or false"),
        ("case,a,b\nlow,1,2\nhigh,3,4\nTotal,4,6\n", 2, "line 4.*summary"),
        ("Demand by year,\n1,10.5\n2,12.5\n", 1, "2 column"),
        ("a,,b\n1,2,3\n4,5,6\n", 2, "3 column"),
        (CLEAN.replace("-3.25", "(3.25)"), 2, "line 2, column 2.*plain numbers"),
        ("a,probability\n1,0.5\n2,0.5\n", 2, "not counting weights"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(read, content, width, cause):
    with pytest.raises(FileError, match=f"demand.csv: .*{cause}"):
        read(content, width)


def test_options_settle_what_is_doubtful(read):
    assert read("1.250;980\n", decimal=",").scenarios.tolist() == [[1250, 980]]
    assert read("1.250;980\n", decimal=".").scenarios.tolist() == [[1.25, 980]]
    assert read("1,5\n2,25\n", 1, decimal=",").scenarios.tolist() == [[1.5], [2.25]]
    assert read("demand\n1,5\n2\n2,25\n", 1).scenarios.tolist() == [[1.5], [2], [2.25]]
    assert read("2024,2025\n1,2\n", header=True).scenarios.tolist() == [[1, 2]]
    assert read(CLEAN, columns=["South", "north"]).scenarios.tolist() == [row[::-1] for row in VALUES]


def test_weights_come_from_a_column_or_a_file(read, tmp_path):
    assert read("Probability;a;b\n25%;1;2\n75%;3;4\n").weights.tolist() == [0.25, 0.75]
    assert read("a,share,b\n1,0.4,2\n3,0.6,4\n", weights="share").weights.tolist() == [0.4, 0.6]
    (tmp_path / "w.csv").write_text("w\n0.2\n0.3\n0.5\n")
    assert recourse(VALUES, weights=tmp_path / "w.csv").weights.tolist() == [0.2, 0.3, 0.5]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6).map(lambda v: round(v, 3))] * 2), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["", "a{0}b\n", "A title\n\na{0}b\n"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.10g}"]),
)
def test_a_table_is_read_rightly_or_refused(rows, marks, top, spelling):
    separator, decimal = marks
    lines = [separator.join(spelling.format(v).replace(".", decimal) for v in row) for row in rows]
    try:
        values, _ = read_csv(top.format(separator) + "\n".join(lines), 2, None, None, None, None)
    except FileError as error:
        assert "could" in str(error)
    else:
        assert values.tolist() == list(map(list, rows))


def test_npy_files_hold_plain_numbers_only(tmp_path):
    path = tmp_path / "demand.npy"
    np.save(path, VALUES)
    assert recourse(path).scenarios.tolist() == VALUES
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(FileError, match="not a complete"):
        recourse(path)
    np.save(path, np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(FileError, match="pickles are refused"):
        recourse(path)
    np.save(path, np.ones((3, 5)))
    with pytest.raises(ModelError, match=r"shape \(3, 5\)"):
        recourse(path)
    with pytest.raises(FileError, match="no such file"):
        recourse(tmp_path / "absent.npy")
