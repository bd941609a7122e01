"""Audit mode: the solvers log each claim that they prune by, so that a test can check it on sampled supports.

A wrong claim often leaves the final answer right, because a good incumbent hides it. Checked one by one, claims show
their faults on problems of any size. Nothing is logged unless the audit is on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node


@dataclass(frozen=True, eq=False)
class Exchange:
    """Adds lam |beta - m|^2 + |taken (m, -1)|^2 - |given (m, -1)|^2 + margin to a task's cost, for the best mean m
    on ``features`` within ``limits``.
    """

    features: Array
    given: Array
    taken: Array
    limits: Array
    margin: float


@dataclass(frozen=True, eq=False)
class NodeClaim:
    """On every support of ``node`` but the ``spared`` ones, the ``tasks`` together cost at least ``bound``.

    The cost includes the multipliers pi and nu, with coefficients within ``box``. The ``whole`` cost is
    the objective, with Bbar in it.
    """

    rule: str
    tasks: tuple[int, ...]
    node: Node
    pi: Array
    nu: Array
    box: float
    bound: float
    spared: Array | None = None
    whole: bool = False
    exchange: Exchange | None = None


@dataclass(frozen=True, eq=False)
class JointClaim:
    """If each task takes a support from its node, using its whole budget, the objective is at least ``bound``."""

    rule: str
    nodes: list[Node]
    box: float
    bound: float


@dataclass(frozen=True, eq=False)
class MeanClaim:
    """If the tasks' mean coefficients on ``features`` are within ``limits``, the objective is at least ``bound``."""

    rule: str
    features: Array
    limits: Array  # (2, len(features))
    bound: float


@dataclass(frozen=True, eq=False)
class DisjunctionClaim:
    """If the tasks together use more than s features, the objective is at least ``bound``."""

    rule: str
    bound: float


Claim: TypeAlias = NodeClaim | JointClaim | MeanClaim | DisjunctionClaim
_listener: ContextVar[Callable[[Claim], None] | None] = ContextVar("listener", default=None)


@contextmanager
def auditing(listener: Callable[[Claim], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def audit_enabled() -> bool:
    return _listener.get() is not None


def log_claim(claim: Claim) -> None:
    if (listener := _listener.get()) is not None:
        listener(claim)
