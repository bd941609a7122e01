"""Outer-approximation cuts: linear functions of z that stay below the best fit on each support."""

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.gain import best_gain
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit, support_bound
from smtl_models.core.rounding import ROUNDOFF, LowerBound, round_down
from smtl_models.core.tall import cross_products
from smtl_models.core.validate import Array
from smtl_models.formulations.box import proved_box, spectrum
from smtl_models.formulations.parts import on_tasks

TOUCHING = 1e-11  # of the empty model's objective: a cut this near to its support's value needs no second one
TALLEST = 4.0  # the same: a tangent at a best fit is lower than this at zero, so a taller one is mostly rounding error


@dataclass(frozen=True, eq=False)
class Cut:
    """sum(eta[k] for k in tasks) >= constant - sum(weights * z[tasks]), with ``weights`` (len(tasks), p)."""

    tasks: tuple[int, ...]
    constant: LowerBound
    weights: Array


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The smooth part of the objective near one point, by tasks."""

    values: Array  # (K,), at the point
    heights: Array  # (K,), lower bounds on the tangent's height at zero
    slope: Array  # (K, p), at least |u|; or, where beta has a sign, at least u's part in that direction


class Cutter:
    """Makes the cuts at given supports, each only once. They hold for every allowed support and assume no box.

    Write the smooth part of the objective as a convex function plus sum d_kj beta_kj^2 (see `Spectrum`), and replace
    the first by its tangent at any point. With h that tangent's height at zero and u its negated slope, a selected
    feature can lower the value by at most w = max(u b - d b^2 for |b| <= M, b of its given sign), so

        F(z) >= h - sum_j w_j z_j.

    This holds wherever the tangent is taken, so it does not rely on the refit; h is lowered and |u| is raised by their
    rounding errors. At the best fit on S it touches F(S), unless those errors meet a huge or infinite M. Then a second
    cut says only that subsets of S are no better than the `support_bound` of S.

    A weight that would take the right side below the least possible value is cut down to that, which keeps it finite.
    """

    def __init__(self, problem: Problem) -> None:
        spectra = [spectrum(problem, k) for k in range(problem.shape[0])]
        self.bounds = np.array([each.bound for each in spectra])
        self._curvature = np.array([each.curvature for each in spectra])
        self._joint = replace(problem, delta=0.0)
        self._apart = replace(problem, delta=0.0, lam=0.0)
        self._coupled = problem.lam > 0 and len(spectra) > 1
        self._apart_box = proved_box(self._apart)
        self._joint_box = proved_box(self._joint) if self._coupled else self._apart_box
        self._seen: set[tuple[int | None, bytes]] = set()

    def cuts(self, support: Array) -> list[Cut]:
        """The new cuts at a (K, p) support: for each task, and with lam > 0 for all tasks together."""
        found, K, d = [], len(support), self._curvature
        support = support & ~self._joint.rules.excluded  # `Spectrum` speaks only of the other features
        if fresh := [k for k in range(K) if self._is_new(k, support[k])]:
            tangent = self._tangent(self._apart, support)
            gain = best_gain(tangent.slope / 2, d, self._apart_box)
            for k in fresh:
                found += self._touching([k], tangent, [gain], support)
        if self._coupled and self._is_new(None, support):
            tangent = self._tangent(self._joint, support)
            gain, held = (best_gain(tangent.slope / 2, each, self._joint_box) for each in (d, d + self._joint.lam / K))
            weights = [gain, _gathered(gain, held, support)]
            found += self._touching(list(range(K)), tangent, weights, support)
        return found

    def _is_new(self, task: int | None, support: Array) -> bool:
        before = len(self._seen)
        self._seen.add((task, support.tobytes()))
        return len(self._seen) > before

    def _tangent(self, problem: Problem, support: Array) -> _Tangent:
        """Each quantity is paired with the size of the terms summed in it, which bounds its error in UNITs."""
        data, d, beta = problem.data, self._curvature, refit(problem, support).beta
        alpha, lam, size = problem.alpha, problem.lam * self._coupled, np.abs(beta)
        spread, spread_terms = beta - beta.mean(axis=0), size + size.mean(axis=0)
        u = 2 * (d - alpha) * beta - 2 * lam * spread
        u_terms = 2 * (d + alpha) * size + 2 * lam * spread_terms
        values = (alpha * beta**2 + lam * spread**2).sum(axis=1)
        value_terms = values + (lam * spread_terms * (2 * np.abs(spread) + ROUNDOFF * spread_terms)).sum(axis=1)
        for k, (X, y) in enumerate(zip(data.X, data.y, strict=True)):
            r, r_terms = y - X @ beta[k], np.abs(y) + np.abs(X) @ size[k]
            u[k] += 2 * cross_products(r[:, None], X)[0] / len(y)
            u_terms[k] += 4 * r_terms @ np.abs(X) / len(y)
            values[k] += np.sum(r**2) / len(y)
            value_terms[k] += r_terms @ (3 * np.abs(r) + ROUNDOFF * r_terms) / len(y)
        heights = values + (u * beta - d * beta**2).sum(axis=1)
        bounds = [round_down(*parts) for parts in zip(heights, value_terms, 2 * u_terms * size, strict=True)]
        sign = problem.rules.sign
        slope = np.where(sign == 0, np.abs(u), sign * u) + ROUNDOFF * u_terms
        return _Tangent(values, np.array(bounds), np.maximum(slope, 0.0))

    def _touching(self, tasks: list[int], tangent: _Tangent, gains: list[Array], support: Array) -> list[Cut]:
        """The tangent's cuts on these tasks, and the cut on subsets if they fall short at the support."""
        inside, height = support[tasks], round_down(tangent.heights[tasks].sum(), tangent.heights[tasks])
        level, empty = height - gains[0][tasks][inside].sum(), self._joint.data.yy[tasks].sum()
        touches = level >= tangent.values[tasks].sum() - TOUCHING * empty
        useful = height <= TALLEST * empty and (touches or level > self.bounds[tasks].sum())
        cuts = [self._cut(tasks, height, gain[tasks]) for gain in gains] if useful else []
        if not (useful and touches):
            bound = support_bound(on_tasks(self._joint, tasks), inside)
            cuts.append(self._cut(tasks, bound, np.where(inside, 0.0, np.inf)))
        return cuts

    def _cut(self, tasks: list[int], constant: LowerBound, weights: Array) -> Cut:
        room = max(constant - self.bounds[tasks].sum(), 0.0)
        return Cut(tuple(tasks), constant, np.minimum(weights, room))


def _gathered(gain: Array, held: Array, support: Array) -> Array:
    """Weights that put most of a feature's gain on one task that lacks it.

    While that task's coefficient stays zero, Bbar adds a curvature of lam / K to the others, so those that lack it
    gain only ``held``. If it takes the feature too, its own weight makes up the difference.
    """
    weights, features = np.where(support, gain, held), np.arange(gain.shape[1])
    keeper = np.where(support, -1.0, gain).argmax(axis=0)
    weights[keeper, features] += np.where(support, 0.0, gain - held).sum(axis=0)
    return weights
