"""Weights, factors and rules on features in the estimators, their folds and their scores."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, cross_val_score
from study import FEATURES, design, least_squares, study

import smtl_models as sm
from smtl_models.learn import fit_baseline, prediction_rmse, solve_path, task_scorer, tuning
from smtl_models.learn.folds import make_folds

pytestmark = pytest.mark.filterwarnings("ignore:The tuned")

Plain, CV = sm.SparseMultiTaskRegressor, sm.SparseMultiTaskRegressorCV
TABLE, COLUMNS = study(gaps=False), ["age", "region", "dose", "bmi"]
REPEATED = TABLE.loc[TABLE.index.repeat(TABLE.w)]


def fit(model, table=TABLE, **more):
    return clone(model).set_params(categorical="region").fit(table[COLUMNS], table.y_hr, table.site, **more)


def tasks_of(table, **more):
    return sm.Tasks.from_frame(table, "y_hr", "site", features=COLUMNS, categorical="region", **more)


@pytest.mark.slow
@pytest.mark.parametrize("standardize", [False, True])
def test_whole_weights_are_repeated_rows_through_tuning(standardize):
    def tuned(table, **more):
        folds = PredefinedSplit(table.index // 16)
        model = CV(delta=0.05, cv=folds, refine=False, adjust="age", standardize=standardize, new_task="stack")
        return fit(model, table, **more)

    ours, theirs = tuned(TABLE, sample_weight=TABLE.w), tuned(REPEATED)
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    np.testing.assert_allclose(ours.cv_results_["mean_test_error"], theirs.cv_results_["mean_test_error"])
    for task in (TABLE.site, None):
        np.testing.assert_allclose(ours.predict(TABLE, task), theirs.predict(TABLE, task))
    score = ours.score(TABLE, TABLE.y_hr, TABLE.w, TABLE.site)
    assert score == pytest.approx(theirs.score(REPEATED, REPEATED.y_hr, task=REPEATED.site))


def test_rows_of_zero_weight_are_not_dealt_to_folds():
    model, kept = CV(2, alpha=0, delta=0, cv=4), TABLE[TABLE.w > 0]
    table = TABLE.assign(region=TABLE.region.mask(TABLE.w == 0, "mars"))
    ours, theirs = fit(model, table, sample_weight=table.w), fit(model, kept, sample_weight=kept.w)
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    assert list(ours.result_.feature_names) == FEATURES


def test_weights_reach_baselines_and_metrics():
    weighted, repeated = tasks_of(TABLE, weights="w"), tasks_of(REPEATED)
    ours, theirs = (fit_baseline(tasks, "gl", 0.1, standardize=True) for tasks in (weighted, repeated))
    np.testing.assert_allclose(ours.coef, theirs.coef, atol=1e-7)
    errors = [prediction_rmse(tasks, ours.coef, ours.intercept) for tasks in (weighted, repeated)]
    assert errors[0] == pytest.approx(errors[1])


def test_weights_are_routed_to_fit_and_to_the_scorer():
    expected = []
    for train, test in ((TABLE.iloc[a], TABLE.iloc[b]) for a, b in KFold(2).split(TABLE)):
        fits = {site: least_squares(rows, "y_hr")(test) for site, rows in train.groupby("site")}
        expected.append(-np.average((test.y_hr - np.where(test.site == "a", *fits.values())) ** 2, weights=test.w))
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(
            Plain(5, categorical="region"),
            TABLE[COLUMNS],
            TABLE.y_hr,
            cv=KFold(2),
            scoring=task_scorer("neg_mean_squared_error"),
            params={"task": TABLE.site, "sample_weight": TABLE.w},
        )
    np.testing.assert_allclose(scores, expected)


@pytest.mark.parametrize("form", ["frame", "array", "lists"])
def test_positions_are_those_of_the_raw_columns(form):
    X = {"frame": TABLE[COLUMNS], "array": TABLE[COLUMNS].to_numpy(), "lists": TABLE[COLUMNS].to_numpy().tolist()}[form]
    model = Plain(1, categorical=[1], adjust=[1], require=[2]).fit(X, TABLE.y_bp, sample_weight=TABLE.w)
    assert (model.n_features_in_, model.support_.tolist()) == (4, [False, True, True, True, False])
    np.testing.assert_allclose(model.predict(X), least_squares(TABLE, "y_bp", [1, 2, 3])(TABLE))
    with pytest.raises(sm.InputError, match="'mars' was not seen"):
        model.predict([[50, "mars", 0, 25]])


def test_text_points_to_the_option():
    for X, column in ((TABLE[COLUMNS], "'region'"), (TABLE[COLUMNS].to_numpy(), "1")):
        with pytest.raises(sm.InputError, match=f"column {column}.*categorical="):
            Plain().fit(X, TABLE.y_bp)


def test_a_whole_number_is_a_position_and_says_so_if_it_is_also_a_label():
    with pytest.warns(sm.DataWarning, match="position, which is task '2'"):
        model = Plain(5, exclude={1: [0]}).fit(design(TABLE), TABLE.y_bp, np.resize([1, 2], 48))
    assert model.support_[:, 0].tolist() == [True, False]
    model.set_params(exclude={2020: [0]}).fit(design(TABLE), TABLE.y_bp, np.resize([2020, 2021], 48))
    assert model.support_[:, 0].tolist() == [False, True]


def test_rules_by_task_hold_in_folds_that_lose_a_task():
    rules = {"adjust": "age", "require": {"a": ["dose"]}, "exclude": {1: ["region", "dose"], "a": ["region"]}}
    model = fit(CV(2, alpha=0, delta=0, cv="leave-one-task-out", **rules), sample_weight=TABLE.w)
    a, b = (rows for _, rows in TABLE.groupby("site"))
    for fold, (test, predict) in enumerate(
        [(a, least_squares(b, "y_hr", [0, 4])), (b, least_squares(a, "y_hr", [0, 3, 4]))]
    ):
        expected = np.average((test.y_hr - predict(test)) ** 2, weights=test.w)
        assert model.cv_results_[f"split{fold}_test_error"][0] == pytest.approx(expected)


def test_one_support_obeys_an_absent_task():
    model = fit(CV(1, method="cs+l2", alpha=0, cv="leave-one-task-out", require={"a": ["age"]}), sample_weight=TABLE.w)
    a, b = (rows for _, rows in TABLE.groupby("site"))
    expected = np.average((a.y_hr - least_squares(b, "y_hr", [0])(a)) ** 2, weights=a.w)
    assert model.cv_results_["split0_test_error"][0] == pytest.approx(expected)


def test_the_grid_of_s_fits_the_rules():
    model = CV(alpha=0, delta=0, cv=2, adjust="age", require="region", exclude="dose")
    assert set(fit(model).cv_results_["param_s"]) == {2, 3}
    with pytest.raises(sm.InputError, match="more than s = 1: 'region=north'"):
        fit(model.set_params(s=[1, 3]))


def test_a_path_obeys_the_rules():
    path = solve_path(tasks_of(TABLE), [1, 3], delta=[0, 1], adjust=iter(["age"]), exclude={"b": "bmi"}, negative=True)
    for result in path:
        assert result.support[:, 0].all()
        assert not result.support[1, 4]
        assert (result.coef[:, 1:] <= 0).all()


@pytest.mark.parametrize("task", ["site", None])
@pytest.mark.parametrize("cv", [3, KFold(3)])
def test_a_row_is_tested_in_all_its_tasks_at_once(task, cv):
    tasks = sm.Tasks.from_frame(study(), "y_*", task, features=["bmi", "dose"], allow_missing_targets=True)
    folds = make_folds(tasks, cv, seed=0)
    for fold in folds:
        train, test = (
            {tuple(row) for X, at in zip(tasks.X, part, strict=True) for row in X[at]} for part in vars(fold).values()
        )
        assert train.isdisjoint(test)
    assert [sum(len(fold.test[k]) for fold in folds) for k in range(tasks.n_tasks)] == list(tasks.n_samples)


def test_tasks_with_gaps_predict_every_target():
    table = study()
    more = {"features": COLUMNS, "categorical": "region", "weights": "w", "allow_missing_targets": True}
    wide = Plain(5).fit(sm.Tasks.from_frame(table, "y_*", **more))
    np.testing.assert_allclose(wide.predict(table)[:, 1], least_squares(table, "y_hr")(table))
    paired = sm.Tasks.from_frame(table, "y_*", "site", **more)
    expected = least_squares(table[table.site == "b"], "y_bp")(table)
    np.testing.assert_allclose(Plain(5).fit(paired).predict(table, "b")[:, 0], expected)
    for model in (Plain(new_task="average"), CV(cv=GroupKFold(2))):
        with pytest.raises(sm.InputError, match="one target"):
            model.fit(paired)


@pytest.mark.parametrize(
    ("grid", "edges"),
    [
        ({"s": [1, 2], "alpha": 0}, ["s = 2 is at the upper"]),
        ({"s": 3, "alpha": [1, 2]}, ["alpha = 1 is at the lower"]),
        ({"s": [1, 5], "alpha": [0, 1]}, []),
        ({"s": [1, 3, 4, 5], "alpha": None}, []),
    ],
)
def test_a_value_at_the_edge_of_its_grid(grid, edges, recwarn):
    model = CV(method="l0l2", cv=3, categorical="region", **grid).fit(TABLE[COLUMNS], TABLE.y_bp)
    assert list(model.result_.notes) == [str(warning.message) for warning in recwarn]
    assert len(model.result_.notes) == len(edges)
    assert all(edge in note for edge, note in zip(edges, model.result_.notes, strict=True))


@pytest.mark.parametrize(
    ("calls", "said"), [(2, "after 2 of 3 folds in its first"), (4, "after 1 of 3 folds in stage 2")]
)
def test_tuning_says_that_it_was_cut_short(calls, said, monkeypatch):
    count, errors = itertools.count(), tuning.fold_errors

    def interrupted(*arguments):
        if next(count) == calls:
            raise KeyboardInterrupt
        return errors(*arguments)

    monkeypatch.setattr(tuning, "fold_errors", interrupted)
    model = CV(2, cv=3)
    with pytest.warns(sm.DataWarning, match=said), pytest.raises(KeyboardInterrupt):
        model.fit(tasks_of(TABLE))
    assert said in repr(model.result_)


def test_a_pickle_without_the_newer_fields_still_works():
    model = Plain(2).fit(pd.DataFrame(design(TABLE)), TABLE.y_hr, TABLE.site)
    expected = model.predict(design(TABLE), "a")
    for name in ("adjust", "require", "exclude", "positive", "negative", "categorical", "_columns"):
        del vars(model)[name]
    for name in ("statistics", "factors", "pairs", "weighted"):
        del vars(model.result_)[name]
    old = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(old.predict(design(TABLE), "a"), expected)
    assert clone(old).get_params() == Plain(2).get_params()
    assert old.result_.statistics == {}


@pytest.mark.parametrize("site", [None, "site"])
def test_missing_outcomes_count_for_nothing_in_a_score(site):
    table, targets = study(), ["y_bp", "y_hr"]
    table.loc[7, ["site", "bmi"]] = "dropped out", np.nan  # the row without any outcome
    more = {"features": COLUMNS, "categorical": "region", "weights": "w", "allow_missing_targets": True}
    model, scores = Plain(5).fit(sm.Tasks.from_frame(table.drop(7), targets, site, **more)), []
    for y in targets:
        rows = table.dropna(subset=y)
        fits = [pd.Series(least_squares(own, y)(own), own.index) for _, own in rows.groupby(site or (lambda _: 0))]
        scores.append(r2_score(rows[y], pd.concat(fits)[rows.index], sample_weight=rows.w))
    task = None if site is None else table.site
    for Y in (table[targets[::-1]], table[targets].astype("Float64"), table[targets].to_numpy()):
        assert model.score(table, Y, table.w, task) == pytest.approx(np.mean(scores))
    with pytest.warns(sm.DataWarning, match="no values of 'y_hr'"):
        assert model.score(table, table[targets].assign(y_hr=None), table.w, task) == pytest.approx(scores[0])
    with pytest.raises(sm.InputError, match="allow_missing_targets"):
        Plain().fit(table[["age"]], table[targets])


@pytest.mark.parametrize(
    "kind", [list, np.array, lambda flags: np.array(flags, bool), lambda flags: np.array(flags, float)]
)
def test_a_flag_for_each_column(kind):
    model = Plain(5, categorical=kind([0, 1, 0, 0]), positive=kind([0, 0, 1, 0]), exclude={0: kind([1, 0, 0, 1])})
    settings = model.fit(TABLE[COLUMNS], TABLE.y_bp).result_.settings
    assert (settings["positive"], settings["exclude"]) == (["dose"], {"0": ["age", "bmi"]})
    assert model.support_.tolist() == [False, True, True, True, False]
    assert model.coef_[3] == 0
    by_name = pd.Series(kind([1, 0, 0, 0]), COLUMNS[::-1])
    assert fit(Plain(1, require=by_name)).result_.settings["require"] == ["bmi"]
    assert sm.Problem(tasks_of(TABLE), 2, adjust=[1, 0]).adjust == ("region=north", "age")


def test_selectors_mark_the_columns_of_x():
    X, Y = TABLE[COLUMNS].assign(region=pd.factorize(TABLE.region)[0]), TABLE[["y_bp", "y_hr"]]
    model = Plain(3, categorical=[1], require=[1, 3])
    chosen = SelectFromModel(model, threshold=1e-9).fit(X, Y)
    assert list(chosen.get_feature_names_out()) == ["region", "bmi"]
    sizes = np.abs(chosen.estimator_.coef_).sum(axis=0)
    np.testing.assert_allclose(chosen.estimator_.feature_importances_, [0, sizes[1] + sizes[2], 0, sizes[4]])
    with pytest.raises(sm.InputError, match="lose track of the factors"):
        RFE(model).fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["min", "1se"])
def test_the_automatic_grid_holds_the_empty_model(rule):
    rng, folds = np.random.default_rng(1), KFold(4)
    X, Y = rng.normal(size=(16, 200)), rng.normal(size=(16, 3))
    model = CV(alpha=0.01, cv=folds, rule=rule, refine=False).fit(X, Y)
    assert (model.best_params_, model.cautions_) == ({"s": 0, "alpha": 0.01, "lam": 0, "delta": 0}, [])
    assert -model.best_score_ == pytest.approx(np.mean([(Y[b] - Y[a].mean(axis=0)) ** 2 for a, b in folds.split(X)]))
    assert list(model.cv_results_["param_s"]).count(0) == 1
    np.testing.assert_allclose(model.predict(X[:1])[0], Y.mean(axis=0))
