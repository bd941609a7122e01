"""The search for better solutions that has no end, for when a proof is out of reach.

Walkers search each support by itself, from the best that it has had so far or from scratch. What they find is tried
in the whole problem, and so are perturbations of all tasks at once.
"""

import math
from collections.abc import Iterator

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import EMPTY, Fit, fit_indices, to_indices, to_support, tolerance
from smtl_models.heuristics.local_search import local_search
from smtl_models.heuristics.restarts import TRIES, crossover, perturbed
from smtl_models.heuristics.tabu import TabuObjective, walk
from smtl_models.heuristics.tabu_objectives import TabuObjectives

SWAPS_A_STEP = 45_000  # of all walkers together, so that a step's arrays stay in the cache
MAX_TABU_RUNS = 32
STEPS_A_SLOT = 3  # in one walk
ELITE = 24  # supports kept for each task
ALIKE = 0.6  # of two supports that share more than this fraction of their features, only the better is kept
FRESH, CROSSED, BORROWED = 0.25, 0.25, 0.1  # of the walkers start from scratch, from two supports, from another task
LEAST_TURNS = 0.25  # a task with a small part of the objective has fewer turns, but at least this share
KICKS = 2  # perturbations of all tasks, for each walk, if penalties tie the tasks
STEP_WORK, SWAP_WORK = 150_000, 12  # about the nanoseconds in one step of a walk, and for each swap that it scores
DESCENT_WORK, DESCENT_SWAPS = 700_000, 20  # the same for each task in a local search, and how often it scores a swap


class EliteSearch:
    """``best`` is the best solution that it has found or been given."""

    def __init__(self, problem: Problem, support: Array, seed: int = 0, deadline: float = math.inf) -> None:
        self._problem, self._deadline, self._rng = problem, deadline, np.random.default_rng([seed, 1])
        self._landscapes = TabuObjectives(problem)
        self._elites: dict[tuple[int, bool], Array] = {}
        self.best = fit_indices(problem, to_indices(support, problem.s))
        K, p = problem.shape
        self._descent_work = (K + 3) * (DESCENT_WORK + DESCENT_SWAPS * SWAP_WORK * problem.s * p)

    @property
    def support(self) -> Array:
        return to_support(self.best.indices, self._problem.shape[1])

    def adopt(self, support: Array) -> None:
        """Go on from a solution that was found elsewhere, if it is better."""
        self._try(to_indices(support, self._problem.s))

    def steps(self) -> Iterator[float]:
        """Yields after every small step, for ever, about how many nanoseconds it took."""
        problem, K = self._problem, self._problem.shape[0]
        tied = K > 1 and bool(problem.lam or problem.delta) and not problem.common_support
        turn = 0
        while True:
            for k in range(1 if problem.common_support else K):
                if not (problem.common_support or self._takes_turn(k)):
                    continue
                yield from self._search_support(k, alone=tied and turn % 3 == 1)
                for _ in range(KICKS if tied or problem.big_m or problem.rules.signed else 0):
                    self._try(*perturbed(problem, self.best, self._rng, int(self._rng.integers(12))))
                    yield self._descent_work
                yield STEP_WORK
            turn += 1

    def _takes_turn(self, k: int) -> bool:
        values, luck = self.best.task_values, self._rng.random()
        return bool(luck < LEAST_TURNS or values[k] >= luck * values.mean())

    def _search_support(self, k: int, alone: bool) -> Iterator[float]:
        common = self._problem.common_support
        land = self._landscapes.common() if common else self._landscapes.of_task(k, self.best, alone)
        size = min(self._problem.s, int(np.isfinite(land.price).sum()))
        if size <= land.required.sum():
            return
        own = self._filled(land, self.best.indices[k], size)
        known = np.vstack([own, self._elites.get((k, alone), own)])
        for found in walk(land, self._starts(land, known), STEPS_A_SLOT * size, self._rng):
            yield len(land.parts) * (STEP_WORK + SWAP_WORK * found[0].size * len(land.price))
        elite = self._elites[k, alone] = _varied_best(*_valued(land, np.vstack([known, found[0]]), self._rng))
        for row in elite[0], found[0][found[1].argmin()]:
            indices = self.best.indices.copy()
            indices[slice(None) if common else k] = np.append(row, np.full(indices.shape[1] - size, EMPTY))
            if set(row) != set(self.best.indices[k]):
                self._try(indices)
                yield self._descent_work

    def _starts(self, land: TabuObjective, known: Array) -> Array:
        """Part of one good support, and the rest from another, from another task's or at random."""
        rng, size, starts = self._rng, known.shape[1], []
        for _ in range(np.clip(SWAPS_A_STEP // (size * len(land.price)), 1, MAX_TABU_RUNS)):
            first, second = (rng.permutation(known[int(len(known) * rng.random() ** 2)]) for _ in range(2))
            kept, kind = first[: rng.integers(size // 3, max(size - 1, size // 3 + 1))], rng.random()
            if kind < FRESH:
                kept = kept[:0]
            elif kind < FRESH + CROSSED:
                kept = np.append(kept, second)
            elif kind < FRESH + CROSSED + BORROWED:
                kept = np.append(kept, rng.permutation(rng.choice(self.best.indices)))
            starts.append(self._filled(land, kept, size))
        return np.array(starts)

    def _filled(self, land: TabuObjective, wanted: Array, size: int) -> Array:
        """``size`` distinct features that the rules allow: the required ones, then those wanted, then any."""
        allowed = np.isfinite(land.price)
        spare = self._rng.choice(np.flatnonzero(allowed), size, replace=False)
        order = np.concatenate([np.flatnonzero(land.required), wanted[(wanted != EMPTY) & allowed[wanted]], spare])
        return np.array(list(dict.fromkeys(order.tolist()))[:size])

    def _try(self, indices: Array, banned: Array | None = None) -> None:
        """Descend from the slots, at first without the banned features, and take over whatever helps."""
        if banned is not None:
            indices = self._descend(indices, 1, banned).indices
        trial = self._descend(indices, TRIES)
        if (mixed := crossover(self._problem, self.best, trial)) is not None:
            trial = min(trial, self._descend(mixed, TRIES), key=lambda fit: fit.value)
        if trial.value < self.best.value - tolerance(self._problem):
            self.best = trial

    def _descend(self, indices: Array, tries: int, banned: Array | None = None) -> Fit:
        return local_search(
            self._problem, fit_indices(self._problem, indices, self.best), tries, self._deadline, banned
        )


def _valued(land: TabuObjective, indices: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Values go stale when other tasks move, so they are taken afresh, a batch at a time."""
    batches = np.array_split(indices, min(len(indices), 1 + indices.size * len(land.price) // SWAPS_A_STEP))
    return indices, np.concatenate([next(walk(land, batch, 1, rng))[1] for batch in batches])


def _varied_best(indices: Array, values: Array) -> Array:
    kept: list[set[int]] = []
    for row in map(set, indices[np.argsort(values, kind="stable")].tolist()):
        if len(kept) < ELITE and all(len(row & other) <= ALIKE * len(row) for other in kept):
            kept.append(row)
    return np.array([sorted(row) for row in kept])
