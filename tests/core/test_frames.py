"""Frames of every library, masked arrays and task labels mean the same at every door."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, KFold

import smtl_models as sm
from smtl_models.learn import coefficient_rmse, prediction_rmse

RNG = np.random.default_rng(0)
X, SITE = RNG.normal(size=(24, 3)), np.arange(24) % 2 + 1
COEF = np.array([[2.0, 0, -1], [0, 3, 1]])
Y = X @ COEF.T
LONG = Y[np.arange(24), SITE - 1]
FEATURES = dict(zip("abc", X.T, strict=True))


def model(s=2):
    return sm.SparseMultiTaskRegressor(s, effort=0)


@pytest.fixture(params=["pandas.DataFrame", "polars.DataFrame", "pyarrow.table", "pyarrow.record_batch"])
def frame(request):
    library, maker = request.param.split(".")
    return getattr(pytest.importorskip(library), maker)


def test_tasks_from_any_frame(frame):
    table = frame({**FEATURES, "y": LONG, "site": SITE})
    turned = frame({name: FEATURES[name][1::2] for name in "cab"})
    for tasks in (
        sm.Tasks.from_frame(table, "y", "site"),
        sm.Tasks.from_arrays([frame({n: x[::2] for n, x in FEATURES.items()}), turned], [LONG[::2], LONG[1::2]]),
    ):
        assert tasks.feature_names == tuple("abc")
        assert np.array_equal(tasks.X, [X[::2], X[1::2]])
        assert np.array_equal(tasks.y, [LONG[::2], LONG[1::2]])
    assert sm.Tasks.from_arrays(frame(FEATURES), frame({"u": Y[:, 0], "v": Y[:, 1]})).task_names == ("u", "v")


def test_column_types(frame):
    columns = {"f": np.float32([0.1, 0.2]), "d": [Decimal("1.234"), Decimal("2.500")], "b": [True, False], "y": [1, 2]}
    tasks = sm.Tasks.from_frame(frame({**columns, "t": [2**60, 2**60 + 1]}), "y", "t")
    assert np.concatenate(tasks.X).tolist() == [[float(np.float32(0.1)), 1.234, 1], [float(np.float32(0.2)), 2.5, 0]]
    for bad in ([1, None], [True, None], np.array([1, 2], "datetime64[ns]"), ["1_0", "2"]):
        with pytest.raises(sm.InputError, match=r"row 1, column 'x'|column 'x',"):
            sm.Tasks.from_frame(frame({**columns, "x": bad}), "y")
        with pytest.raises(sm.InputError):
            model().fit(frame({"x": bad}), [1, 2])
    for labels in (["a", None], [1.0, float("nan")]):
        with pytest.raises(sm.InputError, match="missing label at row 1"):
            sm.Tasks.from_frame(frame({**columns, "t": labels}), "y", "t")


def test_fit_predict_and_certify_with_any_frame(frame):
    rest = frame({"y": LONG, "site": SITE})
    fit = model().fit(frame(FEATURES), rest["y"], task=rest["site"])
    assert (fit.result_.feature_names, fit.result_.task_names) == (tuple("abc"), ("1", "2"))
    assert fit.score(frame(FEATURES), rest["y"], task=rest["site"]) == pytest.approx(1)
    turned = frame({"note": ["k"] * 24} | {name: FEATURES[name] for name in "cab"})
    np.testing.assert_allclose(fit.result_.predict(turned, task=frame({"site": SITE * 1.0})), LONG)
    wide = model().fit(frame(FEATURES), frame({"u": Y[:, 0], "v": Y[:, 1]}))
    assert wide.score(frame(FEATURES), frame({"v": Y[:, 1], "u": Y[:, 0]})) == pytest.approx(1)

    tasks = sm.Tasks.from_arrays(frame(FEATURES), Y, task_names=["u", "v"])
    coef = frame({"c": [1, -1], "task": ["v", "u"], "a": [0, 2], "b": [3, 0]})
    for given in (coef, frame({"c": [-1, 1], "a": [2, 0], "b": [0, 3]})):
        assert sm.certify(sm.Problem(tasks, 2), given, time_limit=5).objective == pytest.approx(0, abs=1e-20)
        assert prediction_rmse(tasks, given) == pytest.approx(0)
    assert coefficient_rmse(wide.result_.to_frame(), coef) == pytest.approx(0, abs=1e-12)


def test_repeated_names():
    table = pd.DataFrame(np.column_stack([SITE, X[:, 0], LONG, SITE, X[:, 1]]), columns=["id", "a", "y", "id", "b"])
    tasks = sm.Tasks.from_frame(table, "y", ignore="id")
    assert np.array_equal(tasks.X[0], X[:, :2])
    result = model().fit(tasks).result_
    for call in (lambda: sm.Tasks.from_frame(table, "y"), lambda: result.predict(table.rename(columns={"y": "a"}))):
        with pytest.raises(sm.InputError, match="Repeated column name"):
            call()


def test_rows_with_shuffled_labels_and_pandas_na_are_refused():
    with pytest.raises(sm.InputError, match="another order"):
        sm.Tasks.from_arrays([pd.Series({"a": 1, "b": 2}), pd.Series({"b": 2, "a": 1})], [1, 2])
    with pytest.raises(sm.InputError, match="'<NA>' at row 1"):
        model().fit(pd.DataFrame({"a": [1, pd.NA]}), [1, 2])


def test_columns_labelled_by_numbers_are_matched():
    spectra = pd.DataFrame(X, columns=[850.0, 852.0, 854.0])
    fit = model().fit(spectra, Y)
    np.testing.assert_allclose(fit.predict(spectra.iloc[:, ::-1]), Y)
    with pytest.raises(sm.InputError, match="'856'"):
        fit.predict(spectra.set_axis([852.0, 854.0, 856.0], axis=1))


@pytest.mark.parametrize("fitted", [int, float, str])
def test_whole_numbers_are_one_label(fitted):
    fit = model().fit(X, LONG, task=SITE.astype(fitted))
    mixed = [label if row % 3 else f"{label}.0" for row, label in enumerate(SITE)]
    for labels in (SITE, SITE.astype(np.float32), SITE.astype(float).astype(str), mixed):
        np.testing.assert_allclose(fit.predict(X, task=labels), LONG)
        np.testing.assert_allclose(fit.result_.predict(X, task=labels), LONG)
    assert sm.Tasks.from_frame(pd.DataFrame({**FEATURES, "y": LONG, "t": mixed}), "y", "t").task_names == ("1", "2")
    problem = sm.Problem(sm.Tasks.from_arrays(X, Y), 2)
    assert sm.certify(problem, pd.DataFrame(COEF[::-1], [1.0, 0.0])).objective == pytest.approx(0, abs=1e-20)


def test_times_as_labels():
    days = np.datetime64("2020-01-01", "ns") + SITE * np.timedelta64(1, "D")
    fit = model().fit(X, LONG, task=days)
    for labels in (days, pd.Series(days)):
        np.testing.assert_allclose([fit.predict(X, task=labels), fit.result_.predict(X, task=labels)], [LONG, LONG])


def hide(values, *places):
    masked = np.ma.array(values, copy=True)
    for at in places:
        masked[at] = -999
        masked[at] = np.ma.masked
    return masked


def test_masked_rows_are_left_out_of_fits_and_scores():
    noisy = Y + np.random.default_rng(1).normal(size=Y.shape)
    masked = hide(X, (5, 1)), hide(noisy, (0, 0), (1, 1))
    with pytest.warns(sm.DataWarning, match="3 of 24 rows have a masked value"):
        fit = model(3).fit(*masked)
        score = fit.score(*masked)
    scores = []
    for k in range(2):
        rows = np.setdiff1d(np.arange(24), [k, 5])
        design = np.column_stack([X[rows], np.ones(22)])
        expected = np.linalg.lstsq(design, noisy[rows, k])[0]
        np.testing.assert_allclose([*fit.coef_[k], fit.intercept_[k]], expected)
        scores.append(r2_score(noisy[rows, k], design @ expected))
    assert score == pytest.approx(np.mean(scores))


def test_folds_refer_to_the_callers_rows_despite_masks():
    y, groups, rows = LONG + np.sin(np.arange(24)), np.arange(24) // 8, np.setdiff1d(np.arange(24), [0, 9, 18])
    tuner = sm.SparseMultiTaskRegressorCV([1, 3], method="l0l2", alpha=0.1, cv=GroupKFold(3))
    expected = tuner.fit(X[rows], y[rows], SITE[rows], groups[rows]).cv_results_["mean_test_error"]
    for cv, given in ((GroupKFold(3), groups), (list(KFold(3).split(X)), None)):
        tuner.set_params(cv=cv).fit(X, hide(y, 0, 9, 18), SITE, given)
        np.testing.assert_allclose(tuner.cv_results_["mean_test_error"], expected)


def test_elsewhere_a_mask_is_refused():
    fit, hidden = model().fit(X, LONG, task=SITE), hide(X, (5, 1))
    for call in (
        lambda: sm.Tasks.from_arrays(list(hidden), Y),
        lambda: sm.Tasks.from_arrays([X, hidden], list(Y.T)),
        lambda: model().fit(list(hidden), Y),
        lambda: model().fit(X, LONG, task=hide(SITE, 3)),
        lambda: fit.predict(hidden, task=1),
        lambda: fit.score(X, LONG, hide(np.ones(24), 0), SITE),
        lambda: fit.result_.predict(list(hidden)),
        lambda: fit.result_.predict(X, task=hide(SITE, 3)),
        lambda: sm.certify(sm.Problem(sm.Tasks.from_arrays(X, Y), 2), list(hide(COEF, (0, 0)))),
    ):
        with pytest.raises(sm.InputError, match="masked"):
            call()
    assert np.array_equal(sm.Tasks.from_arrays(np.ma.array(X), Y).X[0], X)
