"""Raising the bound of mean splitting: its multipliers are set on a pool, and pricing rounds certify them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smtl_models.core.rounding import NO_BOUND, LowerBound, sum_down
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.master.columns import ColumnPool, make_pool
from smtl_models.solvers.branch_and_price.master.dual_ascent import dual_ascent, soft_minimum
from smtl_models.solvers.branch_and_price.master.lagrangian import (
    DualValue,
    dual_point,
    evaluate_dual,
    incumbent_pool,
    log_dual_value,
)
from smtl_models.solvers.branch_and_price.master.pricing import pricing_round, tree_starter
from smtl_models.solvers.branch_and_price.master.primal_heuristics import improve
from smtl_models.solvers.branch_and_price.master.root_pricing import reach_of_minima
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.root_bounds.mean_splitting.splitting import MeanSplitting
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.pricer import pricers_of
from smtl_models.solvers.branch_and_price.subproblem.stacked_data import StackedData
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import count, forced, uses

MAX_NUMBERS = 3e6  # tasks times features squared
SMALL_MARGIN = 0.1  # of the gap
MAX_ROUNDS = 8
WORTH_PRICING = 0.03  # of the gap: the least that the pool must promise
KEPT = 120  # columns of each task, from one round to the next
TEMPERATURES = (0.3, 0.1, 0.03)  # times a task's share of the gap
STEPS = 12  # at each


def raise_by_mean_splitting(
    context: SolveContext, stacked: StackedData, subproblems: list[Subproblem], expensive: bool
) -> Steps[None]:
    """Swaps come before each pricing round if those are ``expensive``.

    With shared X every task has the average curvature already, and there is nothing to gain.
    """
    search, (K, p), q = context.search, context.problem.shape, len(stacked.features)
    if stacked.shared or not q or K * q * (q + stacked.b.shape[1]) > MAX_NUMBERS:
        return
    splitting, shifts, zero = MeanSplitting(stacked, subproblems), np.zeros((K, q)), np.zeros((K, p + 1))
    if not uses("mean splitting", splitting.margin(shifts) <= SMALL_MARGIN * (search.upper - search.lower)):
        return
    count("mean splitting")

    def split_at(shifts: Array) -> tuple[SolveContext, LowerBound]:
        own, constant = splitting.subproblems(shifts)
        return replace(
            context, pricers=pricers_of(context.problem, own, context.pricers[0].branches, context.assumed_box)
        ), constant

    split, constant = split_at(shifts)
    roots, promise = [pricer.root for pricer in split.pricers], 1e-3 if forced("mean splitting") else WORTH_PRICING
    value = evaluate_dual(incumbent_pool(search, split.pricers, False), dual_point(context.problem, zero, zero))
    for turn in range(MAX_ROUNDS):
        if expensive or not turn:
            found = [
                own.neighbours(own.root, value.dual.of_task(k), lowest, None)
                for k, (own, lowest) in enumerate(zip(split.pricers, value.lowest, strict=True))
            ]
            value = value.with_columns(split.pricers, found, value.pool.ranks(value.priced) < KEPT)
        value = _with_best_pi(search, value, constant)
        shifts = _better_shifts(
            search, splitting, make_pool(split.pricers, value.pool.by_task(), True), value.dual.pi, shifts
        )
        split, constant = split_at(shifts)
        value = _with_best_pi(search, value.on(make_pool(split.pricers, value.pool.by_task(), False)), constant)
        log_dual_value(value, subproblems[0].box, shift=constant)
        yield
        if search.done or value.bound + constant - search.lower < promise * (search.upper - search.lower):
            break
        value = yield from _priced(split, value, roots, constant)
        if search.done:
            return
    if not search.done:
        improve(search, value.lowest)


def _priced(context: SolveContext, value: DualValue, roots: list[Node], constant: LowerBound) -> Steps[DualValue]:
    search, rest = context.search, np.full(len(roots), NO_BOUND)
    reach, start = (
        reach_of_minima(len(roots), search.upper - (value.bound + constant)),
        tree_starter(context, value, roots),
    )

    def report(bound: LowerBound) -> None:
        context.report(sum_down(bound, constant))

    return (yield from pricing_round(context, value, rest, reach, start, report, lambda: search.done, search.deadline))[
        0
    ]


def _with_best_pi(search: Search, value: DualValue, constant: LowerBound) -> DualValue:
    return dual_ascent(search, value.pool, value.dual, search.upper - constant)[0] if search.problem.delta else value


def _better_shifts(search: Search, splitting: MeanSplitting, pool: ColumnPool, pi: Array, start: Array) -> Array:
    """Maximise the pool's soft minima by L-BFGS. A change of target acts on its columns as a linear term."""
    from scipy.optimize import minimize

    assert pool.with_nu is not None
    columns, first, paid, (K, p) = pool.with_nu, splitting.targets(start), pool.charges(pi), search.problem.shape

    def negated(flat: Array, temperature: float) -> tuple[float, Array]:
        count("mean splitting", 300_000 + 100 * pool.indices.size + 4 * splitting.A.size, calls=0)
        shifts = flat.reshape(start.shape) - flat.reshape(start.shape).mean(axis=0)
        target = splitting.targets(shifts)
        nu = np.pad(2 * (splitting.A @ (first - target)[:, :, None])[:, :, 0], ((0, 0), (0, 1)))
        values, beta = columns.at(nu, pool.task)
        soft, weights = soft_minimum(pool, np.where(np.isfinite(values), values + paid, search.upper), temperature)
        mean = pool.by_feature(weights[:, None] * beta, p)[:, :-1]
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
