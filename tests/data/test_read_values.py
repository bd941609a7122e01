"""No value of a file lands in another column, changes on its way, or vanishes without a word."""

import csv
import gzip
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command_line import smtl

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

A, Y = [0.5, 4.0, 2.5, 9.0, 1.5, 7.0], [3.0, 1.0, 8.5, 2.0, 6.0, 4.5]


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def lines(delimiter, notes, at):
    rows = [["a", "y"], *([str(a), str(y)] for a, y in zip(A, Y, strict=True))]
    return "".join(
        delimiter.join([*row[:at], note, *row[at:]]) + "\n" for row, note in zip(rows, ["t", *notes], strict=True)
    )


def assert_whole(path):
    tasks = sm.read_tasks(path, "y", ignore="t")
    assert (tasks.X[0].ravel().tolist(), tasks.y[0].tolist()) == (A, Y)


@pytest.mark.parametrize("at", range(3))
@pytest.mark.parametrize("delimiter", ",\t; ")
@pytest.mark.parametrize(
    "notes",
    [
        "#1 A A #1 A #1",
        "#1 #2 #3 #4 #5 #6",
        "# A # A A A",
        'k " k " k k',
        'k " " " k k',
        'k k k k k "',
        '5" k 7" k k k',
    ],
)
def test_hashes_and_ditto_marks_are_text(save, delimiter, notes, at):
    assert_whole(save(lines(delimiter, notes.split(), at)))


@pytest.mark.parametrize("at", range(3))
def test_a_quotation_over_several_rows_is_pointed_out(save, at):
    notes = ["k", '"big', "k", 'pipe 5"', "k", "k"]
    with pytest.warns(sm.DataWarning, match="row 3 opens a quotation"):
        assert_whole(save(lines("\t", notes, at)))
    with pytest.warns(sm.DataWarning, match="row 3 has a quoted cell that runs over 3 lines"):
        assert sm.read_tasks(save(lines(",", notes, at)), "y", ignore="t").n_samples == (4,)
    assert_whole(save(lines("\t", ["k", '"big" pipe', "k", "k", "k", "k"], at)))


@pytest.mark.parametrize("delimiter", ",\t; ")
def test_what_the_csv_module_writes_comes_back(save, delimiter):
    rng = np.random.default_rng(0)
    for _ in range(60):
        at, text = rng.integers(3), io.StringIO()
        notes = ["t", *("".join(rng.choice(list('\n\n"#,\t; k'), size=rng.integers(6))) + "k" for _ in A)]
        rows = (
            [*row[:at], note, *row[at:]] for row, note in zip([("a", "y"), *zip(A, Y, strict=True)], notes, strict=True)
        )
        csv.writer(text, delimiter=delimiter).writerows(rows)
        assert_whole(save(text.getvalue()))


def test_ditto_marks_side_by_side(save):
    tasks = sm.read_tasks(save('t\tu\ta\ty\nk\tk\t1\t2\n"\t"\t5\t3\n"\t"\t4\t8\n'), "y", ignore=["t", "u"])
    assert (tasks.X[0].ravel().tolist(), tasks.y[0].tolist()) == ([1, 5, 4], [2, 3, 8])


def test_comments_among_spaces(save):
    assert sm.read_tasks(save("# y against a\n# a y\n1 2\n# second run\n5 3\n"), "y").y[0].tolist() == [2, 3]
    assert sm.read_tasks(save("# see y\na y\n1 2\n"), "y").feature_names == ("a",)
    assert sm.read_tasks(save("# a y\n7 1 2\n8 5 3\n"), "y", ignore="#").X[0].tolist() == [[1], [5]]
    with pytest.warns(sm.DataWarning, match="row 3 looks like data, but starts with #"):
        assert sm.read_tasks(save("a y\n1 2\n#9 9\n5 3\n"), "y").y[0].tolist() == [2, 3]


def test_a_lost_cell_does_not_move_its_neighbours_silently(save):
    path = save("a y id\n1 2 70\n 4 71\n5 3 72\n")
    with pytest.raises(sm.InputError, match="row 3 has 2 cells"):
        sm.read_tasks(path, "y", ignore="id")
    with pytest.warns(sm.DataWarning, match="Dropped 1 of 3"):
        assert sm.read_tasks(path, "y", ignore="id", drop_missing=True).y[0].tolist() == [2, 3]
    assert sm.read_tasks(save("a,y,t\n1,2,ok\n4,7\n"), "y", ignore="t").y[0].tolist() == [2, 7]


@pytest.mark.parametrize(
    ("content", "settings", "caution"),
    [
        ("a,y,id\n1,2,70\n4,71\n5,3,72\n", {"ignore": "id"}, "row 3 has 2 cells"),
        ("t y a id\nk 1 2 7\n#2 4 5 x\n", {"ignore": ["t", "id"]}, "row 3 looks like data"),
        ('y,a,t\n1,2,k\n4,7,"b\n5,oops,c"\n6,3,k\n', {"ignore": "t"}, "look like rows"),
        ("1,2\n3,5\na,y\n5,3\n", {}, "row 1 looks like data"),
        ("year,y\n2001,1,5\n2002,3,5\n", {}, "one cell more than the header"),
        ("t,a,y\n1,1,2\nNA,5,3\n", {"task": "t"}, "'NA' is used as a task's name"),
        ("t,a,y\nk,1,2\nNaN,5,3\n", {"task": "t"}, "'NaN' is used as a task's name"),
    ],
)
def test_a_guess_is_spoken(save, content, settings, caution):
    with pytest.warns(sm.DataWarning, match=caution):
        sm.read_tasks(save(content), "y", **settings)


