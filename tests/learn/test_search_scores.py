"""scikit-learn's searches score each task's own model, or say that they do not."""

import numpy as np
import pytest
import sklearn
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import smtl_models as sm
from smtl_models.learn import task_scorer

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

RNG = np.random.default_rng(0)
X, SITE = RNG.normal(size=(40, 3)), np.arange(40) % 2
Y = np.where(SITE, 2, -2) * X[:, 0] + 0.1 * RNG.normal(size=40)
FOLDS, HOW = KFold(2, shuffle=True, random_state=0), r"set_config\(enable_metadata_routing=True\)"


def model(new_task="average"):
    return sm.SparseMultiTaskRegressor(1, new_task=new_task, effort=0)


@pytest.mark.parametrize(
    ("routing", "scoring"), [(False, None), (False, "r2"), (True, "r2"), (True, ["r2"]), (False, task_scorer("r2"))]
)
@pytest.mark.parametrize("piped", [False, True])
def test_dropped_labels_are_reported(routing, scoring, piped):
    def search(inner):
        estimator = make_pipeline(StandardScaler(), inner) if piped else inner
        name = "sparsemultitaskregressor__task" if piped and not routing else "task"
        GridSearchCV(estimator, {}, cv=FOLDS, scoring=scoring, refit=False, error_score="raise").fit(
            X, Y, **{name: SITE}
        )

    with sklearn.config_context(enable_metadata_routing=routing):
        with pytest.warns(sm.DataWarning, match=HOW):
            search(model())
        with pytest.raises(sm.InputError, match=HOW):
            search(model(None))


def test_other_ways_to_lose_the_labels():
    with pytest.warns(sm.DataWarning, match=HOW):
        cross_val_predict(model(), X, Y, cv=FOLDS, params={"task": SITE})
    with pytest.warns(sm.DataWarning, match=HOW):  # each fold trains on one task, and tests on the other
        cross_val_score(model(None), X, Y, cv=KFold(2), params={"task": np.sort(SITE)})
    with pytest.warns(sm.DataWarning, match=HOW):  # the final fit warns by itself
        GridSearchCV(model(), {}, cv=FOLDS, scoring=lambda *_: 0.0).fit(X, Y, task=SITE)


def test_asking_for_the_new_tasks_model_draws_no_warning():
    fit = model().fit(X, Y, task=SITE)
    assert fit.score(X, Y) < 0.1 < 0.9 < fit.score(X, Y, task=SITE)


def test_task_scorer_scores_each_tasks_own_model():
    errors = []
    for train, test in FOLDS.split(X):
        fit = model().fit(X[train], Y[train], task=SITE[train])
        errors.append(np.abs(Y[test] - fit.predict(X[test], task=SITE[test])).mean())
    scorer = task_scorer("neg_mean_absolute_error")
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(model(), X, Y, cv=FOLDS, scoring=scorer, params={"task": SITE})
        pipeline = make_pipeline(StandardScaler(), model())
        search = GridSearchCV(pipeline, {}, cv=FOLDS, scoring={"mae": scorer}, refit="mae").fit(X, Y, task=SITE)
    np.testing.assert_allclose(-scores, errors)
    assert -search.best_score_ == pytest.approx(np.mean(errors))
    with pytest.raises(sm.InputError, match="Did you mean 'r2'"):
        task_scorer("r22")


@pytest.mark.parametrize("request_", [False, True, "other"])
def test_task_scorer_follows_its_scorers_request(request_):
    weights = {"sample_weight": RNG.uniform(size=40)} | ({"other": RNG.uniform(size=40)} if request_ == "other" else {})
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_squared_error).set_score_request(sample_weight=request_)
        alone, wrapped = (
            cross_val_score(model(None), X, Y, cv=FOLDS, scoring=each, params=weights, error_score="raise")
            for each in (scorer, task_scorer(scorer))
        )
    np.testing.assert_allclose(wrapped, alone)


@pytest.mark.parametrize("scorer", ["neg_max_error", lambda fit, X, y: -np.abs(y - fit.predict(X)).max()])
def test_a_metric_that_takes_no_weights(scorer):
    fit = model().fit(X, Y, task=SITE)
    with pytest.warns(sm.DataWarning, match="unweighted"):
        score = task_scorer(scorer)(fit, X, Y, task=SITE, sample_weight=np.ones(40))
    assert -score == pytest.approx(np.abs(Y - fit.predict(X, SITE)).max())
