"""Wherever the time limit falls, no further kernel runs, and what is reported still holds."""

import pytest
from reference import exhaustive, random_problem

import smtl_models as sm
from smtl_models.core import clock
from smtl_models.solvers.runtime.jit import Kernel

SETTINGS = [
    {"delta": 0.1},
    {"lam": 0.3, "delta": 0.05, "positive": True},
    {"lam": 0.5, "big_m": 0.2, "common_support": True},
]


def cut_short(monkeypatch, call, allowed):
    """The call's answer if time is up after so many kernels have run, and how many did run."""
    calls, run = [], Kernel.__call__

    def counted(kernel, *args):
        value = run(kernel, *args)
        calls.append(kernel)
        if len(calls) == allowed:
            patch.setattr(clock, "GRACE", -3600)
        return value

    with monkeypatch.context() as patch:
        patch.setattr(Kernel, "__call__", counted)
        return call(), len(calls)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("solver", ["pool", "oa-tree"])
def test_a_solve_stops_at_the_next_kernel(monkeypatch, settings, solver):
    problem = random_problem(1, K=2, **settings)
    optimum = exhaustive(problem)

    def solve():
        return sm.solve(problem, solver, time_limit=100, threads=1, cold=True)

    total = cut_short(monkeypatch, solve, None)[1]
    for allowed in range(1, total, 1 + total // 8):
        result, calls = cut_short(monkeypatch, solve, allowed)
        assert calls == allowed
        assert result.lower_bound <= optimum * (1 + 1e-9) <= result.objective * (1 + 2e-9)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_list_that_was_cut_short_is_not_called_complete(monkeypatch, settings):
    problem = random_problem(1, K=2, **settings)

    def listed():
        return sm.alternatives(problem, within=0.3, time_limit=100, threads=1)

    whole, total = cut_short(monkeypatch, listed, None)
    for allowed in range(1, total, 1 + total // 5):
        found, calls = cut_short(monkeypatch, listed, allowed)
        assert calls == allowed
        assert not found.complete or len(found.results) == len(whole.results)
