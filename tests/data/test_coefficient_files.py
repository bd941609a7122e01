"""A coefficient table in any ordinary layout means the same matrix."""

import numpy as np
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.api.candidate import feasible_candidate
from smtl_models.data.coefficients import read_coefficients
from smtl_models.data.tabular.source import Reading
from smtl_models.report.tables import write_csv

COEF = np.array([[0.1 + 0.2, 0, -1200.25, 0], [0, 1 / 3, 0, 0], [0, 0, 2.5, -1e-7]])
NAMES = {
    "words": (["01", "NA", "Zürich"], ["a", "b c", "d", "e"]),
    "numbers": (["1", "2", "3"], ["850", "852", "854", "856"]),
    "defaults": (["0", "1", "2"], ["x0", "x1", "x2", "x3"]),
}


def problem_for(tasks, features, **settings):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(9, len(features))), rng.normal(size=(9, len(tasks)))
    return sm.Problem(sm.Tasks.from_arrays(X, Y, feature_names=features, task_names=tasks), s=4, **settings)


def read(path, problem):
    return feasible_candidate(problem, read_coefficients(path, problem, Reading())).beta


def long(frame):
    return frame.reset_index().melt("task", var_name="feature", value_name="coef")


LAYOUTS = {
    "as written": lambda f: f.to_csv(),
    "shuffled": lambda f: f.iloc[::-1, ::-1].to_csv(),
    "other letter case": lambda f: f.to_csv().upper(),
    "semicolons": lambda f: "Fitted model\n\n" + f.to_csv(sep=";", decimal=","),
    "labels last": lambda f: f.reset_index().iloc[:, ::-1].to_csv(index=False),
    "row numbers first": lambda f: f.reset_index().to_csv(),
    "no corner": lambda f: f.rename_axis(None).to_csv(),
    "no task labels": lambda f: f.to_csv(index=False),
    "positions for names": lambda f: pd.DataFrame(f.to_numpy()).to_csv(),
    "bare": lambda f: f.to_csv(index=False, header=False),
    "bare with spaces": lambda f: f.to_csv(index=False, header=False, sep=" "),
    "bare transposed": lambda f: f.T.to_csv(index=False, header=False),
    "transposed": lambda f: f.T.to_csv(),
    "intercept column": lambda f: f.assign(Intercept=7.0).to_csv(),
    "intercept row": lambda f: f.assign(**{"(Intercept)": 7.0}).T.to_csv(),
    "long": lambda f: long(f).to_csv(index=False),
    "long, nonzeros only": lambda f: long(f).query("coef != 0").to_csv(),
    "long, other headings": lambda f: long(f).iloc[:, ::-1].to_csv(index=False, header=["estimate", "term", "study"]),
}


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(tmp_path, layout, names):
    tasks, features = NAMES[names]
    path = tmp_path / "coef.csv"
    path.write_text(LAYOUTS[layout](pd.DataFrame(COEF, pd.Index(tasks, name="task"), features)), encoding="utf-8")
    assert np.array_equal(read(path, problem_for(tasks, features)), COEF)


@pytest.mark.parametrize(
    "content", ["feature,coef\nb,2\n", ",s1\na,0\nb,2\n", "a,b\n0,2\n", "task,b\ny,2\n", "0\n2\n", "0.0,2.0\n"]
)
def test_one_task(tmp_path, content):
    (tmp_path / "coef.csv").write_text(content)
    assert read(tmp_path / "coef.csv", problem_for(["y"], ["a", "b"])).tolist() == [[0, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("task,a,zz\nu,1,0\nv,1,0\n", "unknown feature 'zz'"),
        ("task,a\nu,1\n", "no row for task 'v'"),
        ("task,a\nu,1\nv,\n", "row 3, column 'a'"),
        ("task,a\nu,1\nu,2\nv,1\n", "repeats a task"),
        ("task,feature,coef\nu,a,1\nu,a,2\n", "row 3 repeats"),
        ("task,feature,coef\nu,a,1\nw,a,2\n", "unknown task 'w'"),
        ("1.5,2,3\n", "needs 2 rows"),
        (",p,q\nr,1,2\ns,3,4\n", "cannot tell"),
        ("task,a,intercept\nu,1,3\nv,1,0\n", "--no-intercept"),
    ],
)
def test_fault_is_named(tmp_path, content, cause):
    (tmp_path / "coef.csv").write_text(content)
    with pytest.raises(sm.InputError, match=cause):
        read(tmp_path / "coef.csv", problem_for(["u", "v"], ["a", "b"], fit_intercept=False))


def test_a_feature_called_intercept_is_a_feature(tmp_path):
    (tmp_path / "coef.csv").write_text("task,intercept,b\ny,3,2\n")
    assert read(tmp_path / "coef.csv", problem_for(["y"], ["intercept", "b"])).tolist() == [[3, 2]]


@pytest.mark.parametrize("name", ["coef.csv", "coef.tsv", "coef.csv.gz"])
def test_escaped_names_read_back(tmp_path, name):
    tasks, features = ["=1+1", "'=1+1", "-1"], ["@SUM(A1)", '+a,"b";\nc', "\t=x", "'quoted"]
    write_csv(pd.DataFrame(COEF, pd.Index(tasks, name="task"), features), tmp_path / name)
    cells = pd.read_csv(tmp_path / name, header=None, dtype=str, sep="\t" if "tsv" in name else ",")
    assert list(cells[0][1:]) == ["'=1+1", "''=1+1", "-1"]
    assert all(cell.startswith("'") for cell in cells.iloc[0, 1:])
    assert np.array_equal(read(tmp_path / name, problem_for(tasks, features)), COEF)
    tasks_read = sm.read_tasks(tmp_path / name, features[0], "task")
    assert (set(tasks_read.task_names), tasks_read.feature_names[0]) == (set(tasks), features[1])
