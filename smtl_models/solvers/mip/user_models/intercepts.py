"""The intercepts of a model that has its own, as one with a loss other than least squares needs.

A variable is task k's intercept if, in the rows that it shares with beta_k, the two form x_i'beta_k + c for each of
the task's observations i. Where the rows do not show that, a variable named ``intercept`` is taken for it.
"""

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix

NAME = "intercept"
SAME = 1e-9  # relative, between a row of the model and one of the data


def own_intercepts(problem: Problem, matrix: Matrix, x: Array, usual: Array) -> Array | None:
    """The intercepts (K,) in the user's units at the model's solution x, or None if it has none.

    ``usual`` holds those that go with an intercept of zero on ``problem.data``.
    """
    if matrix.beta is None:
        return None
    named = [j for j, name in enumerate(matrix.column_names) if name.split(" ")[0] == NAME]
    K, scale = len(usual), problem.data.y_scale
    intercepts, found = usual.copy(), False
    for k in range(K):
        if (match := _in_the_rows(problem, matrix, k)) is not None:
            column, sign, on_raw_data = match
            intercepts[k] = sign * x[column] if on_raw_data else usual[k] + sign * x[column] * scale[k]
        elif len(named) in (1, K):
            intercepts[k] += x[named[k % len(named)]] * scale[k]
        else:
            continue
        found = True
    return intercepts if found else None


def _in_the_rows(problem: Problem, matrix: Matrix, k: int) -> tuple[int, float, bool] | None:
    """The intercept's column, its sign, and whether the model is written on the raw data and not the centred."""
    assert matrix.beta is not None
    data, raw = problem.data, problem.tasks.X[k]
    direction = np.random.default_rng(0).normal(size=raw.shape[1])  # rows are compared by their products with it
    designs = [(data.X[k], False), ((raw - data.x_mean[k]) / data.x_scale[k], False), (raw, True)]
    on_beta = matrix.rows[:, matrix.beta[k]] @ direction
    shared, on_beta = matrix.rows[np.flatnonzero(on_beta)].tocsc(), on_beta[on_beta != 0]
    candidates = np.diff(shared.indptr) > max(1, len(raw) // 2)
    candidates[matrix.ours] = False
    for column in np.flatnonzero(candidates).tolist():
        span = slice(shared.indptr[column], shared.indptr[column + 1])
        ratios = on_beta[shared.indices[span]] / shared.data[span]
        for X, on_raw_data in designs:
            signs = [sign for sign in (1.0, -1.0) if _same_values(sign * ratios, X @ direction)]
            if len(signs) == 1:  # both fit a limit on the absolute residuals, which is no intercept
                return column, signs[0], on_raw_data
    return None


def _same_values(ratios: Array, products: Array) -> bool:
    """Whether the two hold the same nonzero values, however often each."""
    tolerance = SAME * np.abs(products).max()

    def within(values: Array, others: Array) -> bool:
        others = np.append(np.sort(others), np.inf)
        values = values[np.abs(values) > tolerance]
        return bool((others[np.searchsorted(others, values - tolerance)] <= values + tolerance).all())

    return within(ratios, products) and within(products, ratios)
