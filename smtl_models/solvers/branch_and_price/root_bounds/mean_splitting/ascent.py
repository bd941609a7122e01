"""Raising the traded bound: shifts and prices are set on a pool, and scans certify them and extend the pool."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smtl_models.core.rounding import Floor, added
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.master.columns import Pool, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import ascend, soft_choice
from smtl_models.solvers.branch_and_price.master.lagrangian import Valuation, dual_point, state_valuation, value_pool
from smtl_models.solvers.branch_and_price.master.pricing import scan_for_minima
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.master.swap_pricing import with_neighbours
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.splitting import Trade
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import Design
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.search import Search

MAX_NUMBERS = 3e6  # tasks times features squared
SMALL_MARGIN = 0.1  # of the gap
MAX_ROUNDS = 8
WORTH_A_SCAN = 0.03  # of the gap: the least that the pool must promise
KEPT = 120  # supports of each task, from one round to the next
TEMPERATURES = (0.3, 0.1, 0.03)  # times a task's share of the gap
STEPS = 12  # at each


def raise_by_trading(attempt: Attempt, design: Design, dear: bool) -> None:
    """Neighbours are sought before each scan if scans are ``dear``.

    With shared X every task has the average curvature already, and there is nothing to trade.
    """
    search, (K, p), q = attempt.search, attempt.search.problem.shape, len(design.features)
    if design.shared or not q or K * q * (q + design.b.shape[1]) > MAX_NUMBERS:
        return
    trade, shifts = Trade(design, attempt.blocks), np.zeros((K, q))
    if trade.margin(shifts) > SMALL_MARGIN * (search.upper - search.lower):
        return
    blocks, constant = trade.blocks(shifts)
    roots, zero = [block.root for block in blocks], np.zeros((K, p + 1))
    pool = make_pool(blocks, list(padded(search.best.support, blocks[0].s)[:, None]), False)
    valued = value_pool(search.problem, pool, dual_point(search.problem, zero, zero))
    for turn in range(MAX_ROUNDS):
        if dear or not turn:
            pool = with_neighbours(blocks, roots, pool, valued, KEPT)
        valued = _priced(search, pool, valued, constant)
        shifts = _better_shifts(search, trade, blocks, pool, valued.dual.prices, shifts)
        blocks, constant = trade.blocks(shifts)
        pool = make_pool(blocks, _supports(pool), False)
        valued = _priced(search, pool, valued, constant)
        state_valuation(pool, valued, lambda row, slots=pool.slots: Cell.single(slots[row], p), blocks[0].box, constant)  # type: ignore[misc]
        if search.done or valued.floor + constant - search.lower < WORTH_A_SCAN * (search.upper - search.lower):
            break
        pool = _scanned(replace(attempt, blocks=blocks), roots, pool, valued, constant)
        valued = value_pool(search.problem, pool, valued.dual)
    if not search.done:
        improve(search, pool.lowest_slots(valued.priced))


def _scanned(attempt: Attempt, roots: list[Cell], pool: Pool, valued: Valuation, constant: Floor) -> Pool:
    gap = attempt.search.upper - (valued.floor + constant)
    return scan_for_minima(attempt, roots, pool, valued, gap, lambda floor: attempt.report(added(floor, constant))).pool


def _priced(search: Search, pool: Pool, valued: Valuation, constant: Floor) -> Valuation:
    if not search.problem.delta:
        return value_pool(search.problem, pool, valued.dual)
    return ascend(search, pool, valued.dual, search.upper - constant)[0]


def _supports(pool: Pool) -> list[Array]:
    return np.split(pool.slots, pool.starts[1:-1])


def _better_shifts(search: Search, trade: Trade, blocks: list[Block], pool: Pool, prices: Array, start: Array) -> Array:
    """Maximise the pool's soft minima by L-BFGS. A change of target acts on its factors as a linear term."""
    from scipy.optimize import minimize

    pool, first = make_pool(blocks, _supports(pool), True), trade.targets(start)
    assert pool.factors is not None
    factors, paid, (K, width) = pool.factors, pool.charges(prices), prices.shape
    places = (pool.slots + pool.task[:, None] * width).ravel()

    def negated(flat: Array, temperature: float) -> tuple[float, Array]:
        shifts = flat.reshape(start.shape) - flat.reshape(start.shape).mean(axis=0)
        target = trade.targets(shifts)
        nu = np.pad(2 * (trade.A @ (first - target)[:, :, None])[:, :, 0], ((0, 0), (0, 1)))
        values, beta = factors.floors(nu, blocks[0].limits, pool.task)
        soft, weights = soft_choice(pool, np.where(np.isfinite(values), values + paid, search.upper), temperature)
        mean = np.bincount(places, (weights[:, None] * beta[:, 0]).ravel(), K * width).reshape(K, width)[:, :-1]
        gradient = 2 * ((target[:, None, :] - mean[:, None, :] @ trade.A) @ trade.moves)[:, 0] - 2 * shifts
        value = soft + np.vdot(target, target) - np.vdot(first, first) - np.vdot(shifts, shifts)
        return -value, (gradient.mean(axis=0) - gradient).ravel()

    unit = np.sqrt((search.upper - search.lower) / K)  # the first step has length one

    def scaled(x: Array, temperature: float) -> tuple[float, Array]:
        value, gradient = negated(unit * x, temperature * unit**2)
        return value / unit**2, gradient / unit

    x = start.ravel() / unit
    for temperature in TEMPERATURES:
        if search.remaining:
            options = {"maxiter": STEPS, "maxfun": 2 * STEPS}
            x = minimize(scaled, x, (temperature,), "L-BFGS-B", jac=True, options=options).x
    shifts = unit * x.reshape(start.shape)
    return shifts - shifts.mean(axis=0) if np.isfinite(shifts).all() else start
