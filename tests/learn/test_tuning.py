"""Cross-validation agrees with errors worked out by hand, and is the same on every backend."""

import itertools
import statistics

import joblib
import numpy as np
import pytest
from reference import METHODS, random_data
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut, PredefinedSplit, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

import smtl_models as sm
from smtl_models.data.simulate import simulate, simulate_timing
from smtl_models.learn import support_recovery, tuning
from smtl_models.learn.folds import make_folds
from smtl_models.learn.parallel import workers

CV = sm.SparseMultiTaskRegressorCV


@pytest.fixture(scope="module")
def table():
    Xs, ys = random_data(5, n=24)
    task = np.repeat(list("abc"), list(map(len, ys)))
    order = np.random.default_rng(0).permutation(len(task))
    return np.concatenate(Xs)[order] * [1, 10, 0.1, 1, 5], np.concatenate(ys)[order], task[order]


def scaled_ridge(X, y, alpha):
    return make_pipeline(StandardScaler(), Ridge(alpha * len(y))).fit(X, y)


def fold_errors(model, row=0):
    return [column[row] for name, column in model.cv_results_.items() if name.startswith("split")]


@pytest.mark.parametrize("splitter", [KFold(3), StratifiedKFold(3)], ids=["plain", "stratified"])
def test_errors_match_ridge_scaled_on_the_training_rows(table, splitter):
    X, y, task = table
    model = CV(5, method="l0l2", alpha=0.3, cv=splitter, standardize=True).fit(X, y, task=task)

    def error(train, test, label):
        train, test = train[task[train] == label], test[task[test] == label]
        residual = y[test] - scaled_ridge(X[train], y[train], 0.3).predict(X[test])
        return np.mean(residual**2) / y[task == label].var()

    expected = [np.mean([error(*split, label) for label in "abc"]) for split in splitter.split(X, task)]
    np.testing.assert_allclose(fold_errors(model), expected)
    assert model.cv_results_["sem_test_error"][0] == pytest.approx(np.std(expected, ddof=1) / np.sqrt(3))
    assert model.best_score_ == pytest.approx(-np.mean(expected))


def test_multi_label_errors_match_the_best_subsets(table):
    X, y, _ = table
    Y, groups = np.column_stack([y, X[:, 0] - y]), np.arange(len(y)) % 3

    def error(train, test):
        fits = [(Ridge(1e-12).fit(X[train][:, S], Y[train]), S) for S in itertools.combinations(range(5), 2)]
        fit, S = min(fits, key=lambda pair: np.sum((Y[train] - pair[0].predict(X[train][:, pair[1]])) ** 2))
        return np.mean((Y[test] - fit.predict(X[test][:, S])) ** 2)

    model = CV(2, method="cs+l2", alpha=0, cv=LeaveOneGroupOut()).fit(X, Y, groups=groups)
    np.testing.assert_allclose(fold_errors(model), [error(*split) for split in PredefinedSplit(groups).split()])


@pytest.mark.parametrize("rule", ["average", "stack"])
@pytest.mark.parametrize("cv", ["leave-one-task-out", LeaveOneGroupOut()], ids=["named", "splitter"])
def test_leaving_one_task_out(table, cv, rule):
    X, y, task = table
    model = CV(5, method="l0l2", alpha=0.1, cv=cv, new_task=rule, standardize=True).fit(X, y, task=task)
    for label, error in zip("abc", fold_errors(model), strict=True):
        out = task == label
        rest = sm.SparseMultiTaskRegressor(5, alpha=0.1, new_task=rule, standardize=True)
        rest.fit(X[~out], y[~out], task=task[~out])
        assert error == pytest.approx(np.mean((y[out] - rest.predict(X[out])) ** 2))


def test_a_splitter_that_drops_a_task_is_pointed_out(table):
    with pytest.warns(sm.DataWarning, match="no training rows"):
        CV(2, alpha=0, delta=0, cv=GroupKFold(3)).fit(*table)


def test_folds_share_out_every_task_evenly():
    sizes = (23, 7, 3, 1)
    tasks = sm.Tasks.from_arrays([np.ones((n, 1)) for n in sizes], [np.ones(n) for n in sizes])
    folds = make_folds(tasks, 5, seed=0)
    for k, n in enumerate(sizes):
        assert sorted(np.concatenate([fold.test[k] for fold in folds])) == (list(range(n)) if n > 1 else [])
        assert np.ptp([len(fold.test[k]) for fold in folds]) <= 1
        assert all(sorted([*fold.train[k], *fold.test[k]]) == list(range(n)) for fold in folds)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_tunes_its_own_penalties(table, method):
    model = CV(2, method=method.upper(), cv=2).fit(*table)
    tried = {name for name in ("alpha", "lam", "delta") if model.cv_results_[f"param_{name}"].any()}
    assert tried == METHODS[method].keys() - {"common_support"}
    assert model.cv_results_["mean_test_error"][model.best_index_] == pytest.approx(
        model.cv_results_["mean_test_error"].min()
    )
    again = sm.SparseMultiTaskRegressor(**model.best_params_, common_support="cs" in method).fit(*table)
    np.testing.assert_array_equal(model.coef_, again.coef_)


