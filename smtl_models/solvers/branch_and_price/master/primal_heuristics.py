"""Better solutions from what a relaxation would choose."""

from dataclasses import replace

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, fit_indices, to_support, within_rules
from smtl_models.heuristics.local_search import local_search
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, uses

DESCENT_WORK, ENTRY_WORK = 1_000_000, 100  # of a local search, and for each swap that it scores
HOPEFUL = 0.02  # of the objective: a common support that is worse by more is no start


def improve(search: Search, indices: Array) -> None:
    """Local search from these supports (K, s), padded with p."""
    if not uses("master heuristics"):
        return
    problem = search.problem
    count("master heuristics", DESCENT_WORK + ENTRY_WORK * indices.size * problem.shape[1])
    indices = np.where(indices < problem.shape[1], indices, EMPTY)
    fit = local_search(problem, fit_indices(problem, within_rules(problem, indices)), deadline=search.deadline)
    if fit.value < search.upper * (1 - 1e-9):
        search.offer(to_support(fit.indices, problem.shape[1]))


def try_consensus(search: Search) -> None:
    """Local search from the features that most tasks use: first with all tasks moving together, then freely.

    A strong penalty keeps any one task from moving to a better feature alone.
    """
    problem, counts = search.problem, search.best.support.sum(axis=0)
    if not ((problem.lam or problem.delta) and uses("master heuristics")):
        return
    common = replace(problem, common_support=True, require=None, exclude=None)
    indices = np.tile(np.argsort(-counts, kind="stable")[: problem.s], (problem.shape[0], 1))
    fit = local_search(common, fit_indices(common, indices), deadline=search.deadline)
    if fit.value < search.upper * (1 + HOPEFUL):
        improve(search, fit.indices)


def improve_from(search: Search, scores: Array) -> None:
    """Local search from each task's features of highest score (K, p)."""
    if search.problem.common_support:
        scores = np.broadcast_to(scores.sum(axis=0), scores.shape)
    improve(search, np.argsort(-scores, axis=1, kind="stable")[:, : search.problem.s])
