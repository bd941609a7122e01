"""Supports worth trying next: swaps, adds and drops in one task, and in several tasks at once."""

from collections.abc import Iterator

import numpy as np

from smtl_models.core.objective import heterogeneity
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, Fit, first_least, rising_order, tolerance
from smtl_models.heuristics.scores import common_scores, task_scores

SHORTLIST = 3  # moves over several tasks look at this many times s features of each kind


def proposals(problem: Problem, fit: Fit, tries: int, banned: Array | None = None) -> Iterator[Array]:
    """Slots to try, the most promising first. ``banned`` (K, p) marks features that may not enter.

    Scores are exact only without Bbar, signs or a binding box. Otherwise it proposes the ``tries`` best of a kind.
    """
    K, p = problem.shape
    margin = tolerance(problem)
    sure = -margin
    if problem.rules.restricted:
        banned = problem.rules.excluded if banned is None else banned | problem.rules.excluded
        locked = np.take_along_axis(problem.rules.required, fit.indices, axis=1) & (fit.indices != EMPTY)
    else:
        locked = np.zeros(fit.indices.shape, dtype=bool)
    hopeful = np.inf if problem.lam or fit.boxed or problem.rules.signed else sure
    if problem.common_support:
        scores = common_scores(problem, fit)
        scores[locked[0]] = np.inf
        if banned is not None:
            scores[:, banned[0]] = np.inf
        for i, j in _best(scores, tries, hopeful, margin):
            yield _moved(problem, fit, slice(None), i, j)
        return
    scores = task_scores(problem, fit)
    scores[locked] = np.inf
    if banned is not None:
        np.copyto(scores[:, :, :p], np.inf, where=banned[:, None, :])
    total = scores
    if problem.delta:
        total = scores + zbar_change(problem, fit.counts, np.arange(p + 1), 1)
        total += zbar_change(problem, fit.counts, fit.indices, -1)[:, :, None]
    together = _one_move_each(problem, fit, scores, total, margin)
    if together is not None:
        yield together
    if K > 1 and (problem.delta or problem.lam):
        yield from _group_moves(problem, fit, scores, total, tries, hopeful)
    if together is not None or (hopeful > sure and tries > 1):
        for k, i, j in _best(total, tries, hopeful, margin):
            yield _moved(problem, fit, k, i, j)


def zbar_change(problem: Problem, counts: Array, features: Array, step: Array | int) -> Array:
    """The change in delta H if ``step`` more tasks use each of ``features``; 0 for "nothing" (index p or EMPTY)."""
    (K, p), now = problem.shape, counts[features]
    return problem.delta * (heterogeneity(now + step, K) - heterogeneity(now, K)) * (features % (p + 1) != p)


def _best(scores: Array, count: int, below: float, margin: float) -> Iterator[tuple[int, ...]]:
    """The positions of the smallest scores under ``below``, in order. Uses up ``scores``."""
    for _ in range(count):
        at = np.unravel_index(first_least(scores.ravel(), margin), scores.shape)
        if not scores[at] < below:
            return
        scores[at] = np.inf
        yield tuple(map(int, at))


def _moved(problem: Problem, fit: Fit, tasks: Array | slice | int, slot: Array | int, feature: Array | int) -> Array:
    indices = fit.indices.copy()
    indices[tasks, slot] = feature
    indices[indices == problem.shape[1]] = EMPTY
    return indices


def _one_move_each(problem: Problem, fit: Fit, scores: Array, total: Array, margin: float) -> Array | None:
    """Every task's best move, skipping those that the moves before them have made unprofitable."""
    K, p = problem.shape
    flat = total.reshape(K, -1)
    best = first_least(flat, margin)
    change = flat[np.arange(K), best]
    tasks = np.flatnonzero(change < -margin)
    tasks = tasks[rising_order(change[tasks], margin)]
    slot, feature = np.divmod(best, p + 1)
    if problem.delta and len(tasks) > 1:
        counts, kept, unit = fit.counts.copy(), [], problem.delta / K
        for k, i, j in zip(tasks.tolist(), slot[tasks].tolist(), feature[tasks].tolist(), strict=True):
            old = fit.indices[k, i]
            steps = (j != p) * (K - 1 - 2 * counts[j]) + (old != EMPTY) * (2 * counts[old] - K - 1)
            if scores[k, i, j] + unit * steps < -margin:
                counts[j] += 1
                counts[old] -= 1
                kept.append(k)
        tasks = np.array(kept, dtype=int)
    return _moved(problem, fit, tasks, slot[tasks], feature[tasks]) if len(tasks) else None


def _group_moves(problem: Problem, fit: Fit, scores: Array, total: Array, tries: int, below: float) -> Iterator[Array]:
    """Moves that Zbar or Bbar rewards only if several tasks make them together.

    h is concave, so a sum of one-task changes never understates the joint change; the features that a move shares
    between tasks are priced exactly.
    """
    (K, p), s = problem.shape, fit.indices.shape[1]
    every, width, margin = np.arange(K), SHORTLIST * s, tolerance(problem)
    leave = zbar_change(problem, fit.counts, fit.indices, -1)[:, :, None]
    popular = np.argsort(-fit.counts[:p], kind="stable")[:width]
    cheap = rising_order(np.minimum(scores[:, :, :p].min(axis=1), problem.data.yy[:, None]).sum(axis=0), margin)[:width]
    entering = np.append(np.union1d(popular, cheap), p)
    leaving = np.append(popular[fit.counts[popular] > 1], EMPTY)
    short = scores[:, :, entering]

    # Row g of `cost` (G, K, entering) gives up leaving[g] in each task; the last row, each task's cheapest feature.
    holds = fit.indices == leaving[:, None, None]
    slot, held = holds.argmax(axis=2), holds.any(axis=2)
    own_slot = first_least(short + leave, margin, axis=1)
    cost = np.concatenate([np.where(held[:, :, None], short[every, slot], np.inf), (short + leave).min(axis=1)[None]])
    sizes = every[:, None] + 1
    change = np.sort(cost, axis=1).cumsum(axis=1) + zbar_change(problem, fit.counts, entering, sizes)
    change[:-1] += zbar_change(problem, fit.counts, leaving[:, None, None], -sizes)
    change[:, 0] = np.inf
    for g, last, e in _best(change, tries, below, margin):
        tasks = rising_order(cost[g, :, e], margin)[: last + 1]
        yield _moved(problem, fit, tasks, own_slot[tasks, e] if g == len(leaving) else slot[g, tasks], entering[e])

    # One feature leaves all its tasks, and each takes its own best replacement.
    replacement = first_least(total, margin)
    cost = np.where(held, (total.min(axis=2) - leave[:, :, 0])[every, slot], 0.0).sum(axis=1)
    change = cost + zbar_change(problem, fit.counts, leaving, -fit.counts[leaving])
    change[-1] = np.inf  # an empty slot cannot leave
    for (g,) in _best(change, 1, below, margin):
        tasks = np.flatnonzero(held[g])
        yield _moved(problem, fit, tasks, slot[g, tasks], replacement[tasks, slot[g, tasks]])
