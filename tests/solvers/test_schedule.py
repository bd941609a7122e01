"""The scheduler shares counted work by weight, and the settings switch and count each technique."""

import itertools

import numpy as np
import pytest
from reference import METHODS, random_data, random_problem
from soundness.checks import Judge
from soundness.paths import PATHS, with_changes

import smtl_models as sm
from smtl_models.solvers.branch_and_price import improvement
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.schedule import Technique, run_schedule
from smtl_models.solvers.settings import TECHNIQUES, count, counting, using

pytestmark = pytest.mark.usefixtures("kernels")


def open_search(problem=None, seconds=60):
    search = sm.Search(problem or random_problem(0), 1e-4, seconds)
    search.offer(np.zeros(search.problem.shape))
    return search


def steps(work, times=None):
    for _ in itertools.islice(itertools.count(), times):
        count("steps", work)
        yield


def test_work_is_shared_by_weight_whatever_the_size_of_a_step():
    proof = Technique(steps(1e6, 1000), lambda _: 1.0)
    others = [Technique(steps(2e7), lambda _: 3.0), Technique(steps(1e5), lambda _: 0.1)]
    run_schedule(open_search(), proof, others)
    assert [other.work / proof.work for other in others] == pytest.approx([3.0, 0.1], rel=0.02)


def test_waiting_earns_no_credit():
    proof = Technique(steps(1e6, 1000), lambda _: 1.0)
    late = Technique(steps(1e6), lambda _: float(proof.counters.calls["steps"] >= 900))
    run_schedule(open_search(), proof, [late])
    assert late.counters.calls["steps"] == pytest.approx(100, abs=2)


def test_a_gain_is_credited_to_the_technique_whose_step_made_it():
    search = open_search()

    def proving():
        for share in (0.0, 0.25, 0.25, 0.5):
            search.prove(share * search.upper)
            yield

    proof, idle = Technique(proving(), lambda _: 1.0), Technique(steps(0), lambda _: 1.0)
    run_schedule(search, proof, [idle])
    assert (proof.gain_since(0), idle.gain_since(0)) == (0.5 * search.upper, 0)
    assert proof.gain_since(proof.work / 2) == 0.25 * search.upper


def test_improvement_waits_for_the_proof_and_grows_with_the_gap():
    def weight(s, work, proved=0.0):
        search = open_search(random_problem(0, p=100, s=s))
        search.prove(proved * search.upper)
        proof = Technique(steps(0), lambda _: 1.0)
        proof.counters.work = work
        elite = improvement.Improvement(search, subproblems_of(search.problem), proof).techniques[0]
        return elite.weight(elite)

    assert weight(10, work=1e8) == 0
    assert weight(10, work=1e10) > 100 * weight(10, work=1e10, proved=0.97) > 0
    assert weight(6, work=1e10) == 0  # an enumeration that will end in time
    assert weight(6, work=1e12) > 0


@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_takes_the_same_steps_on_every_run(threads):
    problem, runs = random_problem(3, K=3, p=14, s=4, n=12, **METHODS["zbar+bbar"]), []
    for _ in range(2):
        with counting() as counters, using(light_work=0, piece_work=200, first_columns=10):
            assert sm.solve(problem, gap=1e-3, threads=threads, effort=0).status == "optimal"
        runs.append(counters)
    assert runs[0] == runs[1]
    assert runs[0].calls["pricing rounds"] > 1


SCENARIOS = [  # a problem's settings, and the campaign's paths that it takes
    (
        {"delta": 0.1, "alpha": 0.05},
        ["short dives", "dives", "aggregation", "disjunction", "assumed box"],
    ),
    ({"delta": 0.1, "positive": True}, ["sign bound", "coherence bound"]),
    ({"lam": 3.0}, ["plain", "many tasks", "branching alone", "feature dual", "mean splitting"]),
    ({"lam": 0.3, "common_support": True, "shared": True}, ["dives by both"]),
]


def test_each_technique_is_counted_and_can_be_done_without():
    def calls(problem, *changes):
        with counting() as counters, with_changes(changes):
            result = sm.solve(problem, "oa-tree", gap=1e-6, effort=0)
        assert result.status.startswith("optimal")
        assert result.assumed_big_m or result.objective == pytest.approx(optimum, rel=1e-5)
        return +counters.calls

    untried = set(TECHNIQUES)
    for settings, paths in SCENARIOS:
        Xs, ys = random_data(1, K=2, p=6, n=9)
        tasks = sm.Tasks.from_arrays(Xs, ys)
        if "shared" in settings:
            tasks = sm.Tasks.from_arrays(Xs[0], np.column_stack([ys[0], ys[0][::-1]]))
        problem = sm.Problem(tasks, 3, **{name: value for name, value in settings.items() if name != "shared"})
        optimum = Judge(problem).best.objective
        for path in paths:
            for technique in untried & set(calls(problem, *PATHS[path])):
                assert technique not in calls(problem, *PATHS[path], {"off": [technique]})
                untried.remove(technique)
    assert untried == {"elite search", "radius", "minorant"}  # they run only beside a proof that stalls


def test_an_unknown_technique_is_an_error():
    with pytest.raises(ValueError, match="No technique is called"), using(off=["pruning"]):
        pass
