"""Outer-approximation cuts: linear functions of z that stay below the best fit on each support."""

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.objective import objective
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array
from smtl_models.formulations.box import proved_box, spectrum


@dataclass(frozen=True, eq=False)
class Cut:
    """sum(eta[k] for k in tasks) >= constant - sum(weights * z[tasks]), with ``weights`` (len(tasks), p)."""

    tasks: tuple[int, ...]
    constant: float
    weights: Array


class Cutter:
    """Makes the cuts at given supports, each only once. They hold for every support and assume no box.

    Write the smooth part of the objective as a convex function plus sum d_kj beta_kj^2 (see `Spectrum`), and replace
    the first by its tangent at the best fit on S. With u the negated slope of that tangent, a selected feature can
    then lower the value by at most w = max(u b - d b^2 for |b| <= M), so for all binary z

        F(z) >= F(S) + sum_{j in S} w_j (1 - z_j) - sum_{j not in S} w_j z_j.

    A weight that would take the right side below the least possible value is cut down to that. This keeps it finite
    when d = 0 and no M is proved: the cut then says only that subsets of S are no better than S.
    """

    def __init__(self, problem: Problem) -> None:
        spectra = [spectrum(problem, k) for k in range(problem.shape[0])]
        self.floors = np.array([each.floor for each in spectra])
        self._curvature = np.array([each.curvature for each in spectra])
        self._joint = replace(problem, delta=0.0)
        self._apart = replace(problem, delta=0.0, lam=0.0)
        self._coupled = problem.lam > 0 and len(spectra) > 1
        self._apart_box = proved_box(self._apart)
        self._joint_box = proved_box(self._joint) if self._coupled else self._apart_box
        self._seen: set[tuple[int | None, bytes]] = set()

    def cuts(self, support: Array) -> list[Cut]:
        """The new cuts at a (K, p) support: one for each task, and with lam > 0 two for all tasks together."""
        found, K, d = [], len(support), self._curvature
        if fresh := [k for k in range(K) if self._is_new(k, support[k])]:
            beta, values, u = self._tangent(self._apart, support)
            weights = np.where(support, u * beta - d * beta**2, _gain(u, d, self._apart_box))
            found += [self._cut([k], values[k], weights, support) for k in fresh]
        if self._coupled and self._is_new(None, support):
            beta, _, u = self._tangent(self._joint, support)
            gain, value = _gain(u, d, self._joint_box), objective(self._joint, beta, support)
            for outside in (gain, _gathered(gain, _gain(u, d + self._joint.lam / K, self._joint_box), support)):
                weights = np.where(support, u * beta - d * beta**2, outside)
                found.append(self._cut(list(range(K)), value, weights, support))
        return found

    def _is_new(self, task: int | None, support: Array) -> bool:
        before = len(self._seen)
        self._seen.add((task, support.tobytes()))
        return len(self._seen) > before

    def _tangent(self, problem: Problem, support: Array) -> tuple[Array, Array, Array]:
        """The best fit (K, p), each task's loss and ridge terms (K,), and u (K, p)."""
        data, beta = problem.data, refit(problem, support).beta
        residuals = [y - X @ b for X, y, b in zip(data.X, data.y, beta, strict=True)]
        values = np.array([r @ r / len(r) for r in residuals]) + problem.alpha * (beta**2).sum(axis=1)
        u = np.array([2 * r @ X / len(r) for X, r in zip(data.X, residuals, strict=True)])
        u += 2 * (self._curvature - problem.alpha) * beta - 2 * problem.lam * (beta - beta.mean(axis=0))
        return beta, values, u

    def _cut(self, tasks: list[int], value: float, weights: Array, support: Array) -> Cut:
        inside, w = support[tasks], np.maximum(weights[tasks], 0.0)
        constant = float(value + w[inside].sum())
        room = max(constant - self.floors[tasks].sum(), 0.0)
        return Cut(tuple(tasks), constant, np.where(inside, w, np.minimum(w, room)))


def _gain(u: Array, d: Array, box: Array) -> Array:
    """max(u b - d b^2 for |b| <= box), which is infinite if nothing limits b."""
    step = np.minimum(box, np.divide(np.abs(u), 2 * d, out=np.full(u.shape, np.inf), where=d > 0))
    finite = np.where(np.isfinite(step), step, 0.0)
    return np.where(np.isfinite(step), np.abs(u) * finite - d * finite**2, np.inf)


def _gathered(gain: Array, held: Array, support: Array) -> Array:
    """Weights that put most of a feature's gain on one task that lacks it.

    While that task's coefficient stays zero, Bbar adds a curvature of lam / K to the others, so they gain only
    ``held``. If it takes the feature too, its own weight makes up the difference.
    """
    weights, features = held.copy(), np.arange(gain.shape[1])
    keeper = np.where(support, -1.0, gain).argmax(axis=0)
    weights[keeper, features] += np.where(support, 0.0, gain - held).sum(axis=0)
    return weights
