"""Registering a solver: its name, and the options of a problem that it honours."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reference import random_data, random_problem
from soundness.exact import Exact
from soundness.reference import optimum

import smtl_models as sm
from smtl_models.solvers import registry

EXAMPLE = Path(__file__).parents[2] / "solvers" / "plugin_example" / "smtl_exhaustive.py"


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", dict(registry._SOLVERS))


def register(name, text="ran", **keywords):
    sm.register_solver(name, lambda search, **given: search.note(f"{text} {given}"), isolated=False, **keywords)


def weighted(**settings):
    Xs, ys = random_data(1, K=2, p=5)
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys, weights=[1.0 + np.arange(len(y)) for y in ys]), s=2, **settings)


@pytest.mark.parametrize("option", registry.PROBLEM_OPTIONS)
def test_an_option_must_be_declared(option):
    problem = weighted() if option == "weights" else replace(random_problem(0), **{option: [1]})
    register("mine", honours=set(registry.PROBLEM_OPTIONS) - {option})
    with pytest.raises(sm.SolverError, match=f"uses '{option}'.*honours"):
        sm.solve(problem, "mine")
    register("mine", honours=option, replace=True)
    assert sm.solve(problem, "mine").notes == ("ran {}",)


def test_names():
    register("mine")
    with pytest.raises(sm.InputError, match="replace=True"):
        register("mine")
    with pytest.raises(sm.InputError, match="built in"):
        register("pool", replace=True)
    with pytest.raises(sm.InputError, match="Did you mean 'weights'"):
        register("other", honours=["weight"])
    register("mine", "second", replace=True)
    assert sm.solve(random_problem(0), "mine").notes == ("second {}",)


def test_a_plug_in_keeps_a_name_and_options_that_were_once_free():
    register("cplex", options=["threads", "params"])
    result = sm.solve(random_problem(0), "cplex", threads="all", params={"a": 1})
    assert result.notes == ("ran {'params': {'a': 1}, 'threads': 'all'}",)


@pytest.mark.parametrize("common_support", [False, True])
def test_the_example_honours_every_option(common_support):
    runpy.run_path(str(EXAMPLE))["register"]()
    rules = {"adjust": [0], "require": [4], "exclude": {1: [1]}, "positive": [3], "negative": [2]}
    problem = weighted(delta=0.05, common_support=common_support, **rules)
    result = sm.solve(problem, "exhaustive", cold=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum(Exact(problem)).objective, rel=1e-9)
