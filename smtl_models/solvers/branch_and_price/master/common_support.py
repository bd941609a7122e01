"""One support for all tasks: a single tree, with no joint choice to make."""

import numpy as np

from smtl_models.core.objective import deviations
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import DEFLATION, NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import Attempt
from smtl_models.solvers.branch_and_price.cutoff import aim, catch_up
from smtl_models.solvers.branch_and_price.master.common_bounds import CommonFloors
from smtl_models.solvers.branch_and_price.master.helmert import rotated
from smtl_models.solvers.branch_and_price.master.lagrangian import summing_to_zero
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Kept
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block
from smtl_models.solvers.branch_and_price.subproblem.node_job import Terms
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree
from smtl_models.solvers.search import Search

LIMIT_GROWTH = 16
EXACTING = 1e-3  # of the gap
QUICK_WORK = 60_000_000  # past which the heuristic's restarts are worth their time


def search_common_support(attempt: Attempt) -> None:
    search, block = attempt.search, attempt.blocks[0]
    terms, sink = common_terms(search, block, attempt.policy.box), _Incumbents(search, block)
    blocks = (block, *rotated(block, search.problem.lam))
    tree = Tree(blocks, block.root, terms, sink, _goal(search), attempt.policy, attempt.max_bytes)

    def progress(_: int, nodes: int) -> bool:
        attempt.count_nodes(nodes)
        if tree.work > QUICK_WORK and not tree.finished:
            catch_up(search)
            sink.cut = min(sink.cut, search.upper)
        tree.goal = _goal(search)
        attempt.report(tree.floor)
        attempt.leave_root()
        return not search.closed or tree.goal > aim(search)

    search_trees([tree], search.deadline, progress)


def _goal(search: Search) -> float:
    """While the restarts wait, the tree finds the very best support, not only one within the gap: that costs little."""
    return search.upper - (EXACTING if search.postponed else 1.0) * (search.upper - aim(search))


def common_terms(search: Search, block: Block, box: float) -> Terms:
    """Terms at which the block's priced values are floors under the whole objective, tight at the incumbent."""
    problem, (nu, price) = search.problem, _split_bbar(search, block)
    valuer = CommonFloors(nu, price, problem.lam, np.append(~problem.data.xx.any(axis=0), True))
    return Terms(price, nu, box, valuer, np.flatnonzero(search.best.support[0]))


def _split_bbar(search: Search, block: Block) -> tuple[Array, Array]:
    """Linear terms nu (K, p + 1) that sum to zero over the tasks, and each feature's price -|nu_j|^2 / (4 lam).

    Feature by feature, lam |beta_j - mean|^2 >= nu_j'beta_j - |nu_j|^2 / (4 lam), and an unused feature pays nothing.
    nu is 2 lam (beta - mean) for the incumbent's beta, or for the one that a feature would enter with.
    The prices are a little lower still, which covers the rounding in any sum that they are part of.
    """
    problem, (K, p) = search.problem, search.problem.shape
    nu, price = np.zeros((K, p + 1)), np.zeros(p + 1)
    if not problem.lam or K == 1:
        return nu, price
    data, beta, held = problem.data, search.best.beta, np.flatnonzero(search.best.support[0])
    fitted = np.array([b[held] @ gram.rows(held) for b, gram in zip(beta, data.grams, strict=True)])
    slope = data.xy - fitted - problem.alpha * beta
    curvature = np.maximum(project_out(block, tuple(held), nu).left, 0.0) + problem.alpha
    curvature[:, held] = 0.0
    # A column of zeros could follow any linear term without end, so it gets none.
    weight = np.where(data.xx + problem.alpha > 0, problem.lam / (curvature + problem.lam), 0.0)
    share = weight / np.where(weight.any(axis=0), weight.sum(axis=0), 1.0)
    nu[:, :p] = 2 * weight * (slope - (share * slope).sum(axis=0))
    if block.limited:  # a coefficient that a limit holds back follows the limit, not its slope
        low, high = block.limits[:, :p]
        pooled = np.divide(slope.sum(axis=0), curvature.sum(axis=0), out=np.zeros(p), where=curvature.any(axis=0))
        entering = (slope + problem.lam * np.clip(pooled, low, high)) / (curvature + problem.lam)
        entering[:, held] = beta[:, held]
        boxed = np.flatnonzero(((entering <= low) | (entering >= high)).any(axis=0))
        nu[:, boxed] = 2 * problem.lam * deviations(np.clip(entering, low, high)[:, boxed])
    nu = summing_to_zero(nu)
    return nu, -(1 + DEFLATION) * (nu**2).sum(axis=0) / (4 * problem.lam)


class _Incumbents:
    """Refits each support that may beat the incumbent, and keeps none."""

    def __init__(self, search: Search, block: Block) -> None:
        self.cut, self.limit = search.upper, 1
        self._search, self._block = search, block
        self._examined = NOTHING_LEFT
        self._refitted: set[bytes] = set()

    @property
    def floor(self) -> Floor:
        """The cut only holds back supports whose own floors reach it. All others, the best too, were examined."""
        return min(Floor(self.cut), self._examined)

    def take(self, kept: Kept) -> bool:
        """False, with a higher limit, if quick floors that are too low have crowded out supports that matter."""
        search = self._search
        for n in np.argsort(kept.values):
            self._examine(kept.slots[n], floor := Floor(kept.values[n]))
            if floor >= aim(search) or not search.remaining:  # it is under all that follow
                self._examined = min(self._examined, floor)
                break
        if kept.overflow < aim(search):
            self.limit = max(self.limit, LIMIT_GROWTH * len(kept.values))
            return False
        self.cut = min(self.cut, kept.overflow)
        return True

    def _examine(self, slots: Array, floor: Floor) -> None:
        search, block = self._search, self._block
        if slots.tobytes() in self._refitted:
            return
        support = np.tile(np.isin(np.arange(block.p), slots), (len(block.tasks), 1))
        if floor < aim(search):
            floor = max(floor, support_floor(search.problem, support))
        if floor < search.upper and (support != search.best.support).any():
            search.offer(support)
            self.cut = min(self.cut, search.upper)
        self._examined = min(self._examined, floor)
        self._refitted.add(slots.tobytes())
        audit.state(audit.JointClaim("support", [Cell.single(slots, block.p)] * len(support), block.box, floor))
