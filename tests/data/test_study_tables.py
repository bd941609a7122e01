"""Tables as studies have them give the same tasks from a frame and from every kind of file."""

import pickle

import numpy as np
import pandas as pd
import pytest
from study import FEATURES, design, study

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

TABLE = study()
WHOLE = {"weights": "w", "categorical": "region", "allow_missing_targets": True}


@pytest.fixture(params=["frame", "csv", "xlsx"])
def read(request, tmp_path):
    def tasks(table, *arguments, **keywords):
        if request.param == "frame":
            return sm.Tasks.from_frame(table, *arguments, **keywords)
        path = tmp_path / f"study.{request.param}"
        (table.to_csv if request.param == "csv" else table.to_excel)(path, index=False)
        return sm.read_tasks(path, *arguments, **keywords)

    return tasks


def assert_holds(tasks, expected):
    """``expected`` has each task's name, rows of the table, and target."""
    assert tasks.task_names == tuple(name for name, _, _ in expected)
    assert list(tasks.feature_names) == FEATURES
    for X, y, w, (_, rows, target) in zip(tasks.X, tasks.y, tasks.weights, expected, strict=True):
        rows = rows.dropna(subset=target)
        for ours, theirs in ((X, design(rows)), (y, rows[target]), (w, rows.w)):
            np.testing.assert_array_equal(ours, theirs)
            assert not ours.flags.writeable


def pairs(table):
    return [(f"{site}/{y}", table[table.site == site], y) for site in "ab" for y in ("y_bp", "y_hr")]


def test_a_task_for_each_site_and_target(read):
    tasks = read(TABLE, "y_*", "site", **WHOLE)
    assert_holds(tasks, pairs(TABLE))
    tasks = pickle.loads(pickle.dumps(tasks))
    assert (tasks.pairs[1], tasks.task_column) == (("a", "y_hr"), "site")


def test_a_gap_costs_only_its_own_task_the_row(read):
    assert_holds(read(TABLE, "y_*", ignore="site", **WHOLE), [(y, TABLE, y) for y in ("y_bp", "y_hr")])
    long = read(TABLE, "y_bp", "site", ignore="y_*", **WHOLE)
    assert_holds(long, [(site, TABLE[TABLE.site == site], "y_bp") for site in "ab"])
    with pytest.raises(sm.InputError, match=r"'y_bp'.*allow_missing_targets"):
        read(TABLE, "y_*", "site", categorical="region")


def test_tasks_with_the_same_rows_share_their_matrix(read):
    assert sm.Problem(read(study(gaps=False), "y_*", ignore="site", **WHOLE), 1).data.shared
    tasks = read(study(gaps=False), "y_*", "site", **WHOLE)
    assert tasks.X[0] is tasks.X[1]


def test_a_missing_feature_is_not_a_gap(read):
    table = TABLE.copy()
    table.loc[7, "dose"] = np.nan  # this row has no target, so nothing needs it
    assert_holds(read(table, "y_*", "site", **WHOLE), pairs(table))
    for column in ("dose", "region", "w"):
        broken = table.assign(**{column: table[column].mask(table.index == 4)})
        with pytest.raises(sm.InputError, match=f"'{column}'"):
            read(broken, "y_*", "site", **WHOLE)
        with pytest.warns(sm.DataWarning, match="Dropped 1 of"):
            assert_holds(read(broken, "y_*", "site", drop_missing=True, **WHOLE), pairs(table.drop(4)))


def test_a_site_that_never_measured_a_target(read):
    table = TABLE.assign(y_bp=TABLE.y_bp.mask(TABLE.site == "a"))
    with pytest.warns(sm.DataWarning, match="'a/y_bp' has no value"):
        assert_holds(read(table, "y_*", "site", **WHOLE), pairs(table)[1:])
    with pytest.raises(sm.InputError, match="'y_bp' has no values"):
        read(TABLE.assign(y_bp=np.nan), "y_*", ignore="site", **WHOLE)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"categorical": None}, r"'region'.*categorical="),
        ({"w": TABLE.w - 1}, {}, "'w'.*cannot be negative"),
        ({"w": TABLE.w * (TABLE.site == "a")}, {}, "'b/y_bp'.*weights are zero"),
        ({}, {"weights": "site"}, "named twice"),
        ({}, {"features": ["w", "age"]}, "'w' cannot be a feature"),
        ({}, {"categorical": "regio"}, "Did you mean 'region'"),
        ({}, {"categorical": "region=south"}, "reference level of 'region': 'south'"),
        ({}, {"ignore": "z*"}, r"column 'z\*'"),
        ({"region=north": 1.0 * TABLE.dose}, {}, "Repeated feature name: 'region=north'"),
    ],
)
def test_bad_input_names_its_cause(read, change, keywords, message):
    with pytest.raises(sm.InputError, match=message):
        read(TABLE.assign(**change), "y_*", "site", **(WHOLE | keywords))


