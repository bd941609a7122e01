"""Raising the mean-splitting bound: multipliers are set on a pool, and pricing rounds certify them and extend it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from smtl_models.core.rounding import LowerBound, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, make_pool, padded
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent, soft_choice
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue, dual_point, evaluate_dual, log_dual_value
from smtl_models.solvers.branch_and_price.master.pricing import price_minima
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.master.swap_pricing import swap_pricing
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.splitting import MeanSplitting
from smtl_models.solvers.branch_and_price.root_bounds.stacked_data import StackedData
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.search import Search

MAX_NUMBERS = 3e6  # tasks times features squared
SMALL_MARGIN = 0.1  # of the gap
MAX_ROUNDS = 8
WORTH_PRICING = 0.03  # of the gap: the least that the pool must promise
KEPT = 120  # supports of each task, from one round to the next
TEMPERATURES = (0.3, 0.1, 0.03)  # times a task's share of the gap
STEPS = 12  # at each


def raise_by_mean_splitting(context: SolveContext, design: StackedData, expensive: bool) -> None:
    """Neighbours are sought before each pricing round if those are ``expensive``.

    With shared X every task has the average curvature already, and there is nothing to gain.
    """
    search, (K, p), q = context.search, context.search.problem.shape, len(design.features)
    if design.shared or not q or K * q * (q + design.b.shape[1]) > MAX_NUMBERS:
        return
    splitting, shifts = MeanSplitting(design, context.subproblems), np.zeros((K, q))
    if splitting.margin(shifts) > SMALL_MARGIN * (search.upper - search.lower):
        return
    subproblems, constant = splitting.subproblems(shifts)
    roots, zero = [subproblem.root for subproblem in subproblems], np.zeros((K, p + 1))
    pool = make_pool(subproblems, list(padded(search.best.support, subproblems[0].s)[:, None]), False)
    dual_value = evaluate_dual(search.problem, pool, dual_point(search.problem, zero, zero))
    for turn in range(MAX_ROUNDS):
        if expensive or not turn:
            pool = swap_pricing(subproblems, roots, pool, dual_value, KEPT)
        dual_value = _priced(search, pool, dual_value, constant)
        shifts = _better_shifts(search, splitting, subproblems, pool, dual_value.dual.prices, shifts)
        subproblems, constant = splitting.subproblems(shifts)
        pool = make_pool(subproblems, _supports(pool), False)
        dual_value = _priced(search, pool, dual_value, constant)
        log_dual_value(pool, dual_value, partial(_single_node, pool, p), subproblems[0].box, constant)
        if search.done or dual_value.bound + constant - search.lower < WORTH_PRICING * (search.upper - search.lower):
            break
        pool = _priced_pool(replace(context, subproblems=subproblems), roots, pool, dual_value, constant)
        dual_value = evaluate_dual(search.problem, pool, dual_value.dual)
    if not search.done:
        improve(search, pool.lowest_indices(dual_value.priced))


def _priced_pool(
    context: SolveContext, roots: list[Node], pool: ColumnPool, dual_value: DualValue, constant: LowerBound
) -> ColumnPool:
    gap = context.search.upper - (dual_value.bound + constant)
    return price_minima(
        context, roots, pool, dual_value, gap, lambda bound: context.report(sum_down(bound, constant))
    ).pool


def _priced(search: Search, pool: ColumnPool, dual_value: DualValue, constant: LowerBound) -> DualValue:
    if not search.problem.delta:
        return evaluate_dual(search.problem, pool, dual_value.dual)
    return dual_ascent(search, pool, dual_value.dual, search.upper - constant)[0]


def _single_node(pool: ColumnPool, p: int, row: int) -> Node:
    return Node.single(pool.indices[row], p)


def _supports(pool: ColumnPool) -> list[Array]:
    return np.split(pool.indices, pool.starts[1:-1])


def _better_shifts(
    search: Search,
    splitting: MeanSplitting,
    subproblems: list[Subproblem],
    pool: ColumnPool,
    prices: Array,
    start: Array,
) -> Array:
    """Maximise the pool's soft minima by L-BFGS. A change of target acts on its factors as a linear term."""
    from scipy.optimize import minimize

    pool, first = make_pool(subproblems, _supports(pool), True), splitting.targets(start)
    assert pool.factors is not None
    factors, paid, (K, width) = pool.factors, pool.charges(prices), prices.shape
    places = (pool.indices + pool.task[:, None] * width).ravel()

    def negated(flat: Array, temperature: float) -> tuple[float, Array]:
        shifts = flat.reshape(start.shape) - flat.reshape(start.shape).mean(axis=0)
        target = splitting.targets(shifts)
        nu = np.pad(2 * (splitting.A @ (first - target)[:, :, None])[:, :, 0], ((0, 0), (0, 1)))
        values, beta = factors.bounds(nu, subproblems[0].limits, pool.task)
        soft, weights = soft_choice(pool, np.where(np.isfinite(values), values + paid, search.upper), temperature)
        mean = np.bincount(places, (weights[:, None] * beta[:, 0]).ravel(), K * width).reshape(K, width)[:, :-1]
        gradient = 2 * ((target[:, None, :] - mean[:, None, :] @ splitting.A) @ splitting.moves)[:, 0] - 2 * shifts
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
