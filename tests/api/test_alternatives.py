"""`alternatives` against exhaustive search."""

from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, direct_objective, every_solution, random_data, random_problem, twinned_problem

import smtl_models as sm
from smtl_models.solvers.branch_and_price.goals import collecting, shared_search
from smtl_models.solvers.settings import using

pytestmark = pytest.mark.usefixtures("kernels")


def check(problem, within, limit, every=None):
    """The list is the start of exhaustive search's, and claims all that is true and nothing more."""
    every, found = every or every_solution(problem), sm.alternatives(problem, within, limit)
    near = [value for value, _ in every if value <= (1 + within) * every[0][0] * (1 + 1e-12) + 1e-22]
    assert [result.objective for result in found.results] == pytest.approx(near[:limit], rel=1e-8, abs=1e-20)
    assert (found.complete, found.status) == ((True, "complete") if len(near) <= limit else (False, "limit"))
    assert found.lower_bound >= found.results[-1].objective * (1 - 1e-8) - 1e-18
    check_claims(found, every)
    return found


def check_claims(found, every):
    values = {support.tobytes(): value for value, support in every}
    for result in found.results:
        assert result.objective == pytest.approx(values.pop(result.support.tobytes()), rel=1e-8, abs=1e-20)
        assert result.lower_bound <= every[0][0] * (1 + 1e-12) + 1e-22
        assert result.status != "optimal" or result.objective <= every[0][0] * (1 + 1e-8) + 1e-20
    assert found.lower_bound <= min(values.values(), default=np.inf) * (1 + 1e-12) + 1e-22


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [random_problem, twinned_problem])
def test_it_equals_exhaustive_search(method, make):
    problem = make(3, K=2, **METHODS[method])
    every = every_solution(problem)
    for within, limit in ((0, 100), (0.3, 100), (0.3, 1), (np.inf, 7)):
        check(problem, within, limit, every)


@pytest.mark.parametrize("method", ["bbar", "zbar+l2", "zbar+bbar"])
@using(beam_width=0, pool_numbers=0, off=["pool enumeration"])
def test_pricing_and_branching_find_what_small_pools_and_beams_miss(method):
    check(random_problem(5, K=3, p=4, **METHODS[method]), 0.5, 6)


@pytest.mark.parametrize("method", ["zbar+bbar", "cs+bbar"])
def test_a_box_and_rules_hold(method):
    rules = {"require": {0: [1]}, "exclude": {1: [3]}}
    check(random_problem(1, K=2, s=3, big_m=0.3, **rules, **METHODS[method]), 0.05, 12)


def test_swaps_find_the_neighbours_where_nothing_can_be_proved(monkeypatch):
    monkeypatch.setattr(shared_search.SharedSearch, "run", lambda *_: None)
    problem = random_problem(6, K=2, require={0: [1]}, exclude={1: [3]}, **METHODS["zbar+bbar"])
    every, found = every_solution(problem), sm.alternatives(problem, np.inf, 1000)
    check_claims(found, every)
    best, listed = found.results[0].support, {result.support.tobytes() for result in found.results}
    near = [z for _, z in every if (z & ~best).sum() <= (best & ~z).sum() == 1 and (z != best).any(axis=1).sum() == 1]
    assert len(near) > 5
    assert {z.tobytes() for z in near} <= listed
    assert not found.complete


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_penalty_near_overflow_leaves_the_list_whole(kernels):
    found = sm.alternatives(random_problem(0, K=9, s=1, delta=1e307), np.inf, 10)
    assert (found.status, len(found.results)) == ("limit", 10)


def test_a_list_that_just_fits_its_limit_is_complete():
    problem = twinned_problem(0, alpha=0.05)
    ties = check(problem, 0, 100).results
    assert len(ties) > 1
    assert {result.status for result in ties} == {"optimal"}
    assert check(problem, 0, len(ties)).complete
    assert not check(problem, 0, len(ties) - 1).complete


def test_exact_fits_tie_whatever_else_they_hold():
    Xs, _ = random_data(0, K=2, p=4)
    found = check(sm.Problem(sm.Tasks.from_arrays(Xs, [2 * X[:, 1] for X in Xs]), s=2), 0.01, 100)
    assert len(found.results) == 4**2


@pytest.mark.parametrize("s", [0, 3])
def test_no_room_and_room_for_all(s):
    assert len(check(random_problem(0, K=2, p=3, s=s), np.inf, 100).results) == (8**2 if s else 1)


def test_each_result_is_whole_and_only_the_best_is_optimal():
    problem = random_problem(2, standardize=True, adjust=[4], **METHODS["zbar+bbar"])
    found = sm.alternatives(problem, 1.0, 5)
    assert [result.status for result in found.results] == ["optimal"] + ["feasible"] * 4
    assert (found.usage().iloc[:, 4] == 1).all()
    for result in sm.alternatives(plain := replace(problem, adjust=None), 1.0, 5).results:
        assert direct_objective(plain, result.coef, result.intercept, result.support) == pytest.approx(result.objective)
        assert result.gap == pytest.approx(1 - result.lower_bound / result.objective, abs=1e-10)


def test_the_limit_bounds_a_vast_list():
    Xs, ys = random_data(0, K=1, p=4)
    problem = sm.Problem(sm.Tasks.from_arrays([np.tile(Xs[0], 2)] * 40, ys * 40), s=1)  # 2^40 optima
    found = sm.alternatives(problem, limit=5)
    assert (found.status, len(found.results)) == ("limit", 5)
    assert found.lower_bound == pytest.approx(found.results[0].objective)


@pytest.mark.parametrize("method", ["zbar+bbar", "cs+l2"])
def test_ctrl_c_and_the_time_limit_return_what_there_is(method, monkeypatch):
    problem = random_problem(4, K=2, **METHODS[method])
    every, admit, calls = every_solution(problem), collecting.RefitCache.admit, iter(range(100))
    hurried = sm.alternatives(problem, 5.0, time_limit=0)

    def interrupting(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return admit(*arguments)

    monkeypatch.setattr(collecting.RefitCache, "admit", interrupting)
    stopped = sm.alternatives(problem, 5.0)
    assert (hurried.status, stopped.status, len(stopped.results)) == ("time_limit", "interrupted", 3)
    for found in (hurried, stopped):
        assert not found.complete
        assert "may lack some" in " ".join(repr(found).split())
        check_claims(found, every)


@pytest.mark.parametrize("bad", [{"within": -1}, {"within": "1%"}, {"limit": 0}, {"time_limit": -1}, {"threads": 0}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(sm.InputError, match=next(iter(bad))):
        sm.alternatives(random_problem(0), **bad)
