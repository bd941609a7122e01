"""The objective on one joint support, as a small least-squares problem for each task."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smtl_models.core.batches import batches
from smtl_models.core.linalg import product, svd, triangle
from smtl_models.core.problem import Problem
from smtl_models.core.rounding import DEPENDENT, roundoff
from smtl_models.core.tall import tall_triangle, tall_triangles, triangle_roundoff
from smtl_models.core.validate import Array

AT_ONCE_ROWS = 512  # up to here a refit takes one plain factorisation, which is quicker and nearly as accurate
RIGID = 1e12  # lam is cut to this many times a feature's curvature. That lowers the minimum by 1 / RIGID of it at most


@dataclass(frozen=True, eq=False)
class SupportSystem:
    """Task k's terms are rest_k + |q_k - R_k x_k|^2 + |pull_k (x_k - m)|^2, where x (K, w) holds the coefficients in
    w slots a task, and m (u,) is their mean on the u features in use. Tasks that lack a feature add |anchor m|^2.
    """

    features: Array  # (K, w) the feature in each slot
    place: Array  # (K, w) its place among the u
    live: Array  # (K, w) whether the slot is in use and its coefficient changes anything
    R: Array  # (K, w, w)
    q: Array  # (K, w)
    rest: Array  # (K,)
    pull: Array  # (K, w) the square root of lam, or 0
    anchor: Array  # (u,)
    rigid: Array  # (K, w) where lam was cut
    lower: Array  # (K, w)
    upper: Array  # (K, w)
    roundoff: float  # its factorisations are exact for columns that are off by this much of their length
    blur: Array  # (K,) the length by which leaving out nearly dependent directions may have moved a task's residual

    @property
    def coupled(self) -> bool:
        return bool(self.pull.any())

    @property
    def limited(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def by_feature(self, entries: Array) -> Array:
        """Sum (K, w) entries over the slots of each feature."""
        return np.bincount(self.place.ravel(), entries.ravel(), len(self.anchor))

    def residuals(self, x: Array) -> tuple[Array, Array]:
        """Each task's (K, 2 w), with its data rows first, and the anchors' (u,)."""
        mean = self.by_feature(x) / len(x)
        fit = self.q - (self.R @ x[:, :, None])[:, :, 0]
        return np.concatenate([fit, self.pull * (mean[self.place] - x)], axis=1), -self.anchor * mean

    def values(self, x: Array) -> Array:
        """(K, 1): the value, less ``rest``, of the part of the problem that each task is in."""
        own, anchors = self.residuals(x)
        values = (own**2).sum(axis=1, keepdims=True)
        return np.full_like(values, values.sum() + anchors @ anchors) if self.coupled else values


def support_system(problem: Problem, support: Array, dependent: float, for_bound: bool = False) -> SupportSystem:
    """Differences between a task's unit-length columns that are smaller than ``dependent`` are left out.

    ``for_bound`` measures what that can cost.
    """
    K, sizes = len(support), support.sum(axis=1)
    width = max(int(sizes.max()), 1)
    used = np.arange(width) < sizes[:, None]
    features = np.zeros((K, width), dtype=int)
    features[used] = np.nonzero(support)[1]
    factors = np.zeros((K, width + 1, width + 1))
    rows = max(problem.tasks.n_samples) + width
    at_once = rows <= AT_ONCE_ROWS and not for_bound
    for batch in batches((n + size, size + 1) for n, size in zip(problem.tasks.n_samples, sizes.tolist(), strict=True)):
        size = sizes[batch[0]]
        R = _ridge_triangles(problem, batch, features[batch, :size], at_once)
        factors[batch, :size, :size], factors[batch, :size, -1] = R[:, :-1, :-1], R[:, :-1, -1]
        factors[batch, -1, -1] = R[:, -1, -1]
    R = factors[:, :-1, :-1]
    curvature = (R**2).sum(axis=1)
    error = max(roundoff(rows) if at_once else triangle_roundoff(rows, width + 1), roundoff(K if problem.lam else 1))
    ignored, blur = _ignored_differences(factors, dependent, error) if for_bound else (0.0, np.zeros(K))
    union = np.flatnonzero(support.any(axis=0))
    place, strongest = np.searchsorted(union, features) * used, np.zeros(max(len(union), 1))
    lam = np.zeros(len(strongest))
    if problem.lam and K > 1:
        np.maximum.at(strongest, place, curvature)
        with np.errstate(over="ignore"):
            lam = np.minimum(problem.lam, RIGID * strongest)
        R = _without_noise(R, np.sqrt(curvature), dependent)
    pull, lacking = np.sqrt(lam)[place] * used, K - np.bincount(place[used], minlength=len(lam))
    rules = problem.rules
    return SupportSystem(
        features=features,
        place=place,
        live=(curvature > 0) | (pull > 0),
        R=R,
        q=factors[:, :-1, -1],
        rest=factors[:, -1, -1] ** 2,
        pull=pull,
        anchor=np.sqrt(lam * lacking),
        rigid=(pull > 0) & (lam < problem.lam)[place],
        lower=np.where(used, rules.lower[features], -np.inf),
        upper=np.where(used, rules.upper[features], np.inf),
        roundoff=error + ignored,
        blur=blur,
    )


def ridge_system(problem: Problem, k: int, index: Array) -> tuple[Array, Array]:
    """A and b with |b - A x|^2 equal to task k's loss and ridge penalty at coefficients x on ``index``."""
    X, y, m = problem.data.X[k], problem.data.y[k], len(index)
    root = np.sqrt(len(y))
    A = np.concatenate([X[:, index] / root, np.sqrt(problem.alpha) * np.eye(m)])
    return A, np.concatenate([y / root, np.zeros(m)])


