"""The problem as one support sees it: a task's among the others, or the common one. Each only guides a search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from smtl_models.core.linalg import product
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import Fit, scatter, to_support
from smtl_models.heuristics.moves import zbar_change
from smtl_models.heuristics.tabu import Part, TabuObjective

WHOLE_GRAMS = 12_000_000  # numbers, up to which all Gram matrices are formed


class TabuObjectives:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._grams: dict[int, Array] = {}

    def of_task(self, k: int, fit: Fit, alone: bool) -> TabuObjective:
        """Task k with the others as in ``fit``; or, if ``alone``, as if they shared no feature with it."""
        problem, (K, p) = self._problem, self._problem.shape
        linear, price = problem.data.xy[k], np.zeros(p)
        if not alone:
            beta, others = scatter(fit.indices, fit.beta, p), fit.counts - np.append(to_support(fit.indices, p)[k], 0)
            linear = linear + problem.lam / K * (beta.sum(axis=0) - beta[k])
            price = zbar_change(problem, others, np.arange(p), 1)
        return self._landscape(k, [self._part(k, problem.lam * (K - 1) / K, linear[None])], price)

    def common(self) -> TabuObjective:
        """With one X, Bbar is exactly a ridge on the targets' deviations from their mean. Otherwise it is spread."""
        problem, (K, p) = self._problem, self._problem.shape
        xy, mean = problem.data.xy, problem.data.xy.mean(axis=0, keepdims=True)
        if not problem.data.shared:
            parts = [self._part(k, problem.lam * (K - 1) / K, xy[k, None]) for k in range(K)]
        elif problem.lam and K > 1 and not problem.rules.signed:
            parts = [self._part(0, 0.0, np.sqrt(K) * mean), self._part(0, problem.lam, xy - mean)]
        else:
            parts = [self._part(0, problem.lam * (K - 1) / K, xy)]
        return self._landscape(0, parts, np.zeros(p))

    def _landscape(self, k: int, parts: list[Part], price: Array) -> TabuObjective:
        rules = self._problem.rules
        return TabuObjective(parts, np.where(rules.excluded[k], np.inf, price), rules.required[k], rules.sign)

    def _part(self, k: int, ridge: float, linear: Array) -> Part:
        return Part(self._rows(k), self._problem.data.xx[k], self._problem.alpha + ridge, linear)

    def _rows(self, k: int) -> Callable[[Array], Array]:
        data, (K, p) = self._problem.data, self._problem.shape
        if (1 if data.shared else K) * p * p > WHOLE_GRAMS:
            return data.grams[k].rows
        k = 0 if data.shared else k
        if k not in self._grams:
            self._grams[k] = product(data.X[k].T, data.X[k]) / len(data.X[k])
        return partial(self._grams[k].take, axis=0)
