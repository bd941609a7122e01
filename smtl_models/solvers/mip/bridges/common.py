"""What the bridges share: borrowing what we know of a library, and deciding what its report is worth."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.solvers.mip.engine import Ending, Engine, Outcome, Request, finite_or_infinite
from smtl_models.solvers.mip.parameters import Parameters

RESERVE, MAX_RESERVE = 0.1, 1.0  # share of the time left, and seconds, kept for reading the answer back
FRACTIONAL = 0.01  # an integer variable this far from a whole number was not treated as one
SAME = 1e-5  # a bound within this fraction of the objective may be a copy of it, to six digits
UNDECIDED = ("infeasibleOrUnbounded", "infeasible_or_unbounded")  # in Pyomo's words and CVXPY's
NEARLY = 0.9  # of its time: a solver that used this much may have been stopped by its limit


@dataclass(frozen=True)
class Report:
    """What came back. Pyomo and CVXPY have the same words for the statuses "optimal" and "infeasible"."""

    point: Array | None
    bound: float | None
    nodes: int | None
    status: str


def borrowed(native: Engine, name: str, title: str, module: str, solve: Callable[[Request], Outcome]) -> Engine:
    """A bridge to a library that has an engine: the same settings and quirks apply."""
    if find_spec(native.module) is None:  # the bridge runs it as a program
        native = replace(native, licence=None, parameters=replace(native.parameters, defaults=None, rejects=None))
    return replace(native, name=name, title=title, module=module, extra=None, solve=solve, bridged=True)


def with_constant_as_variable(matrix: Matrix) -> Matrix:
    """Some interfaces leave the objective's constant out of the bound, so it becomes a variable fixed at 1."""
    wider = matrix.with_columns(1, lower=1.0, cost=matrix.constant)
    return replace(wider, constant=0.0, upper=np.append(matrix.upper, 1.0))


def hurried(request: Request) -> Request:
    """A bridge reports nothing until it ends, so it must end before the worker is stopped."""
    return replace(request, deadline=request.deadline - min(RESERVE * request.seconds, MAX_RESERVE))


def outcome_of(title: str, report: Report, request: Request, parameters: Parameters, allowed: float) -> Outcome:
    """Judge a report on `with_constant_as_variable` of the request's model, made with ``allowed`` seconds."""
    matrix, point = request.matrix, None if report.point is None else report.point[:-1]
    optimal, infeasible = report.status == "optimal", report.status == "infeasible"
    out_of_time = not optimal and request.seconds <= (1 - NEARLY) * allowed < math.inf
    limited = not optimal and not parameters.only_steer(request.params)
    ending: Ending = "time" if out_of_time else "limit" if limited else "finished"
    if report.status == "unbounded":
        raise SolverError(f"{title} found the model's objective to be unbounded below.")
    if report.status in UNDECIDED and ending == "finished":
        return Outcome(None, math.inf, report.nodes, "undecided")
    if point is not None and np.abs(point - point.round())[matrix.integer].max(initial=0) > FRACTIONAL:
        if ending == "finished" and not infeasible:
            raise SolverError(f"{title} returned fractions for integer variables, so it is no MIP solver.")
        point = None  # the relaxation's, for want of a better one
    if infeasible:  # some say so whenever they stop without a solution
        return Outcome(None, math.inf if ending == "finished" else -math.inf, report.nodes, ending)
    if point is None and ending == "finished":
        raise SolverError(f"{title} returned no solution ({report.status}). Try another solver.")
    value = math.inf if point is None else matrix.value(point)
    gap = request.gap if parameters.gap else 0.0
    if ending != "finished" or not parameters.known or parameters.sets_gap(request.params):
        gap = math.inf
    unverifiable = point is None and not parameters.known  # it might repeat an objective that we were not shown
    return Outcome(point, believed(None if unverifiable else report.bound, value, gap), report.nodes, ending)


def believed(bound: float | None, value: float, gap: float) -> float:
    """The part of a reported bound that can be relied on, given the objective ``value`` and the ``gap`` in force.

    Some interfaces give the objective again as the bound, though the solver stopped anywhere within its gap. So a
    bound that equals the objective is lowered by that gap, and is worth nothing if the gap is unknown (infinite).
    """
    if bound is None or not math.isfinite(finite_or_infinite(bound)):
        return -math.inf
    if value == math.inf or bound < value - SAME * max(abs(value), 1.0):
        return bound
    return -math.inf if gap == math.inf else min(bound, value - gap * abs(value))


@contextmanager
def failures_named(title: str) -> Iterator[None]:
    """The libraries behind a bridge raise errors of every class."""
    try:
        yield
    except (InputError, SolverError):
        raise
    except Exception as error:
        said = " ".join(str(error).split()).rstrip(".")
        raise SolverError(f"{title} failed with {type(error).__name__}: {said}. Try another solver.") from error
