"""The files of statistics packages, the metadata of Parquet, and formats that are only named."""

import gzip
import pickle
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import smtl_models as sm
from smtl_models.data.predictions import predict_file
from smtl_models.data.r_names import make_names
from smtl_models.data.tabular.source import Reading

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

R_FILES = Path(__file__).parents[1] / "fixtures" / "r"
TABLE = pd.DataFrame({"y": [1.5, 2.25, 3, -4, 0.5, 7], "x": [0.5, 0.25, 8, 1, 3, 2], "smoke": [3.0, 1, 2, 1, 2, 3]})
SMOKE = {1: "never", 2: "former", 3: "current"}


@pytest.fixture
def readstat():
    return pytest.importorskip("pyreadstat")


@pytest.mark.parametrize(
    ("writer", "options"),
    [("dta", {}), ("dta", {"version": 10}), ("sav", {}), ("sav", {"compress": True}), ("por", {}), ("xport", {})],
)
def test_each_package_is_known_by_its_content(readstat, tmp_path, writer, options):
    getattr(readstat, f"write_{writer}")(TABLE, str(path := tmp_path / "data.bin"), **options)
    tasks = sm.read_tasks(path, "y")
    assert np.column_stack([tasks.y[0], tasks.X[0]]).tolist() == TABLE.to_numpy().tolist()
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(sm.InputError):
        sm.read_tasks(path, "y")


@pytest.mark.parametrize("writer", ["dta", "sav"])
def test_value_labels(readstat, tmp_path, writer):
    write, path = getattr(readstat, f"write_{writer}"), tmp_path / "data"
    write(TABLE, str(path), variable_value_labels={"smoke": SMOKE})
    tasks = sm.read_tasks(path, "y")
    assert tasks.feature_names == ("x", "smoke=former", "smoke=current")
    assert tasks.X[0][:, 2].tolist() == (TABLE.smoke == 3).tolist()
    for reference in ("smoke=3", "smoke=current"):
        assert sm.read_tasks(path, "y", categorical=reference).factors[0].reference == "current"
    assert sm.read_tasks(path, "y", "smoke").task_names == ("current", "former", "never")
    assert sm.read_tasks(path, "smoke").y[0].tolist() == TABLE.smoke.tolist()
    for keywords in ({}, {"categorical": "smoke"}):  # a model that knows only the codes
        result = sm.solve(sm.Problem(sm.Tasks.from_frame(TABLE, "y", **keywords), 2), "heuristic")
        np.testing.assert_allclose(predict_file(result, path, Reading()).y, result.predict(TABLE))

    write(TABLE, str(path), variable_value_labels={"smoke": {1: "low", 3: "high"}, "x": {8: "refused"}})
    with pytest.warns(sm.DataWarning, match="'8 = refused'.*'x=8'"):
        assert sm.read_tasks(path, "y").feature_names == ("x", "smoke")


def test_user_missing_values_are_missing(readstat, tmp_path):
    spss, stata = tmp_path / "a.sav", tmp_path / "a.dta"
    readstat.write_sav(TABLE, str(spss), missing_ranges={"y": [{"lo": -9, "hi": -1}, 7]})
    tagged = TABLE.assign(y=[1.5, 2.25, 3.0, "a", 0.5, "b"])
    readstat.write_dta(tagged, str(stata), missing_user_values={"y": ["a", "b"]})
    for path in (spss, stata):
        assert sm.read_tasks(path, "y", allow_missing_targets=True).y[0].tolist() == [1.5, 2.25, 3, 0.5]
        with pytest.raises(sm.InputError, match="row 4, column 'y': the value is missing"):
            sm.read_tasks(path, "y")


def test_levels_in_single_precision_are_named_as_typed(readstat, tmp_path):
    TABLE.assign(smoke=np.float32(TABLE.smoke / 10)).to_stata(path := tmp_path / "a.dta", write_index=False)
    assert sm.read_tasks(path, "y", categorical="smoke").feature_names == ("x", "smoke=0.2", "smoke=0.3")


def test_dates_are_no_features(readstat, tmp_path):
    table = TABLE.assign(day=pd.to_datetime(["2020-01-01", "2020-01-02"] * 3))
    table.to_stata(path := tmp_path / "a.dta", write_index=False, convert_dates={"day": "td"})
    assert sm.read_tasks(path, "y", "day").task_names == ("2020-01-01", "2020-01-02")
    with pytest.raises(sm.InputError, match="'day' holds dates"):
        sm.read_tasks(path, "y")


