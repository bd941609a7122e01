"""Fast refits from Gram blocks: the state that local search moves through.

A support is held as ``indices`` (K, s): the features of each task, with EMPTY where a slot is unused.
"""

from dataclasses import dataclass

import numpy as np

from smtl_models.core import linalg
from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array

EMPTY = -1
JITTER = 1e-11  # relative ridge that keeps dependent columns solvable; reported solutions are refitted without it
TINY = 1e-300  # stands in for the variance of a column of zeros
PROGRESS = 1e-12  # an improvement must exceed this fraction of the empty model's objective
LIMIT_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """The best coefficients on a support, and their objective."""

    indices: Array  # (K, s)
    gram: Array  # (K, s, s) X'X / n on the slots
    inverse: Array  # (K, s, s) of gram + ridge, where ridge = alpha + lam
    beta: Array  # (K, s)
    counts: Array  # (p + 1,) tasks that use each feature; the last entry counts empty slots
    task_values: Array  # (K,) loss plus ridge penalty
    value: float
    boxed: bool  # whether the box or a sign binds


def fit_indices(problem: Problem, indices: Array, near: Fit | None = None) -> Fit:
    """Refit on ``indices``, reusing the Gram blocks of ``near`` for the tasks that did not change."""
    data, (K, p) = problem.data, problem.shape
    used = indices != EMPTY
    if data.shared and problem.common_support:
        gram = _block(problem, 0, indices[0])[None]
    elif near is None or data.whole_grams is not None:
        gram = gram_blocks(problem, indices)
    else:
        gram = near.gram.copy()
        for k in np.flatnonzero((indices != near.indices).any(axis=1)).tolist():
            gram[k] = _block(problem, k, indices[k])
    inverse = ridge_inverse(gram, problem.alpha + problem.lam)
    xy = data.xy[np.arange(K)[:, None], indices] * used
    beta, rules = _solved(problem, indices, inverse, _times(inverse, xy))[0], problem.rules
    boxed = False
    if problem.big_m is not None or rules.signed:
        boxed = bool(((beta < rules.lower[indices]) | (beta > rules.upper[indices])).any())
    if boxed:
        beta = _within_limits(problem, indices, gram, xy, beta)
    counts = np.bincount(indices.ravel() % (p + 1), minlength=p + 1)
    penalty = problem.delta * heterogeneity(counts[:p], K).sum() if problem.delta else 0.0
    if problem.lam:
        totals = np.bincount(indices.ravel() % (p + 1), beta.ravel())
        penalty += problem.lam * max((beta**2).sum() - totals @ totals / K, 0.0)
    task_values = data.yy + (beta * (_times(gram, beta) + problem.alpha * beta - 2 * xy)).sum(axis=1)
    return Fit(indices, gram, inverse, beta, counts, task_values, float(task_values.sum() + penalty), boxed)


def gram_rows(problem: Problem, index: Array) -> Array:
    """Each task's rows ``index[k]`` of X'X / n, of shape index.shape + (p,)."""
    grams, whole = problem.data.grams, problem.data.whole_grams
    if whole is not None:
        return whole[np.arange(len(index)).reshape(-1, *[1] * (index.ndim - 1)), index]
    if problem.data.shared:
        return grams[0].rows(index)
    return np.array([gram.rows(row[None])[0] for gram, row in zip(grams, index, strict=True)])


def gram_blocks(problem: Problem, indices: Array) -> Array:
    """(K, s, s): each task's X'X / n on its slots, with zeros for the empty ones."""
    if (whole := problem.data.whole_grams) is None:
        return np.array([_block(problem, k, row) for k, row in enumerate(indices)])
    used = indices != EMPTY
    blocks = whole[np.arange(len(indices))[:, None, None], indices[:, :, None], indices[:, None, :]]
    return blocks * (used[:, :, None] & used[:, None, :])


def ridge_inverse(gram: Array, ridge: float) -> Array:
    """inv(gram + ridge I) for a stack of blocks. An all-zero row gets a unit diagonal, and so a zero coefficient."""
    matrix = gram.copy()
    diagonal = np.einsum("kii->ki", matrix)
    diagonal *= 1 + JITTER
    diagonal += ridge
    diagonal[diagonal == 0] = 1.0
    return linalg.inverse(matrix)


