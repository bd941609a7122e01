"""What a search is for: which solutions to collect, and the cutoff that follows. The goals are in `goals`."""

from abc import ABC, abstractmethod

from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array

BEYOND = 1e-7  # of the cutoff: a search aims this far past it, so that margins leave no sliver open


class Goal(ABC):
    """A search must `examine` every solution under `cutoff`, and `prove` a bound on all that it has not examined."""

    wanted = 0  # about how many solutions it collects, if the heuristics cannot be relied on to find them
    pricing_share = 1.0  # of the time left, that one pricing round may take

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """A node whose bound reaches it is pruned. It may fall during a search."""

    @property
    def target(self) -> float:
        """The bound that a search aims for: just above the cutoff, so that sums of shares of it still reach that."""
        return self.cutoff + BEYOND * abs(self.cutoff)

    @property
    def threshold(self) -> float:
        """Solutions under it are worth having, where they come for nothing. It is at least the cutoff."""
        return self.cutoff

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether the search may stop."""

    @abstractmethod
    def examine(self, support: Array, bound: LowerBound) -> None:
        """Account for a (K, p) support that has this bound."""

    @abstractmethod
    def prove(self, bound: LowerBound) -> None:
        """Take a bound on every solution that has not been examined."""

    def improve(self, indices: Array) -> None:  # noqa: B027 (most goals do nothing here)
        """A chance for a primal heuristic, from the tasks' lowest columns (K, s) at a node."""

    def leave_root(self) -> None:  # noqa: B027
        """Called before branching."""
