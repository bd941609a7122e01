"""One problem for each seed: one or two families of data, crossed with every setting of `Problem`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

import smtl_models as sm
from soundness.families import AFTER_Y, BEFORE_Y, FAMILIES, Change, Draft, power
from soundness.options import RULES, draw_rules, draw_weights

OFTEN = {"scaled": 3, "extreme_penalties": 3, "constant": 2, "planted": 2, "near_duplicates": 2, "totals": 2}
CHANCES = {"alpha": 0.35, "lam": 0.45, "delta": 0.55, "big_m": 0.35}  # that each setting is on
CHANCES |= {"common_support": 0.2, "fit_intercept": 0.7, "standardize": 0.25}
# A family leans to the settings under which it is hard. A ridge, for one, makes dependent columns harmless.
LEANINGS = {
    **{name: {"alpha": 0.15, "lam": 0.7} for name in ("dummies", "constant", "duplicates", "totals")},
    **{name: {"fit_intercept": 0.5, "standardize": 0.5} for name in ("timestamps", "offsets")},
    "planted": {"alpha": 0.15, "delta": 0.75, "big_m": 0.55},
    "near_duplicates": {"alpha": 0.15},
    "scaled": {"alpha": 0.2, "standardize": 0.1},
}
# The most joint supports that keep exhaustive search quick, by whether Bbar ties the tasks and whether there is a box.
JOINT_SUPPORTS = {(False, False): 250_000, (False, True): 250_000, (True, False): 4500, (True, True): 900}
TASK_SUPPORTS = 330  # of all tasks together
WIDE_TASK_SUPPORTS = 1000
WITH_OPTIONS = 0.45  # of the instances have rules on single features, or weights

Shaper = Callable[[Generator, dict[str, bool], tuple[str, ...]], tuple[int, ...]]  # like `_shape`


@dataclass(frozen=True, eq=False)
class Instance:
    """``settings`` are the keywords of `Problem`; a new option of the problem is one more entry there."""

    seed: int
    families: tuple[str, ...]
    X: tuple[np.ndarray, ...]  # one matrix if it is shared
    y: tuple[np.ndarray, ...]
    settings: dict[str, Any]
    weights: tuple[np.ndarray, ...] | None = None

    def problem(self) -> sm.Problem:
        """A new Problem, with nothing cached from an earlier run."""
        if len(self.X) == 1:
            tasks = sm.Tasks.from_arrays(self.X[0], np.column_stack(self.y))
        else:
            tasks = sm.Tasks.from_arrays(list(self.X), list(self.y))
        return sm.Problem(replace(tasks, weights=self.weights), **self.settings)

    @property
    def options(self) -> list[str]:
        return [rule for rule in RULES if rule in self.settings] + ["weights"] * (self.weights is not None)

    def __str__(self) -> str:
        shape = f"K={len(self.y)}, p={self.X[0].shape[1]}, n={[len(X) for X in self.X]}"
        settings = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{'+'.join(self.families)}: {shape}, {settings}" + ", weighted" * (self.weights is not None)


def generate(seed: int, shape: Shaper | None = None, change: Change | None = None) -> Instance:
    """``change`` alters the draft after the families that come before y."""
    rng = np.random.default_rng(seed)
    weights = np.array([OFTEN.get(name, 1) for name in FAMILIES])
    drawn = rng.choice(FAMILIES, size=rng.choice([1, 2], p=[0.35, 0.65]), replace=False, p=weights / weights.sum())
    families = tuple(name for name in FAMILIES if name in drawn)
    chances = CHANCES | {name: chance for family in families for name, chance in LEANINGS.get(family, {}).items()}
    on = {name: bool(rng.random() < chance) for name, chance in chances.items()}
    if "wide" in families and not on["common_support"]:
        on["lam"] = False
    draft = _draft(rng, families, *(shape or _shape)(rng, on, families))
    for name in filter(BEFORE_Y.__contains__, families):
        BEFORE_Y[name](rng, draft)
    if change is not None:
        change(rng, draft)
    draft.respond(rng)
    for name in filter(AFTER_Y.__contains__, families):
        AFTER_Y[name](rng, draft)
    settings, weights = _settings(rng, families, draft, on), None
    if (rng := np.random.default_rng([seed, 3])).random() < WITH_OPTIONS:
        settings |= draw_rules(rng, len(draft.y), draft.designs[0].shape[1], draft.s, on["common_support"])
        weights = draw_weights(rng, [len(y) for y in draft.y]) if rng.random() < 0.35 else None
    return Instance(seed, families, tuple(draft.designs), tuple(draft.y), settings, weights)


def _shape(rng: Generator, on: dict[str, bool], families: tuple[str, ...]) -> tuple[int, int, int]:
    """K, p and s. One in twelve has s = 0 or s = p, where there is nothing to choose. s = 1 fits every limit."""
    K, trivial = int(rng.choice([1, 2, 3, 4], p=[0.12, 0.45, 0.28, 0.15])), rng.random() < 1 / 12
    wide = "wide" in families
    sizes = [1, 2, 2, 3, 3, 3, 3, 4, 4] if {"totals", "dummies", "planted"} & set(families) else [1, 2, 2, 2, 3, 3, 4]
    while True:
        p, s = int(rng.integers(9, 15) if wide else rng.integers(2, 9)), int(rng.choice(sizes))
        if trivial:
            p = p if wide else min(p, 4)
            s = 0 if wide or rng.random() < 0.2 else p
        elif s >= p or (p <= 3 and rng.random() < 0.7) or (s == 1 and rng.random() < 0.6):
            continue
        supports = sum(math.comb(p, size) for size in range(s + 1))
        joint = supports if on["common_support"] else supports**K
        few = K * supports <= (WIDE_TASK_SUPPORTS if wide else TASK_SUPPORTS)
        if few and joint <= JOINT_SUPPORTS[on["lam"] and K > 1, on["big_m"]]:
            return K, p, s


def _draft(rng: Generator, families: tuple[str, ...], K: int, p: int, s: int, more_rows: int = 0) -> Draft:
    """Normal features and partly shared true supports. Wide data has many rows and few correlated pairs."""
    count = 1 if rng.random() < (0.1 if "constant" in families else 0.25) else K
    if "few_rows" in families:
        rows = rng.integers(2, 4, size=count)
    elif "unequal" in families:
        rows = rng.choice([1, 2, 4, 15, 80], size=count)
    else:
        rows = rng.choice([60, 120] if "wide" in families else [5, 8, 12, 20, 20, 40]) + rng.integers(3, size=count)
    rows += more_rows
    factor, mean = (0.0, 0.0) if "wide" in families else (rng.choice([0, 0, 1, 3]), rng.choice([0, 0.5]))
    designs = [rng.normal(size=(n, p)) + factor * rng.normal(size=(n, 1)) + mean for n in rows]
    for _ in range(rng.integers(3)):
        first, second = rng.permutation(p)[:2]
        for X in designs:
            X[:, second] = 0.9 * X[:, first] + 0.45 * X[:, second]
    coef = np.tile(rng.normal(size=p), (K, 1)) + rng.choice([0, 0.2, 1]) * rng.normal(size=(K, p))
    shared, loyalty = rng.permutation(p), rng.choice([0.2, 0.7, 1])
    for row in coef:
        row[(shared if rng.random() < loyalty else rng.permutation(p))[max(1, s + rng.integers(-1, 3)) :]] = 0.0
    level = rng.choice([0.0, 1.0])
    extra = [np.full(rows[k % count], level) for k in range(K)]
    return Draft(designs, coef, extra, np.full(K, rng.choice([0.05, 0.5, 1.5])), s)


def _settings(rng: Generator, families: tuple[str, ...], draft: Draft, on: dict[str, bool]) -> dict[str, Any]:
    """Penalties and the box follow the size of one column and one target, or take no notice of the data's units."""
    x_size, y_size = (_size(rng, arrays, on) for arrays in (draft.designs, [y[:, None] for y in draft.y]))
    settings: dict[str, Any] = {"s": draft.s}
    heedless = rng.random() < (0.5 if "scaled" in families else 0.25)
    for name, size in (("alpha", x_size), ("lam", x_size), ("delta", y_size)):
        if on[name]:
            extreme = "extreme_penalties" in families and rng.random() < 0.75
            factor = _extreme(rng) if extreme else power(rng, -3, 1 if name == "lam" else 0)
            settings[name] = float(factor * (1.0 if heedless else size**2))
    if on["big_m"]:
        slack = rng.random() < 0.3
        settings["big_m"] = float(y_size / x_size * (power(rng, 0.5, 6) if slack else power(rng, -1.3, 0.2)))
    return settings | {name: on[name] for name in ("common_support", "fit_intercept", "standardize")}


def _extreme(rng: Generator) -> np.ndarray:
    """From 1e-12 to 1e12, and half of the time in the outer three decades."""
    return power(rng, rng.choice([0, 9]), 12) ** rng.choice([-1, 1])


def _size(rng: Generator, matrices: list[np.ndarray], on: dict[str, bool]) -> float:
    """About the root mean square, in the objective's units, of one column that varies."""
    columns = [column for matrix in matrices for column in matrix.T if np.ptp(column) > 0]
    if on["standardize"] or not columns:
        return 1.0
    column = columns[rng.integers(len(columns))]
    return float(column.std() if on["fit_intercept"] else np.sqrt(np.mean(column**2)))
