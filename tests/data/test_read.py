"""Files as people save them give the clean file's numbers, or an error that names the cause."""

import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.data import load_tecator

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

HEADER = ["site", "y", "größe", "dose mg"]
ROWS = [
    ["Zürich", 1.25, 0.5, 1200.5],
    ["01", -0.75, 2.25, 15000.75],
    ["1", 4.5, 0.001, 33.5],
    ["NA", 6.25, -5.5, 0.125],
]
ROWS += [["Zürich", 2.5, 1.125, 980.0]]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def text(delimiter=",", number=str, end="\n"):
    return "".join(
        delimiter.join(cell if isinstance(cell, str) else number(cell) for cell in row) + end for row in [HEADER, *ROWS]
    )


def comma(value, thousands=""):
    return f"{value:,}".translate(str.maketrans({",": thousands, ".": ","}))


def assert_clean(tasks):
    assert tasks.feature_names == ("größe", "dose mg")
    assert tasks.task_names == ("01", "1", "NA", "Zürich")
    assert tasks.task_column == "site"
    for name, X, y in zip(tasks.task_names, tasks.X, tasks.y, strict=True):
        assert np.column_stack([y, X]).tolist() == [row[1:] for row in ROWS if row[0] == name]


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


CLEAN = text()
VARIANTS = {
    "plain": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "unicode text from excel": text("\t", end="\r\n").encode("utf-16"),
    "old mac line ends": text(end="\r"),
    "end-of-file mark": CLEAN + "\x1a",
    "semicolons": text(";"),
    "pipes": text("|"),
    "decimal commas": text(";", comma),
    "decimal commas and tabs": text("\t", comma),
    "quoted decimal commas": text(",", lambda value: f'"{comma(value)}"'),
    "thousands commas": text(",", '"{:,}"'.format),
    "thousands points": text(";", lambda value: comma(value, ".")),
    "thousands spaces": text(";", lambda value: comma(value, "\u00a0")),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": text(number="{:.17E}".format),
    "stray spaces": text(" , "),
    "spaces around quotes": text(" , ", '"{}"'.format, end=" \n"),
    "aligned by spaces": text("   ").replace("dose mg", '"dose mg"'),
    "decomposed accents": CLEAN.replace("ö", "o\u0308").replace("ü", "u\u0308"),
    "title": "Results for y\n\n" + CLEAN,
    "padded title": "Results,,,\n,,,\n" + CLEAN,
    "export details": "Exported, 2024\ntarget, y\nby, lab; room 3\n" + CLEAN,
    "title with commas over semicolons": "One, two, three\n" + text(";", comma),
    "group names": "id,outcome,inputs,inputs\n" + CLEAN,
    "comments": "# made by a script\n" + CLEAN + "# end\n",
    "sep line": "sep=;\n" + text(";", comma),
    "empty rows": text(end="\n \n,,,\n"),
    "empty last column": text(end=",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "pandas index": FRAME.to_csv(),
    "pandas index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R write.csv": FRAME.set_axis(range(1, 6)).to_csv(quoting=1),
    "R write.table": FRAME.set_axis(range(1, 6)).to_csv(sep=" ", index_label=False),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_gives_the_clean_result(save, variant):
    assert_clean(sm.read_tasks(save(VARIANTS[variant]), target="Y", task=" Site"))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "größe"), ("cp1251", "Температура воздуха"), ("cp932", "サンプルの温度")]
)
def test_code_page_is_guessed_aloud_and_can_be_named(save, encoding, name):
    path = save(f"y,{name}\n1,2\n".encode(encoding))
    with pytest.warns(sm.DataWarning, match=f"{encoding}.*--encoding"):
        assert sm.read_tasks(path, "y").feature_names == (name,)
    assert sm.read_tasks(path, "y", encoding=encoding).feature_names == (name,)


def test_xlsx_finds_its_sheet_and_header(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me", "first"])
    sheet = book.create_sheet("Data")
    for row in [["Trial 7"], [], HEADER, *ROWS[:2], [], [1, "4,5", 0.001, 33.5], *ROWS[3:]]:
        sheet.append([None, *row])
    book.save(path)
    assert_clean(sm.read_tasks(path, "y", "site"))
    book.copy_worksheet(sheet)["C5"] = None
    book.save(path)
    with pytest.raises(sm.InputError, match="--sheet"):
        sm.read_tasks(path, "y", "site")
    assert_clean(sm.read_tasks(path, "y", "site", sheet="data"))
    with pytest.raises(sm.InputError, match="row 5, column 'y'"):
        sm.read_tasks(path, "y", "site", sheet="Data Copy")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "data.parquet"
    FRAME.set_axis([9, 3, 4, 1, 7]).astype({"site": "category"}).to_parquet(path)
    assert_clean(sm.read_tasks(path, "y", "site"))
    FRAME.assign(y=[1, None, 2, 3, 4]).to_parquet(path)
    with pytest.raises(sm.InputError, match="row 2, column 'y'"):
        sm.read_tasks(path, "y", "site")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(sm.InputError, match="damaged Parquet"):
        sm.read_tasks(path, "y", "site")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(3, 10_000), (30_000, 3)])