def test_patterns(read):
    names = ["y_1", "y_2", "y_*", "x1", "x2", "x10", "c [mg]", "c [mg] late"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 8)), columns=names)
    assert read(table, "y_*").task_names == ("y_*",)
    assert read(table, "y*", ignore="y_2").task_names == ("y_1", "y_*")
    assert read(table, "y_[12]", ignore=["y*", "c*"]).feature_names == ("x1", "x2", "x10")
    assert read(table, "y_1", features=["x?", "x1*", "c [mg]*"]).feature_names == tuple(names[3:])
    assert read(table, "y_1", features="*", ignore="c [mg]").feature_names == (*names[1:6], names[7])


def test_a_pattern_finds_the_header_and_several_files_are_sites(tmp_path):
    for site, rows in TABLE.groupby("site"):
        text = rows.drop(columns="site").to_csv(index=False, sep=";", decimal=",").upper()
        (tmp_path / f"{site}.csv").write_text(f"Visit 1;;;;;;\nunits;;mg;kg;;mm;min\n{text}")
    tasks = sm.read_tasks(sorted(tmp_path.iterdir()), "y_*", **WHOLE)
    assert tasks.task_names == ("a/Y_BP", "a/Y_HR", "b/Y_BP", "b/Y_HR")
    np.testing.assert_array_equal(tasks.X[3], design(TABLE[TABLE.site == "b"].dropna(subset="y_hr")))


def test_na_is_a_level_unless_missing_values_are_to_be_dropped(tmp_path):
    table, path = TABLE.assign(region=TABLE.region.mask(TABLE.index == 4, "NA")), tmp_path / "study.csv"
    table.assign(w=1).to_csv(path, index=False)
    with pytest.warns(sm.DataWarning, match="'NA' is used as a level"):
        assert sm.read_tasks(path, "y_*", "site", **WHOLE).factors[0].reference == "NA"
    with pytest.warns(sm.DataWarning, match="taken as missing|Dropped 1"):
        assert list(sm.read_tasks(path, "y_*", "site", drop_missing=True, **WHOLE).feature_names) == FEATURES


def test_declared_categories_are_factors_in_their_own_order(tmp_path):
    pytest.importorskip("pyarrow")
    table = study(gaps=False)[["region", "dose", "y_bp"]]
    header = (
        "@relation r\n@attribute region {west,unused,north,east}\n@attribute dose real\n@attribute y_bp real\n@data\n"
    )
    (tmp_path / "a.arff").write_text(header + table.to_csv(index=False, header=False))
    table.astype({"region": pd.CategoricalDtype(["west", "unused", "north", "east"])}).to_parquet(
        tmp_path / "a.parquet"
    )
    for path in tmp_path.iterdir():
        tasks = sm.read_tasks(path, "y_bp")
        assert tasks.feature_names == ("region=north", "region=east", "dose")
        np.testing.assert_array_equal(tasks.X[0][:, 1], table.region == "east")


def split(tmp_path, left, right):
    left.to_csv(tmp_path / "x.csv", index=False)
    right.to_csv(tmp_path / "y.csv", index=False, sep=";")
    return lambda *arguments, **more: sm.read_tasks(
        tmp_path / "x.csv", *arguments, targets_file=tmp_path / "y.csv", **(WHOLE | more)
    )


def test_targets_in_a_second_file(tmp_path):
    table = TABLE.assign(id=[f"s{i}" for i in TABLE.index], dose=TABLE.dose.mask(TABLE.index == 4))
    left, right = table.drop(columns=["site", "y_hr"]), table[["id", "site", "y_bp", "y_hr"]]
    with pytest.warns(sm.DataWarning, match="Dropped 1"):
        tasks = split(tmp_path, left, right)("y_*", "site", ignore="id", drop_missing=True)
    assert_holds(tasks, pairs(table.drop(4)))  # the copy of y_bp among the features is not one
    with pytest.raises(sm.InputError, match=r"x\.csv, row 2.*different orders"):
        split(tmp_path, left, right[::-1])("y_*", "site", ignore="id")
    with pytest.raises(sm.InputError, match=r"48 rows of data but .*y\.csv has 47"):
        split(tmp_path, left, right[:-1])("y_*", "site", ignore="id")


def test_a_blank_line_of_targets_keeps_its_place(tmp_path):
    read = split(tmp_path, TABLE.drop(columns=["site", "y_bp", "y_hr"]), TABLE[["y_bp", "y_hr"]])
    assert_holds(read("y_*"), [(y, TABLE, y) for y in ("y_bp", "y_hr")])
    with pytest.raises(sm.InputError, match=r"y\.csv, row 9 is blank"):
        read("y_*", allow_missing_targets=False)
