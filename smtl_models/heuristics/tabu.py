"""Tabu search over one support, as many searches in step, so that NumPy's overhead is shared among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from smtl_models.core import linalg
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import JITTER, TINY

TENURE = 12  # steps for which a feature that left may not come back, at most
SETTLING = 0.4  # times the slots: steps for which a feature that entered may not leave, at most


@dataclass(frozen=True, eq=False)
class Part:
    """T targets with one Gram matrix G: the sum of b'(G + ridge I) b - 2 linear_t'b."""

    rows: Callable[[Array], Array]  # of G, as a new array
    diagonal: Array  # (p,)
    ridge: float
    linear: Array  # (T, p)


@dataclass(frozen=True, eq=False)
class TabuObjective:
    """A support's value is the sum of its parts' minima and its features' prices."""

    parts: list[Part]
    price: Array  # (p,) infinite where a feature may not enter
    required: Array  # (p,) bool
    sign: Array  # (p,) that a single target's entering coefficient must have, or 0


def walk(land: TabuObjective, indices: Array, steps: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """From each row of ``indices`` (B, s; all filled), take the best swap that is not tabu, even if it is uphill.

    Yields after every step each walk's best indices so far, and their values.
    """
    (B, s), p = indices.shape, len(land.price)
    every, indices = np.arange(B), indices.copy()
    best, least = indices.copy(), np.full(B, np.inf)
    may_enter, may_leave = np.zeros((B, p), dtype=int), np.where(land.required[indices], steps, 0)  # from these steps
    absences = rng.integers(2, TENURE, (steps, B), endpoint=True)
    stays = rng.integers(1, 1 + int(SETTLING * s), (steps, B), endpoint=True)
    for step in range(steps):
        value, removal, gain = _swaps(land, indices)
        better = value < least
        best[better], least[better] = indices[better], value[better]
        yield best, least
        toll = np.where(may_enter > step, np.inf, land.price)
        toll[every[:, None], indices] = np.inf
        gain -= toll[:, None, :]
        entering = gain.argmax(axis=2)
        change = removal - np.take_along_axis(gain, entering[:, :, None], axis=2)[:, :, 0]
        change[may_leave > step] = np.inf
        slot = change.argmin(axis=1)
        moving = np.flatnonzero(np.isfinite(change[every, slot]))
        at = moving, slot[moving]
        may_enter[moving, indices[at]] = step + absences[step, moving]
        indices[at], may_leave[at] = entering[at], step + stays[step, moving]


def _swaps(land: TabuObjective, indices: Array) -> tuple[Array, Array, Array]:
    """The values (B,), the cost of emptying each slot (B, s), and what each feature then gains there (B, s, p)."""
    value, removal, gain = _part_swaps(land.parts[0], indices, land.sign)
    for part in land.parts[1:]:
        for total, more in zip((value, removal, gain), _part_swaps(part, indices, land.sign), strict=True):
            total += more
    return value + land.price[indices].sum(axis=1), removal - land.price[indices], gain


def _part_swaps(part: Part, indices: Array, sign: Array) -> tuple[Array, Array, Array]:
    """The rank-one updates of scores.py, for many supports, and summed over the targets without forming each."""
    rows, scale = part.rows(indices), part.diagonal + part.ridge
    block = np.take_along_axis(rows, indices[:, None, :], axis=2)
    np.einsum("bii->bi", block)[:] = np.where(scale > 0, scale * (1 + JITTER), 1.0)[indices]
    inverse, linear = linalg.inverse(block), part.linear[:, indices].transpose(1, 0, 2)
    root = np.sqrt(np.abs(np.einsum("bii->bi", inverse)))
    beta = linear @ inverse  # (B, T, s)
    t, covariance = beta / root[:, None, :], part.linear - beta @ rows
    W = (inverse / root[:, :, None]) @ rows
    left = np.maximum(scale - np.einsum("bi,bij,bij->bj", root, rows, W), JITTER * scale + TINY)
    removal = (t * t).sum(axis=1)
    if len(part.linear) == 1:
        gain = np.multiply(W, t.mT, out=rows)
        gain += covariance
        if sign.any():
            gain[gain * sign < 0] = 0.0
        np.square(gain, out=gain)
    else:
        gain = np.multiply(W, removal[:, :, None], out=rows)
        gain += 2 * t.mT @ covariance
        gain *= W
        gain += np.einsum("btj,btj->bj", covariance, covariance)[:, None, :]
    np.square(W, out=W)
    W += left[:, None, :]
    gain /= W
    return -(beta * linear).sum(axis=(1, 2)), removal, gain