@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
def test_numbers_come_back_bit_for_bit(save, shape, delimiter, decimal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
    rows = [[f"c{j}" for j in range(shape[1])], *([repr(v).replace(".", decimal) for v in r] for r in values.tolist())]
    tasks = sm.read_tasks(save("\n".join(map(delimiter.join, rows))), ["c0", "c1"])
    assert tasks.X[0] is tasks.X[1]
    assert np.array_equal(np.column_stack([*tasks.y, tasks.X[0]]), values)


def test_wavelengths_as_names_and_a_truth_column(save):
    tasks = sm.read_tasks(save("Spectra\nfat,850,852.5,fresh\n1,2,3,TRUE\n4,5,6,False\n"), "fat")
    assert tasks.feature_names == ("850", "852.5", "fresh")
    assert tasks.X[0].tolist() == [[2, 3, 1], [5, 6, 0]]


@pytest.mark.parametrize(
    ("content", "cause", "settings", "x"),
    [
        ("y;x\n1;1,234\n2;5,678\n", "row 2, column 'x'.*--decimal", {"decimal": ","}, [1.234, 5.678]),
        ('y,x\n1,"1,234"\n2,17\n', "ambiguous.*--decimal", {"decimal": "."}, [1234, 17]),
        ("y;x\n1;1.234\n2;5\n", "ambiguous.*--decimal", {"decimal": ","}, [1234, 5]),
        ("y:x\n1:2\n", "--delimiter", {"delimiter": ":"}, [2]),
        ("y,x\ny,x\n1,2\n", "row 2", {"header_row": 2}, [2]),
        ("y,x,note\n1,2,ok\n", "text in the column.*'note'.*--ignore", {"ignore": "NOTE"}, [2]),
        ("y,x,note\n1,2,ok\n", "'note'", {"features": ["x"]}, [2]),
        ("y,x,z,z\n1,2,3,4\n", "repeated column name 'z'", {"ignore": ["z"]}, [2]),
        ("y,x,z\n1,2,\n3,4,\n", "no value.*'z'.*--ignore", {"ignore": ["z"]}, [2, 4]),
        ("y,,x\n1,7,2\n", "no name.*--ignore 'column 2'", {"ignore": ["column 2"]}, [2]),
        (",y,x\n0.5,1,2\n", "no name.*--ignore 'column 1'", {"ignore": ["column 1"]}, [2]),
    ],
)
def test_doubt_names_the_setting_that_settles_it(save, content, cause, settings, x):
    with pytest.raises(sm.InputError, match=cause):
        sm.read_tasks(save(content), "y")
    assert sm.read_tasks(save(content), "y", **settings).X[0].ravel().tolist() == x


def test_a_late_cell_settles_the_decimal_mark(save):
    tasks = sm.read_tasks(save("y;x\n" + "1;1,234\n" * 30_000 + "2;0,5\n"), "y")
    assert tasks.X[0][[0, -1], 0].tolist() == [1.234, 0.5]


@pytest.mark.parametrize(
    "cell", ["", "NA", "nan", "inf", "1e99", "oops", "#DIV/0!", "1_0", "5%", '"0,5"', "TRUE", "1-2"]
)
def test_bad_cell_is_placed_or_dropped(save, cell):
    path = save(f"Title\ny,x\n1,2.5\n\n3,{cell}\n5,6.5\n")
    with pytest.raises(sm.InputError, match=r"data\.csv, row 5, column 'x'.*--drop-missing"):
        sm.read_tasks(path, "y")
    with pytest.warns(sm.DataWarning, match="Dropped 1 of 3 rows"):
        assert sm.read_tasks(path, "y", drop_missing=True).y[0].tolist() == [1, 5]


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        ("", {}, "is empty"),
        ("y,x\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "only numbers"),
        ("yy,x\n1,2\n", {}, "Did you mean 'yy'"),
        ("y,x\n1,2\n", {"ignore": "z"}, "Unknown column 'z'"),
        ("y,x\n1,2\n", {"task": "Y"}, "named twice"),
        ("y,ab,AB\n1,2,3\n", {"ignore": "Ab"}, "Spell it exactly"),
        ("y,x\n1,2\n3,4,5\n6,7\n", {}, "row 3 has 3 cells"),
        ("y,x\n7,2,5\n3,4,5\n", {}, "row 2 has 3 cells"),
        ('y,x,note\n1,2,"a\n3,4,b\n', {"ignore": "note"}, "row 2: a quotation mark"),
        ("y,x,t\n1,2,a\n3,4,\n", {"task": "t"}, "row 3, column 't'"),
        ("y,x,note\n1,2,a\n3,4,b\n5,6,7\n", {"drop_missing": True}, "text in the column"),
        ("y,x\n1,\n,2\n", {"drop_missing": True}, "none is left"),
        ("y,x\n1,2.5\n", {"decimal": ","}, "--decimal"),
        ("y,x\n1,2\n", {"encoding": "hex"}, "Unknown encoding"),
        ("y,größe\n1,2\n".encode("cp1252"), {"encoding": "utf-8"}, "not valid utf-8"),
        ("y,größe\n1,2\n".encode() + b"3,\xe9\n", {}, "mostly UTF-8, but line 3"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged gzip"),
        (b"PK\x03\x04 cut short", {}, "not an xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, r"old \.xls"),
        (bytes(range(256)), {}, "not a text table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_fault_is_named(save, content, settings, cause):
    with pytest.raises(sm.InputError, match=cause):
        sm.read_tasks(save(content), "y", **settings)


def test_only_local_files_are_read(tmp_path):
    for path, cause in [
        (f"file://{tmp_path}/data.csv", "only local files"),
        (tmp_path / "absent.csv", "Cannot read"),
        (tmp_path, "folder"),
        (FRAME, "from_frame"),
    ]:
        with pytest.raises(sm.InputError, match=cause):
            sm.read_tasks(path, "y")


def test_a_file_for_each_task_is_matched_by_name(save):
    red, white = save("y,a,b\n1,2,3\n", "red.csv"), save(gzip.compress(b'"B";"Y";"a"\n6,5;4;5\n'), "white.csv.gz")
    tasks = sm.read_tasks([white, red], "y")
    assert tasks.task_names == ("white", "red")
    assert [X.tolist() for X in tasks.X] == [[[6.5, 5]], [[3, 2]]]
    assert [y.tolist() for y in tasks.y] == [[4], [1]]
    other = save("y,a,b,c\n1,2,3,4\n", "old/red.csv")
    for files in ([red, other], [other, red]):
        with pytest.raises(sm.InputError, match=r"lacks the column.*'c'"):
            sm.read_tasks(files, "y")
    assert sm.read_tasks([red, other], "y", ignore="c").task_names == ("red.csv", "old/red.csv")
    with pytest.raises(sm.InputError, match="twice"):
        sm.read_tasks([red, red], "y")


def test_several_files_with_a_task_column_are_one_table(save):
    parts = [save(FRAME[:2].to_csv(), "a.csv"), save(FRAME[2:].iloc[:, ::-1].to_csv(sep=";"), "b.csv")]
    assert_clean(sm.read_tasks(parts, "y", "site"))


@pytest.mark.parametrize(
    ("content", "task", "caution"),
    [
        ("y,id\n" + "".join(f"{i % 3},{i}\n" for i in range(1, 12)), None, "'id' looks like a row number"),
        ("y,x\n1,2\n3,5\n2,1\n6,8\n", None, "row 5 looks like a row of totals"),
        ("y,x,t\n1,2,a\n3,5,a\n2,1,a\n9,9,Total\n", "t", "row of totals"),
        ("y,x,t\n1,2,red\n3,4,Red\n", "t", "differ only in letter case"),
        (",y,x\nMazda,1,2\nFiat,3,4\n", None, "left out as row names"),
    ],
)
def test_suspect_content_is_pointed_out(save, content, task, caution):
    with pytest.warns(sm.DataWarning, match=caution):
        sm.read_tasks(save(content), "y", task)


def test_any_damage_is_read_or_refused(save):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        content = bytearray(CLEAN.encode())
        for at in rng.integers(len(content), size=3):
            content[at] = rng.choice(list(b'\0\n\r\t ",;.-#e\xe9\xff'))
        try:
            with warnings.catch_warnings(action="ignore"):
                tasks = sm.read_tasks(save(bytes(content)), "y", "site")
            assert all(np.isfinite(X).all() for X in tasks.X)
        except sm.InputError:
            refused += 1
    assert 0 < refused < 300


def test_bundled_data():
    tasks = load_tecator()
    assert (tasks.task_names, tasks.n_features, tasks.n_samples) == (("water", "fat", "protein"), 100, (215,) * 3)
    assert ([y[0] for y in tasks.y], tasks.X[0][0, 0]) == ([60.5, 22.5, 16.7], 2.61776)
