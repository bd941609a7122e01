"""Folds and groups mean rows of the user's table, however the tasks sort them or leave them out."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedKFold, TimeSeriesSplit
from study import least_squares, study

import smtl_models as sm
from smtl_models.learn import tune_baseline

pytestmark = pytest.mark.filterwarnings("ignore:Dropped", "ignore:.*masked value", "error:.* folds?[ ,]")

COLUMNS = ["age", "dose", "bmi"]
TABLE = study(n=72).assign(person=np.arange(72) // 4, w=lambda table: table.w + 1.0)
TABLE.loc[[3, 40], "bmi"] = np.nan
TABLE.index = TABLE.index[::-1]  # labels are not positions
FOLD = TABLE.person.to_numpy() % 3
PAIRS = [(np.r_[0:30, 0:5], np.r_[30:45]), (np.r_[40:72], np.r_[2:20])]
BY_FOLD = list(PredefinedSplit(FOLD).split())
SPLITS = {
    "pairs": (PAIRS, None, PAIRS),
    "flags": ([(FOLD != 0, FOLD == 0)], None, BY_FOLD[:1]),
    "labels": (pd.Series(FOLD).map("fold {}".format), None, BY_FOLD),
    "predefined": (PredefinedSplit(FOLD), None, BY_FOLD),
    "blocks": (KFold(3), None, list(KFold(3).split(TABLE))),
    "time": (TimeSeriesSplit(2), None, list(TimeSeriesSplit(2).split(TABLE))),
    "groups": (GroupKFold(3), TABLE.person, list(GroupKFold(3).split(TABLE, groups=TABLE.person))),
}


def tuner(cv, **more):
    return sm.SparseMultiTaskRegressorCV(3, method="l0l2", alpha=0, cv=cv, effort=0, **more)


def tasks_of(table=TABLE, targets="y_bp", site="site"):
    gaps = {"allow_missing_targets": True, "drop_missing": True}
    read = sm.Tasks.from_frame if isinstance(table, pd.DataFrame) else sm.read_tasks
    return read(table, targets, site, features=COLUMNS, weights="w", **gaps)


def written(table, folder, route):
    """The table as it is, or in two files, one below the other."""
    if route == "frame":
        return table
    table[:30].to_csv(folder / "top.csv", index=False)
    table[30:].to_csv(folder / "bottom.csv", index=False)
    return [folder / "top.csv", folder / "bottom.csv"]


def fitted(route, cv, groups, targets, site, folder):
    if route != "arrays":
        return tuner(cv).fit(tasks_of(written(TABLE, folder, route), targets, site), groups=groups)
    X, y = (np.ma.masked_invalid(TABLE[names].to_numpy()) for names in (COLUMNS, targets))
    return tuner(cv).fit(X, y, None if site is None else TABLE.site, groups, sample_weight=TABLE.w)


def errors(model):
    return [column[0] for name, column in model.cv_results_.items() if name.startswith("split")]


def by_hand(splits, targets, site, table=TABLE):
    def error(train, test, target):
        train, test = (rows.dropna(subset=[target, "bmi"]) for rows in (train, test))
        return np.average((test[target] - least_squares(train, target, [0, 3, 4])(test)) ** 2, weights=test.w)

    def sites(rows):
        return [rows] if site is None else [own for _, own in rows.groupby(site)]

    return [
        np.mean(
            [error(*own, y) for own in zip(sites(table.iloc[a]), sites(table.iloc[b]), strict=True) for y in targets]
        )
        for a, b in splits
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPLITS)
@pytest.mark.parametrize(
    ("route", "targets", "site"),
    [
        ("frame", ["y_bp"], "site"),
        ("frame", ["y_bp", "y_hr"], None),
        ("frame", ["y_bp", "y_hr"], "site"),
        ("files", ["y_bp"], "site"),
        ("files", ["y_bp", "y_hr"], "site"),
        ("arrays", ["y_bp"], "site"),
        ("arrays", ["y_bp", "y_hr"], None),
    ],
)
def test_folds_are_rows_of_the_table(kind, route, targets, site, tmp_path):
    cv, groups, splits = SPLITS[kind]
    model = fitted(route, cv, groups, targets, site, tmp_path)
    np.testing.assert_allclose(errors(model), by_hand(splits, targets, site))


def test_sites_are_the_classes_of_a_stratified_splitter():
    expected = by_hand(StratifiedKFold(3).split(TABLE, TABLE.site), ["y_bp"], "site")
    np.testing.assert_allclose(errors(tuner(StratifiedKFold(3)).fit(tasks_of())), expected)


def test_a_row_that_is_left_out_needs_no_label():
    used, expected = TABLE[["y_bp", "bmi"]].notna().all(axis=1), by_hand(BY_FOLD, ["y_bp"], "site")
    tasks = pickle.loads(pickle.dumps(tasks_of(TABLE.assign(site=TABLE.site.where(used)))))
    for labels in (np.where(used, FOLD, np.nan), FOLD[used], PredefinedSplit(FOLD[used])):
        np.testing.assert_allclose(errors(tuner(labels).fit(tasks)), expected)
    scores = [tuner(GroupKFold(3)).fit(tasks, groups=own) for own in (TABLE.person.where(used), TABLE.person[used])]
    splits = GroupKFold(3).split(TABLE[used], groups=TABLE.person[used])
    np.testing.assert_allclose(list(map(errors, scores)), [by_hand(splits, ["y_bp"], "site", TABLE[used])] * 2)


def test_separate_arrays_stand_one_after_the_other():
    table = TABLE.dropna().sort_values("site", kind="stable")
    parts = [[rows[name] for _, rows in table.groupby("site")] for name in (COLUMNS, "y_bp", "person", "w")]
    expected = by_hand(GroupKFold(3).split(table, groups=table.person), ["y_bp"], "site", table)
    for groups in (parts[2], table.person):
        model = tuner(GroupKFold(3)).fit(*parts[:2], groups=groups, sample_weight=parts[3])
        np.testing.assert_allclose(errors(model), expected)


def test_the_layout_puts_values_back_in_the_table():
    tasks = tasks_of(TABLE, ["y_bp", "y_hr"])
    expected = TABLE[["y_bp", "y_hr"]].mask(TABLE.bmi.isna(), axis=0)
    np.testing.assert_array_equal(tasks.layout.to_table(tasks.y), expected)
    shorter = replace(tasks, X=tuple(X[:5] for X in tasks.X), y=tuple(y[:5] for y in tasks.y), weights=None)
    assert shorter.layout.length == 20


@pytest.mark.parametrize(
    ("cv", "groups", "message"),
    [
        (FOLD[:50], None, "50 labels, but the table has 72 rows, of which 67"),
        (PredefinedSplit(FOLD[:50]), None, "50 labels"),
        (np.ones(72), None, "same fold label"),
        (GroupKFold(3), TABLE.person.mask(TABLE.person == 4), "missing label at row 16"),
        (GroupKFold(3), "person", "a label for each row"),
        ([np.arange(5), np.arange(5, 10)], None, "cannot split"),
        ([(0, 1)], None, "pair of lists"),
        (object(), None, "cannot split"),
    ],
)
def test_bad_folds_and_groups(cv, groups, message):
    with pytest.raises(sm.InputError, match=message):
        tuner(cv).fit(tasks_of(), groups=groups)


def test_a_group_on_both_sides_of_a_fold_is_named():
    with pytest.warns(sm.DataWarning, match="group '3' on both sides"), pytest.warns(UserWarning, match="ignored"):
        tuner(KFold(5)).fit(tasks_of(), groups=TABLE.person)


def test_row_labels_in_another_order_are_pointed_out():
    table = TABLE.dropna()
    with pytest.warns(sm.DataWarning, match="task has the row labels of X in another order"):
        tuner(3).fit(table[COLUMNS], table.y_bp, table.site.sort_values())


@pytest.mark.parametrize("column", ["y_bp", "bmi", "w"])
@pytest.mark.parametrize("route", ["frame", "files"])
def test_a_site_that_loses_all_its_rows_is_named(column, route, tmp_path):
    table = TABLE.assign(site=np.resize(list("abc"), 72))
    table.loc[table.site == "b", column] = np.nan
    with pytest.warns(sm.DataWarning, match="task 'b' has no value"):
        tasks = tasks_of(written(table, tmp_path, route))
    for cv in ("leave-one-task-out", GroupKFold(2)):
        assert len(errors(tuner(cv, new_task="average").fit(tasks))) == 2


def test_a_task_that_a_mask_hides_is_named():
    table = TABLE.dropna()
    with pytest.warns(sm.DataWarning, match="task 'a' has no value"):
        model = tuner(3).fit(table[COLUMNS], np.ma.array(table.y_bp, mask=table.site == "a"), table.site)
    assert list(model.tasks_) == ["b"]
    with pytest.raises(sm.InputError, match="target '1' has no values"):
        tuner(3).fit(table[COLUMNS], np.ma.masked_invalid(np.c_[table.y_bp, table.y_hr * np.nan]))


def test_a_task_that_the_folds_lose_is_named():
    at_a = np.flatnonzero(TABLE.site == "a")
    with pytest.warns(sm.DataWarning, match="No fold has test rows of task 'b'"):
        tuner([(np.setdiff1d(range(72), at_a[:9]), at_a[:9])]).fit(tasks_of())
    with pytest.warns(sm.DataWarning, match="no training rows of task 'a', 'b'"):
        tune_baseline(tasks_of(), "gl", 1, cv=GroupKFold(2))


def test_one_target_never_stands_in_for_another():
    table = TABLE.assign(y_hr=TABLE.y_hr.where(FOLD == 0))
    with pytest.warns(sm.DataWarning, match="'y_hr'"):
        model = tuner(FOLD).fit(tasks_of(table, ["y_bp", "y_hr"], None))
    np.testing.assert_allclose(errors(model), by_hand(BY_FOLD, ["y_bp"], None))


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_outcome_trains_in_every_fold(seed):
    table = TABLE.assign(y_hr=TABLE.y_hr.where(TABLE.person == 5))  # two rows at each site
    assert len(errors(tuner(2, random_state=seed).fit(tasks_of(table, ["y_bp", "y_hr"])))) == 2
