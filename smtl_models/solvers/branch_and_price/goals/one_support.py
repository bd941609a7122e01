"""A quest where there is one support to choose: for a single task, or for all under common support."""

import numpy as np

from smtl_models.core.rounding import NOTHING_LEFT, Floor
from smtl_models.solvers.branch_and_price.goals.goal import Quest
from smtl_models.solvers.branch_and_price.goals.shared_context import Ground, neighbourhoods
from smtl_models.solvers.branch_and_price.master.common_support import common_terms
from smtl_models.solvers.branch_and_price.master.helmert import rotated
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Kept
from smtl_models.solvers.search import Search

FIRST_LIMIT, LIMIT_GROWTH = 10_000, 8  # supports from one unit of work


class OneSupport:
    def __init__(self, ground: Ground) -> None:
        self.ground, block = ground, ground.blocks[0]
        self._blocks = (block, *rotated(block, ground.problem.lam))

    def share(self, search: Search, quests: list[tuple[Quest, list[Cell]]]) -> None:
        """Quests share only the ground: with no joint choice, each one's tree covers supports of its own."""

    def pursue(self, quest: Quest, roots: list[Cell], search: Search) -> None:
        """Examine every support of the root that may be under the quest's cut, those near the search's best first."""
        ground, sink = self.ground, _Examined(self.ground, quest, search)
        terms = common_terms(search, self._blocks[0], ground.policy.box)
        for cell in neighbourhoods(roots[0], search.best.support[0]):
            ground.search([ground.tree(self._blocks, cell, terms, sink, sink.cut)], search.deadline)
        sink = _Examined(ground, quest, search)
        tree = ground.tree(self._blocks, roots[0], terms, sink, sink.cut)
        ground.search([tree], search.deadline, lambda: quest.prove(tree.floor))


class _Examined:
    """A tree's sink that hands its supports to the quest. ``floor`` is under those that it did not hand on."""

    def __init__(self, ground: Ground, quest: Quest, search: Search) -> None:
        self._ground, self._quest, self._search = ground, quest, search
        self.cut, self.limit, self.floor = quest.cut, min(quest.wanted, FIRST_LIMIT), NOTHING_LEFT

    def take(self, kept: Kept) -> bool:
        """False, with a higher limit, if supports that the limit turned away may still be under the cut."""
        for n in np.argsort(kept.values, kind="stable"):
            floor = Floor(float(kept.values[n]))
            if floor >= self.cut or not self._search.remaining:  # it is under all that follow
                self.floor = min(self.floor, floor)
                break
            self._quest.examine(self._ground.support(kept.slots[n]), floor)
            self.cut = min(self.cut, self._quest.cut)
        if kept.overflow < self.cut:
            self.limit = max(self.limit, LIMIT_GROWTH * len(kept.values))
            return False
        self.floor = min(self.floor, kept.overflow)
        return True
