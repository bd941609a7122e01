"""One attempt at a proof: what all its searches share."""

from dataclasses import dataclass

from smtl_models.core.rounding import Floor
from smtl_models.solvers.decomposition.one_task.block import Block
from smtl_models.solvers.decomposition.one_task.policy import BoundPolicy
from smtl_models.solvers.search import Search


@dataclass(frozen=True, eq=False)
class Attempt:
    """``assumed_box`` is a limit on the coefficients that its bounds rely on, although the problem has none."""

    search: Search
    blocks: list[Block]
    policy: BoundPolicy
    assumed_box: float | None
    max_bytes: int  # for open nodes

    def report(self, floor: Floor) -> None:
        """`Search.prove` takes any number from a plug-in. These solvers reach it only with a Floor."""
        self.search.prove(floor, self.assumed_box)

    def count_nodes(self, count: int) -> None:
        """A node is a cell of a task's tree, or a node of the joint choice."""
        self.search.tally(nodes=self.search.statistics.get("nodes", 0) + count)

    def count_node(self) -> None:
        self.count_nodes(1)

    def leave_root(self) -> None:
        """Call it before branching. The bound until the first such call is the root bound."""
        note_root_bound(self.search)


def note_root_bound(search: Search) -> None:
    if "root_bound" not in search.statistics:
        search.tally(root_bound=min(search.lower, search.upper))
