"""Doing a job away from the thread that searches, and bringing back its outcome with its claims for an audit."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from copy import deepcopy
from typing import Any

from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.runtime.blas import blas_threads

Function = Callable[[Any, Any], Any]
Report = tuple[Any, list[audit.Claim]]


def run_job(function: Function, data: tuple[Any, ...], job: Any, audited: bool) -> Report:
    """The claims are kept, so that the listener hears them in its own thread and always in the same order."""
    claims: list[audit.Claim] = []
    with blas_threads(1), audit.auditing(lambda claim: claims.append(deepcopy(claim))) if audited else nullcontext():
        return function(data, job), claims


def outcome_of(report: Report) -> Any:
    outcome, claims = report
    for claim in claims:
        audit.log_claim(claim)
    return outcome


def at_once(function: Function, data: tuple[Any, ...], job: Any) -> Future[Report]:
    """Do the job in the calling thread, where the listener hears its claims directly."""
    done: Future[Report] = Future()
    done.set_result((function(data, job), []))
    return done
