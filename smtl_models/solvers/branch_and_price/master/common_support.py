"""One support for all tasks: a single tree, with no master problem."""

import numpy as np

from smtl_models.core.objective import deviations
from smtl_models.core.refit import support_bound
from smtl_models.core.rounding import DEFLATION, INFEASIBLE, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.context import SolveContext
from smtl_models.solvers.branch_and_price.cutoff import run_deferred_restarts, target_bound
from smtl_models.solvers.branch_and_price.master.common_bounds import CommonBounds
from smtl_models.solvers.branch_and_price.master.helmert import rotated
from smtl_models.solvers.branch_and_price.master.lagrangian import summing_to_zero
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import Columns
from smtl_models.solvers.branch_and_price.subproblem.dispatch import search_trees
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree
from smtl_models.solvers.search import Search

LIMIT_GROWTH = 16
EXACTING = 1e-3  # of the gap
QUICK_WORK = 60_000_000  # past which the heuristic's restarts are worth their time


def search_common_support(context: SolveContext) -> None:
    search, subproblem = context.search, context.subproblems[0]
    terms, sink = common_terms(search, subproblem, context.policy.box), _Incumbents(search, subproblem)
    subproblems = (subproblem, *rotated(subproblem, search.problem.lam))
    tree = Tree(subproblems, subproblem.root, terms, sink, _cutoff(search), context.policy, context.max_bytes)

    def progress(_: int, nodes: int) -> bool:
        context.count_nodes(nodes)
        if tree.work > QUICK_WORK and not tree.finished:
            run_deferred_restarts(search)
            sink.threshold = min(sink.threshold, search.upper)
        tree.cutoff = _cutoff(search)
        context.report(tree.bound)
        context.leave_root()
        return not search.closed or tree.cutoff > target_bound(search)

    search_trees([tree], search.deadline, progress)


def _cutoff(search: Search) -> float:
    """While the restarts wait, the tree finds the very best support, not only one within the gap: that costs little."""
    return search.upper - (EXACTING if search.deferred_restarts else 1.0) * (search.upper - target_bound(search))


def common_terms(search: Search, subproblem: Subproblem, box: float) -> PricingObjective:
    """Terms at which the subproblem's priced values are lower bounds on the whole objective, tight at the incumbent."""
    problem, (nu, price) = search.problem, _split_bbar(search, subproblem)
    evaluator = CommonBounds(nu, price, problem.lam, np.append(~problem.data.xx.any(axis=0), True))
    return PricingObjective(price, nu, box, evaluator, np.flatnonzero(search.best.support[0]))


def _split_bbar(search: Search, subproblem: Subproblem) -> tuple[Array, Array]:
    """Linear terms nu (K, p + 1) that sum to zero over the tasks, and each feature's price -|nu_j|^2 / (4 lam).

    Feature by feature, lam |beta_j - mean|^2 >= nu_j'beta_j - |nu_j|^2 / (4 lam), and an unused feature pays nothing.
    nu is 2 lam (beta - mean) for the incumbent's beta, or for the one that a feature would enter with.
    The prices are a little lower still, which covers the rounding in any sum that they are part of.
    """
    problem, (K, p) = search.problem, search.problem.shape
    nu, price = np.zeros((K, p + 1)), np.zeros(p + 1)
    if not problem.lam or K == 1:
        return nu, price
    data, beta, fixed_in = problem.data, search.best.beta, np.flatnonzero(search.best.support[0])
    fitted = np.array([b[fixed_in] @ gram.rows(fixed_in) for b, gram in zip(beta, data.grams, strict=True)])
    slope = data.xy - fitted - problem.alpha * beta
    curvature = np.maximum(project_out(subproblem, tuple(fixed_in), nu).left, 0.0) + problem.alpha
    curvature[:, fixed_in] = 0.0
    # A column of zeros could follow any linear term without end, so it gets none.
    weight = np.where(data.xx + problem.alpha > 0, problem.lam / (curvature + problem.lam), 0.0)
    share = weight / np.where(weight.any(axis=0), weight.sum(axis=0), 1.0)
    nu[:, :p] = 2 * weight * (slope - (share * slope).sum(axis=0))
    if subproblem.limited:  # a coefficient that a limit holds back follows the limit, not its slope
        low, high = subproblem.limits[:, :p]
        pooled = np.divide(slope.sum(axis=0), curvature.sum(axis=0), out=np.zeros(p), where=curvature.any(axis=0))
        entering = (slope + problem.lam * np.clip(pooled, low, high)) / (curvature + problem.lam)
        entering[:, fixed_in] = beta[:, fixed_in]
        boxed = np.flatnonzero(((entering <= low) | (entering >= high)).any(axis=0))
        nu[:, boxed] = 2 * problem.lam * deviations(np.clip(entering, low, high)[:, boxed])
    nu = summing_to_zero(nu)
    return nu, -(1 + DEFLATION) * (nu**2).sum(axis=0) / (4 * problem.lam)


class _Incumbents:
    """Refits each support that may beat the incumbent, and keeps none."""

    def __init__(self, search: Search, subproblem: Subproblem) -> None:
        self.threshold, self.limit = search.upper, 1
        self._search, self._subproblem = search, subproblem
        self._examined = INFEASIBLE
        self._refitted: set[bytes] = set()

    @property
    def bound(self) -> LowerBound:
        """The threshold only holds back supports whose own bounds reach it. All others, the best too, were examined."""
        return min(LowerBound(self.threshold), self._examined)

    def take(self, kept: Columns) -> bool:
        """False, with a higher limit, if quick lower bounds that are too low have crowded out supports that matter."""
        search = self._search
        for n in np.argsort(kept.values):
            self._examine(kept.indices[n], bound := LowerBound(kept.values[n]))
            if bound >= target_bound(search) or not search.remaining:  # it is a lower bound on all that follow
                self._examined = min(self._examined, bound)
                break
        if kept.overflow < target_bound(search):
            self.limit = max(self.limit, LIMIT_GROWTH * len(kept.values))
            return False
        self.threshold = min(self.threshold, kept.overflow)
        return True

    def _examine(self, indices: Array, bound: LowerBound) -> None:
        search, subproblem = self._search, self._subproblem
        if indices.tobytes() in self._refitted:
            return
        support = np.tile(np.isin(np.arange(subproblem.p), indices), (len(subproblem.tasks), 1))
        if bound < target_bound(search):
            bound = max(bound, support_bound(search.problem, support))
        if bound < search.upper and (support != search.best.support).any():
            search.offer(support)
            self.threshold = min(self.threshold, search.upper)
        self._examined = min(self._examined, bound)
        self._refitted.add(indices.tobytes())
        audit.log_claim(
            audit.JointClaim("support", [Node.single(indices, subproblem.p)] * len(support), subproblem.box, bound)
        )
