"""Many instances, variants of the formulation, and the solvers' settings."""

import numpy as np
import pytest
from reference import exhaustive

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

OWN = ["pool", "oa-tree"]


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_a_dict_gives_a_row_for_each_instance_and_solver(problems):
    labels = []
    table = sm.compare(problems, ["pool", "highs"], effort=0, progress=labels.append)
    assert table.index.names == ["instance", "solver"]
    assert list(table.index) == [("north", "pool"), ("north", "highs"), ("east", "pool"), ("east", "highs")]
    assert labels == [f"{instance}: {solver}" for instance, solver in table.index]
    for name, problem in problems.items():
        assert table.loc[name, "objective"].to_numpy() == pytest.approx(exhaustive(problem), rel=1e-4)
        row = table.loc[name, "highs"]
        assert table.attrs["history"][name]["highs"][-1].lower == row["lower_bound"]
        assert row["variables"] >= 2 * np.prod(problem.shape) and row["nonzeros"] > row["constraints"] > 0
        assert 0 < row["gap_integral"] <= row["runtime"] and row["nodes"] >= 0
        assert row["root_bound"] <= row["objective"]


def test_a_list_is_numbered_and_may_hold_models(problems):
    problem = problems["north"]
    edited = sm.formulate(problem)
    edited.z[0, :].fix(0)
    table = sm.compare([problem, edited], ["pool", "highs"], effort=0)
    assert list(table.index.unique("instance")) == [0, 1]
    assert table.loc[(1, "pool"), "status"] == "refused" and not table.attrs["conflicts"]
    optima = [exhaustive(problem), exhaustive(problem, lambda z: not z[0].any())]
    assert table.xs("highs", level="solver")["objective"].tolist() == pytest.approx(optima, rel=1e-4)


def test_a_solver_has_a_row_for_each_variant_that_it_takes(problems):
    table = sm.compare(problems["north"], ["pool", "highs", "oa"], loss=["gram", "residual"], zbar="linear", effort=0)
    assert list(zip(table.index, table["loss"], table["zbar"], strict=True)) == [
        ("pool", "", ""),
        ("highs", "gram", "linear"),
        ("highs", "residual", "linear"),
        ("oa", "", "linear"),
    ]
    assert (table["status"] == "optimal").all() and "formulation" not in table
    gram, residual = table.loc["highs", "variables"]
    assert gram < residual
    assert list(sm.summarize(table).index) == ["pool", "highs (loss=gram)", "highs (loss=residual)", "oa"]


def test_registered_formulations_are_judged_on_the_problem(problems):
    def loose(problem):
        model = sm.formulate(problem)
        model.objective.expr *= 0.5
        return model

    def cutting(problem):
        model = sm.formulate(problem)
        model.z[0, :].fix(0)
        return model

    def declining(problem):
        raise sm.InputError("It needs lam > 0.")

    for build in (loose, cutting, declining):
        sm.register_formulation(build.__name__, build)
    problem = sm.Problem(problems["north"].tasks, s=1, alpha=0.02, big_m=10)
    names = ["big_m", "loose", "cutting", "declining"]
    with pytest.warns(RuntimeWarning, match=r"CONFLICT.*of highs \(cutting\)"):
        table = sm.compare(problem, ["highs"], formulations=names, loss="gram", effort=0).set_index("formulation")
    assert table.loc["big_m", "status"] == "optimal"  # the looser model's lower objective is not held against it
    assert table.loc["big_m", "objective"] == pytest.approx(exhaustive(problem), rel=1e-4)
    assert (
        list(table["status"][1:]) == ["inexact", "conflict", "refused"]
        and "lam > 0" in table.loc["declining", "reason"]
    )


def test_settings_reach_the_solvers(problems, tmp_path):
    starts = []
    sm.register_solver("watch", lambda search, tag: starts.append((search.upper, tag)), options="tag", isolated=False)
    problem = problems["north"]
    for cold in (False, True):
        sm.compare(problem, ["watch", "pool"], cold=cold, threads=1, tag=cold)
    assert starts == [(pytest.approx(exhaustive(problem)), False), (pytest.approx(problem.data.yy.sum()), True)]

    params = {"highs": {"random_seed": 7}}
    table = sm.compare({"../a": problem}, ["pool", "highs"], params=params, log=f"{tmp_path}/logs/", effort=0)
    assert (table["status"] == "optimal").all()
    (log,) = (tmp_path / "logs").glob("a-highs.*.log")
    assert "HiGHS" in log.read_text()
    sm.compare(problems, ["pool"], log=tmp_path / "all.log", effort=0)
    assert "Instance east: pool" in (tmp_path / "all.log").read_text()


def test_a_warm_start_can_be_given_by_instance(problems, monkeypatch):
    best = sm.solve(problems["east"])
    monkeypatch.setattr("smtl_models.api.solve.improving_supports", lambda *_, **__: ())
    table = sm.compare(problems, ["heuristic"], warm_start={"east": best})
    assert table.loc[("east", "heuristic"), "objective"] == pytest.approx(best.objective)
    assert table.loc[("north", "heuristic"), "objective"] > 1.01 * exhaustive(problems["north"])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"loss": "grm"}, "Did you mean 'gram'"),
        ({"zbar": []}, "zbar is empty"),
        ({"formulations": ["mine"]}, "Unknown formulation 'mine'"),
        ({"thread": 1}, "Did you mean 'threads'"),
        ({"threads": 0}, "threads"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": 2, "log": "one.log"}, "Name a folder"),
        ({"log": "runs.csv", "save": "runs.csv"}, "the same file"),
        ({"params": {"highs": {"random_sed": 1}}}, "random_seed"),
        ({"params": {"scip": {"limits/nodes": 1}}}, "not among the solvers"),
        ({"params": {"pool": {"a": 1}}}, "takes no params"),
        ({"warm_start": {"west": None}}, "'west'"),
        ({"warm_start": np.ones((3, 3))}, "Instance 'north'"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(problems, keywords, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sm.InputError, match=words):
        sm.compare(problems, ["pool", "highs"], progress=pytest.fail, **keywords)


def test_bad_instances_are_named(problems):
    problem = problems["north"]
    for given, words in (({}, "no instance"), ({1: problem, "1": problem}, "same name"), ([problem, 3], "Instance 1")):
        with pytest.raises(sm.InputError, match=words):
            sm.compare(given, OWN)
