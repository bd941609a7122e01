"""The pricing round: search each task for the columns that the pool lacks, and bound all that it leaves out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.rounding import NO_BOUND, ROUNDOFF, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.dispatch import run_jobs
from smtl_models.solvers.branch_and_price.master.lagrangian import DualValue
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.pricer import ColumnStore, Pricer, SupportSearch
from smtl_models.solvers.schedule import Steps
from smtl_models.solvers.settings import count

# Starts task k's search, from its threshold, the number of columns to keep, its cutoff and the deadline.
Start = Callable[[int, float, int, float, float], tuple[ColumnStore, SupportSearch]]


def tree_starter(context: SolveContext, value: DualValue, roots: list[Node]) -> Start:
    """For exact pricing over all supports of the roots."""
    lowest = value.lowest

    def start(
        k: int, threshold: float, limit: int, cutoff: float, deadline: float
    ) -> tuple[ColumnStore, SupportSearch]:
        pricer, at = context.pricers[k], value.dual.of_task(k)
        store = pricer.store(at, threshold, limit)
        return store, pricer.search(roots[k], at, lowest[k], store, cutoff, deadline)

    return start


@dataclass(frozen=True)
class Reach:
    """How far a round searches. Both distances are reduced costs, measured from a task's least value in the pool."""

    cutoff: float  # from which nodes are pruned, so that the round proves no more than this
    threshold: float  # under which the columns that it meets are kept
    found: int  # columns that each task may add
    kept: float  # and keep of those that it had


def pricing_round(
    context: SolveContext,
    value: DualValue,
    rest: Array,
    reach: Reach,
    start: Start,
    report: Callable[[LowerBound], None],
    stop: Callable[[], bool],
    deadline: float,
) -> Steps[tuple[DualValue, Array]]:
    """The pool with the new columns at the same dual point, and the new ``rest``.

    ``rest`` (K,) bounds the priced value of each task's supports outside the pool. A task whose rest is already past
    the reach is not searched. ``report`` hears the Lagrangian bound on all solutions, as it rises during the round.
    """
    count("pricing rounds")
    minima = value.minima if value.bound > NO_BOUND else np.full(len(rest), np.inf)  # with no bound, search everything
    tasks = np.flatnonzero((rest < minima + reach.cutoff) & (rest < np.inf)).tolist()
    started = [start(k, minima[k] + reach.threshold, reach.found, minima[k] + reach.cutoff, deadline) for k in tasks]
    rest, least = rest.copy(), np.minimum(value.minima, rest)
    rest[tasks] = least[tasks] = NO_BOUND
    for at in run_jobs([search for _, search in started], deadline, stop):
        k, (store, search) = tasks[at], started[at]
        least[k] = min(value.minima[k], search.bound, store.least)
        report(value.dual.bound(least))
        yield
    if stop():  # what was found is of no more use, and would take time to evaluate
        return value, rest
    found, is_priced = [value.pool.indices[:0]] * len(rest), np.isin(value.pool.task, tasks)
    for k, (store, search) in zip(tasks, started, strict=True):
        found[k], rest[k] = store.kept.indices, search.bound
    keep = ~is_priced | (value.pool.ranks(value.priced) < reach.kept)  # a search has found or bounded what is dropped
    return value.with_columns(context.pricers, found, keep) if tasks else value, rest


def pricing_bounds(value: DualValue, rest: Array) -> Array:
    """(K,): for each task, a bound on the solutions in which it has a support outside the pool.

    That task pays at least its ``rest``, and each other task the lower of its rest and its minimum in the pool.
    """
    least = np.minimum(value.minima, rest)
    if not np.isfinite(least).all():
        return np.where(rest == np.inf, np.inf, NO_BOUND)
    bound, reduced_costs = value.dual.bound(least), rest - least
    return (1 - 2 * ROUNDOFF) * reduced_costs + (bound - ROUNDOFF * abs(bound))


def log_pricing(pricers: list[Pricer], roots: list[Node], value: DualValue, rest: Array) -> None:
    """For an audit: what ``rest`` claims."""
    for k in np.flatnonzero(np.isfinite(rest)).tolist():
        pricers[k].log_pricing(roots[k], value.dual.of_task(k), rest[k], value.pool.indices[value.pool.rows_of(k)])
