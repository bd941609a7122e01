"""Rules on single features, and row weights, drawn at random so that they never contradict each other."""

from typing import Any

import numpy as np
from numpy.random import Generator

RULES = ("adjust", "require", "exclude", "positive", "negative")


def draw_rules(rng: Generator, K: int, p: int, s: int, common_support: bool) -> dict[str, Any]:
    """Keywords of `Problem`, with features and tasks by position."""
    order, rules = rng.permutation(p).tolist(), {}
    adjusted = int(rng.integers(1, min(3, p - 1) + 1)) if rng.random() < 0.4 else 0
    rules["adjust"], others = order[:adjusted], order[adjusted:]
    by_task = rng.random() < 0.5
    required, excluded = {}, {}
    for k in range(K):
        own = rng.permutation(others).tolist() if by_task and not common_support else others
        required[k] = own[: rng.integers(min(s, len(own) // 2) + 1)]
        excluded[k] = own[len(own) - rng.integers(min(3, (len(own) + 1) // 2) + 1) :]
    for rule, chosen in (("require", required), ("exclude", excluded)):
        if rng.random() < 0.45:
            rules[rule] = chosen if by_task else chosen[0]
    if (chance := rng.random()) < 0.2:
        rules["positive" if chance < 0.14 else "negative"] = True
    elif chance < 0.45:
        signs = rng.integers(-1, 2, size=len(others))
        for rule, sign in (("positive", 1), ("negative", -1)):
            rules[rule] = [j for j, own in zip(others, signs, strict=True) if own == sign]
    return {rule: given for rule, given in rules.items() if given}


def draw_weights(rng: Generator, rows: list[int]) -> tuple[np.ndarray, ...]:
    """Counts with zeros among them, mild weights, or weights twelve orders apart; alike in all tasks or not."""
    kind, weights = rng.integers(3), []
    for n in rows:
        own = [rng.integers(4, size=n) * 1.0, rng.uniform(0.5, 2, n), 10 ** rng.uniform(-6, 6, n)][kind]
        own[0] += not own.any()
        weights.append(own)
    return (weights[0],) * len(rows) if len(set(rows)) == 1 and rng.random() < 0.5 else tuple(weights)
