"""`pool` and `oa-tree` with their settings changed, so that tiny problems take the paths that large ones do."""

import numpy as np
import pytest
from reference import METHODS, random_data
from soundness import paths
from soundness.exact import Exact
from soundness.reference import optimum as exact_optimum

import smtl_models as sm
from smtl_models.data.simulate import simulate_timing
from smtl_models.solvers.branch_and_price import driver
from smtl_models.solvers.branch_and_price.node_queue import NodeQueue
from smtl_models.solvers.schedule import NO_SIDE_WORK
from smtl_models.solvers.settings import using

SETTINGS = [
    *METHODS.values(),
    {"delta": 0.3},
    {"delta": 0.1, "big_m": 0.5},
    {"lam": 5.0, "delta": 0.05, "alpha": 0.01},
    {"lam": 0.5, "delta": 0.2, "big_m": 0.7},
    {"lam": 3.0, "common_support": True, "big_m": 0.6},
]
PATHS = paths.PATHS


def check_path(seed, branches=True):
    """From the empty model, with no help from the heuristic, every bound on the way must hold."""
    rng = np.random.default_rng(seed)
    K, p, s = [(2, 7, 3), (3, 5, 2), (4, 4, 2), (2, 6, 4)][seed % 4]
    Xs, ys = random_data(seed, K, p, n=rng.choice([5, 12, 40]), noise=rng.choice([0.05, 0.7]))
    if rng.random() < 0.2:
        Xs[0][:, 1], Xs[-1][:, 2] = Xs[0][:, 0], 1.0
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s, **SETTINGS[seed % len(SETTINGS)])
    optimum, gap = exact_optimum(Exact(problem)).objective, rng.choice([1e-7, 0.05])
    search = sm.Search(problem, gap, 60)
    search.offer(np.arange(p) < seed % s)
    driver.prove(search, branches, False, NO_SIDE_WORK)
    result, tolerance = search.result("test"), 1e-9 * optimum + 1e-18
    assert max(step.lower for step in result.history) <= optimum + tolerance
    assert result.status == "optimal"
    assert search.remaining > 0  # it stopped because the gap closed, whichever bound closed it
    assert result.objective * (1 - gap) <= optimum + tolerance


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", range(6))
def test_every_path_finds_and_proves_the_optimum(path, seed):
    with paths.with_changes(PATHS[path]):
        check_path(seed + 6 * list(PATHS).index(path), branches=path != "plain")


@pytest.mark.parametrize(
    "settings", [{"delta": 0.05, "big_m": 1}, {"delta": 0.02, "lam": 0.05}, {"common_support": True}]
)
@using(forced=["aggregation"], leaf_work=10**5)
def test_bounds_agree_with_plain_enumeration_when_features_outnumber_rows(settings):
    problem = sm.Problem(simulate_timing(n_tasks=3, n=70, p=90, s=4, snr=10, seed=1).tasks, 4, alpha=1e-6, **settings)
    by_tree, by_pool = (sm.solve(problem, solver, gap=1e-7, effort=0) for solver in ("oa-tree", "pool"))
    assert by_tree.status == by_pool.status == "optimal"
    assert by_tree.objective == pytest.approx(by_pool.objective, rel=1e-6)


def test_pool_declines_what_it_cannot_enumerate():
    problem = sm.Problem(simulate_timing(n=20, p=3000).tasks, 6)
    with pytest.raises(sm.SolverError, match="too many to enumerate"):
        sm.solve(problem, "pool")


def test_a_full_queue_goes_depth_first_and_keeps_its_bound():
    queue = NodeQueue(max_bytes=20)
    for bound in (3.0, 2.0, 1.0, 5.0):
        queue.push(bound, bound, size=10)
    assert queue.bound == 1.0
    assert [queue.pop()[1] for _ in range(4)] == [5.0, 1.0, 2.0, 3.0]
    assert not queue


@pytest.mark.parametrize("seed", range(6))
def test_columns_that_differ_in_the_seventh_digit_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3, 20, 6))
    y = X[:, :, 2] + X[:, :, 3] + X[:, :, 4] + 1e-7 * rng.normal(size=(3, 20))
    X[:, :, 1] = X[:, :, 0] + 1e-7 * (y + 0.1 * rng.normal(size=(3, 20)))
    problem = sm.Problem(sm.Tasks.from_arrays(X, y), [2, 5][seed % 2])
    result = sm.solve(problem, "pool", gap=0, effort=0)
    assert result.gap < 1e-6
    assert result.status == "optimal" or "margin for rounding" in result.notes[0]
    assert sm.solve(problem, "pool", gap=1e-6, effort=0).status == "optimal"
    assert result.objective == pytest.approx(
        exact_optimum(Exact(problem)).objective, rel=1e-6 if problem.s == 2 else 1e-2, abs=0
    )
