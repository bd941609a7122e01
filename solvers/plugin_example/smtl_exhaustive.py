"""A solver plug-in: try every joint support.

Run this file to see it beside the built-in solvers. Install its folder, and `smtl solve --solver exhaustive` finds
it through the entry point in pyproject.toml.
"""

from itertools import combinations, product
from math import comb

import numpy as np

import smtl_models as sm

MAX_SUPPORTS = 50_000


def run(search: sm.Search) -> None:
    """Offer each support. The Search refits on it and keeps the best, which is then also a lower bound."""
    (K, p), s = search.problem.shape, search.problem.s
    rows = [np.isin(range(p), chosen) for size in range(min(s, p) + 1) for chosen in combinations(range(p), size)]
    for support in rows if search.problem.common_support else product(rows, repeat=K):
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
    sm.register_solver("exhaustive", run, description="tries every joint support", refuses=refuses)


if __name__ == "__main__":
    if "exhaustive" not in sm.available_solvers().index:
        register()
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6))
    tasks = sm.Tasks.from_arrays(X, X[:, :3] @ rng.normal(size=(3, 2)) + rng.normal(size=(30, 2)))
    print(sm.compare(sm.Problem(tasks, s=2, alpha=0.01, delta=0.1), ["heuristic", "highs", "exhaustive"]).to_string())
