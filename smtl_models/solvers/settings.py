"""The exact solvers' settings: a switch and counters for each technique, and the sizes that steer them.

They are for the campaign, the tests and the bench's ablation. No setting can make a bound invalid.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

TECHNIQUES = (
    # in a subproblem
    "subset bound",
    "perspective bound",
    "sign bound",
    "coherence bound",
    "dives",
    "leaf enumeration",
    "diagonal",
    "deepening",
    "helmert",
    # in the master
    "root pricing",
    "swap pricing",
    "tabu pricing",
    "master heuristics",
    "pool enumeration",
    "hyperplane branching",
    "aggregation",
    # at the root
    "separate bound",
    "unconstrained bound",
    "feature dual",
    "mean splitting",
    "disjunction",
    "assumed box",
    # beside the proof
    "elite search",
    "radius",
    "minorant",
)


@dataclass(frozen=True)
class Settings:
    """A technique is used where it is expected to pay, unless it is ``off``, or ``forced`` wherever it is valid.

    Work is counted in subsets enumerated, which take about a nanosecond each.
    """

    off: frozenset[str] = frozenset()
    forced: frozenset[str] = frozenset()

    node_work: float = 200_000  # the overhead of any node that is handled in Python
    leaf_work: float = 30_000_000  # a node that is neither pruned nor dived into is enumerated up to this
    dive_work: float = 50_000_000  # in one dive
    piece_work: float = 60_000_000  # in one job of a long enumeration
    light_work: float = 2_500_000  # a job that takes less is mostly Python, and is done in the calling thread
    cheap_pricing: float = 3e6  # in one task's pricing, below which nothing is done to save a round
    exact_work: float = 1e9  # the most that is spent on enumerating one aggregated column
    least_allowance: float = 1e9  # that the search on aggregated columns gets, however cheap exact pricing is
    enumeration_work: float = 7e7  # joint supports times u^2.5, for u features, up to which a pool is enumerated

    many_tasks: int = 6  # from here on even cheap pricing rounds are worth saving
    first_columns: int = 150  # that a node's first pricing round keeps for each task, at least
    beam_width: int = 8000  # of the enumeration before branching, where solutions are collected
    max_compressed: int = 1200  # features, up to which tall data is compressed to a triangle

    pool_numbers: int = 8_000_000  # in the columns that one pricing round keeps, with their factors
    queue_bytes: int = 300_000_000  # for the master's open nodes, and as much for the subproblems'
    tableau_numbers: int = 15_000_000  # in the Gram matrices of all levels of a dive, and as many in their inverses

    def __post_init__(self) -> None:
        if unknown := (self.off | self.forced) - set(TECHNIQUES):
            raise ValueError(f"No technique is called {sorted(unknown)}.")

    def changed(self, off: Iterable[str] = (), forced: Iterable[str] = (), **sizes: Any) -> Settings:
        """With these techniques off or forced as well, and with these sizes."""
        return replace(self, off=self.off.union(off), forced=self.forced.union(forced), **sizes)


@dataclass
class Counters:
    """How often each technique or step has run, and the work that has been counted in all."""

    calls: Counter[str] = field(default_factory=Counter)
    work: float = 0.0


_settings: ContextVar[Settings] = ContextVar("settings", default=Settings())  # noqa: B039 (it is frozen)
_counters: ContextVar[tuple[Counters, ...]] = ContextVar("counters", default=())


def settings() -> Settings:
    return _settings.get()


def uses(technique: str, pays: bool = True) -> bool:
    """Whether to use a technique at a place where it is valid. ``pays`` is the solver's own judgement."""
    current = _settings.get()
    return technique not in current.off and bool(pays or technique in current.forced)


def forced(technique: str) -> bool:
    return uses(technique, pays=False)


def count(name: str, work: float = 0.0, calls: int = 1) -> None:
    for counters in _counters.get():
        counters.calls[name] += calls
        counters.work += work


@contextmanager
def using(given: Settings | None = None, **changes: Any) -> Iterator[None]:
    """Within the block, solve with these settings, or with these changes to the current ones."""
    token = _settings.set((given or settings()).changed(**changes))
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def counting(counters: Counters | None = None, apart: bool = False) -> Iterator[Counters]:
    """Count what is done within the block. Any block around it counts that too, unless this one is ``apart``."""
    counters = counters or Counters()
    token = _counters.set((counters,) if apart else (*_counters.get(), counters))
    try:
        yield counters
    finally:
        _counters.reset(token)
