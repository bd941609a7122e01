"""`necessity` against exhaustive search."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import METHODS, every_solution, random_data, random_problem, twinned_problem

import smtl_models as sm
from smtl_models.api import post_optimal
from smtl_models.solvers.branch_and_price.goals import necessity, shared_search

pytestmark = pytest.mark.usefixtures("kernels")


def check(problem, table, exact=True):
    every, tasks = every_solution(problem), problem.tasks
    places = [(tasks.task_names.index(task), tasks.feature_names.index(name)) for task, name in table.index]
    assert places == list(map(tuple, np.argwhere(table.best.support)))
    for (k, j), row in zip(places, table.itertuples(), strict=True):
        without = [(value, support) for value, support in every if not support[k, j]]
        least = without[0][0] if without else np.inf
        assert row.lower_bound <= least * (1 + 1e-12) + 1e-22
        assert least <= row.objective * (1 + 1e-12) + 1e-22
        assert row.verdict != "needed" or least > 1.01 * every[0][0]
        if exact and without:
            assert (row.objective, row.lower_bound) == pytest.approx((least, least), rel=1e-8)
            assert (row.verdict == "needed") == (least > 1.01 * every[0][0])
            entering = [z[k] & ~table.best.support[k] for value, z in without if value <= least * (1 + 1e-8)]
            assert row.replaced_by in [tuple(np.array(tasks.feature_names)[mask]) for mask in entering]
    if exact:
        assert (table.best.objective, table.best.status) == (pytest.approx(every[0][0]), "optimal")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [random_problem, twinned_problem])
def test_it_equals_exhaustive_search(method, make):
    problem = make(7, K=2, **METHODS[method])
    check(problem, sm.necessity(problem))


def test_the_solver_alone_settles_what_shared_work_leaves_open(monkeypatch):
    monkeypatch.setattr(shared_search.SharedSearch, "run", lambda *_: None)
    problem = random_problem(1, K=2, big_m=0.5, exclude={1: [0]}, **METHODS["zbar+bbar"])
    check(problem, sm.necessity(problem))


def test_a_better_solution_found_on_the_way_takes_over(monkeypatch):
    def poor_solve(_, search, start):
        search.offer(np.arange(5) >= 3)
        return 0.0

    monkeypatch.setattr(post_optimal.PostOptimalRun, "solve", poor_solve)
    problem = twinned_problem(2, **METHODS["zbar+l2"])
    check(problem, sm.necessity(problem))


def test_the_printout_sorts_features_by_verdict():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6))
    X[:, 1] = X[:, 0] + 1e-4 * rng.normal(size=200)
    names = ["marker", "twin", "<dose>", "noise", "age", "sex"]
    tasks = sm.Tasks.from_arrays(X, X[:, 0] + X[:, 2] + X[:, 4] + rng.normal(size=200), feature_names=names)
    table = sm.necessity(sm.Problem(tasks, s=3, alpha=1e-6, adjust=["age"], require=["sex"]))
    rows = table.droplevel("task")
    chosen, other = ("marker", "twin") if "marker" in rows.index else ("twin", "marker")
    assert type(rows) is pd.DataFrame
    assert rows.verdict.to_dict() == {chosen: "interchangeable", "<dose>": "needed", "sex": "required"}
    assert (rows.replaced_by[chosen], rows.objective["sex"]) == ((other,), np.inf)
    needed, interchangeable, required, _ = repr(table).split("\n\n")
    assert (needed[:6], interchangeable[:15], required[:8]) == ("Needed", "Interchangeable", "Required")
    assert "<dose>" in needed
    assert f"{other} in its place" in interchangeable
    assert "&lt;dose&gt;" in table._repr_html_()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    table["mine"] = 1
    assert "mine" in repr(table)


def test_an_exact_fit_and_an_empty_model():
    Xs, _ = random_data(0, K=2, p=4)
    tasks = sm.Tasks.from_arrays(Xs, [2 * X[:, 1] for X in Xs])
    table = sm.necessity(sm.Problem(tasks, s=2))
    assert [name for (_, name), verdict in table.verdict.items() if verdict == "needed"] == [tasks.feature_names[1]] * 2
    assert set(table.increase) <= {0.0, np.inf}
    assert "inf" not in repr(table)
    empty = sm.necessity(sm.Problem(tasks, s=0))
    assert empty.empty
    assert "none is selected" in repr(empty)


def test_ctrl_c_and_the_time_limit_claim_no_more_than_is_proved(monkeypatch):
    problem = random_problem(7, K=2, **METHODS["zbar+bbar"])
    hurried, suggest, calls = sm.necessity(problem, time_limit=0), necessity.ExclusionProblems.suggest, iter(range(100))

    def interrupting(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return suggest(*arguments)

    monkeypatch.setattr(necessity.ExclusionProblems, "suggest", interrupting)
    stopped = sm.necessity(problem)
    assert (hurried.interrupted, stopped.interrupted) == (False, True)
    for table in (hurried, stopped):
        assert "needed" not in set(table.verdict)
        check(problem, table, exact=False)
    assert "Undecided" in repr(stopped)
