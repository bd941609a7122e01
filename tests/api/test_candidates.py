"""A candidate is checked against the rules on features, and is understood in any layout and as R writes it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from study import least_squares, study

import smtl_models as sm
from smtl_models.api.candidate import feasible_candidate
from smtl_models.data.r_names import make_names

pytestmark = pytest.mark.filterwarnings("ignore:The intercepts", "ignore:.*does not name its")

TABLE = study(gaps=False)
TASKS = sm.Tasks.from_frame(TABLE, "y_bp", "site", ignore="y_hr", weights="w", categorical="region")


def coefficients(**columns):
    return pd.DataFrame(columns, index=["a", "b"])


@pytest.mark.usefixtures("kernels")
def test_adjusted_features_are_refitted_and_do_not_count():
    certificate = sm.certify(sm.Problem(TASKS, 1, adjust=["age", "region"]), coefficients(age=99.0, dose=[-0.5, 0]))
    expected = 0
    for (_, rows), slope in zip(TABLE.groupby("site"), [-0.5, 0], strict=True):
        rows = rows.assign(left=rows.y_bp - slope * rows.dose)
        expected += np.average((rows.left - least_squares(rows, "left", [0, 1, 2])(rows)) ** 2, weights=rows.w)
    assert certificate.objective == pytest.approx(expected)
    assert "best intercepts and adjusted coefficients" in repr(certificate)


def test_a_required_feature_is_selected_at_zero():
    problem, coef = sm.Problem(TASKS, 2, delta=1), coefficients(dose=[-1.0, 0])
    free, required = (feasible_candidate(each, coef) for each in (problem, replace(problem, require="dose")))
    assert free.objective - required.objective == pytest.approx(0.5)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(
    ("rules", "support", "message"),
    [
        ({"exclude": {"b": ["dose"]}}, None, "'b' uses the feature 'dose', which is excluded"),
        ({"exclude": {"b": ["age"]}, "common_support": True}, None, "'a' uses the feature 'age', which is excluded"),
        ({"require": "bmi"}, None, "'a' uses 3 features.*required 'bmi'"),
        ({"require": "age"}, coefficients(age=[1, 0], dose=1), "'b' lacks the feature 'age'"),
        ({"positive": True, "standardize": True}, None, "'a' has the coefficient -1 on feature 'dose'.*positive"),
        ({"negative": "age"}, None, "0.1 on feature 'age'.*negative"),
    ],
)
def test_a_broken_rule_names_the_feature(rules, support, message):
    problem, coef = sm.Problem(TASKS, 2, **rules), coefficients(age=[0.1, 0], dose=-1.0)
    with pytest.raises(sm.InputError, match=message):
        sm.certify(problem, coef, support)
    assert sm.solve(problem, "heuristic", warm_start=coef, effort=0).objective >= sm.solve(problem).lower_bound


def test_a_rounded_zero_has_no_sign():
    assert not feasible_candidate(sm.Problem(TASKS, 1, positive=True), coefficients(dose=-1e-13)).beta.any()


@pytest.mark.usefixtures("kernels")
def test_an_estimator_and_a_file_are_candidates(tmp_path):
    rules = {"adjust": "age", "require": {"a": "bmi"}, "negative": "dose", "delta": 0.01}
    problem, model = sm.Problem(TASKS, 2, **rules), sm.SparseMultiTaskRegressor(2, categorical="region", **rules)
    with pytest.raises(sm.InputError, match="not a fitted estimator"):
        sm.certify(problem, model)
    model.fit(TABLE[["bmi", "region", "dose", "age"]], TABLE.y_bp, TABLE.site, sample_weight=TABLE.w)
    model.result_.save(tmp_path / "fit.json")
    model.result_.to_frame().T.to_csv(tmp_path / "fit.csv")
    for candidate in (model, tmp_path / "fit.json", str(tmp_path / "fit.csv")):
        assert sm.certify(problem, candidate).is_optimal


LAYOUTS = {
    "turned": lambda wide: wide.T,
    "turned, labels in a column": lambda wide: wide.T.reset_index(names="term"),
    "stacked": lambda wide: wide.stack(),
    "long": lambda wide: wide.rename_axis(index="task", columns="feature").stack().reset_index(name="coef")[::-1],
    "long, reordered": lambda wide: wide.stack().reset_index().set_axis(["task", "term", "b"], axis=1).iloc[:, ::-1],
    "intercept first": lambda wide: pd.concat(
        [pd.Series(7.0, wide.index, name="(Intercept)"), wide.iloc[:, :-1]], axis=1
    ),
    "turned, with intercept": lambda wide: wide.assign(const=1.0).T,
    "dots": lambda wide: wide.astype(object).mask(wide == 0, "."),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("named", [True, False], ids=["named", "square, with default names"])
def test_frames_in_every_layout(layout, named):
    rng = np.random.default_rng(0)
    tasks = TASKS if named else sm.Tasks.from_arrays(rng.normal(size=(9, 3)), rng.normal(size=(9, 3)))
    problem = sm.Problem(tasks, 5)
    coef = rng.normal(size=problem.shape) * (np.arange(tasks.n_features) < tasks.n_features - 1)
    frame = LAYOUTS[layout](pd.DataFrame(coef, tasks.task_names, tasks.feature_names))
    np.testing.assert_array_equal(feasible_candidate(problem, frame).beta, coef)


def test_make_names():
    written = {
        "a b": "a.b",
        "1100": "X1100",
        "_x": "X_x",
        ".5": "X.5",
        ".x": ".x",
        "%fat": "X.fat",
        "if": "if.",
        "é": "é",
    }
    assert {name: make_names(name) for name in written} == written


def r_problem(**renamed):
    table = TABLE.rename(columns={"age": "age (y)", "dose": "850", "region": "my region"} | renamed)
    table = table.replace({"north": "north-east", "a": "1", "b": "2"})
    return sm.Problem(sm.Tasks.from_frame(table, "y_bp", "site", ignore=["w", "y_hr"], categorical="my region"), 5)


@pytest.mark.parametrize(
    "text",
    [
        '"","X1","X2"\n"X.Intercept.",3,4\n"age..y.",0.5,0\n"my.regionnorth.east",0,2\n"X850",-1,0\n',
        "term,1,2\n`age (y)`,0.5,.\n`my region`north-east,.,2\n`my region`east,.,.\n`850`,-1,.\n",
        "task,age..y.,factor(my.region)north-east,X850\n2,0,2,0\n1,0.5,0,-1\n",
        "study,term,estimate\nX1,age..y.,0.5\nX2,X.my.region.north.east,2\nX1,`850`,-1\n",
        '5 x 2 sparse Matrix of class "dgCMatrix"\n   X1 X2\n'
        "bmi . .\nage..y. 0.5 .\nmy.regionnorth-east . 2\nX850 -1.0 .\n",
        '"","beta_1","beta_2"\n"Intercept",3,4\n"V1",0.5,0\n"V2",0,2\n"V3",0,0\n"V4",-1,0\n"V5",0,0\n',
    ],
    ids=["make.names", "backticks", "factor()", "long", "printed", "sMTL"],
)
def test_coefficients_as_r_writes_them(text, tmp_path):
    (tmp_path / "coef.csv").write_text(text)
    expected = [[0.5, 0, 0, -1, 0], [0, 2, 0, 0, 0]]
    np.testing.assert_array_equal(feasible_candidate(r_problem(), tmp_path / "coef.csv").beta, expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [("age..y.", r"could mean any of 'age \(y\)', 'age \[y\]'"), ("my.regioneast", "'east'.*reference level here")],
)
def test_a_doubtful_name_is_refused(name, message):
    with pytest.raises(sm.InputError, match=message):
        sm.certify(r_problem(bmi="age [y]"), pd.DataFrame({name: [1.0, 1.0]}, index=["1", "2"]))
