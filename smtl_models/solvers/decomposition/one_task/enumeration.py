"""Every support in a cell whose priced value may be under a cut."""

from collections.abc import Callable, Iterator

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition import audit
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.one_task.kernels.subsets import next_subsets
from smtl_models.solvers.decomposition.one_task.reduced import Reduced

BATCH = 4096  # supports handed over at a time, beyond one row's worth
WORK = 30_000_000  # subsets between looks at the clock
PAIR_ROWS = 1_000_000  # Gram entries held at a time when only pairs are needed


def deflated(reduced: Reduced, features: Array, eliminated: int) -> tuple[Array, float]:
    """The Gram diagonal (U, features) with the ridge, and the cell's value, both lowered to absorb rounding error.

    Elimination in floating point is exact elimination of a matrix that differs by a few units of rounding in each
    entry. Lowering the diagonal by more than that leaves it below the true matrix in the semidefinite order, so a
    value computed with positive pivots cannot exceed the true one.
    """
    block, margin = reduced.block, reduced.doubt * (eliminated + 1)
    diagonal = (reduced.left + (1 - margin) * reduced.ridge - margin * block.diagonal)[:, features]
    return diagonal, reduced.value - margin * (float(np.vdot(reduced.r, reduced.r)) + abs(reduced.offset))


def supports_under(cell: Cell, reduced: Reduced, price: Array, cut: Callable[[], float]) -> Iterator[Array]:
    """Yield batches of slots (N, s), possibly empty, that include every support with a priced value under ``cut()``.

    The cut is read again after each batch, and may fall. Values ignore the box and all but one sign, which could only
    raise them.
    """
    passed = []
    for slots in _filtered(cell, reduced, price, cut):
        passed += [slots] if audit.listening() else []
        yield slots
    if audit.listening():
        block, spared = reduced.block, np.concatenate([np.empty((0, reduced.block.s), dtype=np.int32), *passed])
        block.state("filter", cell, price, reduced.nu, block.box, cut(), spared)


def _filtered(cell: Cell, reduced: Reduced, price: Array, cut: Callable[[], float]) -> Iterator[Array]:
    block, free = reduced.block, np.flatnonzero(cell.free)
    m = min(cell.picks, len(free))
    diagonal, value = deflated(reduced, free, m)
    value += price[list(cell.held)].sum()
    if not value >= cut():
        yield _slots(cell, block.s, block.p, np.empty((1, 0), dtype=np.int32))
    U, T, q = len(block.A), len(block.b), len(free) if m else 0
    while q:
        rows = 0 if m == 1 else min(q, max(16, PAIR_ROWS // (q * U))) if m == 2 else q
        G, D, c = np.empty((max(m - 1, 1), U, rows, q)), np.empty((m, U, q)), np.empty((m, T, q))
        if rows:
            G[0] = reduced.gram(free[q - rows : q], free[:q])
        D[0], c[0] = diagonal[:, :q], reduced.c[:, free[:q]]
        values, picks = np.full(m, value), np.append(np.full(m, q), 0)
        prices, names = price[free[:q]], np.append(free[:q], block.p)
        signs = np.ascontiguousarray(block.signs[:, free[: q * block.signed]])
        out = np.empty((BATCH + q, m), dtype=np.int32)
        while picks[m] >= 0:
            count = next_subsets(G, D, c, values, prices, signs, np.empty((4, max(q, m))), picks, cut(), WORK, out)
            yield _slots(cell, block.s, block.p, names[out[:count]])
        q = q - rows if m == 2 else 0


def greedy_support(cell: Cell, reduced: Reduced) -> Array:
    """Slots (1, s) of the held features and the free ones that gain most alone: a first cut for `supports_under`."""
    free = np.flatnonzero(cell.free)
    best = free[np.argsort(-reduced.gains(free))[: cell.picks]]
    return _slots(cell, reduced.block.s, reduced.block.p, best[None])


def _slots(cell: Cell, s: int, p: int, picked: Array) -> Array:
    slots, held = np.full((len(picked), s), p, dtype=np.int32), len(cell.held)
    slots[:, :held], slots[:, held : held + picked.shape[1]] = cell.held, picked
    slots.sort(axis=1)
    return slots
