"""What a model is held against: the optimum over all supports, of the Problem's objective or of the user's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.objective import heterogeneity, objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.backends import run_pool
from smtl_models.solvers.checking.tree import UnsolvedError
from smtl_models.solvers.search import Search

Objective: TypeAlias = Callable[[Problem, Any], Any]
GAP = 1e-7
RESOLUTION = 1e-3  # of the empty model's objective: a smaller optimum does not narrow the tolerance
MAX_SUPPORTS = 5000  # of a problem, under the user's objective


@dataclass(frozen=True, eq=False)
class Reference:
    """The ``optimum``, the ``size`` that differences are relative to, and the ``value`` of any beta and support."""

    optimum: Solution
    size: float
    value: Callable[[Array, Array], float]


def reference_of(problem: Problem, own: Objective | None) -> Reference:
    if own is None:
        optimum, empty, value = exhaustive(problem), problem.data.empty, partial(objective, problem)
        return Reference(optimum, max(optimum.objective, RESOLUTION * empty) or 1.0, value)
    convex, nothing = _OwnObjective(problem, own), np.zeros(problem.shape)
    optimum = convex.optimum()
    size = max(abs(optimum.objective), RESOLUTION * abs(convex.value(nothing, nothing)))
    return Reference(optimum, size if 0 < size < math.inf else abs(optimum.objective) or 1.0, convex.value)


def exhaustive(problem: Problem) -> Solution:
    search = Search(problem, gap=GAP, time_limit=math.inf)
    search.offer(problem.rules.required)
    if not search.closed:
        run_pool(search)
    return search.best


class _OwnObjective:
    """The user's CVXPY expression plus Zbar. It is minimised by CVXPY, and so shares no code with the model's solve."""

    def __init__(self, problem: Problem, own: Objective) -> None:
        import cvxpy as cp

        self.problem, self.beta = problem, cp.Variable(problem.shape)
        self.held, self.at = cp.Parameter(problem.shape), cp.Parameter(problem.shape)
        total = own(problem, self.beta)
        if not (isinstance(total, cp.Expression) and total.is_scalar() and total.is_convex()):
            raise InputError(
                "objective(problem, beta) must return a scalar CVXPY expression that is convex by CVXPY's rules, "
                f"got {'one that is not' if isinstance(total, cp.Expression) else 'a ' + type(total).__name__}."
            )
        rows = [cp.multiply(self.held, self.beta) == self.at]
        for sign, limit in ((-1, problem.rules.lower), (1, problem.rules.upper)):
            limit = np.broadcast_to(limit, problem.shape)
            if (finite := np.isfinite(limit)).any():
                rows.append(cp.multiply(1 - self.held, sign * (self.beta - np.where(finite, limit, 0)))[finite] <= 0)
        self.model = cp.Problem(cp.Minimize(total), rows)

    def value(self, beta: Array, support: Array) -> float:
        """Variables of the user's own, such as intercepts, take their best values."""
        return self._least(np.ones(beta.shape), beta) + self._zbar(support)

    def optimum(self) -> Solution:
        """Large supports come first, since none fits better than one that contains it."""
        shape = self.problem.shape
        solved: list[Array] = []
        fits: list[float] = []
        best = Solution(np.zeros(shape), self.problem.rules.required, math.inf)
        for support in sorted(_supports(self.problem), key=lambda each: -each.sum()):
            around = (np.reshape(solved, (-1, *shape)) >= support).all(axis=(1, 2))
            if np.max(fits, where=around, initial=-math.inf) + self._zbar(support) >= best.objective:
                continue
            solved.append(support)
            fits.append(self._least(1.0 - support, np.zeros(shape)))
            if (value := fits[-1] + self._zbar(support)) < best.objective:
                best = Solution(self.beta.value * support, support, value)
        if math.isinf(best.objective):
            raise InputError("objective(problem, beta) is infinite on every support.")
        return best

    def _least(self, held: Array, at: Array) -> float:
        """The least value with beta = ``at`` wherever ``held`` is 1."""
        import cvxpy as cp

        self.held.value, self.at.value = held, at
        try:
            self.model.solve(cp.CLARABEL)
        except cp.SolverError as error:
            raise UnsolvedError("Clarabel could not minimise the reference objective.") from error
        if self.model.status == cp.UNBOUNDED:
            raise InputError("objective(problem, beta) has no minimum: it is unbounded below.")
        if self.model.status not in (cp.OPTIMAL, cp.INFEASIBLE):
            raise UnsolvedError(f"The reference objective was not minimised: its status is {self.model.status}.")
        return float(self.model.value)

    def _zbar(self, support: Array) -> float:
        return self.problem.delta * float(heterogeneity(support.sum(axis=0), len(support)).sum())


def _supports(problem: Problem) -> list[Array]:
    rules, (K, p) = problem.rules, problem.shape
    subsets = [each for size in range(min(problem.s, p) + 1) for each in combinations(range(p), size)]
    rows = np.array([np.isin(np.arange(p), each) for each in subsets])
    allowed = ((rows[:, None] >= rules.required) & ~(rows[:, None] & rules.excluded)).all(axis=2)
    if problem.common_support:
        return [np.tile(row, (K, 1)) for row in rows[allowed.all(axis=1)]]
    if (total := math.prod(allowed.sum(axis=0).tolist())) > MAX_SUPPORTS:
        raise InputError(f"With objective=, a problem may have {MAX_SUPPORTS:,} supports, and this one has {total:,}.")
    return [np.array(each) for each in product(*(rows[allowed[:, k]] for k in range(K)))]
