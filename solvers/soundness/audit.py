"""The audit: each claim that the solvers prune by is tried on supports drawn from what it rules out.

It needs no optimum, so it works on problems of any size. Small nodes are checked in full. In a large one a random
support is almost never the best, so a greedy search for the best is among the draws. Where a claim spares the supports
that were kept, so is the best of all the others.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

import smtl_models as sm
from smtl_models.core.rounding import ROUNDOFF
from smtl_models.solvers.branch_and_price.audit import Claim, JointClaim, MeanClaim, NodeClaim
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.best_columns import PricedEvaluator
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem, subproblems_of
from soundness.checks import EXACT_FIT, RELATIVE, Finding
from soundness.exact import Exact
from soundness.joint_audit import apart_solutions, exchanged_value, points_within

SMALL = 16  # features, up to which one exact restatement of the problem serves all claims
WHOLE_NODE = 30  # supports
LISTED_NODE = 1000  # supports, up to which the solver's own values pick the best that a claim does not spare
RANDOM_DRAWS = 3
FIRST_CLAIMS = 8  # of each rule are all checked; later ones ever more rarely

Support = tuple[int, ...]


class Auditor:
    """Listens to one run. ``checked`` counts the claims by rule, and ``findings`` has the first false one of each."""

    def __init__(
        self, problem: sm.Problem, exact: Exact | None = None, seed: int = 0, known: dict | None = None
    ) -> None:
        """``known`` keeps values between the runs on one problem."""
        self.problem, self.checked = problem, Counter[str]()
        self._exact = exact or (Exact(problem) if problem.shape[1] <= SMALL else None)
        self._rng, self._heard = np.random.default_rng(seed), Counter[str]()
        self._claims: list[Claim] = []
        self._values = {} if known is None else known

    def __call__(self, claim: Claim) -> None:
        """Only keeps the claim, so that checking takes none of the run's time."""
        self._heard[claim.rule] += 1
        if claim.bound > -math.inf and self._rng.random() < FIRST_CLAIMS / self._heard[claim.rule]:
            self._claims.append(claim)

    def findings(self) -> list[Finding]:
        found: dict[str, Finding] = {}
        for claim in self._claims:
            self.checked[claim.rule] += 1
            for support, value, bound in self._try(claim):
                if value + RELATIVE * abs(bound) + EXACT_FIT * self.problem.data.yy.sum() < bound:
                    detail = f"{claim.rule} gave the bound {bound:.12g}, but {support} is worth {value:.12g}"
                    found.setdefault(claim.rule, Finding("false prune", detail))
        return list(found.values())

    def _try(self, claim: Claim) -> Iterator[tuple[object, float, float]]:
        """Things that the claim covers, each with its value and the lower bound claimed for it."""
        if isinstance(claim, NodeClaim):
            yield from self._try_node(claim)
        elif isinstance(claim, JointClaim):
            yield from self._try_joint(claim)
        else:
            for supports in self._joint_draws():
                exact, features = self._exact_on(sorted({j for own in supports for j in own}))
                mask = np.array([np.isin(features, own) for own in supports])
                if isinstance(claim, MeanClaim):
                    values = points_within(exact, features, mask, claim)
                else:
                    values = apart_solutions(exact, mask)
                yield from ((supports, value, claim.bound) for value in values)

    def _joint_draws(self) -> Iterator[list[Support]]:
        """Each task's greedy support, the first task's for all that may have it, and mixtures with random ones."""
        (K, p), roots = self.problem.shape, [Node.root(self.problem, k) for k in range(self.problem.shape[0])]
        greedy = [self._greedy((k,), root, np.zeros(p)) for k, root in enumerate(roots)]
        first = np.array([greedy[0]], dtype=int)
        yield (alike := [greedy[0] if root.has(first)[0] else own for root, own in zip(roots, greedy, strict=True)])
        if not self.problem.common_support:
            yield greedy
            k = int(self._rng.integers(K))
            drawn = list(self._draws((k,), roots[k], np.zeros(p)))
            yield [*alike[:k], drawn[self._rng.integers(len(drawn))], *alike[k + 1 :]]

    def _try_node(self, claim: NodeClaim) -> Iterator[tuple[object, float, float]]:
        p = self.problem.shape[1]
        spared = set() if claim.spared is None else {tuple(row[row < p].tolist()) for row in claim.spared}
        drawn = {*self._draws(claim.tasks, claim.node, claim.pi), *self._best_not_spared(claim, spared)}
        for support in drawn - spared:
            # The rounding in a sum of multipliers is paid for once, by the dual point's constant, at more than this.
            yield support, self._cost(claim, support), claim.bound - ROUNDOFF * np.abs(claim.pi[list(support)]).sum()

    def _best_not_spared(self, claim: NodeClaim, spared: set[Support]) -> list[Support]:
        if claim.rule != "pricing" or not WHOLE_NODE < claim.node.size <= LISTED_NODE:
            return []
        subproblem, others = self._subproblems[claim.tasks[0]], sorted(set(_all_supports(claim.node)) - spared)
        indices = np.array([own + (subproblem.p,) * (subproblem.s - len(own)) for own in others], dtype=np.int32)
        return [others[PricedEvaluator(claim.pi, claim.nu)(subproblem, indices).argmin()]] if others else []

    @cached_property
    def _subproblems(self) -> list[Subproblem]:
        return subproblems_of(self.problem)

    @cached_property
    def _compressed(self) -> list[np.ndarray]:
        """[X y] of each task, or its triangle if it has more rows than columns."""
        whole = map(np.column_stack, zip(self.problem.data.X, self.problem.data.y, strict=True))
        return [np.linalg.qr(own, mode="r") if len(own) > own.shape[1] else own for own in whole]

    def _try_joint(self, claim: JointClaim) -> Iterator[tuple[object, float, float]]:
        no_price = np.zeros(self.problem.shape[1])
        supports = [self._greedy((k,), node, no_price) for k, node in enumerate(claim.nodes)]
        if all(len(own) == len(node.fixed_in) + node.budget for own, node in zip(supports, claim.nodes, strict=True)):
            yield supports, self._objective(supports, claim.box), claim.bound

    def _objective(self, supports: list[Support], box: float) -> float:
        key = (tuple(supports), box)
        if key not in self._values:
            exact, features = self._exact_on(sorted({j for own in supports for j in own}))
            mask = np.array([np.isin(features, own) for own in supports])
            self._values[key] = exact.fit(mask, _finite(box)).objective
        return self._values[key]

    def _cost(self, claim: NodeClaim, support: Support) -> float:
        if claim.whole:
            return self._objective([support] * len(claim.tasks), claim.box)
        total = math.fsum(claim.pi[list(support)])
        if claim.exchange is not None:
            exact, features = self._exact_on(list(support))
            return total + exchanged_value(exact, features, support, claim)
        for k, nu in zip(claim.tasks, claim.nu, strict=True):
            key = (k, support, nu[list(support)].tobytes(), claim.box)
            if key not in self._values:
                exact, features = self._exact_on(list(support))
                places = np.searchsorted(features, support).tolist()
                self._values[key] = exact.task_value(k, places, nu[features], _finite(claim.box))
            total += self._values[key]
        return total

    def _exact_on(self, features: list[int]) -> tuple[Exact, np.ndarray]:
        """The problem in high precision on at least these features, and the features that it has."""
        if self._exact is not None:
            return self._exact, np.arange(self.problem.shape[1])
        problem, tasks = self.problem, self.problem.tasks
        kept = np.union1d(features or [0], np.flatnonzero(problem.rules.adjusted)).astype(int)
        names = tuple(tasks.feature_names[j] for j in kept)
        narrow = replace(tasks, X=tuple(X[:, kept] for X in tasks.X), feature_names=names)
        positive, negative = (np.flatnonzero(problem.rules.sign[kept] == sign) for sign in (1, -1))
        return Exact(
            replace(problem, tasks=narrow, require=None, exclude=None, positive=positive, negative=negative)
        ), kept

    def _draws(self, tasks: tuple[int, ...], node, price: np.ndarray) -> Iterator[Support]:
        if node.size <= WHOLE_NODE:
            yield from _all_supports(node)
            return
        yield self._greedy(tasks, node, price)
        extras = [self._rng.permutation(np.flatnonzero(node.free))[: node.budget].tolist() for _ in range(RANDOM_DRAWS)]
        yield from (tuple(sorted((*node.fixed_in, *extra))) for extra in extras)

    def _greedy(self, tasks: tuple[int, ...], node, price: np.ndarray) -> Support:
        """Forward selection within the node, and one pass of replacements."""
        picked: list[int] = []
        for turn in range(2 * min(node.budget, int(node.free.sum()))):
            if turn >= min(node.budget, int(node.free.sum())):
                picked.pop(0)
            gains = sum(self._gains(k, [*node.fixed_in, *picked]) for k in tasks) - price[: len(node.free)]
            gains[picked] = -np.inf
            picked.append(int(np.where(node.free, gains, -np.inf).argmax()))
        return tuple(sorted((*node.fixed_in, *picked)))

    def _gains(self, k: int, chosen: list[int]) -> np.ndarray:
        X, y, n = self._compressed[k][:, :-1], self._compressed[k][:, -1], self.problem.tasks.n_samples[k]
        Q = np.linalg.qr(X[:, chosen])[0]
        left = X - Q @ (Q.T @ X)
        variance = (left**2).sum(axis=0) + 1e-20 * (X**2).sum(axis=0) + n * self.problem.alpha + 1e-300
        return (y @ left) ** 2 / variance / n


def _all_supports(node: Node) -> Iterator[Support]:
    free = np.flatnonzero(node.free).tolist()
    return (
        tuple(sorted((*node.fixed_in, *extra))) for size in range(node.budget + 1) for extra in combinations(free, size)
    )


def _finite(box: float) -> float | None:
    return box if box < math.inf else None
