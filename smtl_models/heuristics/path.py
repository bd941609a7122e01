"""Solutions along a sequence of penalties, each started from the one before."""

import math
from collections.abc import Iterable, Iterator, Sequence

from smtl_models.core.problem import Problem, trivial_support
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import scatter, to_support
from smtl_models.heuristics.restarts import improving_fits
from smtl_models.heuristics.starts import strongest


def path_order(problems: Sequence[Problem]) -> list[int]:
    """The paper's order: for each s, lam upwards or alpha downwards, and within those delta upwards."""
    keys = [(problem.common_support, problem.s, problem.lam, -problem.alpha, problem.delta) for problem in problems]
    return sorted(range(len(keys)), key=keys.__getitem__)


def fit_path(problems: Iterable[Problem], effort: int = 0, seed: int = 0) -> Iterator[tuple[Array, Array]]:
    """Yield (beta, support), each (K, p) and in working units, for problems on the same tasks.

    Where a run of rising delta or lam ends and the next begins, the new run starts from the first solution of the
    last one, whose penalties are nearer to its own than those of the solution just before. Each new s also gets
    the heuristic's other starts.
    """
    last: Problem | None = None
    previous: tuple[Array, Array] | None = None
    first_of_run = previous
    for problem in problems:
        new_run = last is None or problem.delta < last.delta or problem.lam < last.lam
        source = first_of_run if new_run else previous
        start = None if source is None else strongest(problem, *source)
        previous = _solve(problem, start, effort, seed, last is None or last.s != problem.s)
        if new_run:
            first_of_run = previous
        last = problem
        yield previous


def _solve(problem: Problem, start: Array | None, effort: int, seed: int, new_size: bool) -> tuple[Array, Array]:
    p = problem.shape[1]
    if (support := trivial_support(problem)) is None:
        *_, fit = improving_fits(problem, start, effort, seed, math.inf, all_starts=new_size)
        return scatter(fit.indices, fit.beta, p), to_support(fit.indices, p)
    return refit(problem, support).beta, support