def first_least(values: Array, margin: float, axis: int = -1) -> Array:
    """argmin, with values within ``margin`` of the least counted as ties, of which the first wins.

    Complementary indicators fit equally well. Rounding would otherwise choose between them, and so would their units.
    """
    return (values <= values.min(axis=axis, keepdims=True) + margin).argmax(axis=axis)


def rising_order(values: Array, margin: float) -> Array:
    """argsort along the last axis, in which near ties keep their order as in `first_least`."""
    with np.errstate(over="ignore"):
        return np.rint(values / (margin or 1.0)).argsort(kind="stable")


def tolerance(problem: Problem) -> float:
    return PROGRESS * problem.data.empty


def within_rules(problem: Problem, indices: Array) -> Array:
    """The slots without excluded features, and with the required ones in empty slots or else in the last."""
    if not problem.rules.restricted:
        return indices
    rows = []
    for row, required, excluded in zip(indices, problem.rules.required, problem.rules.excluded, strict=True):
        kept = np.append(np.flatnonzero(required), row[(row != EMPTY) & ~(required | excluded)[row]])[: len(row)]
        rows.append(np.append(kept, np.full(len(row) - len(kept), EMPTY)))
    return np.array(rows)


def to_indices(support: Array, s: int) -> Array:
    order = np.argsort(~support, axis=1, kind="stable")[:, :s]
    return np.where(np.take_along_axis(support, order, axis=1), order, EMPTY)


def scatter(indices: Array, values: Array | bool, p: int) -> Array:
    """The (K, p) array that has ``values`` at ``indices`` and zeros elsewhere."""
    dense = np.zeros((len(indices), p + 1), dtype=np.asarray(values).dtype)
    dense[np.arange(len(indices))[:, None], indices] = values
    return dense[:, :p]


def to_support(indices: Array, p: int) -> Array:
    return scatter(indices, True, p)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _block(problem: Problem, k: int, row: Array) -> Array:
    if row.min() > EMPTY:
        return problem.data.grams[k].block(row)
    block, used = np.zeros((len(row), len(row))), np.flatnonzero(row != EMPTY)
    block[used[:, None], used] = problem.data.grams[k].block(row[used])
    return block


def _solved(problem: Problem, indices: Array, inverse: Array, alone: Array) -> tuple[Array, Array | float]:
    """The coefficients, from those that the tasks would have with no pull towards the mean; and that pull."""
    if not problem.lam:
        return alone, 0.0
    mean, at = _mean_coefficients(problem, indices, inverse, alone)
    return alone + problem.lam * _times(inverse, mean[at]), problem.lam * mean[at]


def _within_limits(problem: Problem, indices: Array, gram: Array, xy: Array, beta: Array) -> Array:
    """The best coefficients within the box and the signs, from the unlimited ones.

    Each round holds what passed a limit and frees what pulls away from one. That seldom goes round in circles, and if
    it does, the slower refit takes over.
    """
    used, ridge = indices != EMPTY, problem.alpha + problem.lam
    low, high = problem.rules.lower[indices], problem.rules.upper[indices]
    held = (beta < low) | (beta > high)
    for _ in range(LIMIT_ROUNDS):
        walls, free = np.clip(beta, low, high) * held, used & ~held
        pairs = free[:, :, None] & free[:, None, :]
        inverse = ridge_inverse(gram * pairs, ridge) * pairs
        beta, pull = _solved(problem, indices, inverse, walls + _times(inverse, xy - _times(gram, walls)))
        pressing = (xy - _times(gram, beta) - ridge * beta + pull > 0) == (beta == high)
        before, held = held, (held & pressing) | (beta < low) | (beta > high)
        if (held == before).all():
            return beta
    return refit(problem, to_support(indices, problem.shape[1])).beta[np.arange(len(indices))[:, None], indices] * used


def _mean_coefficients(problem: Problem, indices: Array, inverse: Array, alone: Array) -> tuple[Array, Array]:
    """The optimal mean m on the features in use, and each slot's place among them.

    With A_k the inverse and ``alone`` = A_k X'y / n, beta_k = alone_k + lam A_k m. Averaging over the tasks gives
    (K I - lam sum_k A_k) m = sum_k alone_k.
    """
    union, at = np.unique(indices, return_inverse=True)
    at, size, used = at.reshape(indices.shape), len(union), indices != EMPTY
    diagonal, total = np.full(size, len(indices) * (1 + JITTER)), np.bincount(at.ravel(), alone.ravel(), size)
    return linalg.solve_assembled(-problem.lam * inverse * used[:, :, None], at, diagonal, total[:, None])[:, 0], at
