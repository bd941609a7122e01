"""Faults that the solvers once had, put back on demand, to show that the campaign can fail."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from smtl_models.api import candidate, certify
from smtl_models.core import objective as objectives
from smtl_models.core import working
from smtl_models.core.linalg import triangle
from smtl_models.core.objective import CANCELLED, EXACT_FIT, ROUNDING, objective
from smtl_models.core.refit import refit
from smtl_models.core.rounding import ROUNDOFF
from smtl_models.solvers.branch_and_price import driver
from smtl_models.solvers.branch_and_price.goals import optimum
from smtl_models.solvers.branch_and_price.master import dual_ascent, lagrangian
from smtl_models.solvers.branch_and_price.subproblem import least_squares
from smtl_models.solvers.branch_and_price.subproblem.best_columns import BestColumns, Columns

Patch = tuple[Any, str, Any]  # an owner, its attribute, and the value during the run


def _refit_as_bound(problem, support: np.ndarray) -> float:
    """The objective of a refit that stops short: it cuts the coefficients back to the box and goes no further."""
    box = problem.big_m or np.inf
    return objective(problem, np.clip(refit(replace(problem, big_m=None), support).beta, -box, box), support)


def _kept_after_a_last_trim(sink: BestColumns) -> Columns:
    """The bound stays as it was before the trim."""
    if len(sink._values) > sink.limit:
        threshold = sink.threshold
        sink._trim()
        sink.threshold = threshold
    return Columns(sink._indices, sink._values, sink._overflow)


def _centred_in_one_pass(design, X: np.ndarray, standardised=working._Design._standardised):
    """With a plain sum for the mean, unless there are weights or a mean is over 100 times its column's range."""
    values, mean, spread = standardised(design, X)
    if design._centre and design._weights is None and (np.abs(X).max(axis=0) <= 100 * np.ptp(X, axis=0)).all():
        values = (X - np.average(X, axis=0)) * values.any(axis=0) / np.where(spread > 0, spread, 1.0)
    return values, mean, spread


def _bounds_with_no_drag(factors: least_squares.Factors, *given, bounds=least_squares.Factors.bounds):
    return bounds(replace(factors, reach=0.0), *given)


def _rounding_that_overflows(problem, value: float) -> float:
    empty = float(problem.data.yy.sum())
    return ROUNDING * abs(value) + CANCELLED * math.sqrt(abs(value) * empty) + EXACT_FIT * empty


FAULTS: dict[str, list[Patch]] = {
    "a column of zeros has a ridge beside its linear term": [
        (least_squares.Subproblem, "ridge_beside", lambda self, _: self.ridge)
    ],
    "a refit stands as a lower bound": [(module, "support_bound", _refit_as_bound) for module in (driver, optimum)],
    "large multipliers are summed with no margin": [
        (dual_ascent, "capped_delta", lambda search: search.problem.delta),
        (lagrangian, "_violation", lambda *_: 0.0),
        (lagrangian, "round_down", lambda value, *_: value),
    ],
    "the best columns are trimmed after their bound is read": [
        (BestColumns, "kept", property(_kept_after_a_last_trim))
    ],
    "many rows are centred by a plain sum": [(working._Design, "_standardised", _centred_in_one_pass)],
    "many rows are compressed with a fixed margin": [
        (least_squares, "tall_triangle", lambda *columns: triangle(np.column_stack(columns))),
        (least_squares, "_roundoff", lambda _: ROUNDOFF),
    ],
    "a small linear term on copies is taken for none": [(least_squares.Factors, "bounds", _bounds_with_no_drag)],
    "a candidate is scored with no margin": [
        (candidate, "safe_objective", lambda *given: objective(*given[:3])),
        (certify, "cancels", lambda *_: False),
    ],
    "the tolerance overflows": [(objectives, "rounding", _rounding_that_overflows)],
}


@contextmanager
def put_back(fault: str) -> Iterator[None]:
    with ExitStack() as stack:
        for change in FAULTS[fault]:
            stack.enter_context(patch.object(*change))
        yield
