"""Lower bounds on the whole objective on many common supports at once."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.bbar_exact import mean_system
from smtl_models.solvers.branch_and_price.subproblem.dependence import Dependence, dependence
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem

FIRM_PIVOT = 1e-5  # of its diagonal entry: a smaller one magnifies the deflation too much
FIRM_VALUE = 1e-3  # of the empty model's objective, likewise


@dataclass(frozen=True, eq=False)
class CommonBounds:
    """A `SupportEvaluator`. ``nu`` and ``price`` split Bbar among the tasks and features."""

    nu: Array
    price: Array
    lam: float
    idle: Array  # (p + 1,) the features that are zero in every task, and the empty slot

    def __call__(self, subproblem: Subproblem, indices: Array) -> Array:
        if not (self.lam and len(subproblem.A) > 1 and subproblem.keeps_gram) or subproblem.limited:
            return self._by_factors(subproblem, indices)
        bounds = self._by_elimination(subproblem, indices, np.zeros(indices.shape, dtype=bool))
        if (doubtful := bounds == -np.inf).any() and (known := _dependence_in_all(subproblem)):
            spare = [
                np.isin(own, known.independent(tuple(own[own < subproblem.p])), invert=True)
                for own in indices[doubtful]
            ]
            bounds[doubtful] = self._by_elimination(subproblem, indices[doubtful], np.array(spare)) - known.margin(
                subproblem
            )
        if (doubtful := bounds == -np.inf).any():
            bounds[doubtful] = self._by_factors(subproblem, indices[doubtful])
        return bounds

    def _by_factors(self, subproblem: Subproblem, indices: Array) -> Array:
        """The best of three: with the limits and Bbar's linear terms, with the limits alone, or with Bbar alone."""
        factors = subproblem.factors(indices)
        N, T, s = factors.q.shape
        bounds = factors.bounds(self.nu, subproblem.limits)[0] + self.price[indices].sum(axis=1)
        if not self.lam or T == 1:
            return bounds
        if subproblem.limited:
            bounds = np.maximum(bounds, factors.bounds(0 * self.nu, subproblem.limits)[0])
        R, idle = np.broadcast_to(factors.R, (N, T, s, s)).reshape(-1, s, s), self.idle[indices].repeat(T, axis=0)
        tasks = mean_system(R, factors.q.reshape(-1, s), factors.rss.repeat(T) / T, self.lam, idle, subproblem.roundoff)
        return np.maximum(bounds, tasks.summed(T).bounds())

    def _by_elimination(self, subproblem: Subproblem, indices: Array, spare: Array) -> Array:
        """Many times quicker, for tasks with their own X; minus infinity where it would not be close.

        The objective is a quadratic form in each task's coefficients, the mean m, and -1. Its diagonal is deflated for
        all the steps, so eliminating the tasks' coefficients, and then m from their sum, leaves a lower bound. An idle
        slot gets a ridge, which changes nothing since it has no slope. So does the mean of a ``spare`` (N, s)
        slot, which the others make up in every task: moving all tasks along that null vector changes no value.
        """
        (N, s), T, inner = indices.shape, len(subproblem.b), np.arange(indices.shape[1])
        features, places = np.unique(np.minimum(indices, subproblem.p - 1), return_inverse=True)
        places, real = places.reshape(N, s).T, (indices < subproblem.p).T[:, :, None]
        form = np.zeros((2 * s + 1, 2 * s + 1, N, T))  # only its lower triangle is read
        gram = np.moveaxis(subproblem.design.gram(features, features), 0, 2)
        form[:s, :s] = gram[places[:, None], places] * (real[:, None] & real)
        form[-1, :s] = np.einsum("tjr,tr->jt", subproblem.A[:, features], subproblem.b)[places] * real
        form[-1, -1] = squares = (subproblem.b**2).sum(axis=1)
        form[inner, inner] += subproblem.alpha + self.lam * (1 + self.idle[indices].T[:, :, None])
        form[s + inner, inner], form[s + inner, s + inner] = -self.lam, self.lam
        np.einsum("iint->int", form)[:] *= 1 - subproblem.deflation * (2 * s + 1)
        firm = _eliminate(form, s, np.einsum("iint->int", form)[:s].copy()).all(axis=1)
        summed = form[s:, s:].sum(axis=3)
        summed[inner, inner] += T * self.lam * spare.T
        firm &= _eliminate(summed, s, np.full(s, T * self.lam))
        return np.where(firm & (summed[-1, -1] > FIRM_VALUE * squares.sum()), summed[-1, -1], -np.inf)


def _dependence_in_all(subproblem: Subproblem) -> Dependence | None:
    """Of the columns of all tasks, stacked. A ridge would tell its bases apart."""
    if subproblem.alpha or len(subproblem.usable) >= len(subproblem.A) * subproblem.A.shape[2]:
        return None
    key = ("dependence in all", subproblem.usable.tobytes())
    return subproblem.design.once(key, lambda: dependence(np.concatenate(subproblem.A, axis=1), subproblem.usable))


def _eliminate(form: Array, count: int, diagonal: Array) -> Array:
    """Eliminate the first unknowns from the lower triangles, in place. Returns where every pivot was firm."""
    firm = np.ones(form.shape[2:], dtype=bool)
    for i in range(count):
        firm &= form[i, i] > FIRM_PIVOT * diagonal[i]
        shares = form[i + 1 :, i] / np.where(firm, form[i, i], np.inf)
        for row in range(i + 1, len(form)):
            form[row, i + 1 : row + 1] -= form[row, i] * shares[: row - i]
    return firm
