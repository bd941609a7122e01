import itertools

import numpy as np
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.heuristics.exploration import EliteSearch
from smtl_models.heuristics.fit import fit_indices
from smtl_models.heuristics.tabu import walk
from smtl_models.heuristics.tabu_objectives import TabuObjectives


def explored(problem, steps=40):
    exploration = EliteSearch(problem, problem.rules.required)
    list(itertools.islice(exploration.steps(), steps))
    return exploration


@pytest.mark.parametrize("method", METHODS)
def test_it_reaches_the_optimum_from_nothing(method):
    problem = random_problem(3, **METHODS[method])
    assert explored(problem).best.value == pytest.approx(exhaustive(problem))


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("common", [False, True])
def test_it_keeps_the_rules(common):
    rules = {"require": [0], "exclude": [1, 2], "adjust": [3], "positive": [4, 5], "big_m": 0.5}
    problem = random_problem(1, p=8, s=3, lam=0.1, common_support=common, **rules)
    found = sm.Search(problem, 0.0, 10).offer(explored(problem).support)
    assert found.objective == pytest.approx(sm.solve(problem, gap=0).objective)


def test_a_walker_takes_the_best_swap_and_knows_its_value():
    Xs, ys = random_data(0, p=8)
    tasks = sm.Tasks.from_arrays(Xs[0], np.column_stack([y[: len(Xs[0])] for y in ys]))
    problem = sm.Problem(tasks, s=3, alpha=0.1, lam=0.5, common_support=True)
    start = np.array([[0, 1, 2]])
    *_, (_, values) = walk(TabuObjectives(problem).common(), start, 2, np.random.default_rng(0))
    near = [c for c in itertools.combinations(range(8), 3) if c[1] <= 2]
    least = min(fit_indices(problem, np.tile(c, (3, 1))).value for c in near)
    assert values[0] + problem.data.yy.sum() == pytest.approx(least)
