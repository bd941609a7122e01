"""The master on tasks that are only tables of values, and the exact Bbar against direct least squares."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from reference import random_problem
from soundness.exact import Exact

import smtl_models as sm
from smtl_models.solvers.branch_and_price.bbar_exact import joint_bounds
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.dispatch import Job
from smtl_models.solvers.branch_and_price.master.goal import Goal
from smtl_models.solvers.branch_and_price.master.restricted_master import RestrictedMaster
from smtl_models.solvers.branch_and_price.master.search import MasterSearch
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import Columns
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import subproblems_with_reach
from smtl_models.solvers.schedule import run_alone
from smtl_models.solvers.settings import counting, using

K, P, S, DELTA = 4, 4, 2, 0.3
SUPPORTS = np.array([[*c, *[P] * (S - n)] for n in range(S + 1) for c in itertools.combinations(range(P), n)], np.int32)
MASKS = np.array([np.isin(np.arange(P), row) for row in SUPPORTS])


@dataclass
class Values:
    values: np.ndarray

    def at(self, nu, task):
        return self.values, None


class TableSearch:
    """Both the store and the search of one pricing round, which is one job."""

    def __init__(self, pricer, at, threshold, limit):
        self.pricer, self.at, self.threshold, self.limit = pricer, at, threshold, limit
        self.bound, self.least, self.root = -np.inf, np.inf, None

    def next_job(self, affordable, scale):
        return Job(lambda *_: True, (), None, 0.0) if self.bound == -np.inf else None

    def take(self, job, result):
        indices = SUPPORTS[self.root.has(SUPPORTS)]
        priced = self.pricer.values(indices).values + self.at.pi[indices].sum(axis=1)
        kept = np.argsort(priced)[: min(self.limit, np.count_nonzero(priced < self.threshold))]
        self.kept, self.least = Columns(indices[kept], priced[kept], np.inf), priced[kept].min(initial=np.inf)
        self.bound = np.delete(priced, kept).min(initial=np.inf)


class TablePricer:
    p, s, root, box, branches, dives = P, S, Node((), np.ones(P, dtype=bool), S), np.inf, False, False

    def __init__(self, table):
        self.table = dict(zip(map(tuple, SUPPORTS), table, strict=True))
        self.searches = 0

    def enumeration_work(self, node):
        return node.size

    def values(self, indices):
        return Values(np.array([self.table[tuple(row)] for row in indices]))

    def store(self, at, threshold, limit):
        return TableSearch(self, at, threshold, limit)

    def search(self, root, at, first, sink, cutoff, deadline):
        sink.root, self.searches = root, self.searches + 1
        return sink

    def log_pricing(self, *claim):
        pass


class AllBelow(Goal):
    cutoff, done = None, False

    def __init__(self, cutoff):
        self.cutoff, self.seen, self.bound = cutoff, set(), -np.inf

    def examine(self, support, bound):
        self.seen.add(support.tobytes())

    def prove(self, bound):
        self.bound = max(self.bound, bound)


@pytest.mark.parametrize("seed", range(4))
def test_the_master_needs_only_the_interface(seed):
    tables = np.random.default_rng(seed).uniform(1, 2, (K, len(SUPPORTS)))
    choices = np.array(list(itertools.product(range(len(SUPPORTS)), repeat=K)))
    z = MASKS[choices]
    objectives = tables[np.arange(K), choices].sum(axis=1) + DELTA * K * z.var(axis=1).sum(axis=1)
    goal = AllBelow(np.sort(objectives)[20:22].mean())
    search = sm.Search(random_problem(0, K=K, p=P, s=S, delta=DELTA), 0.0, 60)  # for its clock, and for Zbar's weight
    search.offer(np.zeros(P))
    with using(first_columns=2), counting() as counters:
        master = MasterSearch(SolveContext(search, list(map(TablePricer, tables))), goal)
        run_alone(master.run(RestrictedMaster.at_root(master)))
    assert {support.tobytes() for support in z[objectives < goal.cutoff]} <= goal.seen
    assert len(goal.seen) < 50
    assert (
        goal.cutoff
        <= goal.bound
        <= min(v for v, own in zip(objectives, z, strict=True) if own.tobytes() not in goal.seen)
    )
    assert counters.calls["pricing rounds"] > 1


def test_a_task_whose_columns_are_all_known_is_not_priced_again():
    """The first task's supports nearly tie, while each other task has one that is far the best."""
    tables = np.random.default_rng(0).uniform([[1], [50], [50], [50]], [[1.1], [90], [90], [90]], (K, len(SUPPORTS)))
    tables[1:, -1] = 1.0
    pricers, search = list(map(TablePricer, tables)), sm.Search(random_problem(0, K=K, p=P, s=S), 0.0, 60)
    search.offer(MASKS[-1])
    with using(first_columns=2):
        master = MasterSearch(SolveContext(search, pricers), goal := AllBelow(4.2))
        run_alone(master.run(RestrictedMaster.at_root(master)))
    assert len(goal.seen) == len(SUPPORTS)
    assert pricers[0].searches > 1 == pricers[1].searches


@pytest.mark.parametrize("lam", [0.01, 1.0, 100.0])
def test_joint_bounds_are_close_where_every_task_has_a_full_set_of_dummies(lam):
    rng = np.random.default_rng(0)
    Xs = [np.column_stack([np.eye(3)[rng.integers(3, size=40)], rng.normal(size=40)]) for _ in range(3)]
    ys = [X @ rng.normal(size=4) + rng.normal(size=40) for X in Xs]
    problem, every = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=4, lam=lam), np.arange(4, dtype=np.int32)[None]
    pricers = pricers_of(problem, subproblems_with_reach(problem), branches=False)
    forms = np.concatenate([pricer.values(every).mean_forms(lam) for pricer in pricers])
    (bound,) = joint_bounds(forms, every.repeat(3, axis=0), np.arange(3)[None], lam, 4)
    direct = Exact(problem).fit(np.ones((3, 4), dtype=bool)).objective
    assert (1 - 1e-4) * direct < bound <= direct


@pytest.mark.parametrize("lam", [1e-9, 0.3, 1e9])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_joint_bounds_are_just_under_the_objective(lam, alpha):
    problem, rng = random_problem(1, K=K, p=P, s=S, lam=lam, alpha=alpha), np.random.default_rng(0)
    pricers, exact = pricers_of(problem, subproblems_of(problem), branches=False), Exact(problem)
    forms = np.concatenate([pricer.values(SUPPORTS).mean_forms(lam) for pricer in pricers])
    choices = rng.integers(len(SUPPORTS), size=(12, K))
    bounds = joint_bounds(forms, np.tile(SUPPORTS, (K, 1)), choices + len(SUPPORTS) * np.arange(K), lam, P)
    direct = np.array([exact.fit(MASKS[row]).objective for row in choices])
    assert (bounds <= direct).all()
    assert bounds == pytest.approx(direct, rel=1e-8)
