"""Supports far from each task's best that the prices make attractive. Tabu search finds them, and proves nothing.

Prices that were set on neighbours alone overlook them, and a dear scan would be spent on finding that out.
"""

from functools import partial
from itertools import islice, takewhile

import numpy as np

from smtl_models.core.clock import overdue
from smtl_models.core.validate import Array
from smtl_models.heuristics.tabu import Landscape, Part, walk
from smtl_models.solvers.branch_and_price.master.columns import Pool, distinct, extended
from smtl_models.solvers.branch_and_price.master.lagrangian import Valuation
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Collector, Priced
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block

SWAPS_A_STEP = 45_000  # of all walkers together
MAX_WALKERS = 32
MOST_KEPT = 100  # for each task


def with_distant(blocks: list[Block], pool: Pool, valued: Valuation, rng: np.random.Generator) -> Pool:
    """The whole pool, and the lowest supports under each task's minimum that walkers reach from parts of it."""
    found = []
    for k, block in enumerate(blocks):
        rows, price, nu = pool.rows_of(k), valued.dual.prices[k], valued.dual.nu[k : k + 1]
        sink = Collector(block, Priced(price, nu), valued.minima[k], MOST_KEPT)
        if not overdue():
            sink.add(distinct(_walked(block, pool.slots[rows][np.argsort(valued.priced[rows])], price, nu[0], rng)))
        found.append(sink.kept.slots)
    return extended(blocks, pool, valued.priced, found, len(pool.task))


def _walked(block: Block, known: Array, price: Array, nu: Array, rng: np.random.Generator) -> Array:
    """Slots (N, s). Columns of zeros are left to the neighbours: a linear term on one has no minimum."""
    held, free = np.array(block.root.held, dtype=int), block.root.free & (block.diagonal[0] > 0)
    picks = min(block.root.picks, int(free.sum()))
    if picks < 2:
        return known[:1]
    size, required = len(held) + picks, np.isin(np.arange(block.p), held)
    linear = block.A[0] @ block.b[0] - nu[:-1] / 2
    part = Part(partial(_gram_rows, block), block.diagonal[0], block.alpha, linear[None])
    sign = np.sign(np.sign(block.signs[:, :-1]).sum(axis=0))
    land = Landscape([part], np.where(free | required, price[:-1], np.inf), required, sign)
    starts = []
    for _ in range(np.clip(SWAPS_A_STEP // (size * block.p), 1, MAX_WALKERS)):
        wanted = np.zeros(block.p + 1)
        wanted[rng.permutation(known[int(len(known) * rng.random() ** 2)])[: rng.integers(size + 1)]] = 1.0
        chosen = np.argsort(np.where(free, -wanted[:-1] - rng.random(block.p), np.inf))[:picks]
        starts.append(np.append(held, chosen))
    steps = takewhile(lambda _: not overdue(), walk(land, np.array(starts), size + 2, rng))
    met = np.concatenate([starts[:1], *(best.copy() for best, _ in islice(steps, size // 3, None))])
    return np.pad(np.sort(met, axis=1), ((0, 0), (0, block.s - size)), constant_values=block.p).astype(np.int32)


def _gram_rows(block: Block, slots: Array) -> Array:
    return block.design.gram(slots.ravel(), np.arange(block.p))[0].reshape(*slots.shape, block.p)
