"""Problems too large for exhaustive search in 160 digits, on which one task's tree is many levels deep.

The data and settings are the campaign's, with 12 to 20 features, s up to 8 and no joint choice to speak of. `pool`
enumerates the supports, and its best is evaluated in 160 digits: no bound may pass that. The audit runs as usual.
"""

import warnings
from dataclasses import replace

import numpy as np
from numpy.random import Generator

import smtl_models as sm
from soundness.checks import Judge
from soundness.exact import Exact, Point
from soundness.instances import Instance, generate
from soundness.paths import prepare
from soundness.runs import Run

SEEDS = range(1_000_000, 2_000_000)
DIVES = ("dives", "dives by subsets", "dives by perspective", "dives by both", "short dives")
SECONDS = 0.5


class PoolJudge(Judge):
    def __init__(self, problem: sm.Problem) -> None:
        self.problem, self.exact = problem, Exact(problem)
        prepare()
        with warnings.catch_warnings(action="ignore"):
            result = sm.solve(problem, "pool", gap=0, time_limit=2 * SECONDS, effort=0)
        self.best = self.exact.fit(result.support & ~self.exact.adjusted, None)
        self.lowest_allowed = result.lower_bound

    def optimum(self, box: float | None) -> Point:
        assert box is None, "no deep run assumes a box"
        return self.best


def deep_instance(seed: int) -> Instance:
    instance = generate(seed, _shape)
    coupled = len(instance.y) > 1 and "lam" in instance.settings and not instance.settings["common_support"]
    kept = {name: value for name, value in instance.settings.items() if not (coupled and name == "lam")}
    return replace(instance, settings=kept)


def deep_plan(instance: Instance) -> list[Run]:
    rng = np.random.default_rng([instance.seed, 1])
    paths = ["plain", *rng.permutation(DIVES)[:3].tolist()]
    return [Run("oa-tree", path, float(rng.choice([0.0, 1e-4, 0.02])), SECONDS, hurried=True) for path in paths]


def _shape(rng: Generator, on: dict[str, bool], families: tuple[str, ...]) -> tuple[int, int, int, int]:
    """K, p, s, and rows to add, so that most have more rows than features."""
    on["common_support"] = bool(rng.random() < 0.5)
    p, s = int(rng.integers(12, 21)), int(rng.integers(4, 9))
    return int(rng.choice([1, 1, 2, 3])), p, min(s, 6) if on["big_m"] else s, int(rng.choice([0, 25, 25, 100]))