def _ridge_triangles(problem: Problem, batch: list[int], index: Array, at_once: bool) -> Array:
    """R of `ridge_system`'s A and b side by side, for tasks with equally many rows. ``index`` has a row for each."""
    if len(batch) == 1 and not at_once:
        return tall_triangle(*ridge_system(problem, batch[0], index[0]))[None]
    data, n, m = problem.data, problem.tasks.n_samples[batch[0]], index.shape[1]
    systems = np.zeros((len(batch), n + m, m + 1))
    systems[:, :n, :m] = [data.X[k][:, own] for k, own in zip(batch, index, strict=True)]
    systems[:, :n, m] = [data.y[k] for k in batch]
    systems /= np.sqrt(n)
    systems[:, n:, :m] = np.sqrt(problem.alpha) * np.eye(m)
    return triangle(systems) if at_once else tall_triangles(systems)


def _ignored_differences(factors: Array, dependent: float, error: float) -> tuple[float, Array]:
    """The largest difference between unit-length columns that is left out and is not mere rounding, and `blur`.

    A column that is dependent only to within e may replace one of those that make it up. The span of the new basis is
    then tilted by e over that basis's least singular value, and the residual moves by as much of the target.
    """
    lengths = np.linalg.norm(factors, axis=1)
    columns = factors[:, :-1, :-1] / np.where(lengths > 0, lengths, 1.0)[:, None, :-1]
    sigma = svd(columns)[1]
    ignored, blur = np.where((sigma > error) & (sigma <= dependent), sigma, 0.0).max(axis=1), np.zeros(len(factors))
    for k in np.flatnonzero(ignored):
        bases = svd(columns[k] * (1 - np.eye(columns.shape[2]))[:, None, :])[1]  # each lacks one column
        blur[k] = ignored[k] / bases.min(where=bases > DEPENDENT / 2, initial=1.0) * lengths[k, -1]
    return float(ignored.max()), blur


def _without_noise(R: Array, lengths: Array, dependent: float) -> Array:
    """R with dependent columns made exactly so. A small lam would otherwise let a fit use what is left of them."""
    U, sigma, Vt = svd(R / np.where(lengths > 0, lengths, 1.0)[:, None, :])
    return R - product(U * np.where(sigma < dependent, sigma, 0.0)[:, None, :], Vt) * lengths[:, None, :]