def test_a_missing_target_is_traced_to_its_file(save):
    spectra, targets = save("1100.0,1102.0\n1,2\n", "spectra.csv"), save("water,oil\n3,4\n", "targets.csv")
    for files, target in (([spectra, targets], "water"), ([targets, spectra], ["water", "oil"])):
        with pytest.raises(sm.InputError, match=r"spectra\.csv has no column 'water', which is in .*targets\.csv"):
            sm.read_tasks(files, target)
    with pytest.raises(sm.InputError, match=r"Did you mean '1100\.0'"):
        sm.read_tasks(spectra, "1100")


def test_whole_numbers_are_one_label_in_every_file(save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("t,a,y\n1,1,2\n1.0,2,4\n2,1,-3\n2.00,3,-9\n", "d.csv")
    tasks = sm.read_tasks("d.csv", "y", "t")
    assert (tasks.task_names, [y.tolist() for y in tasks.y]) == (("1", "2"), [[2, 4], [-3, -9]])
    assert sm.read_tasks(save("t,a,y\n1.1,1,2\n1.10,5,3\n"), "y", "t").n_tasks == 2
    sm.solve(sm.Problem(tasks, 1), "heuristic").save("r.json")
    assert pd.read_csv(io.StringIO(smtl("predict r.json d.csv").stdout)).prediction.tolist() == pytest.approx(
        [2, 4, -3, -9]
    )
    assert float(smtl("predict r.json d.csv --for-task 2.0").stdout.split()[1]) == pytest.approx(-3)
    save("a\n1\n#N/A\n2\n", "one.csv")
    assert "row 3" in smtl("predict r.json one.csv --for-task 1", status=2).output
    from smtl_models.data.coefficients import read_coefficients
    from smtl_models.data.tabular.source import Reading

    for text in ("task,a\n2.0,-3\n1.0,2\n", "feature,2.0,1.0\na,-3,2\n", "task,feature,coef\n2.0,a,-3\n1,a,2\n"):
        assert read_coefficients(save(text), sm.Problem(tasks, 1), Reading()).a.to_dict() == {"1": 2, "2": -3}


@pytest.fixture
def parquet(tmp_path):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")

    def write(*columns):
        names, arrays = zip(*columns, strict=True)
        pq.write_table(pa.table(list(map(pa.array, arrays)), names=names), tmp_path / "d.parquet", row_group_size=2)
        return tmp_path / "d.parquet"

    return pa, write


@pytest.mark.parametrize("decimal", [None, ","])
def test_parquet_types_keep_their_values(parquet, decimal):
    pa, write = parquet
    gap = np.array([False, False, True, False])
    columns = {
        "single": (pa.array(np.float32([0.1, 0.2, 0, 0.3]), mask=gap), np.float32([0.1, 0.2, 0.3])),
        "half": (pa.array(np.float16([0.1, 0.2, 0, 0.3]), mask=gap), np.float16([0.1, 0.2, 0.3])),
        "decimal": ([Decimal("1.234"), Decimal("5.678"), None, Decimal("0")], [1.234, 5.678, 0]),
        "big": (pa.array([2**64 - 1, 3, None, 2**53], pa.uint64()), [2.0**64, 3, 2.0**53]),
        "truth": ([True, False, None, True], [1, 0, 1]),
        "coded": (pa.array([1.125, 2.5, None, 1.125]).dictionary_encode(), [1.125, 2.5, 1.125]),
    }
    unused = [("far", pa.array([2**60] * 4, pa.timestamp("us"))), ("nest", [{"y": 1}] * 4), ("far", [[1]] * 4)]
    path = write(*unused[:2], ("y", Y[:4]), unused[2], *((name, pair[0]) for name, pair in columns.items()))
    with pytest.warns(sm.DataWarning, match="Dropped 1 of 4"):
        tasks = sm.read_tasks(path, "y", ignore=["far", "nest"], drop_missing=True, decimal=decimal)
    assert tasks.X[0].T.tolist() == [list(map(float, pair[1])) for pair in columns.values()]
    assert tasks.y[0].tolist() == [3, 1, 2]


def test_parquet_labels_and_times(parquet):
    pa, write = parquet
    rest = ("a", A[:2]), ("y", Y[:2])
    for labels, names in (([2**60 + 1, 2**60], (str(2**60), str(2**60 + 1))), ([b"n", b"s"], ("n", "s"))):
        assert sm.read_tasks(write(("t", labels), *rest), "y", "t").task_names == names
    with pytest.raises(sm.InputError, match="row 2, column 't': the value is missing"):
        sm.read_tasks(write(("t", [1.0, float("nan")]), *rest), "y", "t")
    for kind in (pa.timestamp("ns"), pa.duration("s"), pa.time64("us")):
        with pytest.raises(sm.InputError, match=r"column 't'.*not a number"):
            sm.read_tasks(write(("t", pa.array([1, 2], kind)), *rest), "y")
    with pytest.warns(sm.DataWarning, match="index has no name"):
        sm.read_tasks(write(*rest, ("__index_level_0__", ["n", "s"])), "y")


def workbook(path, rows, edits=()):
    """openpyxl saves no value for a formula; ``edits`` of the sheet's XML stand for programs that do."""
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(packed)
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for before, after in edits:
                content = content.replace(before, after)
            new.writestr(name, content)
    return path


def test_formulas_without_a_saved_value(tmp_path):
    path, rows = tmp_path / "book.xlsx", [["a", "y"], [1, 2], ["=A2*3", "=B2*3"], [5, 3]]
    zeros, calculated = (b"<v></v>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b"")
    for edits in ([], [zeros]):
        with pytest.raises(sm.InputError, match=r"row 3, column 'y': the formula '=B2\*3' has no saved value"):
            sm.read_tasks(workbook(path, rows, edits), "y")
    with pytest.warns(sm.DataWarning, match="Dropped 1 of 3.*no saved value"):
        sm.read_tasks(path, "y", drop_missing=True)
    assert sm.read_tasks(workbook(path, rows, [zeros, calculated]), "y").y[0].tolist() == [2, 0, 3]
    assert sm.read_tasks(workbook(path, rows, [(b"<v></v>", b"<v>6</v>")]), "y").y[0].tolist() == [2, 6, 3]
    blank = [(b'"><f>', b'" t="str"><f>')]
    assert sm.read_tasks(workbook(path, rows, blank), "y").y[0].tolist() == [2, 3]
    for rows, task in (([["a", "y", "t"], [1, 2, "=A2"]], "t"), ([["a", "y", "=A1"], [1, 2, 3]], None)):
        with pytest.raises(sm.InputError, match="no saved value"):
            sm.read_tasks(workbook(path, rows), "y", task)
        assert sm.read_tasks(path, "y", features="a").X[0].tolist() == [[1]]


ARFF = """% A comment, with commas

@RELATION 'trial: -C 2'
@attribute 'dose (mg), it\\'s' REAL % a remark
@ATTRIBUTE\tflag\t{1, 0}
@attribute site{'north, 1',"?", south}
@attribute note string
@attribute day date "yyyyMMdd"
@attribute y integer

@Data
"""
ARFF_ROWS = {
    "dense": "1.234,0,'north, 1','5% {x}',20200101,3\n% gap\n0, 1, '?', it's, ?, -2 % remark\n2e1,1,south,?,?,0\n",
    "spaces": "1.234 0 'north, 1' k ? 3\n0\t1\t'?'\tk\t?\t-2\n2e1 1 south k ? 0\n",
    "sparse": "{0 1.234,1 0, 3 'a, b', 5 3}\n{5 -2, 2 \"?\"}, {1}\n{0 20,2 south}\n",
}


@pytest.mark.parametrize("rows", ARFF_ROWS)
@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))])
def test_arff(save, rows, pack):
    tasks = sm.read_tasks(save(pack(ARFF + ARFF_ROWS[rows])), "y", "site", ignore=["note", "day"], decimal=",")
    assert (tasks.feature_names, tasks.task_names) == (("dose (mg), it's", "flag"), ("?", "north, 1", "south"))
    assert [X.tolist() for X in tasks.X] == [[[0, 1]], [[1.234, 0]], [[20, 1]]]
    assert [y.tolist() for y in tasks.y] == [[-2], [3], [0]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ARFF + "1,0,south,k,?,?", "row 12, column 'y': the value is missing"),
        (ARFF + "1,0,?,k,?,1", "column 'site': the value is missing"),
        (ARFF + "1,0,west,k,?,1", "'west' is not among"),
        (ARFF + "1,0,south,?,1", "5 values, but the ARFF header has 6"),
        (ARFF + "1,0,south,'k,?,1", "quotation mark"),
        (ARFF + "{6 1}", "index from 0 to 5"),
        (ARFF + "{0 1, 0 2}", "used once"),
        (ARFF + "{0 1", "brace"),
        (ARFF.replace("@Data", ""), "no line '@data'"),
        (ARFF.replace("string", "relational"), "line 7.*'relational'"),
    ],
    ids=lambda value: value[-20:],
)
def test_arff_fault_is_named(save, content, cause):
    with pytest.raises(sm.InputError, match=cause):
        sm.read_tasks(save(content), "y", "site", ignore=["note", "day"])


def test_arff_dates_and_weights_are_not_taken_for_numbers(save):
    path = save(ARFF + "1,0,south,k,20200101,1,{2.5}")
    with pytest.warns(sm.DataWarning, match="instance weight 2.5"), pytest.raises(sm.InputError, match="holds dates"):
        sm.read_tasks(path, "y", "site", ignore="note")
