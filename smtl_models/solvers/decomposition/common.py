"""One support for all tasks: a single tree, with no joint choice to make."""

import numpy as np

from smtl_models.core.refit import triangle
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.block import Block, Factors
from smtl_models.solvers.decomposition.cell import Cell, reduce
from smtl_models.solvers.decomposition.columns import CHUNK
from smtl_models.solvers.decomposition.goal import aim
from smtl_models.solvers.decomposition.strategy import Strategy
from smtl_models.solvers.decomposition.tree import Tree
from smtl_models.solvers.search import Search


def prove_common(search: Search, block: Block, strategy: Strategy, assumed: float | None, max_bytes: int) -> None:
    nu, price = _split_bbar(search, block)
    sink = _Incumbents(search, block, nu, price)
    root = Cell.whole(block)
    favoured = np.flatnonzero(search.best.support[0])
    tree = Tree(block, root, price, nu, sink, aim(search), favoured, strategy, max_bytes)
    while tree.shortfall > 0 and search.remaining:
        tree.step(lambda: not search.remaining)
        tree.goal = aim(search)
        search.prove(tree.floor, assumed)


def _split_bbar(search: Search, block: Block) -> tuple[Array, Array]:
    """Linear terms nu (K, p + 1) that sum to zero over the tasks, and each feature's price -|nu_j|^2 / (4 lam).

    Feature by feature, lam |beta_j - mean|^2 >= nu_j'beta_j - |nu_j|^2 / (4 lam), and an unused feature pays nothing.
    nu is 2 lam (beta - mean) for the incumbent's beta, or for the one that a feature would enter with.
    """
    problem, (K, p) = search.problem, search.problem.shape
    nu, price = np.zeros((K, p + 1)), np.zeros(p + 1)
    if not problem.lam or K == 1:
        return nu, price
    data, beta, held = problem.data, search.best.beta, np.flatnonzero(search.best.support[0])
    slope = data.xy - np.array([b[held] @ gram.rows(held) for b, gram in zip(beta, data.grams, strict=True)])
    slope -= problem.alpha * beta
    left = np.maximum(reduce(block, tuple(held), nu).left, 0.0) + problem.alpha
    left[:, held] = 0.0
    # A column of zeros could follow any linear term without end, so it gets none.
    weight = np.where(data.xx + problem.alpha > 0, problem.lam / (left + problem.lam), 0.0)
    share = weight / np.where(weight.any(axis=0), weight.sum(axis=0), 1.0)
    nu[:, :p] = 2 * weight * (slope - (share * slope).sum(axis=0))
    nu[:, :p] -= share * nu[:, :p].sum(axis=0)
    return nu, -(nu**2).sum(axis=0) / (4 * problem.lam)


class _Incumbents:
    """Refits each support that may beat the incumbent."""

    def __init__(self, search: Search, block: Block, nu: Array, price: Array) -> None:
        self.cut = search.upper
        self._search, self._block, self._nu, self._price = search, block, nu, price

    def add(self, slots: Array) -> None:
        search, block = self._search, self._block
        step = max(1, CHUNK // (len(block.b) * block.s**2))
        for begin in range(0, len(slots), step):
            if not search.remaining:  # the tree puts the cell back
                return
            factors = block.factors(slots[begin : begin + step])
            values = factors.minimum(self._nu, block.box)[0] + self._price[factors.slots].sum(axis=1)
            if search.problem.lam:
                values = np.maximum(values, _with_bbar(factors, search.problem.lam))
            for n in np.argsort(values):
                if values[n] >= aim(search) or not search.remaining:
                    self.cut = min(self.cut, max(values[n], aim(search)))
                    break
                search.offer(np.isin(np.arange(block.p), factors.slots[n]))
                self.cut = min(self.cut, search.upper)


def _with_bbar(factors: Factors, lam: float) -> Array:
    """Each support's objective with Bbar and no box, or less if its columns are dependent.

    Minimising over beta_k at a fixed mean m leaves |inv(L_k) (q_k - R_k m)|^2, where L_k L_k' = I + R_k R_k' / lam.
    What remains is least squares in m.
    """
    N, T, s = factors.q.shape
    stacked = np.concatenate([factors.R.swapaxes(2, 3), np.broadcast_to(np.sqrt(lam) * np.eye(s), factors.R.shape)], 2)
    root = triangle(stacked).swapaxes(2, 3) / np.sqrt(lam)
    system = np.concatenate([np.broadcast_to(factors.R, (N, T, s, s)), factors.q[..., None]], axis=3)
    whitened = np.linalg.solve(root, system).reshape(N, T * s, s + 1)
    return factors.rss + (triangle(whitened)[:, s:, s] ** 2).sum(axis=1)
