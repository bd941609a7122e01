"""All that the master knows of a task: the pricing interface.

A task selects up to s of p *units*, which are its features. A support is a sorted row of s indices, padded with p. Its
*value* F(S; nu) is the task's least loss and ridge on S with a linear term nu'beta added, and its *priced value* adds
the multipliers pi of its units. Every value that crosses this interface is a safe lower bound. Another loss, or
another kind of unit, is another implementation of it; `subproblem.pricer` has the one for least squares.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from smtl_models.core.refit import Solution
from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.dispatch import Job, JobSource
from smtl_models.solvers.branch_and_price.node import Node

ENUMERATE = "enumerate"  # the bounding step that finds a node's best support


class SupportValues(Protocol):
    """N supports, with what it takes to find their values at any linear term."""

    @property
    def nbytes(self) -> int: ...

    def take(self, index: Array) -> Self: ...

    def joined(self, others: Sequence[Self]) -> Self: ...

    def at(self, nu: Array, task: Array) -> tuple[Array, Array]:
        """Lower bounds (N,) on F(S; nu[task]), and about the coefficients (N, s) that attain them."""

    def compliance(self) -> Array:
        """(N, s): about how far each coefficient follows its linear term. Infinite where any term leaves no bound."""

    def mean_forms(self, lam: float) -> Array:
        """(N, s + 1, s + 1): each support's value with its share of Bbar, as a form in the mean; see `bbar_exact`."""


@dataclass(frozen=True, eq=False)
class Columns:
    """Supports (N, s) with their priced values. Any that a limit turned away are worth at least ``overflow``."""

    indices: Array
    values: Array
    overflow: LowerBound


class ColumnSink(Protocol):
    """Takes the supports that may be under its threshold."""

    threshold: float
    limit: int  # supports that it wants from one job

    @property
    def bound(self) -> LowerBound:
        """On every support that it has not kept, whether it was given it or the threshold held it back."""

    def take(self, kept: Columns) -> bool:
        """False if it needs supports that the limit turned away. The job is then done again."""


class ColumnStore(ColumnSink, Protocol):
    """A sink that keeps the lowest supports, for a pricing round."""

    @property
    def kept(self) -> Columns: ...

    @property
    def least(self) -> LowerBound:
        """On the supports that it has kept."""


class SupportSearch(JobSource, Protocol):
    """Hands a sink the supports under its threshold, but may skip those whose bound reaches ``cutoff``."""

    cutoff: float

    @property
    def bound(self) -> LowerBound:
        """At any moment, on the priced value of every support that the sink has not kept."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """One task's part of a dual point: ``pi`` (p + 1,) on its units and ``nu`` (1, p + 1) on its coefficients."""

    pi: Array
    nu: Array


class Pricer(Protocol):
    """One task, or all tasks if they share a support."""

    p: int
    s: int
    root: Node  # every support that the task may have
    box: float  # that its bounds assume on the coefficients, or infinity
    branches: bool  # whether exact pricing prunes by bounds, or only enumerates

    @property
    def dives(self) -> bool:
        """Whether its bounds are strong and cheap enough that exact pricing takes far less than enumeration."""

    @property
    def pass_work(self) -> float:
        """Of one pass over its data, which is the least that any job takes."""

    def enumeration_work(self, node: Node) -> float: ...

    def values(self, indices: Array) -> SupportValues: ...

    def store(self, at: Multipliers, threshold: float, limit: int) -> ColumnStore: ...

    def search(
        self, root: Node, at: Multipliers, first: Array, sink: ColumnSink, cutoff: float, deadline: float
    ) -> SupportSearch:
        """Exact pricing. It branches first on the features of the support ``first``."""

    def search_whole(
        self, root: Node, best: Solution, sink: ColumnSink, cutoff: float, deadline: float
    ) -> SupportSearch:
        """The same where this is the only pricer, so that a support's value is the whole objective."""

    def neighbours(self, root: Node, at: Multipliers, support: Array, pairs_under: float | None) -> Array:
        """Heuristic pricing: good supports one swap away, and those two away that are worth under ``pairs_under``."""

    def distant(self, at: Multipliers, known: Array, threshold: float, rng: np.random.Generator) -> Array:
        """Heuristic pricing: supports under the threshold that a search finds from those ``known``, best first."""

    def bounding_steps(self, node: Node) -> list[tuple[str, float]]:
        """The ways to raise a bound on all of a node's values, each with its work, cheapest first."""

    def bounding_job(self, step: tuple[str, float], node: Node, nu: Array, cutoff: float, deadline: float) -> Job:
        """Its result is the bound, and the node's best support if the step found that."""

    def log_pricing(self, root: Node, at: Multipliers, bound: float, spared: Array) -> None:
        """For an audit: every support of the root but those ``spared`` has a priced value of at least the bound."""
