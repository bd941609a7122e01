"""The objective of a subproblem that holds all tasks, with Bbar in it: in a node, and on a single support."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.objective import deviations
from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution
from smtl_models.core.rounding import DEFLATION, summing_to_zero
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.bbar_exact import joint_bounds, mean_forms
from smtl_models.solvers.branch_and_price.subproblem.dependence import Dependence, dependence
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import PricingObjective
from smtl_models.solvers.branch_and_price.subproblem.projection import project_out

CLOSE_FIT = 1e-3  # of the empty model's objective: in a smaller value, the deflation of the normal equations shows


def common_objective(problem: Problem, subproblem: Subproblem, best: Solution, box: float) -> PricingObjective:
    """Multipliers at which the subproblem's priced values bound the whole objective, tightly at the incumbent."""
    nu, pi = _split_bbar(problem, subproblem, best)
    return PricingObjective(pi, nu, box, CommonBounds(pi, nu, problem.lam), np.flatnonzero(best.support[0]))


def _split_bbar(problem: Problem, subproblem: Subproblem, best: Solution) -> tuple[Array, Array]:
    """Linear terms nu (K, p + 1) that sum to zero over the tasks, and for each feature pi_j = -|nu_j|^2 / (4 lam).

    Feature by feature, lam |beta_j - mean|^2 >= nu_j'beta_j - |nu_j|^2 / (4 lam), and an unused feature pays nothing.
    nu is 2 lam (beta - mean) for the incumbent's beta, or for the one that a feature would enter with.
    pi is a little lower still, which covers the rounding in any sum that it is part of.
    """
    K, p = problem.shape
    nu = np.zeros((K, p + 1))
    if not problem.lam or K == 1:
        return nu, np.zeros(p + 1)
    data, beta, used = problem.data, best.beta, np.flatnonzero(best.support[0])
    fitted = np.array([b[used] @ gram.rows(used) for b, gram in zip(beta, data.grams, strict=True)])
    slope = data.xy - fitted - problem.alpha * beta
    curvature = np.maximum(project_out(subproblem, tuple(used), nu).left, 0.0) + problem.alpha
    curvature[:, used] = 0.0
    # A column of zeros could follow any linear term without end, so it gets none.
    weight = np.where(data.xx + problem.alpha > 0, problem.lam / (curvature + problem.lam), 0.0)
    share = weight / np.where(weight.any(axis=0), weight.sum(axis=0), 1.0)
    nu[:, :p] = 2 * weight * (slope - (share * slope).sum(axis=0))
    if subproblem.limited:  # a coefficient at one of its limits follows the limit, not its slope
        low, high = subproblem.limits[:, :p]
        pooled = np.divide(slope.sum(axis=0), curvature.sum(axis=0), out=np.zeros(p), where=curvature.any(axis=0))
        entering = (slope + problem.lam * np.clip(pooled, low, high)) / (curvature + problem.lam)
        entering[:, used] = beta[:, used]
        boxed = np.flatnonzero(((entering <= low) | (entering >= high)).any(axis=0))
        nu[:, boxed] = 2 * problem.lam * deviations(np.clip(entering, low, high)[:, boxed])
    nu = summing_to_zero(nu)
    return nu, -(1 + DEFLATION) * (nu**2).sum(axis=0) / 4 / problem.lam


@dataclass(frozen=True, eq=False)
class CommonBounds:
    """A `SupportEvaluator` for the whole objective. ``pi`` and ``nu`` split Bbar among the features and tasks."""

    pi: Array
    nu: Array
    lam: float

    def __call__(self, subproblem: Subproblem, indices: Array) -> Array:
        if not (self.lam and len(subproblem.A) > 1 and subproblem.keeps_gram) or subproblem.limited:
            return self._from_factors(subproblem, indices)
        forms = mean_forms(*_normal_equations(subproblem, indices), self.lam, subproblem.deflation)
        bounds = self._with_bbar(subproblem, indices, forms)
        if (weak := bounds < CLOSE_FIT * np.vdot(subproblem.b, subproblem.b)).any():
            bounds[weak] = np.maximum(bounds[weak], self._from_factors(subproblem, indices[weak]))
        return bounds

    def _from_factors(self, subproblem: Subproblem, indices: Array) -> Array:
        """The best of three: with the limits and Bbar's linear terms, with the limits alone, or with Bbar alone."""
        factors = subproblem.factors(indices)
        bounds = factors.bounds(self.nu, subproblem.limits)[0] + self.pi[indices].sum(axis=1)
        if not self.lam or len(subproblem.b) == 1:
            return bounds
        if subproblem.limited or not (bounds > 0).all():
            bounds = np.maximum(bounds, factors.bounds(0 * self.nu, subproblem.limits)[0])
        # A ridge on the coefficients would make it cost something to move along a null vector.
        forms = subproblem.mean_forms(factors, self.lam, with_ridge=False)
        return np.maximum(bounds, self._with_bbar(subproblem, indices, forms))

    def _with_bbar(self, subproblem: Subproblem, indices: Array, forms: Array) -> Array:
        """The mean of a feature that the others make up in every task has no pivot. It gets a ridge, which changes no
        value, since all tasks can move together along that null vector.
        """
        N, T, p = len(indices), len(subproblem.b), subproblem.p
        supports, choices = indices.repeat(T, axis=0), np.arange(N * T).reshape(N, T)
        bounds = joint_bounds(forms, supports, choices, self.lam, p)
        if (singular := np.flatnonzero(bounds == 0)).size and (known := _dependence_in_all(subproblem)):
            for n in singular:
                own = tuple(j for j in indices[n].tolist() if j < p)
                for j in set(own).difference(known.independent(own)):
                    forms[n * T, own.index(j), own.index(j)] += T * subproblem.diagonal[:, j].max()
            bounds[singular] = joint_bounds(forms, supports, choices[singular], self.lam, p) - known.margin(subproblem)
        return bounds


def _normal_equations(subproblem: Subproblem, indices: Array) -> tuple[Array, Array, Array]:
    """G, c and yy of each support's tasks in turn. With their own X, that is many times quicker than factorising."""
    (N, s), T = indices.shape, len(subproblem.b)
    features, places = np.unique(np.minimum(indices, subproblem.p - 1), return_inverse=True)
    u, places = len(features), np.where(indices < subproblem.p, places.reshape(N, s), len(features))
    gram, covariance = np.zeros((T, u + 1, u + 1)), np.zeros((T, u + 1))
    gram[:, :u, :u] = subproblem.grams.gram(features, features) + subproblem.alpha * np.eye(u)
    covariance[:, :u] = np.einsum("tjr,tr->tj", subproblem.A[:, features], subproblem.b)
    in_one_task = (places[:, :, None] * (u + 1) + places[:, None, :]).reshape(N, 1, -1)
    entries = in_one_task + gram[0].size * np.arange(T)[:, None]
    c = covariance.take(places[:, None, :] + (u + 1) * np.arange(T)[:, None])
    return gram.take(entries).reshape(-1, s, s), c.reshape(-1, s), np.tile((subproblem.b**2).sum(axis=1), N)


def _dependence_in_all(subproblem: Subproblem) -> Dependence | None:
    """Of the columns of all tasks, stacked. A ridge would tell its bases apart."""
    A, usable = subproblem.A, subproblem.usable
    if subproblem.alpha or len(usable) >= len(A) * A.shape[2]:
        return None
    key = ("dependence in all", usable.tobytes())
    return subproblem.grams.once(key, lambda: dependence(np.concatenate(A, axis=1), usable))
