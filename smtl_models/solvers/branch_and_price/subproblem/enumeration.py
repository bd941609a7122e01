"""Every support in a cell whose priced value may be under a cut."""

from collections.abc import Callable, Iterator

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.kernels.subsets import next_subsets
from smtl_models.solvers.branch_and_price.subproblem.normal_equations import deflated
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced

BATCH = 4096  # supports handed over at a time, beyond one row's worth
WORK = 30_000_000  # subsets between looks at the clock
PAIR_ROWS = 1_000_000  # Gram entries held at a time when only pairs are needed


def supports_under(
    cell: Cell, reduced: Reduced, price: Array, cut: Callable[[], float], lowest: int = 0
) -> Iterator[Array]:
    """Yield batches of slots (N, s), possibly empty, that include every support with a priced value under ``cut()``.

    The cut is read again after each batch, and may fall. Values ignore the box and all but one sign, which could only
    raise them. With ``lowest``, only supports that have a free feature of that rank or later are looked at. Prices
    are summed in plain floating point: `dual_point` takes the most that this can add off the dual's constant.
    """
    passed = []
    for slots in _filtered(cell, reduced, price, cut, lowest):
        passed += [slots] if audit.listening() else []
        yield slots
    if audit.listening():
        block, spared = reduced.block, np.concatenate([np.empty((0, reduced.block.s), dtype=np.int32), *passed])
        cell = cell.split(int(np.flatnonzero(cell.free)[lowest]))[0] if lowest else cell
        block.state("filter", cell, price, reduced.nu, block.box, cut(), spared)


def _filtered(cell: Cell, reduced: Reduced, price: Array, cut: Callable[[], float], lowest: int) -> Iterator[Array]:
    block, free = reduced.block, np.flatnonzero(cell.free)
    m = min(cell.picks, len(free))
    diagonal, value = deflated(reduced, free, m)
    value += price[list(cell.held)].sum()
    if not (lowest or value >= cut()):
        yield slots_of(cell, block.s, block.p, np.empty((1, 0), dtype=np.int32))
    U, T, q = len(block.A), len(block.b), len(free) if m else 0
    while q > lowest:
        rows = 0 if m == 1 else min(q - lowest, max(16, PAIR_ROWS // (q * U))) if m == 2 else q
        G, D, c = np.empty((max(m - 1, 1), U, rows, q)), np.empty((m, U, q)), np.empty((m, T, q))
        if rows:
            G[0] = reduced.gram(free[q - rows : q], free[:q])
        D[0], c[0] = diagonal[:, :q], reduced.c[:, free[:q]]
        values, picks = np.full(m, value), np.append(np.full(m, q), 0)
        prices, names = price[free[:q]], np.append(free[:q], block.p)
        signs = np.ascontiguousarray(block.signs[:, free[: q * block.signed]])
        out = np.empty((BATCH + q, m), dtype=np.int32)
        while picks[m] >= 0:
            count = next_subsets(
                G, D, c, values, prices, signs, np.empty((4, max(q, m))), picks, lowest, cut(), WORK, out
            )
            yield slots_of(cell, block.s, block.p, names[out[:count]])
        q = q - rows if m == 2 else 0


def greedy_support(cell: Cell, reduced: Reduced) -> Array:
    """Slots (1, s) of the held features and the free ones that gain most alone: a first cut for `supports_under`."""
    free = np.flatnonzero(cell.free)
    best = free[np.argsort(-reduced.gains(free))[: cell.picks]]
    return slots_of(cell, reduced.block.s, reduced.block.p, best[None])


def slots_of(cell: Cell, s: int, p: int, picked: Array) -> Array:
    """The supports (N, s) of the held features and each row of ``picked``, which may be padded with p."""
    slots, held = np.full((len(picked), s), p, dtype=np.int32), len(cell.held)
    slots[:, :held], slots[:, held : held + picked.shape[1]] = cell.held, picked
    slots.sort(axis=1)
    return slots
