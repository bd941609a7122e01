"""A saved result predicts what its estimator did, from the columns that it uses."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from study import design, least_squares, study

import smtl_models as sm

TABLE, COLUMNS = study(gaps=False), ["age", "region", "dose", "bmi"]
USES = {"a": [0, 3], "b": [0, 4]}  # age and dose; age and bmi


def saved(result, tmp_path):
    result.save(tmp_path / "fit.json")
    return sm.Result.load(tmp_path / "fit.json")


@pytest.fixture(scope="module")
def result():
    tasks = sm.Tasks.from_frame(TABLE, "y_hr", "site", features=COLUMNS, categorical="region", weights="w")
    return sm.solve(sm.Problem(tasks, 2, require={"a": ["age", "dose"], "b": ["age", "bmi"]}), "heuristic")


def expected(site):
    return least_squares(TABLE[TABLE.site == site], "y_hr", USES[site])(TABLE)


def test_each_row_needs_only_its_own_tasks_columns(result):
    np.testing.assert_allclose(result.predict(TABLE[["dose", "age"]], "a"), expected("a"))
    np.testing.assert_allclose(result.predict([TABLE[["dose", "age"]], TABLE[["age", "bmi"]]])[1], expected("b"))
    at_a = TABLE.site == "a"
    gaps = TABLE.assign(dose=TABLE.dose.where(at_a), bmi=TABLE.bmi.mask(at_a))
    hidden = np.ma.array(design(TABLE), mask=np.tile([0, 1, 1, 0, 0], (48, 1)))
    for X in (gaps.assign(region="mars"), gaps.drop(columns="region"), design(gaps), design(gaps).tolist(), hidden):
        np.testing.assert_allclose(result.predict(X, TABLE.site), np.where(at_a, expected("a"), expected("b")))
    for X, task, message in [
        (gaps, "a", "missing value .* row 0, column 'dose'"),
        (design(gaps), "b", "missing value .* row 1, column 'bmi'"),
        (TABLE[["dose", "age"]], None, r"lacks the feature column\(s\) 'bmi'\."),
        (TABLE[["dose", "age"]].to_numpy(), "a", "has 2 columns"),
    ]:
        with pytest.raises(sm.InputError, match=message):
            result.predict(X, task)


def test_columns_that_only_seem_to_have_the_models_names(result):
    X = design(TABLE)
    numbered = replace(result, feature_names=tuple("01234"), factors=())
    with pytest.raises(sm.InputError, match="has 4 columns"):
        numbered.predict(pd.DataFrame(X[:, 1:]), "a")
    np.testing.assert_allclose(numbered.predict(pd.DataFrame({3.0: TABLE.dose, 0.0: TABLE.age}), "a"), expected("a"))
    unnamed = replace(
        result, feature_names=tuple(f"x{j}" for j in range(5)), factors=(), coef=result.coef * [0, 1, 1, 1, 1]
    )
    with pytest.raises(sm.InputError, match="counts its own from 0"):
        unnamed.predict(pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(5)]))


def test_the_empty_model_needs_no_column():
    result = sm.SparseMultiTaskRegressor(0).fit(TABLE[["age", "bmi"]], TABLE.y_hr).result_
    np.testing.assert_allclose(result.predict(TABLE[["site"]]), np.full(48, TABLE.y_hr.mean()))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["average", "stack"])
@pytest.mark.parametrize(
    ("labels", "asked"),
    [(["a", "b"], ["b", "z"]), ([1, "1"], ["1", 1, 2]), ([True, False], [1, 0.0, 2]), ([0, 1], [True, 0.0, 7])],
    ids=str,
)
def test_a_saved_result_predicts_as_its_estimator(rule, labels, asked, tmp_path):
    X = TABLE[COLUMNS].to_numpy()
    model = sm.SparseMultiTaskRegressor(3, categorical=[1], new_task=rule).fit(X, TABLE.y_bp, labels * 24)
    result, task = saved(model.result_, tmp_path), asked * (48 // len(asked))
    own = [design(TABLE) @ coef + intercept for coef, intercept in zip(model.coef_, model.intercept_, strict=True)]
    by_label = dict(zip(model.tasks_, own, strict=True))
    right = [by_label.get(label, model.predict(X))[row] for row, label in enumerate(task)]
    np.testing.assert_allclose([result.predict(X, task), model.predict(X, task)], [right, right])
    assert result.predict(X).shape == (48, 2)
    assert rule in repr(result)


def test_an_earlier_pickle_keeps_its_model_for_a_new_task():
    model = sm.SparseMultiTaskRegressor(2, new_task="stack").fit(design(TABLE), TABLE.y_bp, TABLE.site)
    right = model.predict(design(TABLE))
    model._blend = vars(model.result_).pop("new_task")._replace(rule="average")
    old = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(old.result_.predict(design(TABLE), "new"), right)
    assert old.result_.new_task.rule == "stack"
