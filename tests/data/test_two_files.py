"""Features and outcomes in two files give what one file would, in whichever order and direction they are written."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(12, 5)).round(2), [f"{i}-S" for i in range(12)], ["a", "b", "c", "y", "v"])
TABLE = TABLE.assign(age=RNG.integers(20, 70, 12), sex=list("FMM") * 4, site=list("ns") * 6)
X, SHEET = TABLE[["a", "b", "c"]], TABLE[["y", "v", "age", "sex", "site"]]
SHUFFLED = SHEET.iloc[RNG.permutation(12)]


@pytest.fixture
def read(tmp_path):
    def tasks(x, y, target="y", *arguments, **keywords):
        (tmp_path / "x.csv").write_text(x)
        (tmp_path / "y.csv").write_text(y)
        return sm.read_tasks(tmp_path / "x.csv", target, *arguments, targets_file=tmp_path / "y.csv", **keywords)

    return tasks


def assert_is(tasks, table=TABLE):
    assert tasks.feature_names == ("a", "b", "c")
    assert np.column_stack([tasks.X[0], tasks.y[0]]).tolist() == table[["a", "b", "c", "y"]].to_numpy().tolist()


NUMBERED = SHEET.reset_index(drop=True)
JOINS = {
    "unnamed": (X.to_csv(), SHUFFLED.to_csv(sep=";", decimal=",")),
    "write.table": (X.to_csv(sep="\t", index_label=False), SHUFFLED[["y"]].to_csv(sep=" ", index_label=False)),
    "one heading": (X.to_csv(index_label="id"), SHUFFLED.to_csv(index_label="ID")),
    "two headings": (X.to_csv(index_label="id"), SHUFFLED.to_csv(index_label="sample")),
    "names in a later column": (X.to_csv(), SHUFFLED.assign(id=SHUFFLED.index).reset_index(drop=True).to_csv()),
    "names as R rewrote them": (X.rename(lambda name: f"X{name}".replace("-", ".")).to_csv(), SHUFFLED.to_csv()),
    "numbers": (X.set_axis(range(7, 19)).to_csv(), NUMBERED.rename(lambda i: f"{i + 7:03}")[::-1].to_csv()),
    "counted from 0 and from 1": (X.reset_index(drop=True).to_csv(), SHEET.set_axis(range(1, 13)).to_csv()),
    "names after row numbers": (X.reset_index().to_csv(), SHUFFLED.reset_index().to_csv()),
    "no names": (X.to_csv(index=False), SHEET.to_csv(index=False)),
}


@pytest.mark.parametrize("case", JOINS)
def test_rows_find_their_partners(read, case):
    assert_is(read(*JOINS[case]))


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        (SHUFFLED.rename({"3-S": "33-S"}), r"y\.csv lacks '3-S'.*x\.csv lacks '33-S'"),
        (SHUFFLED.drop("3-S"), r"y\.csv lacks '3-S'.*--drop-missing"),
        (SHEET.rename(lambda name: f"other {name}"), "disagree.*delete the names"),
        (SHEET.rename({"3-S": "2-S"}), r"y\.csv, row 4: the row name '2-S' is repeated"),
    ],
)
def test_names_that_disagree_are_refused(read, sheet, cause):
    with pytest.raises(sm.InputError, match=cause):
        read(X.to_csv(), sheet.to_csv(), allow_missing_targets=True)


def test_repeated_names_do_not_fall_back_on_the_order(read):
    twice = {"3-S": "2-S"}
    with pytest.raises(sm.InputError, match="'2-S' is repeated"):
        read(X.to_csv(index_label="id"), SHUFFLED.rename(twice).to_csv(index_label="id"), ignore="id")
    with pytest.raises(sm.InputError, match="row names disagree"):
        read(X.rename(twice).to_csv(), SHUFFLED.rename(twice).to_csv())


def test_row_numbers(read):
    counted = X.reset_index(drop=True)
    with pytest.warns(sm.DataWarning, match="joined by its row numbers"):
        assert_is(read(counted.to_csv(), NUMBERED.sort_values("y").to_csv()))
    with pytest.raises(sm.InputError, match=r"row names disagree.*'11'"):
        read(counted[:-1].to_csv(), NUMBERED.drop(3).to_csv())
    with pytest.raises(sm.InputError, match=r"'id' and 'patient'.*different orders"):
        read(counted.to_csv(index_label="id"), NUMBERED[::-1].to_csv(index_label="patient"), ignore="id")


def test_shuffled_row_numbers_of_write_table(read):
    with pytest.warns(sm.DataWarning, match="taken as a row number|joined by its row numbers"):
        assert_is(read(X.reset_index(drop=True).to_csv(), NUMBERED[::-1].to_csv(sep=" ", index_label=False)))


def test_rows_keep_their_place_in_the_first_file(read):
    x, sheet = X.copy(), SHUFFLED.drop("3-S")
    x.loc["5-S", "b"], sheet.loc["8-S", "y"] = np.nan, np.nan
    with pytest.warns(sm.DataWarning, match="only one file|Dropped"):
        tasks = read(x.to_csv(), sheet.to_csv(), "y", "site", drop_missing=True)
    assert [rows.tolist() for rows in tasks.layout.rows] == [[0, 2, 4, 6, 10], [1, 7, 9, 11]]
    np.testing.assert_array_equal(tasks.layout.to_table(tasks.y)[:, 0], TABLE.y.mask(np.isin(range(12), [3, 5, 8])))


def test_a_fault_is_placed_in_its_own_file(read):
    row = 2 + list(SHUFFLED.index).index("0-S")
    with pytest.raises(sm.InputError, match=rf"y\.csv, row {row}, column 'age'"):
        read(X.to_csv(), SHUFFLED.assign(age=SHEET.age.drop("0-S")).to_csv(), covariates="age")
    with pytest.raises(sm.InputError, match=r"x\.csv and .*y\.csv.*Did you mean 'age'"):
        read(X.to_csv(), SHEET.to_csv(), covariates="agee")


@pytest.mark.parametrize(
    "keywords",
    [
        {"covariates": ["age", "sex"]},
        {"covariates": "ag*"},
        {"features": ["*", "age", "sex"]},
        {"features": ["a", "b", "c"], "covariates": ["age", "sex"]},
    ],
)
def test_covariates_come_from_the_targets_file(read, keywords):
    tasks = read(X.to_csv(), SHUFFLED.to_csv(), ["y", "v"], "site", categorical="sex=M", **keywords)
    whole = sm.Tasks.from_frame(TABLE, ["y", "v"], "site", categorical="sex=M")
    assert (tasks.feature_names, tasks.task_names) == (whole.feature_names, whole.task_names)
    assert np.array_equal(tasks.X, whole.X) and np.array_equal(tasks.y, whole.y)


def test_a_row_without_an_outcome_needs_no_features(read):
    table = TABLE.copy()
    table.loc["4-S", ["y", "b"]] = np.nan
    table.loc["7-S", ["y", "a", "b", "c"]] = np.nan
    table.loc["11-S", "y"] = np.nan
    for outcomes in (["y"], ["y", "v"]):
        texts = table[X.columns].to_csv(index=False), table[outcomes].to_csv(index=False)
        tasks = read(*texts, allow_missing_targets=True)
        assert_is(tasks, table.dropna())
        assert (tasks.layout.length, tasks.layout.rows[0].tolist()) == (12, [0, 1, 2, 3, 5, 6, 8, 9, 10])


def test_empty_rows_in_different_places_shift_nothing(read):
    table = TABLE.copy()
    table.loc["2-S", X.columns], table.loc["6-S", ["y", "v"]] = np.nan, np.nan
    with pytest.warns(sm.DataWarning, match="Dropped 2 of 12"):
        tasks = read(table[X.columns].to_csv(index=False), table[["y", "v"]].to_csv(index=False), drop_missing=True)
    assert_is(tasks, table.dropna())


def test_a_parquet_index_names_the_rows(tmp_path):
    pytest.importorskip("pyarrow")
    for x, y in (
        (X, SHUFFLED),
        (X.rename_axis("id"), SHUFFLED),
        (X.set_axis(range(5, 17)), SHEET.set_axis(range(5, 17))[::-1]),
    ):
        x.to_parquet(tmp_path / "x.parquet")
        y.to_parquet(tmp_path / "y.parquet")
        assert_is(sm.read_tasks(tmp_path / "x.parquet", "y", targets_file=tmp_path / "y.parquet"))


TURNED = TABLE[["site", "y", "a", "b", "c"]].T
LAYOUTS = {
    "pandas": TURNED.to_csv(),
    "a heading": TURNED.to_csv(index_label="gene"),
    "write.table": TURNED.to_csv(sep="\t", index_label=False),
    "no names": TURNED.to_csv(header=False),
    "numbered rows": TURNED.reset_index().to_csv(),
    "names last": TURNED.assign(gene=TURNED.index).to_csv(index=False),
    "a title": "Run 7\n\n" + TURNED.to_csv(),
    "decimal commas": TURNED.map(lambda cell: str(cell).replace(".", ",")).to_csv(sep=";"),
    "GEO": "!Series_title\tx\n!Sample_title"
    + "\tt" * 12
    + "\n!series_matrix_table_begin\n"
    + TURNED.to_csv(sep="\t", index_label="ID_REF")
    + "!series_matrix_table_end\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_features_in_rows(tmp_path, layout):
    (path := tmp_path / "t.txt").write_text(LAYOUTS[layout])
    assert_is(sm.read_tasks(path, "y", "site", transpose=True), TABLE[TABLE.site == "n"])
    with pytest.raises(sm.InputError, match="--transpose"):
        sm.read_tasks(path, "y", "site")


def test_a_fault_is_placed_as_the_transposed_file_has_it(tmp_path):
    TURNED.assign(**{"2-S": ["n", 1, 2, None, 4]}).to_csv(path := tmp_path / "t.csv")
    with pytest.raises(sm.InputError, match=r"row 5 \('b'\), column 4: the value is missing"):
        sm.read_tasks(path, "y", "site", transpose=True)


@pytest.mark.parametrize("sheet", [SHUFFLED.to_csv(index_label="sample"), SHUFFLED.T.to_csv(), SHEET[["y"]].T.to_csv()])
def test_features_in_rows_with_a_sample_sheet(read, sheet):
    assert_is(read(X.T.to_csv(index_label="gene"), sheet, transpose=True))
    with pytest.raises(sm.InputError, match="--transpose"):
        read(X.T.to_csv(index_label="gene"), sheet)


def test_a_column_of_descriptions_is_no_observation(read):
    genes = X.T.copy()
    genes.insert(0, "Description", ["kinase", "na", "receptor"])
    with pytest.warns(sm.DataWarning, match="'Description' holds words"):
        assert_is(read("#1.2\n3\t12\n" + genes.to_csv(sep="\t", index_label="Name"), SHUFFLED.to_csv(), transpose=True))


def test_spectra_in_columns_do_not_pass_for_a_table(tmp_path):
    spectra = pd.DataFrame(RNG.normal(size=(10, 12)), ["y", *range(850, 859)], TABLE.index)
    spectra.to_csv(path := tmp_path / "t.csv")
    with pytest.warns(sm.DataWarning, match="--transpose"):
        sm.read_tasks(path, "y")
    assert sm.read_tasks(path, "y", transpose=True).X[0].T.tolist() == spectra[1:].to_numpy().tolist()


def test_groups_follow_rows_that_were_joined_transposed_and_skipped(read):
    table, person = TABLE.copy(), np.arange(12) // 4
    table.loc["1-S", "y"], table.loc["6-S", "b"] = np.nan, np.nan
    sheet = table[["y", "site"]].loc[SHUFFLED.index]
    with pytest.warns(sm.DataWarning, match="Dropped 1 of 11"):
        options = {"transpose": True, "allow_missing_targets": True, "drop_missing": True}
        tasks = read(table[X.columns].T.to_csv(), sheet.to_csv(), "y", "site", **options)
    tuner = sm.SparseMultiTaskRegressorCV([1], method="l0l2", alpha=0.1, cv=GroupKFold(3))
    found = tuner.fit(tasks, groups=person).cv_results_["mean_test_error"]
    whole, kept = table.dropna(), table.notna().all(axis=1)
    tuner.fit(whole[X.columns], whole.y, whole.site, person[kept])
    np.testing.assert_allclose(found, tuner.cv_results_["mean_test_error"])
