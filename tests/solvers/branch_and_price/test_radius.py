"""The radius against exhaustive search, and the way that `auto` and `certify` come to prove one."""

import itertools
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, exhaustive, random_problem
from soundness.paths import with_changes
from soundness.radii import PATHS, climb

import smtl_models as sm
from smtl_models.core.objective import deviations
from smtl_models.solvers.branch_and_price import driver
from smtl_models.solvers.branch_and_price.dispatch import run_jobs
from smtl_models.solvers.branch_and_price.goals.radius import Radius
from smtl_models.solvers.branch_and_price.neighbourhood import sweep
from smtl_models.solvers.branch_and_price.neighbourhood.minorant import BbarMinorant
from smtl_models.solvers.branch_and_price.neighbourhood.neighbourhood import Neighbourhood
from smtl_models.solvers.branch_and_price.neighbourhood.ridged import with_bbar
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.schedule import run_alone
from smtl_models.solvers.settings import count


def best_within(problem, support, r):
    return exhaustive(problem, lambda z: (z & ~support).sum(axis=1).max() <= r)


def hidden_pair(seed, shared=False, tied=False, **settings):
    """Features 0 and 1 explain much together and little alone, so some solutions have a radius of just 1."""
    rng = np.random.default_rng(seed)
    Xs = [rng.normal(size=(14, 5)) for _ in range(1 if shared else 3)] * (3 if shared else 1)
    for X in Xs[: 1 if shared else 3]:
        X[:, 0] *= 4
        X[:, 1] = X[:, 0] + X[:, 1]
        X[:, 4] = X[:, 3] if tied else X[:, 4]
    ys = [X @ [-1.5, 1.5, 1.0, 0.9, 0] + 0.3 * rng.normal(size=14) for X in Xs]
    tasks = sm.Tasks.from_arrays(Xs[0], np.column_stack(ys)) if shared else sm.Tasks.from_arrays(Xs, ys)
    return sm.Problem(tasks, s=2, **settings)


def started(problem, features):
    search = sm.Search(problem, 0.0, np.inf)
    search.offer(np.isin(np.arange(problem.shape[1]), features))
    return search


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_radius_is_proved_exactly_where_exhaustive_search_finds_nothing_better(method):
    outcomes = set()
    for seed, variant in enumerate([{"tied": True}, {}, {"big_m": 1.2}, {"shared": True}]):
        problem = hidden_pair(seed, **variant, **METHODS[method])
        search = started(problem, [3])
        while search.radius != problem.s:
            solution, r = search.best, (search.radius or 0) + 1
            with with_changes(list(PATHS.values())[seed]):
                run_alone(Radius(search, subproblems_of(problem)).steps(r))
            if search.radius == r:
                assert best_within(problem, solution.support, r) >= solution.objective * (1 - 1e-8)
            else:
                assert search.upper < solution.objective
                assert search.radius is None
                assert (search.best.support & ~solution.support).sum(axis=1).max() <= r
            outcomes.add((r, search.radius == r))
        assert search.lower == pytest.approx(exhaustive(problem), rel=1e-8)
    assert outcomes == {(1, True), (1, False), (2, True), (2, False)}


@pytest.mark.parametrize("feature", [0, 4])
def test_a_neighbourhood_is_split_as_a_node_is(feature):
    def members(near):
        nodes = [near.node(kept) for size in range(4) for kept in itertools.combinations(near.own, size)]
        return sum(node.has(every) for node in nodes if node.budget >= 0)

    every = np.array([[*c, *[6] * (3 - n)] for n in range(4) for c in itertools.combinations(range(6), n)])
    root = Node((), np.ones(6, dtype=bool), 3)
    whole = Neighbourhood.around(root, np.arange(6) < 3, 2)
    for part, node in zip(whole.split(feature), root.split(feature), strict=True):
        assert (members(part) == members(whole) * node.has(every)).all()


