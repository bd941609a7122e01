"""One support for all tasks: a single tree, with no joint choice to make."""

import numpy as np

from smtl_models.core.objective import deviations
from smtl_models.core.refit import support_floor
from smtl_models.core.rounding import NOTHING_LEFT, Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition import audit
from smtl_models.solvers.decomposition.attempt import Attempt
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.goal import aim
from smtl_models.solvers.decomposition.joint.coupling import mean_rows
from smtl_models.solvers.decomposition.joint.pool import CHUNK
from smtl_models.solvers.decomposition.joint.prices import summing_to_zero
from smtl_models.solvers.decomposition.one_task.block import Block, Factors
from smtl_models.solvers.decomposition.one_task.reduced import DEFLATION, project_out
from smtl_models.solvers.decomposition.one_task.tree import Tree
from smtl_models.solvers.search import Search


def search_common_support(attempt: Attempt) -> None:
    search, block = attempt.search, attempt.blocks[0]
    nu, price = _split_bbar(search, block)
    sink = _Incumbents(search, block, nu, price)
    favoured = np.flatnonzero(search.best.support[0])
    tree = Tree(block, block.root, price, nu, sink, aim(search), favoured, attempt.policy, attempt.max_bytes)
    while tree.shortfall > 0 and search.remaining:
        attempt.count_node()
        tree.step(lambda: not search.remaining)
        tree.goal = aim(search)
        attempt.report(tree.floor)
        attempt.leave_root()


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

    def __init__(self, search: Search, block: Block, nu: Array, price: Array) -> None:
        self.cut = search.upper
        self._search, self._block, self._nu, self._price = search, block, nu, price
        self._examined = NOTHING_LEFT

    @property
    def floor(self) -> Floor:
        """The cut only holds back supports whose own floors reach it. All others, the best too, were examined."""
        return min(Floor(self.cut), self._examined)

    def add(self, slots: Array) -> None:
        search, block = self._search, self._block
        step = max(1, CHUNK // (len(block.b) * block.s**2 * (8 if search.problem.lam else 1)))
        for begin in range(0, len(slots), step):
            if not search.remaining:  # the tree puts the cell back
                return
            part = slots[begin : begin + step]
            floors = self._quick_floors(block.factors(part))
            for n in np.argsort(floors):
                self._examine(part[n], Floor(floors[n]))
                if floors[n] >= aim(search) or not search.remaining:  # so are all that follow
                    self._examined = min(self._examined, Floor(floors[n]))
                    self.cut = min(self.cut, max(floors[n], aim(search)))
                    break

    def _examine(self, slots: Array, floor: Floor) -> None:
        search, block = self._search, self._block
        support = np.tile(np.isin(np.arange(block.p), slots), (len(block.tasks), 1))
        if floor < aim(search):
            floor = max(floor, support_floor(search.problem, support))
        if floor < aim(search):
            search.offer(support)
            self.cut = min(self.cut, search.upper)
        self._examined = min(self._examined, floor)
        audit.state(audit.JointClaim("support", [Cell.single(slots, block.p)] * len(support), block.box, floor))

    def _quick_floors(self, factors: Factors) -> Array:
        """The best of three: with the limits and Bbar's linear terms, with the limits alone, or with Bbar alone."""
        problem, (N, T, s) = self._search.problem, factors.q.shape
        floors = factors.floors(self._nu, self._block.limits)[0] + self._price[factors.slots].sum(axis=1)
        if not problem.lam or T == 1:
            return floors
        if self._block.limited:
            floors = np.maximum(floors, factors.floors(0 * self._nu, self._block.limits)[0])
        idle = np.append(~problem.data.xx.any(axis=0), True)[factors.slots].repeat(T, axis=0)
        R = np.broadcast_to(factors.R, (N, T, s, s)).reshape(-1, s, s)
        tasks = mean_rows(R, factors.q.reshape(-1, s), factors.rss.repeat(T) / T, problem.lam, idle)
        return np.maximum(floors, tasks.summed(T).floors())
