"""Descent through neighbouring supports, each refitted before it is accepted."""

import hashlib
import math
import time
from dataclasses import dataclass, field

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.heuristics.fit import Fit, fit_indices, tolerance
from smtl_models.heuristics.moves import proposals


@dataclass
class Visited:
    """What the searches of one problem have learnt, by support. Restarts come back to the same few again and again."""

    values: dict[bytes, float] = field(default_factory=dict)
    dead_ends: set[bytes] = field(default_factory=set)  # where a search with no ban ended


def local_search(
    problem: Problem,
    fit: Fit,
    tries: int = 1,
    deadline: float = math.inf,
    banned: Array | None = None,
    visited: Visited | None = None,
) -> Fit:
    """Take improving moves until none is left or the monotonic clock passes ``deadline``."""
    margin, visited = tolerance(problem), visited or Visited()
    while time.monotonic() < deadline and _key(fit.indices) not in visited.dead_ends:
        for indices in proposals(problem, fit, tries, banned):
            if visited.values.get(key := _key(indices), -math.inf) >= fit.value - margin:
                continue
            if time.monotonic() > deadline:
                return fit
            trial = fit_indices(problem, indices, fit)
            visited.values[key] = trial.value
            if trial.value < fit.value - margin:
                fit = trial
                break
        else:
            if banned is None:
                visited.dead_ends.add(_key(fit.indices))
            break
    return fit


def _key(indices: Array) -> bytes:
    return hashlib.blake2b(np.sort(indices, axis=1).tobytes(), digest_size=16).digest()