@pytest.mark.slow
def test_automatic_grids_find_the_truth_in_any_units():
    sim = simulate(n_tasks=3, n=60, p=12, s=4, q=4, coef_variance=0, seed=1)
    signal = [y + 9 * X @ coef for X, y, coef in zip(sim.tasks.X, sim.tasks.y, sim.coef, strict=True)]
    models = [
        CV(cv=3, rule="1se").fit(sm.Tasks.from_arrays([a * X for X in sim.tasks.X], [b * y for y in signal]))
        for a, b in [(1, 1), (1e-4, 1e5)]
    ]
    assert models[0].s_ == 4  # not on the first grid
    assert support_recovery(sim.coef, models[0].coef_).f1 == 1
    np.testing.assert_allclose(models[1].coef_, 1e9 * models[0].coef_, rtol=1e-6)


def test_the_papers_stages(table):
    results = CV(2, cv=3).fit(*table).cv_results_
    first, second, third = (results["stage"] == stage for stage in (1, 2, 3))
    alpha, delta, error = results["param_alpha"], results["param_delta"], results["mean_test_error"]
    assert not delta[first].any()
    assert set(alpha[second]) == {alpha[first][error[first].argmin()] / 2}
    centre = statistics.mode(delta[third])  # where alpha is refined
    assert error[second][delta[second] == centre] == pytest.approx(error[first | second].min())
    steps = delta[third] / centre
    assert len(set(steps)) >= 8
    assert 0.099 < steps.min() < 0.2 < 5 < steps.max() < 10.1


@pytest.mark.parametrize(("refine", "grows"), [(None, False), (False, False), (True, True)])
def test_an_explicit_grid_is_refined_only_on_request(table, refine, grows):
    results = CV([1, 2], alpha=0.01, delta=[0.01, 0.1, 1], cv=2, refine=refine).fit(*table).cv_results_
    tried, grid = {(at["s"], at["delta"]) for at in results["params"]}, set(itertools.product([1, 2], [0.01, 0.1, 1]))
    assert tried > grid if grows else tried == grid


def test_one_standard_error_rule():
    tasks = simulate_timing(3, 30, 12, 6, snr=1.5, seed=2).tasks
    lowest, simple = (CV(range(1, 8), alpha=0, delta=[0, 0.01], cv=5, rule=rule).fit(tasks) for rule in ("min", "1se"))
    results = lowest.cv_results_
    within = results["mean_test_error"] <= -lowest.best_score_ + results["sem_test_error"][lowest.best_index_]
    assert within[simple.best_index_]
    assert simple.s_ == results["param_s"][within].min() < lowest.s_


@pytest.mark.usefixtures("kernels")
def test_exact_final_fit_and_progress_bar(table, capsys):
    model = CV([1, 2], alpha=0.01, delta=0.1, cv=2, solver="auto", verbose=True).fit(*table)
    assert model.result_.status == "optimal"
    printed = capsys.readouterr()
    assert "2/2" in printed.err
    assert not printed.out


@pytest.mark.parametrize("calls", [2, 4])
def test_ctrl_c_keeps_the_best_so_far(table, monkeypatch, calls):
    count, errors = itertools.count(), tuning.fold_errors

    def interrupted(*arguments):
        if next(count) == calls:
            raise KeyboardInterrupt
        return errors(*arguments)

    monkeypatch.setattr(tuning, "fold_errors", interrupted)
    model = CV(2, cv=3)
    with pytest.raises(KeyboardInterrupt):
        model.fit(*table)
    assert model.result_.status == "interrupted"
    assert len(fold_errors(model)) == min(calls, 3)
    assert model.support_.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "zbar"}, "Unknown method"),
        ({"method": "cs+l2", "delta": 0.1}, "has no delta"),
        ({"s": []}, "s is empty"),
        ({"s": [1.5]}, "whole number"),
        ({"alpha": [-1]}, "non-negative"),
        ({"cv": 1}, "at least 2"),
        ({"cv": 1000}, "as many rows"),
        ({"cv": "loo"}, "Unknown cv"),
        ({"cv": KFold(1000)}, "cannot split"),
        ({"cv": [([0, 1], [])]}, "cv"),
        ({"rule": "2se"}, "Unknown rule"),
        ({"solver": "cplx"}, "Unknown solver"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments(table, arguments, message):
    with pytest.raises(sm.InputError, match=message):
        CV(**arguments).fit(*table)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_workers(backend):
    tasks = simulate(n_tasks=2, n=700, p=200, s=3).tasks  # large enough for BLAS threads and joblib's memory maps
    alone = CV(3, cv=3).fit(tasks)
    with joblib.parallel_config(backend=backend):
        together = CV(3, cv=3, n_jobs=2).fit(tasks)
    np.testing.assert_equal(together.cv_results_, alone.cv_results_)
    np.testing.assert_array_equal(together.coef_, alone.coef_)


def test_jobs_get_one_blas_thread_and_give_the_rest_back():
    def threads(*_):
        return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}

    with threadpool_limits(2, user_api="blas"), joblib.parallel_config(backend="threading"):
        before = threads()
        with workers(None, 2) as run:
            assert set().union(*run(threads, range(6))) <= {1}
        assert threads() == before
