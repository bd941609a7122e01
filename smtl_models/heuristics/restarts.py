"""The whole heuristic: several starts, then seeded perturbations of the best solution."""

import math
import time
from collections.abc import Iterator

import numpy as np

from smtl_models.core.problem import Problem, trivial_support
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, Fit, fit_indices, to_indices, to_support, tolerance, within_rules
from smtl_models.heuristics.local_search import Visited, local_search
from smtl_models.heuristics.moves import zbar_change
from smtl_models.heuristics.starts import further_starts, greedy_indices

RESTARTS = 24  # for each unit of effort
TRIES = 4  # moves of each kind that are refitted when their scores are inexact
MAX_KICK = 4  # slots that one perturbation changes in a task


def improving_supports(
    problem: Problem, start: Array | None = None, *, effort: int = 1, seed: int = 0, deadline: float = math.inf
) -> Iterator[Array]:
    """Yield better and better (K, p) supports. The same seed gives the same ones, unless the deadline cuts in.

    Effort 0 is one local search, from ``start`` or from forward selection. Effort 1 adds the other starts and
    `RESTARTS` perturbations, and each further unit adds as many again.
    """
    if (support := trivial_support(problem)) is not None:
        yield support
        return
    for fit in improving_fits(problem, start, effort, seed, deadline):
        yield to_support(fit.indices, problem.shape[1])


def improving_fits(
    problem: Problem, start: Array | None, effort: int, seed: int, deadline: float, all_starts: bool = False
) -> Iterator[Fit]:
    """`improving_supports` with the coefficients, if none is evident. ``all_starts`` tries them even at effort 0."""
    tries, margin, visited = TRIES if effort else 1, tolerance(problem), Visited()

    def descend(indices: Array) -> Fit:
        return local_search(
            problem, fit_indices(problem, within_rules(problem, indices)), tries, deadline, visited=visited
        )

    def trials() -> Iterator[Fit]:
        if start is not None:
            yield descend(greedy_indices(problem, deadline))
        yield from map(descend, further_starts(problem, deadline))
        rng = np.random.default_rng(seed)
        for turn in range(RESTARTS * effort):
            indices, banned = perturbed(problem, best, rng, turn)
            detour = local_search(problem, fit_indices(problem, indices, best), 1, deadline, banned, visited)
            yield local_search(problem, detour, tries, deadline, visited=visited)

    best = descend(greedy_indices(problem, deadline) if start is None else to_indices(start, problem.s))
    yield best
    if not (effort or all_starts) or time.monotonic() > deadline:
        return
    for trial in trials():
        mixed = crossover(problem, best, trial) if time.monotonic() < deadline else None
        better = trial if mixed is None else min(trial, descend(mixed), key=lambda fit: fit.value)
        if better.value < best.value - margin:
            best = better
            yield best
        if time.monotonic() > deadline:
            return


def perturbed(problem: Problem, fit: Fit, rng: np.random.Generator, turn: int) -> tuple[Array, Array]:
    """Slots with some features thrown out or replaced at random, and the (K, p) ban on their coming straight back."""
    (K, p), s = problem.shape, fit.indices.shape[1]
    indices = fit.indices.copy()
    together = problem.common_support or turn % 2 == 0
    if together and turn % 4 == 0:
        indices[:] = indices[rng.integers(K)]
    size = rng.integers(min(2, s), min(MAX_KICK, s), endpoint=True)
    for tasks in [np.arange(K)] if together else np.arange(K)[:, None]:
        leaving = rng.choice(indices[rng.choice(tasks)], size, replace=False)
        entering = rng.choice(p, size, replace=False) if turn % 3 else np.full(size, EMPTY)
        for old, new in zip(leaving, entering, strict=True):
            rows = indices[tasks]
            holders = np.flatnonzero((rows == old).any(axis=1))
            taken = (rows[holders] == new).any(axis=1)
            indices[tasks[holders], (rows[holders] == old).argmax(axis=1)] = np.where(taken, EMPTY, new)
    indices = within_rules(problem, indices)
    return indices, to_support(fit.indices, p) & ~to_support(indices, p)


def crossover(problem: Problem, best: Fit, trial: Fit) -> Array | None:
    """``best`` with those tasks' supports from ``trial`` that help on their own, or None if there is none."""
    if problem.common_support or problem.shape[0] == 1:
        return None
    # A feature in both supports leaves and then re-enters, at a count one lower.
    kept = (trial.indices[:, :, None] == best.indices[:, None, :]).any(axis=2)
    leave = zbar_change(problem, best.counts, best.indices, -1)
    enter = np.where(
        kept, -zbar_change(problem, best.counts, trial.indices, -1), zbar_change(problem, best.counts, trial.indices, 1)
    )
    helps = trial.task_values - best.task_values + (leave + enter).sum(axis=1) < -tolerance(problem)
    return np.where(helps[:, None], trial.indices, best.indices) if helps.any() else None
