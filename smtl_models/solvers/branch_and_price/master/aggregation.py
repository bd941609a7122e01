"""An outer approximation of every task's values, over patterns in place of supports.

A few features are named. A support's pattern is the named features it holds and the number r of others. Each
pattern carries a lower bound on the value of all its supports, which starts at nothing and is raised on demand.
In the joint choice the r others become the first r of s stand-in features. That makes tasks share them as far
as their numbers allow, which can only lower Zbar, so the best choice of patterns bounds the optimum.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smtl_models.core.objective import task_ceilings
from smtl_models.core.rounding import NO_FLOOR, SQUARES, UNIT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.cutoff import useful_delta
from smtl_models.solvers.branch_and_price.master.columns import padded
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.bound_job import ENUMERATE, Trial, do_trial
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import Link
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.policy import CELL_WORK, BoundPolicy, enumeration_work
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.search import Search

MAX_NAMED = 62  # bits of a mask
EXACT_WORK = 1e9  # the most that one cell's enumeration may cost
WIDE_WORK = 20  # for each number in a task's data: the most spent on a cell that leaves named features open
AMBITION = 1.5  # times delta: how far a bound is asked to rise at once
AUDITED_PATTERNS = 3

CellKey = tuple[int, tuple[int, ...], tuple[int, ...], int]  # task, held, left out, picks


def pattern_count(named: int, s: int) -> int:
    return sum(math.comb(named, size) * (s - size + 1) for size in range(s + 1))


def _all_patterns(named: int, s: int) -> Array:
    """Slots (P, s): named features, then stand-ins from ``named`` on, then named + s for an empty slot."""
    rows = []
    for size in range(min(s, named) + 1):
        held = np.array(list(itertools.combinations(range(named), size)), dtype=np.int32)
        for others in range(s - size + 1):
            tail = np.array([*range(named, named + others), *[named + s] * (s - size - others)], dtype=np.int32)
            rows.append(np.hstack([held, np.tile(tail, (len(held), 1))]))
    return np.concatenate(rows)


@dataclass
class CellProgress:
    """What is known about one cell."""

    untried: list[tuple[str, float]]  # ways to raise the bound and their work, cheapest first
    bound: Floor = NO_FLOOR
    best: Array | None = None  # its best support, if it was enumerated


class Patterns:
    """The P patterns over ``named``, and ``value`` (K, P), their bounds with the linear terms ``nu``."""

    def __init__(
        self,
        search: Search,
        blocks: list[Block],
        policy: BoundPolicy,
        named: Array,
        nu: Array,
        known: dict[CellKey, CellProgress],
    ) -> None:
        self._search, self._blocks, self._policy, self._nu, self._known = search, blocks, policy, nu, known
        self.named, N, s, p = named, len(named), blocks[0].s, blocks[0].p
        self._bit = {int(j): 1 << i for i, j in enumerate(named)}
        self.slots = _all_patterns(N, s)
        self.others = ((self.slots >= N) & (self.slots < N + s)).sum(axis=1)
        self._size = (self.slots < N + s).sum(axis=1)
        self._mask = np.where(self.slots < N, 1 << np.minimum(self.slots, N).astype(np.int64), 0).sum(axis=1)
        self._real = np.append(named, np.full(s + 1, p)).astype(np.int32)[self.slots]  # the named features alone
        weight = np.where(search.best.support, search.best.beta**2 * search.problem.data.xx, -1.0)
        weight[search.problem.rules.required] = np.inf
        self._own = [np.argsort(-row, kind="stable")[: np.count_nonzero(row >= 0)].tolist() for row in weight]
        own = padded(search.best.support, s)
        self._own_floor = [self._support_floors(k, own[k : k + 1])[0] for k in range(len(blocks))]
        self._own_ceiling = task_ceilings(search.problem, search.best.beta)
        self._own_ceiling[np.abs(search.best.beta).max(axis=1) > policy.box] = np.inf  # no rival within the box
        self.value = np.array([np.full(len(self.slots), self._floor(k)) for k in range(len(blocks))])
        self.final = np.zeros(self.value.shape, dtype=bool)  # no step is left that could raise it
        for key, progress in known.items():
            self._spread(key, progress.bound)

    def members(self) -> Array:
        """k P + pattern, for each pattern that task k may have. Its required features are all named."""
        members = []
        for k, root in enumerate(block.root for block in self._blocks):
            unnamed = np.count_nonzero(root.free) - np.count_nonzero(root.free[self.named])
            members.append(k * len(self.slots) + np.flatnonzero(root.has(self._real) & (self.others <= unnamed)))
        return np.concatenate(members)

    def features(self, pattern: int) -> tuple[int, ...]:
        """The named features that it holds."""
        row = self._real[pattern]
        return tuple(row[row < self._blocks[0].p].tolist())

    def best_support(self, k: int, pattern: int) -> tuple[int, ...] | None:
        """The pattern's best support, if that is known."""
        if not self.others[pattern]:
            return self.features(pattern)
        best = self._progress(self._cells(k, pattern)[-1]).best
        return None if best is None else tuple(best[best < self._blocks[k].p].tolist())

    def dominated(self, k: int, patterns: Array) -> Array:
        """Which patterns no optimum uses, because the task would do better on its incumbent support.

        Without Bbar, changing one task's support changes Zbar by at most delta (K - 1) / K for each feature flipped.
        The pattern's floor is held against a ceiling on the incumbent's value: a floor there would prove nothing.
        """
        problem, own = self._search.problem, self._own[k]
        if problem.lam:
            return np.zeros(len(patterns), dtype=bool)
        shared = np.bitwise_count(self._mask[patterns] & self._bits(own))
        flipped = len(own) + self._size[patterns] - 2 * shared
        saving = problem.delta * (1 - 1 / len(self.value)) * flipped
        beaten = (flipped > 0) & (self.value[k, patterns] > (1 + UNIT) * (self._own_ceiling[k] + saving))
        if audit.listening():
            self._state_dominance(k, patterns[beaten], saving[beaten])
        return beaten

    def cell_among(self, members: Array, row: int) -> Cell:
        """The cell whose supports with all its picks have the pattern of this member."""
        k, pattern = divmod(int(members[row]), len(self.slots))
        return self._cell((k, self.features(pattern), tuple(self.named), int(self.others[pattern])))

    def _state_dominance(self, k: int, patterns: Array, saving: Array) -> None:
        """For an audit: the closest calls."""
        zero, rival = np.zeros((1, self._blocks[k].p + 1)), tuple(self._own[k])
        for row in np.argsort(self.value[k, patterns] - saving)[:AUDITED_PATTERNS]:
            cell, box = self.cell_among(k * len(self.slots) + patterns, row), self._policy.box
            audit.state(audit.CellClaim("dominance", (k,), cell, zero[0], zero, box, saving[row], rival=rival))

    def tighten(self, k: int, pattern: int) -> Generator[Link, Any, bool]:
        """Take the next step towards the pattern's true value, as part of a chain. It changes only task k's values.

        Returns False, and sets ``final``, if there is no step left.
        """
        goal = max(self.value[k, pattern], self._own_floor[k]) + AMBITION * useful_delta(self._search)
        for key in self._cells(k, pattern):
            progress = self._progress(key)
            if progress.untried:
                bound, progress.best = yield self._next_trial(key, progress, goal)
                if bound < goal or progress.best is not None:
                    del progress.untried[0]
                progress.bound = max(progress.bound, bound)
                self._spread(key, bound)
                return True
        self.final[k, pattern] = True
        if self.others[pattern]:
            return False
        kin = np.flatnonzero((self.others == 0) & ((self._mask ^ self._mask[pattern]) & self._bits(self._own[k]) == 0))
        self.value[k, kin] = np.maximum(self.value[k, kin], self._support_floors(k, self._real[kin]))
        self.final[k, kin] = True
        return True

    def _bits(self, features: Iterable[int]) -> int:
        return sum(self._bit[j] for j in features)

    def _cells(self, k: int, pattern: int) -> list[CellKey]:
        """Ever narrower cells that hold the pattern.

        The wide ones decide the features of the task's incumbent in order of importance, up to one that the pattern
        lacks. The last is the pattern itself, unless that is a single support.
        """
        held, own, s = self.features(pattern), self._own[k], self._blocks[k].s
        cells = []
        for end in range(1, len(own) + 1):
            if own[end - 1] not in held or end == len(own):
                kept = tuple(sorted(j for j in own[:end] if j in held))
                cells.append((k, kept, tuple(sorted(set(own[:end]) - set(kept))), s - len(kept)))
        if self.others[pattern]:
            cells.append((k, held, tuple(sorted(self._bit.keys() - set(held))), int(self.others[pattern])))
        return cells

    def _cell(self, key: CellKey) -> Cell:
        k, held, left_out, picks = key
        free = self._blocks[k].root.free.copy()
        free[[*held, *left_out]] = False
        return Cell(held, free, picks)

    def _progress(self, key: CellKey) -> CellProgress:
        if key not in self._known:
            block, cell = self._blocks[key[0]], self._cell(key)
            costs = dict(self._policy.costs(block, cell)) if cell.picks > 1 and cell.free.any() else {}
            if (work := enumeration_work(block, cell)) <= EXACT_WORK:
                costs = {kind: cost for kind, cost in costs.items() if cost < work} | {ENUMERATE: work}
            untried = list(costs.items())
            if len(key[1]) + len(key[2]) < len(self.named):  # a wide cell is worth only its cheaper steps
                untried = [step for step in untried if step[1] <= WIDE_WORK * block.A.size + 10 * CELL_WORK]
            self._known[key] = CellProgress(untried)
        return self._known[key]

    def _next_trial(self, key: CellKey, progress: CellProgress, goal: float) -> Link:
        k, (way, work) = key[0], progress.untried[0]
        self._policy.spent += work + 3 * CELL_WORK * (way == ENUMERATE)
        trial = Trial(way, self._cell(key), self._nu[k : k + 1], self._policy.box, goal, self._search.remaining)
        return Link(do_trial, (self._blocks[k],), trial, work + 4 * self._blocks[k].A.size)

    def _spread(self, key: CellKey, bound: Floor) -> None:
        """Raise every pattern that lies within the cell."""
        k, held, left_out, picks = key
        ins, outs = self._bits(held), self._bits(left_out)
        within = (self._mask & (ins | outs) == ins) & (self._size <= len(held) + picks)
        np.maximum(self.value[k], bound, out=self.value[k], where=within)

    def _floor(self, k: int) -> Floor:
        """A first bound on all of task k's supports: 0, unless a linear term can pull values below that."""
        if not self._nu[k].any():
            return SQUARES
        block = self._blocks[k]
        if not block.root.picks:  # the incumbent's is its only support
            return self._own_floor[k]
        reduced = project_out(block, block.root.held, self._nu[k : k + 1])
        return self._policy.bound(block.root, reduced, np.zeros(block.p + 1), self._own_floor[k], math.inf)

    def _support_floors(self, k: int, slots: Array) -> Array:
        block = self._blocks[k]
        return block.factors(slots).floors(self._nu[k : k + 1], block.limits)[0]
