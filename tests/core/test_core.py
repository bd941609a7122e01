"""Tasks, Problem, the objective and refits."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from reference import METHODS, direct_objective, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.core.files import atomic_path
from smtl_models.core.gram import Gram
from smtl_models.core.objective import relative_gap
from smtl_models.core.refit import refit

X, Y = np.random.default_rng(0).normal(size=(2, 12, 3))
TASKS = sm.Tasks.from_arrays(X, Y)
FRAME = pd.DataFrame({"site": [10, 2] * 6, "y": Y[:, 0], "a": X[:, 0], "b": X[:, 1]})


def with_cell(value):
    spoiled = X.copy()
    spoiled[4, 2] = value
    return spoiled


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sm.Tasks.from_arrays([X, with_cell(np.nan)], [Y[:, 0]] * 2), "task '1'.*NaN.*row 4, column 2"),
        (lambda: sm.Tasks.from_arrays(X, with_cell(-np.inf)), "y has an infinite.*row 4, column 2"),
        (lambda: sm.Tasks.from_arrays(with_cell(1e200), Y), r"1e\+200 at row 4"),
        (lambda: sm.Tasks.from_arrays(X, Y[:5]), r"shape \(12, K\)"),
        (lambda: sm.Tasks.from_arrays([X, X], [Y[:, 0], Y[:5, 0]]), "Task '1': X has 12 rows but y has 5"),
        (lambda: sm.Tasks.from_arrays([X, X[:, :2]], [Y[:, 0]] * 2), "Task '1' has 2 features"),
        (lambda: sm.Tasks.from_arrays([X, X], [Y[:, 0]]), "list of 2 vectors"),
        (lambda: sm.Tasks.from_arrays([X, X[:0]], [Y[:, 0], Y[:0, 0]]), "Task '1' is empty"),
        (lambda: sm.Tasks.from_arrays([], []), "no tasks"),
        (lambda: sm.Tasks.from_arrays(X * 1j, Y), "real numbers"),
        (lambda: sm.Tasks.from_arrays(np.broadcast_to(0.0, (10**6, 10**3)), Y), "limit is 250,000,000"),
        (lambda: sm.Tasks.from_arrays(X, Y, feature_names="aab"), "Repeated feature name: 'a'"),
        (lambda: sm.Tasks.from_frame(FRAME, "yy"), "Unknown column 'yy'. Did you mean 'y'"),
        (lambda: sm.Tasks.from_frame(FRAME.assign(b="low"), "y"), "'low' at row 0, column 'b'"),
        (lambda: sm.Tasks.from_frame(FRAME.assign(site=[1, None] * 6), "y", "site"), "missing label at row 1"),
        (lambda: sm.Tasks.from_frame(FRAME, "y", features=["a", "y"]), "'y' cannot be a feature"),
        (lambda: sm.Problem(TASKS, 1.5), "s must be a whole number"),
        (lambda: sm.Problem(TASKS, -1), "s must be non-negative"),
        (lambda: sm.Problem(TASKS, 1, delta=-0.1), "delta must be non-negative"),
        (lambda: sm.Problem(TASKS, 1, alpha=np.nan), "alpha must be a number"),
        (lambda: sm.Problem(TASKS, 1, lam=np.inf), "lam must be finite"),
        (lambda: sm.Problem(TASKS, 1, big_m=0), "big_m must be positive"),
        (lambda: sm.Problem(TASKS, 1, standardize="no"), "True or False"),
        (lambda: sm.Problem(X, 1), "Tasks object"),
        (lambda: sm.solve(sm.Problem(TASKS, 1), "gurobbi"), "Unknown solver 'gurobbi'. Did you mean 'gurobi'"),
        (lambda: sm.solve(sm.Problem(TASKS, 1), gap=-1), "gap must be non-negative"),
        (lambda: sm.solve(sm.Problem(TASKS, 1), timelimit=1), "Unknown option.*'timelimit'"),
        (lambda: sm.solve(sm.Problem(TASKS, 1), warm_start=np.ones((2, 3))), r"shape \(3, 3\)"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(sm.InputError, match=message):
        call()


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("convert", [np.float32, np.int16, np.asfortranarray, pd.DataFrame, np.ndarray.tolist])
def test_any_kind_of_array_gives_the_same_result_and_is_left_alone(convert):
    whole_X, whole_Y = np.round(9 * X), np.round(9 * Y)
    given = convert(whole_X.copy()), convert(whole_Y.copy())
    result = sm.solve(sm.Problem(sm.Tasks.from_arrays(*given), 2, standardize=True))
    expected = sm.solve(sm.Problem(sm.Tasks.from_arrays(whole_X, whole_Y), 2, standardize=True))
    assert np.array_equal(result.coef, expected.coef)
    assert np.array_equal(given[0], whole_X)
    assert np.array_equal(given[1], whole_Y)
    assert not isinstance(given[0], np.ndarray) or given[0].flags.writeable


def test_multi_label_tasks_store_x_once_even_when_pickled():
    for tasks in (TASKS, pickle.loads(pickle.dumps(TASKS))):
        assert tasks.X[0] is tasks.X[2]
        assert sm.Problem(tasks, 1, standardize=True).data.shared


def test_a_long_table_is_split_by_label_in_numeric_order():
    tasks = sm.Tasks.from_frame(FRAME, "y", "site")
    assert (tasks.task_names, tasks.feature_names) == (("2", "10"), ("a", "b"))
    assert np.array_equal(tasks.X[0], X[1::2, :2])
    assert np.array_equal(tasks.y[1], Y[::2, 0])


def test_frames_of_different_tasks_are_matched_by_column_name():
    tasks = sm.Tasks.from_arrays([FRAME[["a", "b"]], FRAME[["b", "a"]]], [FRAME.y] * 2)
    assert np.array_equal(*tasks.X)


@pytest.mark.parametrize("settings", [*METHODS.values(), {"lam": 1e4}, {"lam": 0.5, "big_m": 0.2}, {"big_m": 0.2}])
@pytest.mark.parametrize(("standardize", "fit_intercept"), [(False, True), (True, True), (True, False)])
def test_a_refit_is_the_best_on_its_support(settings, standardize, fit_intercept):
    problem = random_problem(3, K=3, p=3, standardize=standardize, fit_intercept=fit_intercept, **settings)
    support = np.array([[1, 0, 1]] * 3 if problem.common_support else [[1, 0, 1], [0, 0, 1], [0, 0, 0]], dtype=bool)
    solution = refit(problem, support)
    coef, intercept = problem.data.to_user(solution.beta)
    assert solution.objective == pytest.approx(exhaustive(problem, lambda z: (z == support).all()), rel=1e-10)
    assert solution.objective == pytest.approx(direct_objective(problem, coef, intercept, support), rel=1e-10)
    assert fit_intercept or not intercept.any()


@pytest.mark.usefixtures("kernels")
def test_predictions_follow_names_and_labels():
    result = sm.solve(sm.Problem(sm.Tasks.from_frame(FRAME, "y", "site"), 2, standardize=True))
    predicted = result.predict(FRAME[["b", "y", "a"]], task=FRAME.site)
    for site, part in FRAME.groupby("site"):
        design = np.column_stack([part.a, part.b, np.ones(6)])
        assert predicted[part.index] == pytest.approx(design @ np.linalg.lstsq(design, part.y)[0])
        assert result.predict(part, task=site) == pytest.approx(predicted[part.index])
    assert result.predict(FRAME).shape == (12, 2)
    with pytest.raises(sm.InputError, match="Unknown task '7'"):
        result.predict(FRAME, task=7)
    with pytest.raises(sm.InputError, match=r"lacks.*'b'"):
        result.predict(FRAME[["a", "y"]])


def test_a_huge_task_that_fits_exactly_does_not_hide_the_gap_of_a_small_one():
    Xs, ys = random_data(0, K=2)
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, [1e6 * Xs[0][:, 0], ys[1]]), 2)
    assert relative_gap(problem, 1.0, 0.999) == pytest.approx(1e-3)


@pytest.mark.parametrize("shape", [(40, 30), (5, 400)])
def test_cached_gram_rows_stay_right(shape):
    rng = np.random.default_rng(0)
    design = rng.normal(size=shape)
    gram, expected = Gram(design), design.T @ design / len(design)
    for size in rng.integers(1, 90, 25):
        index = rng.integers(shape[1], size=size)
        assert np.allclose(gram.block(index), expected[np.ix_(index, index)])
        assert np.allclose(gram.rows(index), expected[index])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]


def test_importing_and_solving_heuristically_load_no_heavy_library():
    script = (
        "import sys, smtl_models as sm;"
        "sm.solve(sm.Problem(sm.Tasks.from_arrays([[1, 2], [3, 1], [0, 5]], [1, 2, 4]), 1), 'heuristic');"
        "print(*{'pyomo', 'cvxpy', 'gurobipy', 'sklearn', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_every_public_name_loads():
    assert all(getattr(sm, name).__name__ == name for name in sm.__all__)


def test_tasks_keep_only_their_latest_working_data():
    tasks = sm.Tasks.from_arrays(np.random.default_rng(0).normal(size=(9, 5)), np.arange(9))
    held = [weakref.ref(sm.Problem(tasks, 1, adjust=[j]).data) for j in range(5)]
    gc.collect()
    assert [each() is None for each in held] == [True, True, True, False, False]
    assert sm.Problem(tasks, 2, adjust=[4]).data is held[4]()


def test_copies_of_x_count_toward_the_limit():
    X, Y = np.zeros((200, 2000)), np.zeros((200, 700))
    weights = np.random.default_rng(0).uniform(1, 2, Y.shape)
    assert sm.Tasks.from_arrays(X, Y, weights=np.ones(Y.shape)).n_tasks == 700
    with pytest.raises(sm.InputError, match="700 copies"):
        sm.Tasks.from_arrays(X, Y, weights=weights)
    with pytest.warns(sm.DataWarning, match="masked"), pytest.raises(sm.InputError, match="700 copies"):
        sm.SparseMultiTaskRegressor().fit(X, np.ma.array(Y, mask=weights > 1.95))
