"""A first solution, which sizes a model's box and seeds its cuts."""

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit


def first_solution(problem: Problem) -> Solution:
    """Greedy selection: each task adds the feature that best matches its residual, s times over."""
    data, (K, p) = problem.data, problem.shape
    if problem.s >= p:
        return refit(problem, np.ones((K, p), dtype=bool))
    solution = refit(problem, np.zeros((K, p), dtype=bool))
    for _ in range(min(problem.s, max(problem.tasks.n_samples))):
        match = np.array([(y - X @ b) @ X / len(y) for X, y, b in zip(data.X, data.y, solution.beta, strict=True)])
        gain = np.where(solution.support, -1.0, match**2 / np.where(data.xx > 0, data.xx + problem.alpha, 1.0))
        support = solution.support.copy()
        support[np.arange(K), gain.sum(axis=0).argmax() if problem.common_support else gain.argmax(axis=1)] = True
        solution = refit(problem, support)
    return solution