def test_a_change_that_pays_only_in_all_tasks_at_once_is_found():
    problem = hidden_pair(0, delta=50.0)
    search = started(problem, [0, 4])
    start = search.best
    assert exhaustive(problem, lambda z: (z != start.support).any(axis=1).sum() < 3) == pytest.approx(start.objective)
    next(climb(search))
    assert search.upper <= best_within(problem, start.support, 1) * (1 + 1e-8) < start.objective


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_lists_every_low_support_however_many_features_it_drops(seed, monkeypatch):
    monkeypatch.setattr(sweep, "FEW_PASSING", [2, 300][seed % 2])
    rng, subproblem = (
        np.random.default_rng(seed),
        subproblems_of(random_problem(seed, K=1, p=9, n=20, s=5, require=[8]))[0],
    )
    own, r, zero = np.isin(np.arange(9), [0, 2, 3, 5, 8]), 1 + seed // 2, np.zeros((1, 10))
    pi = np.append(rng.uniform(-0.1, 0.5, 9), 0.0)
    screening = sweep.ScreeningBound(PricedEvaluator(pi, zero), pi, zero)
    subsets = [c for size in range(5) for c in itertools.combinations(range(8), size) if (~own[list(c)]).sum() <= r]
    indices = np.array([[*c, 8] + [9] * (4 - len(c)) for c in subsets], dtype=np.int32)
    values = screening.evaluator(subproblem, indices)
    for share in (0.03, 0.3):
        sink = BestColumns(
            subproblem, screening.evaluator, np.sort(values)[int(share * len(values)) :][:2].mean(), 1000
        )
        near = Neighbourhood.around(subproblem.root, own, r)
        list(run_jobs([sweep.Sweep((subproblem, subproblem), near, screening, sink, True, np.inf)], np.inf, bool))
        assert sorted(sink.kept.indices.tolist()) == sorted(indices[values < sink.threshold].tolist())


def test_the_minorant_is_under_bbar_everywhere_and_meets_it_at_the_centre():
    rng = np.random.default_rng(0)
    for _ in range(50):
        centre, shares = rng.normal(size=(3, 4)), 3 * rng.dirichlet(np.ones(3), 4).T
        minorant = BbarMinorant(0.7, centre, shares)
        tightest = centre + shares * rng.normal(size=4)
        for beta in (centre, tightest, rng.normal(size=(3, 4))):
            bound = (
                minorant.nu * beta + minorant.curvature * beta * (beta - 2 * centre)
            ).sum() + minorant.constants.sum()
            bbar = 0.7 * (deviations(beta) ** 2).sum()
            assert bound <= bbar
            assert beta is not centre or bound == pytest.approx(bbar)


def test_a_radius_is_forgotten_with_its_solution():
    search = started(hidden_pair(0), [2, 3])
    search.radius = 1
    search.offer(np.isin(np.arange(5), [4]))
    assert search.radius == 1
    search.offer(np.isin(np.arange(5), [0, 1]))
    assert search.result("auto").radius is None


@pytest.fixture
def stalled(monkeypatch):
    """A proof that gets nowhere until Ctrl-C comes, once a radius of 1 is proved."""

    def prove_nothing(own):
        while not own.search.radius:
            count("idle", 1e6)
            yield
        raise KeyboardInterrupt

    monkeypatch.setattr(driver._Driver, "_proof", prove_nothing)


def test_auto_proves_a_radius_with_no_time_limit_and_states_it(stalled, tmp_path):
    problem = random_problem(1, p=6, s=3, **METHODS["zbar+bbar"])
    result = sm.solve(problem, time_limit=None, effort=0)
    assert (result.status, result.radius) == ("interrupted", 1)
    assert best_within(problem, result.support, 1) == pytest.approx(result.objective, rel=1e-8)
    for shown in (repr(result), result._repr_html_()):
        assert "up to 1 new feature into each task" in " ".join(shown.split())
    assert "radius" not in repr(replace(result, radius=None))
    result.save(tmp_path / "fit.json")
    assert (
        json.loads((tmp_path / "fit.json").read_text())["radius"] == sm.Result.load(tmp_path / "fit.json").radius == 1
    )


def test_a_certificate_has_a_radius_only_if_the_candidate_is_the_best_solution(stalled):
    problem = random_problem(2, p=6, s=3, alpha=0.05)
    best = sm.solve(problem, "heuristic", effort=3)
    for coef, expected in [(best.coef, 1), (0.9 * best.coef, None), (0 * best.coef, None)]:
        certificate = sm.certify(problem, coef)
        assert (certificate.radius, certificate.best.radius) == (expected, 1)
        subject = "the candidate" if expected else "the best solution found"
        assert f"cannot improve {subject}" in " ".join(repr(certificate).split())


@pytest.mark.slow
def test_a_hopeless_solve_keeps_its_time_limit():
    problem = random_problem(0, K=2, p=150, n=20, s=8, lam=1e-6)
    result = sm.solve(problem, time_limit=1.0, effort=0, threads=2)
    assert result.status == "time_limit"
    assert result.runtime < 5


def test_tasks_that_share_x_share_one_gram_matrix_in_a_sweep():
    K, p, rng = 30, 400, np.random.default_rng(0)
    tasks = sm.Tasks.from_arrays(rng.normal(size=(20, p)), rng.normal(size=(20, K)))
    subproblem = subproblems_of(sm.Problem(tasks, 2, lam=1.0, common_support=True))[0]
    tracemalloc.start()
    try:
        gram = with_bbar(subproblem, 1.0).grams.gram(np.arange(3), np.arange(p))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(gram, subproblem.A[0, :3] @ subproblem.A[0].T)
    assert len(gram) == K
    assert peak < 3 * 8 * p * p
