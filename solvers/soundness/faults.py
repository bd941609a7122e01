"""Faults that the solvers once had, put back on demand, to show that the campaign can fail."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from smtl_models.core.objective import objective, task_ceilings
from smtl_models.core.refit import refit
from smtl_models.solvers.decomposition import prove
from smtl_models.solvers.decomposition.joint import ascent, branch_and_price, common_support, patterns, prices
from smtl_models.solvers.decomposition.one_task import block
from soundness.paths import Patch


def _floors_for_ceilings(problem, beta: np.ndarray) -> np.ndarray:
    """Each task's value with the box left out, which is a floor under the incumbent's."""
    unboxed = refit(replace(problem, big_m=None), beta != 0).beta
    return task_ceilings(problem, unboxed)


def _refit_as_floor(problem, support: np.ndarray) -> float:
    """The objective of a refit that stops short: it cuts the coefficients back to the box and goes no further."""
    box = problem.big_m or np.inf
    return objective(problem, np.clip(refit(replace(problem, big_m=None), support).beta, -box, box), support)


FAULTS: dict[str, list[Patch]] = {
    "a column of zeros has a ridge beside its linear term": [(block.Block, "ridge_beside", lambda self, _: self.ridge)],
    "dominance takes a floor for a ceiling": [(patterns, "task_ceilings", _floors_for_ceilings)],
    "a refit stands as a floor": [
        (module, "support_floor", _refit_as_floor) for module in (prove, branch_and_price, common_support)
    ],
    "large prices are summed with no margin": [
        (ascent, "useful_delta", lambda search: search.problem.delta),
        (prices, "_overcharge", lambda *_: 0.0),
        (prices, "lowered", lambda value, *_: value),
    ],
}


@contextmanager
def put_back(fault: str) -> Iterator[None]:
    with ExitStack() as stack:
        for change in FAULTS[fault]:
            stack.enter_context(patch.object(*change))
        yield
