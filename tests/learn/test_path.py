"""`solve_path` with an exact solver."""

from itertools import pairwise

import numpy as np
import pytest
from reference import exhaustive, random_data

import smtl_models as sm
from smtl_models.learn import path, solve_path
from smtl_models.solvers import registry

TASKS = sm.Tasks.from_arrays(*random_data(0, K=2, p=4))


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("grid", [{"alpha": [0, 0.1], "delta": [0, 0.2]}, {"lam": [0.1, 1], "common_support": True}])
def test_every_point_is_proved_at_the_optimum(grid):
    results = solve_path(TASKS, range(5), solver="auto", **grid)
    assert [each.settings for each in results] == [each.settings for each in solve_path(TASKS, range(5), **grid)]
    for result in results:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(exhaustive(sm.Problem(TASKS, **result.settings)), rel=1e-4)


def test_each_size_gets_the_limits_the_shared_data_and_the_size_before():
    searches = []
    sm.register_solver("mine", searches.append, isolated=False)
    results = solve_path(TASKS, [1, 2, 3], solver="mine", gap=0.03, time_limit=500, threads=1, standardize=True)
    assert [(search.gap, search.controls.threads, search.remaining > 400) for search in searches] == [
        (0.03, 1, True)
    ] * 3
    assert len({id(search.problem.data) for search in searches}) == 1
    assert all(after.history[0].upper == before.objective for before, after in pairwise(results))


def test_without_time_a_larger_size_is_still_no_worse():
    results = solve_path(TASKS, [1, 2, 3], delta=[0, 0.3, 9], solver="auto", time_limit=0)
    assert {result.status for result in results} == {"time_limit"}
    assert (np.diff(np.reshape([result.objective for result in results], (3, 3)), axis=0) <= 0).all()


def test_ctrl_c_keeps_the_sizes_finished(monkeypatch):
    def run(search):
        if search.problem.s == 3:
            raise KeyboardInterrupt
        search.prove(exhaustive(search.problem))

    sm.register_solver("mine", run, isolated=False)
    with pytest.warns(RuntimeWarning, match="after 2 of 4 points"):
        results = solve_path(TASKS, [1, 2, 3, 4], solver="mine", effort=1)
    assert [result.status for result in results] == ["optimal", "optimal", "interrupted"]

    def one_fit(problems, **_):
        yield None, np.eye(2, 4, dtype=bool)
        raise KeyboardInterrupt

    monkeypatch.setattr(path, "fit_path", one_fit)
    with pytest.warns(RuntimeWarning, match="after 1 of 2 points"):
        assert len(solve_path(TASKS, [1, 2])) == 1


def test_a_refusal_comes_before_any_work():
    searches = []
    sm.register_solver(
        "mine", searches.append, isolated=False, refuses=lambda problem: "s is too large" if problem.s > 2 else None
    )
    with pytest.raises(sm.SolverError, match="s is too large"):
        solve_path(TASKS, [1, 2, 3], solver="mine")
    assert not searches


@pytest.mark.parametrize("solver", ["heuristic", "auto"])
@pytest.mark.parametrize("wrong", [{"solver": "none"}, {"gap": -1}, {"time_limit": "soon"}, {"threads": 0}])
def test_bad_arguments(solver, wrong):
    with pytest.raises(sm.InputError, match=next(iter(wrong))):
        solve_path(TASKS, [1, 2], **{"solver": solver} | wrong)
