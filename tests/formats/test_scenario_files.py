import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvmodel import FileError, ModelError, QuadraticRecourse, ScenarioFile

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
        "scenario,2025,2026\nhigh,1250.5,-3.25\nmid,980,12.125\nlow,0.75,7\n",
        "Forecast,draft,\nScenario,2025,2030\n1,1250.5,-3.25\n2,980,12.125\n3,0.75,7\n",
        "Szenario;1;2\nhoch;1250,5;-3,25\nmittel;980;12,125\ntief;0,75;7\n",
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
        ("n,a\nlow,10\nhi,30\nTotal demand,40\n", 1, "line 4.*summary"),
        ("n;a;b\nlow;1,5;2\nhi;3,5;4\nSumme;5;6\n", 2, "line 4.*summary"),
        ("n;a\nlow;1\nhi;3\nMittelwert;2\n", 1, "line 4.*summary"),
        ("n;a\nlow;1\nhi;3\nGesamtergebnis;4\n", 1, "line 4.*summary"),
        ("n;a;b\nlow;1,5;2\nhi;3,5;7\nYhteensä;5;9\n", 2, "line 4.*sums"),
        ("n;a\ns1;10\ns2;20\ns3;70\nKeskiarvo;33,33\n", 1, "line 5.*means"),
        ("n,a\ns1,10\ns2,20\ns3,70\n,100\n", 1, "line 5.*sums"),
        ("a\n12\n15\n11\n19\n14\n71\n", 1, "line 7.*sums"),
        ("Case,2025,2030\nlow,15,25\nhigh,35,45\n", 2, "line 1 could be headings"),
        ("2025,2026\n15,25\n35,45\n", 2, "line 1 could be headings"),
        ("Fall;2025\nlow;15\nhigh;35\n", 1, "line 1 could be headings"),
        ("Demand\n950\n1.250\n2.500\n", 1, "line 3.*thousands"),
        ("n,Demand\nlow,950\nhigh,1.250\n", 1, "line 3.*thousands"),
        ("Demand by year,\n1,10.5\n2,12.5\n", 1, "2 column"),
        ("a,,b\n1,2,3\n4,5,6\n", 2, "3 column"),
        (CLEAN.replace("-3.25", "(3.25)"), 2, "line 2, column 2.*plain numbers"),
        ("a,probability\n1,0.5\n2,0.5\n", 2, "not counting weights"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(read, content, width, cause):
    with pytest.raises(FileError, match=f"demand.csv: .*{cause}"):
        read(content, width)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1\n2\n3\n", [1, 2, 3]),
        ("a,1\nb,2\nc,3\nd,6\n", [1, 2, 3, 6]),
        ("low,10\nmid,15\nhigh,25\n", [10, 15, 25]),
        ("low,10\nhigh,30\nbase,20\n", [10, 30, 20]),
        ("low,10,20\nmid,20,40\nhigh,30,60\n", [10, 20, 20, 40, 30, 60]),
        ("calm,1\nstorm,5\nTotal loss,90\n", [1, 5, 90]),
        ("high,2000\nmid,1500\nlow,1000\n", [2000, 1500, 1000]),
        ("scenario,1\nscenario,5\n", [1, 5]),
        ("Demand\n950.000\n1.250\n2.500\n", [950, 1.25, 2.5]),
        ("Demand\n950\n1.250\n0.125\n", [950, 1.25, 0.125]),
        ("950,1.250\n900,2.500\n", [950, 1.25, 900, 2.5]),
    ],
)
def test_plain_data_are_not_taken_for_headings_summaries_or_thousands(read, content, values):
    width = len(values) // sum(any(map(str.isdigit, line)) for line in content.splitlines())
    assert read(content, width).scenarios.ravel().tolist() == values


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
    for text in ("w\n0.2\n0.3\n0.5\n", "w,remarks\n0.2,dry\n0.3,\n0.5,wet\n"):
        (tmp_path / "w.csv").write_text(text)
        assert recourse(VALUES, weights=tmp_path / "w.csv").weights.tolist() == [0.2, 0.3, 0.5]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6).map(lambda v: round(v, 3))] * 2), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["", "a{0}b\n", "A title\n\na{0}b\n"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.10g}"]),
)
def test_a_table_is_read_rightly_or_refused(tmp_path_factory, rows, marks, top, spelling):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    separator, decimal = marks
    lines = [separator.join(spelling.format(v).replace(".", decimal) for v in row) for row in rows]
    path.write_text(top.format(separator) + "\n".join(lines))
    try:
        values, _ = ScenarioFile(path).read(2)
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
