"""`oa-tree`: `pool` with enumeration replaced by a search tree for each task, pruned by outer-approximation cuts."""

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import flag
from smtl_models.solvers.decomposition import ready
from smtl_models.solvers.pool import support_count
from smtl_models.solvers.search import Search

ENUMERABLE = 2e10  # supports that can be searched with no bound at all
USEFUL_RIDGE = 0.01  # times the features' mean variance: cuts need no box from here on
BOX_FACTOR = 1.25  # an assumed box is this many times the largest coefficient found
RETRY_SHARE = 0.25  # of the time left after a proof in a box, to look for one without it,
RETRY_SECONDS = 60.0  # up to this


def needs_box(problem: Problem) -> bool:
    """Whether no bound would work without one: no fewer features than rows, hardly a ridge, too many supports."""
    return (
        problem.big_m is None
        and problem.shape[1] + problem.fit_intercept >= min(problem.tasks.n_samples)
        and problem.alpha < USEFUL_RIDGE * problem.data.xx.mean()
        and support_count(problem) > ENUMERABLE
    )


def run(search: Search, assume_box: bool = True) -> None:
    """``assume_box=False`` never assumes a box, even if that leaves no useful bound."""
    if not ready(search):
        return
    from smtl_models.solvers.decomposition.prove import explain_open_gap, prove

    if flag("assume_box", assume_box) and needs_box(search.problem) and search.best.beta.any():
        _prove_in_box(search)
    else:
        prove(search, splits=True)
    explain_open_gap(search)


def _prove_in_box(search: Search) -> None:
    from smtl_models.solvers.decomposition.prove import prove
    from smtl_models.solvers.decomposition.strategy import COHERENCE_WORK

    box = 0.0
    while search.remaining and (largest := float(np.abs(search.best.beta).max())) >= box:
        box = BOX_FACTOR * largest
        prove(search, splits=True, assumed_big_m=box)
    if search.remaining and search.problem.s <= max(COHERENCE_WORK):
        unboxed = Search(search.problem, search.gap, min(RETRY_SHARE * search.remaining, RETRY_SECONDS))
        unboxed.accept(search.best)
        prove(unboxed, splits=True)
        search.accept(unboxed.best)
        search.prove(unboxed.lower)
