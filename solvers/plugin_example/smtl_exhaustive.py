"""A solver plug-in: try every joint support.

Run this file to see it beside the built-in solvers. Install its folder, and `smtl solve --solver exhaustive` finds
it through the entry point in pyproject.toml.
"""

from collections.abc import Iterator
from itertools import combinations, product
from math import comb

import numpy as np

import smtl_models as sm

MAX_SUPPORTS = 50_000


def task_supports(problem: sm.Problem, k: int) -> Iterator[np.ndarray]:
    """Task k's required features, with every choice of the others. Adjusted features count as excluded here."""
    required, excluded = problem.rules.required[k], problem.rules.excluded[k]
    free = np.flatnonzero(~required & ~excluded)
    for size in range(min(problem.s - required.sum(), len(free)) + 1):
        for chosen in combinations(free, size):
            yield required | np.isin(range(problem.shape[1]), chosen)


def run(search: sm.Search) -> None:
    """Offer each support. The Search refits on it and keeps the best, which is then also a lower bound."""
    problem = search.problem
    tasks = range(1 if problem.common_support else problem.shape[0])
    for support in product(*(task_supports(problem, k) for k in tasks)):
        if search.done:
            return
        search.offer(np.array(support))
    search.prove(search.upper)


def refuses(problem: sm.Problem) -> str | None:
    K, p = problem.shape
    each = sum(comb(p, size) for size in range(min(problem.s, p) + 1))
    if each ** (1 if problem.common_support else K) > MAX_SUPPORTS:
        return f"there are more than {MAX_SUPPORTS:,} joint supports to try"
    return None


def register() -> None:
    # `task_supports` sees to the first three, and `offer`, which refits, to the others
    honours = ["adjust", "require", "exclude", "positive", "negative", "weights"]
    sm.register_solver("exhaustive", run, description="tries every joint support", refuses=refuses, honours=honours)


if __name__ == "__main__":
    if "exhaustive" not in sm.available_solvers().index:
        register()
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6))
    tasks = sm.Tasks.from_arrays(X, X[:, :3] @ rng.normal(size=(3, 2)) + rng.normal(size=(30, 2)))
    print(sm.compare(sm.Problem(tasks, s=2, alpha=0.01, delta=0.1), ["heuristic", "highs", "exhaustive"]).to_string())
