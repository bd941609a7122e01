"""Codes for missing values, and levels that do not depend on how or in which order a table is written."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.core.tables.factors import Factor
from smtl_models.core.tasks import missing_codes
from smtl_models.data.predictions import predict_file
from smtl_models.data.tabular.source import Reading

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

RNG, N = np.random.default_rng(0), 60
TABLE = pd.DataFrame({"x": RNG.normal(size=N).round(2), "dose": np.tile([12.5, 2.5, 7.5], N // 3)})
TABLE["y"] = (TABLE.x + 4 * (TABLE.dose == 12.5) + RNG.normal(size=N)).round(2)


def said(column):
    return " ".join(missing_codes(sm.Tasks.from_arrays(np.c_[column], RNG.normal(size=len(column)))))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RNG.normal(size=N), [-200] * 5),
        (RNG.normal(size=N), [-999]),
        (np.linspace(-2, 2, N), [-200]),
        (RNG.normal(size=N), [-99, -98, -99]),
        (RNG.uniform(2, 1500, 500).round(), [-200] * 40),
        (RNG.integers(18, 80, N), [999]),
        (RNG.integers(18, 80, N), [-1, -1]),
        (RNG.integers(1, 3, N), [9, 9]),
        (RNG.normal(size=N).astype(np.float32), [np.float32(-999.9)]),
    ],
)
def test_a_code_is_pointed_out(values, codes):
    caution = said(np.r_[values, codes])
    assert all(f"--na-values {code!s} " in caution for code in codes)
    assert not said(values)


def test_ordinary_columns_are_not_suspected():
    rng = np.random.default_rng(1)
    for _ in range(40):
        for column in (
            rng.integers(-1, 2, N),
            rng.integers(-1, 30, N),
            rng.integers(0, 100, N),
            rng.poisson(3, N),
            rng.choice([0, 1, 10, 100, 1000], N),
            rng.normal(0, 8, N).round(),
            rng.lognormal(3, 1.5, N).round(),
            np.minimum(rng.normal(90, 8, N).round(), 99),
        ):
            assert not said(column)


@pytest.fixture(params=["frame", "csv", "commas", "xlsx"])
def read(request, tmp_path):
    def tasks(table, *arguments, **keywords):
        path = tmp_path / "table.xlsx"
        if request.param == "frame":
            return sm.Tasks.from_frame(table, *arguments, **keywords)
        if request.param == "xlsx":
            table.to_excel(path, index=False)
        elif request.param == "csv":
            table.to_csv(path, index=False)
        else:
            table.map(lambda cell: str(cell).replace(".", ",")).to_csv(path, sep=";", index=False)
        return sm.read_tasks(path, *arguments, **keywords)

    return tasks


def test_declared_codes_are_missing(read):
    table = TABLE.astype(object)
    table.loc[3, "y"], table.loc[5, "y"], table.loc[8, "dose"], table.loc[9, "x"] = -200, "lost", -99.5, -200.0
    before, options = table.copy(), {"categorical": "dose", "allow_missing_targets": True}
    with pytest.raises(sm.InputError, match=r"missing"):
        read(table, "y", na_values=[-200, "lost", -99.5], **options)
    for na_values in ([-200, "lost", -99.5], {"*": -200, "y": "lost", "d*": ["-99.5"]}):
        with pytest.warns(sm.DataWarning, match="Dropped 2 of 58"):
            tasks = read(table, "y", na_values=na_values, drop_missing=True, **options)
        assert tasks.y[0].tolist() == TABLE.y.drop([3, 5, 8, 9]).tolist()
    assert table.equals(before)
    assert read(TABLE, "y", na_values={"x": 12.5}).n_samples == (N,)
    with pytest.raises(sm.InputError, match="column in na_values: 'z'"):
        read(TABLE, "y", na_values={"z": 0})


def test_codes_in_typed_columns():
    columns = {
        "whole": pd.array([1, -9, 3, 4, 5], "Int64"),
        "single": np.float32([1, 2, -999.9, 4, 5]),
        "level": pd.Categorical(["a", "b", "a", "lost", "b"]),
        "truth": [True, False, True, False, False],
    }
    frame = pd.DataFrame(columns | {"y": [1.5, 2, 3, 4, 6]})
    with pytest.warns(sm.DataWarning, match="Dropped 3 of 5"):
        tasks = sm.Tasks.from_frame(frame, "y", na_values=[-9, -999.9, "lost", 0], drop_missing=True)
    assert tasks.X[0].tolist() == [[1, 1, 0, 1], [5, 5, 1, 0]]


def test_reading_and_solving_warn_of_a_code(read):
    with pytest.warns(sm.DataWarning, match="-200 in 'y'"):
        tasks = read(TABLE.assign(y=TABLE.y.mask(TABLE.index % 6 == 0, -200)), "y")
    with pytest.warns(sm.DataWarning, match="-200 in 'y'"):
        assert "-200" in sm.solve(sm.Problem(tasks, 1), "heuristic").notes[0]


@pytest.mark.parametrize("mark", ["#NULL!", "#DIV/0!", "#WERT!", "#NV", ".a", "\\N", ".."])
def test_what_programs_write_for_a_gap(tmp_path, mark):
    (path := tmp_path / "t.csv").write_text(f"y,v,x\n1,2,3.5\n{mark},4,5\n6,8,7\n")
    assert sm.read_tasks(path, ["y", "v"], allow_missing_targets=True).n_samples == (2, 3)


def test_a_spreadsheet_error_is_no_label(tmp_path):
    table = TABLE.astype({"dose": object}).replace({"dose": {7.5: "#REF!"}})
    table.to_csv(path := tmp_path / "t.csv", index=False)
    for role in ("task", "categorical"):
        with pytest.raises(sm.InputError, match=r"row 4, column 'dose'.*#REF!"):
            sm.read_tasks(path, "y", **{role: "dose"})
    with pytest.warns(sm.DataWarning, match="'#REF!' is used as a level"):
        sm.Tasks.from_frame(table, "y", categorical="dose")


def test_numeric_levels_are_numbers(read):
    expected = (Factor("dose", "2.5", ("7.5", "12.5"), ("dose=7.5", "dose=12.5")),)
    padded = TABLE.dose.map("{:.2f}".format)
    for dose in (TABLE.dose, padded, padded.astype("category")):
        assert read(TABLE.assign(dose=dose), "y", categorical="dose").factors == expected
    for reference in ("7.50", "7,5", 7.5):
        assert read(TABLE, "y", categorical={"dose": reference}).factors[0].reference == "7.5"
    with pytest.warns(sm.DataWarning, match="'12.5', '12.50'.*one level"):
        assert (
            read(TABLE.assign(dose=[*padded[:-3], "12.5", "2.50", "7.50"]), "y", categorical="dose").factors == expected
        )


@pytest.mark.parametrize("saved", [("2.5", "7.5", "12.5"), ("2,5", "7,5", "12,5"), ("2.50", "7.50", "12.50")])
def test_levels_that_were_saved_as_text_still_predict(tmp_path, saved):
    fit = sm.solve(sm.Problem(sm.Tasks.from_frame(TABLE, "y", categorical="dose"), 3), "heuristic")
    features = tuple(f"dose={level}" for level in saved[1:])
    old = replace(fit, feature_names=("x", *features), factors=(Factor("dose", saved[0], saved[1:], features),))
    np.testing.assert_allclose(old.predict(TABLE), fit.predict(TABLE))
    for style in ({}, {"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ",", "float_format": "%.2f"}):
        TABLE.to_csv(path := tmp_path / "new.csv", index=False, **style)
        np.testing.assert_allclose(predict_file(old, path, Reading()).y, fit.predict(TABLE))


def test_the_order_of_rows_does_not_choose_the_reference(tmp_path):
    polars, arrow, parquet = map(pytest.importorskip, ("polars", "pyarrow", "pyarrow.parquet"))
    for levels in (["never", "former", "current"], ["former", "current", "never"]):
        columns = {"g": levels * 4, "y": TABLE.y[:12].tolist()}
        frame = polars.DataFrame(columns, schema_overrides={"g": polars.Categorical})
        table = arrow.table(columns | {"g": arrow.array(columns["g"]).dictionary_encode()})
        frame.write_parquet(tmp_path / "polars")
        parquet.write_table(table, tmp_path / "arrow", row_group_size=2)
        found = [sm.read_tasks(tmp_path / name, "y") for name in ("polars", "arrow")]
        found += [
            sm.Tasks.from_frame(each, "y") for each in (frame, table, table.to_pandas(types_mapper=pd.ArrowDtype))
        ]
        assert {tasks.feature_names for tasks in found} == {("g=former", "g=never")}
    frame.cast({"g": polars.Enum(["never", "former", "current"])}).write_parquet(tmp_path / "enum")
    assert sm.read_tasks(tmp_path / "enum", "y").factors[0].reference == "never"


@pytest.mark.parametrize("maker", ["polars.DataFrame", "pyarrow.table"])
def test_long_labels_stay_apart_beside_a_gap(maker):
    library, name = maker.split(".")
    frame = getattr(pytest.importorskip(library), name)({"t": [2**60, 2**60 + 1, None], "x": [1, 2, 3], "y": [4, 5, 6]})
    with warnings.catch_warnings(action="ignore"):
        assert sm.Tasks.from_frame(frame, "y", "t", drop_missing=True).task_names == (str(2**60), str(2**60 + 1))