@pytest.mark.parametrize("name", ["people.rds", "study.RData"])
def test_a_data_frame_of_r(name):
    pytest.importorskip("rdata")

    def read(*features, task=None):
        with pytest.warns(sm.DataWarning, match="Dropped"):
            return sm.read_tasks(R_FILES / name, "y", task, features=features, drop_missing=True)

    tasks = read("dose", "smoking", "sex", "nir*")
    levels = ["dose=5", "dose=10", "smoking=former", "smoking=current", "sex=female"]
    assert tasks.feature_names == (*levels, "nir.900", "nir.902")
    assert (tasks.y[0].tolist(), tasks.X[0][0].tolist()) == ([1.5, 2.25, 4, 0.5], [0, 1, 0, 0, 1, 1 / 8, 7 / 8])
    assert read("visits", "treated").X[0].tolist() == [[3, 1], [2, 0], [4, 1]]
    assert read("visits", task="site").task_names == ("Bern", "Zürich")
    assert read("visits", task="day").task_names == ("2020-01-01", "2020-01-02")
    with pytest.raises(sm.InputError, match="'day' holds dates"):
        sm.read_tasks(R_FILES / name, "y", features="day")


def test_a_matrix_of_r_joins_its_samples():
    pytest.importorskip("rdata")
    path = R_FILES / "study.RData"
    tasks = sm.read_tasks(path, "y", targets_file=path, sheet="genes", transpose=True, allow_missing_targets=True)
    assert tasks.feature_names == ("g1", "g2", "g3")
    assert (tasks.y[0].tolist(), tasks.X[0][0].tolist()) == ([0.5, -1, 4, 2.25, 1.5], [0.25, 1, 2.25])
    with pytest.raises(sm.InputError, match=r"tables 'people', 'genes'.*--sheet"):
        sm.read_tasks(path, "z")


def test_a_library_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(sm.InputError, match=r"R format.*smtl-models\[stats\]"):
        sm.read_tasks(R_FILES / "people.rds", "y")


def test_names_as_r_makes_them():
    assert list(map(make_names, ["kg/m²", "CO₂", "½ life", "größe"])) == ["kg.m.", "CO.", "X..life", "größe"]


def zipped(file, member):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "y,x\n1,2\n")


def database(file):
    with closing(sqlite3.connect(file.name)) as connection:
        TABLE.to_sql("t", connection)


OTHERS = {
    "NumPy array": lambda file: np.save(file, np.eye(2)),
    "NumPy archive": lambda file: np.savez(file, x=np.eye(2)),
    "MATLAB": lambda file: savemat(file, {"x": np.eye(2)}),
    "HDF5": lambda file: file.write(b"\x89HDF\r\n\x1a\n" + bytes(50)),
    "Feather": lambda file: pytest.importorskip("pyarrow") and TABLE.to_feather(file),
    "SQLite": database,
    "pickle": lambda file: file.write(gzip.compress(pickle.dumps(TABLE))),
    "JSON": lambda file: TABLE.to_json(file, orient="records", indent=2),
    "JSON;": lambda file: TABLE.to_json(file, orient="records", lines=True),
    "HTML": lambda file: file.write(TABLE.to_html().encode()),
    "OpenDocument": lambda file: zipped(file, "content.xml"),
    "zip archive.*unpack": lambda file: zipped(file, "data.csv"),
    "bzip2": lambda file: TABLE.to_csv(file, compression="bz2"),
    "Stata format, compressed": lambda file: TABLE.to_stata(file, compression="gzip"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_formats_are_named(tmp_path, name):
    with (path := tmp_path / "data").open("wb") as file:
        OTHERS[name](file)
    with pytest.raises(sm.InputError, match=f"data is .*{name}"):
        sm.read_tasks(path, "y")


@pytest.mark.parametrize("heading", ["PAR1", "ORC1", "FEA1", "CDF", "RDX2", "BZh9", "[Na]", "<5um", "{a}", "X"])
def test_a_heading_is_not_taken_for_a_format(tmp_path, heading):
    (path := tmp_path / "t.tsv").write_text(f"{heading}\ty\n1\t2\n")
    assert sm.read_tasks(path, "y").feature_names == (heading,)


def test_what_pandas_says_of_a_parquet_file(tmp_path):
    arrow, path = pytest.importorskip("pyarrow"), tmp_path / "t.parquet"
    table = TABLE.assign(year=pd.period_range("2020", periods=2, freq="Y").repeat(3))
    table = table.set_axis(pd.Index([4, 4, 9, 1, 0, 7], name="__null_dask_index__"))
    table.to_parquet(path)
    for tasks in (sm.read_tasks(path, "y", "year"), sm.Tasks.from_frame(arrow.table(table), "y", "year")):
        assert (tasks.task_names, tasks.feature_names) == (("2020", "2021"), ("x", "smoke"))
    with pytest.raises(sm.InputError, match="'year' holds dates"):
        sm.read_tasks(path, "y")
